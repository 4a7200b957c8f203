"""Approximate dynamic programming on the state after the decision.

Let x be the part of the observation that no action can change, and V(S', x) the cost still to come
from leaving the store at S'. Then, up to a constant,

    V(s, x) = E[ min over feasible S' of cost(s, S', x') + V(S', x') | x ]

Since x' does not depend on s, one observed step (x, x') gives a target at every level s of a grid,
and nothing needs exploring. A network is fitted to the slopes between levels, so the constant
drops out and no discount is needed. Under a ramp limit, s also holds the generator's output.
"""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from storage_agents.value import perceptron
from storage_agents.value.choice import Rules, backups, play
from storage_agents.value.experience import Experience, Slots, risk_costs
from storage_agents.value.grid import graded_grid
from storage_agents.value.policy import ValuePolicy, features, stretched
from storage_env import dynamics
from storage_env.problem import Problem

SETTINGS: dict[str, Any] = {
    "updates": 3000,
    "targets": 24_576,  # in an update: the grid's states times the steps in the batch
    "grid": [96, 1],  # levels and outputs
    "ramp_grid": [32, 21],
    "hidden": [32, 32],
    "learning_rate": 0.01,  # at first; it falls to 0
    "weight_decay": 0.4,  # on a series, which unlike a law can be learned by heart
    "hold_out": 5,  # one part in this many of a series
    "checks": 30,  # on that part
    "patience": 0.1,  # the share of the gain there that a later policy may give back
    "tries": [5, 17],  # outputs under a ramp limit, when learning and when acting
}


def value_settings(problem: Problem) -> dict[str, Any]:
    """The one set of settings, with the budget of observed steps that it comes to here."""
    return SETTINGS | {"steps": SETTINGS["updates"] * _batch_size(problem, SETTINGS)}


def value_learning(
    problem: Problem,
    settings: dict[str, Any],
    seed: int,
    start: ValuePolicy | None = None,
    done: int = 0,
) -> Iterator[tuple[int, ValuePolicy]]:
    """Yield the steps seen and the policy, going on from `start` after `done` steps if given.

    On a series, it is the latest policy that does nearly as well as any on the held-out slots. The
    very best there is mostly the luckiest.
    """
    experience = Experience(problem, settings["hold_out"])
    generator = np.random.default_rng([seed, done])
    policy = best = start or _untrained(experience, settings, generator)
    optimiser, held_out = perceptron.Adam(policy.weights), [cost_along(best, experience.held_out)]
    rules = policy.rules._replace(tries=settings["tries"][0])
    budget, grid = settings["steps"], rules.grid
    batch = min(_batch_size(problem, settings), budget)
    storage, last = rules.search.grid.states(batch)
    storage = dynamics.retained(problem, storage)
    branch = np.repeat(np.arange(batch, dtype=np.int32), storage.size // batch)
    decay = 0.0 if problem.law else settings["weight_decay"]
    risks = risk_costs(problem, rules.search.grid) if problem.expected_risk else None

    for steps in range(done + batch, budget + batch, batch):
        observations, after = experience.steps(generator, batch)
        outputs, trace = perceptron.forward(policy.weights, policy.inputs(observations))
        now, tables = outputs[:batch], policy.tables_from(outputs[-batch:])

        known, states = (tables, after.prices.T.copy(), branch), (storage, last, after.nets[branch])
        targets = backups(rules, known, states, risks is None).reshape(batch, -1)
        if risks is not None:
            targets += risks[after.numbers % len(risks)]
        wanted = grid.slopes(targets.reshape(tables.shape)) / policy.unit

        # Weighted so that steep slopes do not drown out the gentle ones, where decisions turn.
        error = (stretched(now) - wanted.astype(np.float32)) / (1 + 3 * now * now) / batch
        rate = settings["learning_rate"] * (1 - (steps - batch) / budget)
        gradients = perceptron.gradients(policy.weights, trace, error)
        weights = optimiser.step(policy.weights, gradients, rate, decay)
        policy = replace(policy, weights=weights)

        if steps * settings["checks"] % budget < batch * settings["checks"]:
            held_out.append(cost_along(policy, experience.held_out))
            gains = held_out[0] - np.array(held_out)
            if gains[-1] >= (1 - settings["patience"]) * gains.max():
                best = policy
        yield steps, best if experience.held_out else policy


def _grid_shape(problem: Problem, settings: dict[str, Any]) -> list[int]:
    return settings["ramp_grid" if problem.ramped else "grid"]


def _batch_size(problem: Problem, settings: dict[str, Any]) -> int:
    return settings["targets"] // math.prod(_grid_shape(problem, settings))


def _untrained(
    experience: Experience, settings: dict[str, Any], generator: np.random.Generator
) -> ValuePolicy:
    """The policy with V = 0. Its scales come from the problem, so that no unit matters."""
    problem = experience.problem
    system, encoding = problem.system, problem.encoding
    grid = graded_grid(system, problem.typical_power, *_grid_shape(problem, settings))
    unit = system.generation_weight * (encoding.price_scale or 1.0)
    unit = unit or system.loss_weight / encoding.scale or 1.0
    may_waste = not problem.fuller_never_costs_more
    tie = 1e-9 * unit * encoding.scale
    rules = Rules(system, encoding, grid, may_waste, tie, settings["tries"][1])
    sample = features(encoding, experience.steps(generator, 4096)[0].astype(np.float64))
    sizes = [sample.shape[1], *settings["hidden"], grid.widths().size]
    weights = perceptron.initial_weights(sizes, generator)
    return ValuePolicy(rules, weights, sample.mean(axis=0), sample.std(axis=0).clip(0.1), unit)


def cost_along(policy: ValuePolicy, slots: Slots | None) -> float:
    """The cost of playing some slots one after another, from an empty store."""
    if slots is None:
        return 0.0
    rules, state, cost = policy.rules, np.zeros(2), 0.0
    for first in range(0, slots.nets.size, 1024):
        seen, nets, prices, _ = (each[first : first + 1024] for each in slots)
        cost += play(
            rules.search, rules.encoding, policy.tables(seen), prices.T.copy(), nets, state
        )
    return cost
