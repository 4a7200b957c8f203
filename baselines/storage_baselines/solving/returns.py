"""The expected cost to go of a policy, or of the best one, with or without a discount γ.

Over a period of T slots, `markov.relative_values` solves G + h = cost + γ^T·P·h. The discounted
cost to go is then h + G/(1 − γ^T), which keeps its digits as γ nears 1. Without a discount it is
the expected sum of cost − g, where g is the cost per slot; its long-run mean is 0.
"""

from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from storage_baselines.solving import iteration, markov, refinement
from storage_baselines.solving.cells import Policy
from storage_baselines.solving.chain import LongRun, Stage
from storage_baselines.solving.interpolation import Grid
from storage_baselines.solving.refinement import Accuracy, Estimate
from storage_baselines.solving.rounding import has_steps
from storage_baselines.solving.value import DiscreteGreedy, Greedy, Value
from storage_env import checks
from storage_env.problem import Problem

Chain = Callable[[Grid, Value | None], tuple[Policy, list[Stage]]]
"""A policy and its chain on a grid, given the cost to go on a coarser one."""


class Returns(NamedTuple):
    """A policy, its long-run cost, its cost to go, and the numerical error of the last."""

    policy: Policy
    estimate: Estimate
    value: Value
    error: float


def checked_discount(discount: float | None) -> float:
    return 1.0 if discount is None else checks.number("discount", discount, 0, 1, above=True)


def default_tolerance(problem: Problem) -> float:
    """Of the long-run cost. A discounted policy does not minimise that, so it settles slowly."""
    return 5e-3 if problem.levels else 2e-3 if problem.ramped else 1e-3


def _require_values(problem: Problem) -> None:
    if problem.period > 1 and problem.first_hour is None:
        raise ValueError("Values need the time in the observation; give the source a first_hour.")
    if has_steps(problem) and problem.rates.lost.any():
        raise ValueError(
            "Values jump at exact storage levels where Δ takes few values and lost load has a "
            "weight, and a grid would blur them; set loss_weight=0 and use unserved_cost."
        )


def best(problem: Problem, discount: float, accuracy: Accuracy) -> Returns:
    """The best policy that the task's actions allow."""
    greedy = DiscreteGreedy if problem.levels else Greedy

    def chain(grid: Grid, coarse: Value | None) -> tuple[Policy, list[Stage]]:
        end = iteration.guess(problem, grid, coarse)
        tolerance = 0.02 * accuracy.tolerance
        stages, value, _ = iteration.iterate(
            problem, tolerance, grid, end - end[-1], discount, greedy
        )
        return greedy(problem, Value(grid, discount * value.tables)), stages

    found = refined(problem, discount, chain, (), problem.ramp_binds, accuracy)
    # A threshold can stay at one point while the grid is halved, so agreement proves no more.
    error = max(found.estimate.error, accuracy.tolerance * abs(found.estimate.cost))
    return found._replace(estimate=found.estimate._replace(error=error))


def refined(
    problem: Problem,
    discount: float,
    chain: Chain,
    anchors: Iterable[float],
    outputs: bool,
    accuracy: Accuracy,
) -> Returns:
    """On ever finer grids. The error is the root mean square change from the last but one."""
    _require_values(problem)
    found: list[Value] = []

    def solver(grid: Grid, coarse: Value | None) -> iteration.Solved:
        earlier = found[-1] if found else None
        policy, stages = chain(grid, earlier)
        solved = iteration.followed(problem, policy, grid, coarse, stages)
        found.append(_cost_to_go(problem, discount, stages, solved.run, grid, earlier))
        return solved

    # Values are asked for at any G_last, and the grid's outputs reach at least the first one.
    moving = outputs and problem.system.ramp_limit > 0
    top = problem.system.generation_capacity if moving else problem.initial_generation
    widest = replace(problem, initial_generation=top)
    estimate, solved = refinement.refine(widest, solver, anchors, outputs, accuracy)
    coarse, fine = found[-2:]
    storage, last = coarse.grid.states(width := problem.exogenous.width)
    branch = np.arange(storage.size) * width // storage.size
    changes = [fine.at(t, branch, storage, last) - x.ravel() for t, x in enumerate(coarse.tables)]
    return Returns(solved.policy, estimate, fine, float(np.sqrt(np.mean(np.square(changes)))))


def _cost_to_go(
    problem: Problem,
    discount: float,
    stages: list[Stage],
    run: LongRun,
    grid: Grid,
    coarse: Value | None,
) -> Value:
    cycle, costs = iteration.parts(problem, stages, discount)
    scale, end = float(np.abs(costs).mean()), iteration.guess(problem, grid, coarse)
    end = markov.relative_values(cycle, costs, end - end[-1], 1e-6 * scale, discount)
    values = np.array(markov.costs_to_go(cycle, costs, end, discount))
    gains, left = values[0] - end, np.arange(len(cycle), 0, -1)[:, None]
    if np.ptp(gains) > 1e-3 * len(cycle) * scale + 1e-12:
        raise ValueError(
            "This policy's long-run cost depends on where it starts, or settles too slowly for "
            "its values to be found; give a discount further below 1."
        )
    if discount < 1:
        values += discount**left * gains.mean() / (1 - discount ** len(cycle))
    else:
        values -= left * gains.mean() / len(cycle)
        # A slot's expected risk was paid in the slot before, so its own return leaves that out.
        paid = problem.expected_risk * problem.rates.lost.item(0) * run.flows.lost
        values += paid - np.sum(run.distribution * values)
    return Value(grid, values.reshape(len(cycle), -1, *grid.shape))
