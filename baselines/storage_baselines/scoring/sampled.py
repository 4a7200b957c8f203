"""Scoring along sequences: seeded draws from a law, or one pass over a series."""

import math
import warnings
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from storage_baselines.policies import Optimal
from storage_baselines.scoring import paths
from storage_baselines.scoring.controller import Controller, Pace
from storage_baselines.scoring.paths import Played
from storage_baselines.solving import hindsight_bound, reference, rounding
from storage_baselines.solving.chain import burn_in
from storage_baselines.solving.thresholds import proven_thresholds
from storage_env import dynamics, limits, physics
from storage_env.checks import Floats
from storage_env.problem import Problem

FEWEST_SLOTS, MOST_SLOTS = 1000, 10**9
_LONGEST_BURN_IN = 20_000
_SLOTS_IN_MEMORY = 2**22
_PARTS = 32  # of one long run, whose means stand for independent runs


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


def checked_slots(slots: int | None) -> int | None:
    return None if slots is None else limits.size("slots", slots, FEWEST_SLOTS, MOST_SLOTS)


def whole_periods(problem: Problem, slots: float) -> int:
    return math.ceil(slots / problem.period) * problem.period


def schedule(controller: Controller, slots: int | None) -> Schedule:
    """How a budget of counted slots is spread over independent runs."""
    problem, fast = controller.problem, paths.side_by_side(controller)
    usual = 2**17
    if fast and controller.pace is Pace.BATCH:
        usual = 2**19 if controller.recurrent else 2**21
    slots = checked_slots(slots or controller.call_budget) or usual
    settling = _LONGEST_BURN_IN if controller.slow_to_settle else burn_in(problem)
    if settling > _LONGEST_BURN_IN:
        warnings.warn(
            f"The storage is so large that a burn-in of {_LONGEST_BURN_IN:,} slots may not forget "
            "the start, so the simulated cost may be biased.",
            stacklevel=4,
        )
    settling = whole_periods(problem, min(settling, _LONGEST_BURN_IN))
    runs = max(128 if fast else min(slots // (2 * settling), _PARTS), slots // 2**16)
    # Runs are not independent if a memory outlives them, and a slow agent cannot afford many.
    if problem.initial_storage is None:  # but the start may decide where a run ends up
        runs = max(runs, _PARTS)
    elif (controller.in_turn and not controller.can_forget) or runs < 8:
        slots = limits.size(
            "slots for an agent that plays one long run", slots, 1, _SLOTS_IN_MEMORY
        )
        return Schedule(1, settling, _PARTS * whole_periods(problem, slots / _PARTS))
    return Schedule(runs, settling, whole_periods(problem, slots / runs))


def runs_of(controller: Controller, plan: Schedule, seed: int) -> Iterator[Played]:
    """The runs of a schedule with their burn-in, as many at a time as fit in memory."""
    length = plan.burn_in + plan.slots
    controller.progress.stage("Simulating", plan.runs * length)
    together = max(_SLOTS_IN_MEMORY // length, 2)
    groups = np.array_split(np.arange(plan.runs), math.ceil(plan.runs / together))
    seeds = np.random.SeedSequence(seed).generate_state(len(groups))
    for group, group_seed in zip(groups, seeds.tolist(), strict=True):
        yield paths.play(controller, group.size, length, group_seed)


def simulate(controller: Controller, plan: Schedule, seed: int) -> Means:
    """Run the agent, the reference and no storage on the same draws, counting chances of loss."""
    problem, results = controller.problem, []
    for played in runs_of(controller, plan, seed):
        slots = [*per_slot(problem, played), *_yardsticks(problem, played)]
        rows = _PARTS if plan.runs == 1 else len(played.nets)
        results.append([each[:, plan.burn_in :].reshape(rows, -1).mean(axis=1) for each in slots])
    return Means(*np.hstack(results))


def per_slot(problem: Problem, played: Played) -> tuple[Floats, Floats, Floats]:
    """Generation, the chance of loss and the cost."""
    slots = np.arange(played.nets.shape[1])
    chances = dynamics.risk(problem, played.levels[:, :-1], played.outputs[:, :-1], slots)
    return played.generation, chances, played.costs(problem, chances)


def _yardsticks(problem: Problem, played: Played) -> list[Floats]:
    """The cost of the reference and of no storage in each slot."""
    starts, proven = played.levels[:, 0], proven_thresholds(problem)
    if proven:
        best = paths.rolled_out(problem, proven, starts, played.nets)
        _check_regret(problem, played, best.costs(problem).mean(axis=1))
    elif problem.ramped or rounding.is_vast(problem):  # slow to play, so exact costs stand in
        costs = reference.optimal_cost(problem).cost, reference.no_storage_cost(problem)
        return [np.full(played.nets.shape, cost) for cost in costs]
    else:
        optimal = Controller(Optimal(continuous := problem.changed(levels=None)), continuous)
        best = paths.trace(optimal, starts, played.nets)
    both = best, paths.without_storage(problem, played.nets)
    return [per_slot(problem, each)[2] for each in both]


def replayed(controller: Controller, seed: int) -> Played:
    slots = controller.problem.series.size
    controller.progress.stage("Replaying", slots)
    return paths.play(controller, 1, slots, seed)


def replay(controller: Controller, seed: int) -> Means:
    """One pass over the series, beside the theorem's policy or else the hindsight bound."""
    problem, played = controller.problem, replayed(controller, seed)
    starts = played.levels[:, 0]
    if proven := proven_thresholds(problem):
        least = paths.rolled_out(problem, proven, starts, played.nets).costs(problem).mean(axis=1)
    else:
        least = np.array([hindsight_bound.least_cost(problem, starts[0])])
    _check_regret(problem, played, least)
    if problem.ramped:
        without = np.array([hindsight_bound.no_storage_cost(problem)])
    else:
        without = paths.without_storage(problem, played.nets).costs(problem).mean(axis=1)
    means = (each.mean(axis=1) for each in (played.generation, played.lost, played.costs(problem)))
    return Means(*np.array([*means, least, without]))


def _check_regret(problem: Problem, played: Played, least: Floats) -> None:
    costs, dearest = played.costs(problem), np.abs(problem.prices).max()
    spent, rounding = costs.mean(axis=1), 1e-9 * np.abs(costs).mean(axis=1)
    rounding += problem.cost(dearest) * physics.ROUNDING
    worst = int(np.argmin(spent - least + rounding))
    if spent[worst] < least[worst] - rounding[worst]:
        raise RuntimeError(
            f"On one path the agent cost {spent[worst]:.12g} a slot, less than the "
            f"{least[worst]:.12g} that no policy can beat. This is a bug in storage-env; "
            "please report it."
        )
