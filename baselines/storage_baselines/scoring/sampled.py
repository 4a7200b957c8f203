"""Scoring along sequences: seeded draws from a law, or one pass over a series."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from storage_baselines.policies import Optimal
from storage_baselines.scoring import paths
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.paths import Played
from storage_baselines.solving import hindsight, reference
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.thresholds import proven_thresholds
from storage_env import limits, physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import System
from storage_env.problem import Problem

FEWEST_SLOTS, MOST_SLOTS = 1000, 10**9
_LONGEST_BURN_IN = 20_000
_SLOTS_IN_MEMORY = 2**21


class Means(NamedTuple):
    """Means per slot, with one entry for each independent run."""

    generation: Floats
    loss: Floats
    cost: Floats
    reference_cost: Floats
    no_storage_cost: Floats


class Schedule(NamedTuple):
    runs: int
    burn_in: int
    slots: int  # in each run, after the burn-in


def schedule(controller: Controller, slots: int | None) -> Schedule:
    """How a budget of counted slots is spread over independent runs."""
    problem, law = controller.problem, law_of(controller.problem)
    fast = controller.compiled is not None or controller.rule is not None
    fast = fast or (controller.runs_in_parallel and controller.takes_batches)
    if slots is None:
        slots = 2**21 if fast else 2**17
    slots = limits.size("slots", slots, FEWEST_SLOTS, MOST_SLOTS)
    # A random walk crosses the store in about (Smax / step)² slots.
    system = problem.system
    step = min(law.std or abs(law.mean), system.charge_limit, system.discharge_limit) or math.inf
    burn_in = 480 + 4 * (system.storage_capacity / step) ** 2
    if burn_in > _LONGEST_BURN_IN:
        warnings.warn(
            f"The storage is so large that a burn-in of {_LONGEST_BURN_IN:,} slots may not forget "
            "the start, so the simulated cost may be biased.",
            stacklevel=4,
        )
    runs = max(128 if fast else 32, slots // 2**16)

    def whole_periods(count: float) -> int:
        return math.ceil(count / problem.period) * problem.period

    return Schedule(
        runs, whole_periods(min(burn_in, _LONGEST_BURN_IN)), whole_periods(slots / runs)
    )


def simulate(controller: Controller, plan: Schedule, seed: int) -> Means:
    """Run the agent, the reference and no storage on the same draws, counting chances of loss."""
    problem, length = controller.problem, plan.burn_in + plan.slots
    together = max(_SLOTS_IN_MEMORY * 2 // length, 2)
    groups = np.array_split(np.arange(plan.runs), math.ceil(plan.runs / together))
    seeds = np.random.SeedSequence(seed).generate_state(len(groups))
    results = []
    for group, group_seed in zip(groups, seeds.tolist(), strict=True):
        played = paths.trace(controller, *paths.sample(problem, group.size, length, group_seed))
        means = _means(problem, played.between(plan.burn_in))
        results.append([*means, *_yardsticks(problem, played, plan.burn_in)])
    return Means(*np.hstack(results))


def _means(problem: Problem, played: Played) -> tuple[Floats, Floats, Floats]:
    """Generation, the chance of loss and the cost in each run."""
    edges = _loss_edges(problem.system, played.levels[:, :-1].copy(), played.outputs[:, :-1].copy())
    chances = law_of(problem).below(edges, np.arange(edges.shape[1]))
    costs = played.costs(problem, chances)
    return played.generation.mean(axis=1), chances.mean(axis=1), costs.mean(axis=1)


@compiled
def _loss_edges(system: System, levels: Floats, outputs: Floats) -> Floats:
    edges = np.empty(levels.shape)
    for run in range(levels.shape[0]):
        for slot in range(levels.shape[1]):
            edges[run, slot] = physics.loss_edge(system, levels[run, slot], outputs[run, slot])
    return edges


def _yardsticks(problem: Problem, played: Played, burn_in: int) -> list[Floats]:
    """The cost of the reference and of no storage in each run."""
    if problem.ramped:  # their policies are slow to play, so their exact costs stand in
        costs = reference.optimal_cost(problem).cost, reference.no_storage_cost(problem)
        return [np.full(len(played.nets), cost) for cost in costs]
    best = _optimal_along(problem, played)
    if proven_thresholds(problem):
        _check_regret(problem, played, best.costs(problem).mean(axis=1))
    both = best, paths.without_storage(problem, played.nets)
    return [_means(problem, each.between(burn_in))[2] for each in both]


def _optimal_along(problem: Problem, played: Played) -> Played:
    optimal = Controller(Optimal(continuous := problem.changed(levels=None)), continuous)
    return paths.trace(optimal, played.levels[:, 0], played.nets)


def replay(controller: Controller, seed: int) -> Means:
    """One pass over the series, beside the theorem's policy or else the hindsight bound."""
    problem = controller.problem
    if problem.priced or problem.ramped:
        raise ValueError("A series with a price or a ramp limit has no reference yet.")
    played = paths.trace(controller, *paths.sample(problem, 1, 0, seed))
    if proven_thresholds(problem):
        least = _optimal_along(problem, played).costs(problem).mean(axis=1)
    else:
        least = np.array(
            [hindsight.hindsight_cost(problem.system, problem.series, played.levels[0, 0])]
        )
    _check_regret(problem, played, least)
    without = paths.without_storage(problem, played.nets).costs(problem).mean(axis=1)
    means = (each.mean(axis=1) for each in (played.generation, played.lost, played.costs(problem)))
    return Means(*np.array([*means, least, without]))


def _check_regret(problem: Problem, played: Played, least: Floats) -> None:
    costs, dearest = played.costs(problem), np.abs(problem.prices).max()
    spent, rounding = costs.mean(axis=1), 1e-9 * np.abs(costs).mean(axis=1)
    rounding += problem.system.generation_weight * dearest * physics.ROUNDING
    worst = int(np.argmin(spent - least + rounding))
    if spent[worst] < least[worst] - rounding[worst]:
        raise RuntimeError(
            f"On one path the agent cost {spent[worst]:.12g} a slot, less than the "
            f"{least[worst]:.12g} that no policy can beat. This is a bug in storage-env; "
            "please report it."
        )
