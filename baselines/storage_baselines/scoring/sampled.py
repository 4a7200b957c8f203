"""Scoring along sequences: seeded draws from a law, or one pass over a series."""

import math
import warnings
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from storage_baselines.policies import Optimal
from storage_baselines.scoring import paths, settling
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.loop import start
from storage_baselines.scoring.played import Played, joined
from storage_baselines.scoring.schedule import first_slots
from storage_baselines.solving import reference, rounding
from storage_baselines.solving.chain import burn_in
from storage_baselines.solving.hindsight import bound
from storage_baselines.solving.thresholds import proven_thresholds
from storage_env import dynamics, limits, physics
from storage_env.checks import Floats
from storage_env.problem import Problem

FEWEST_SLOTS, MOST_SLOTS = 1000, 10**9
_LONGEST_BURN_IN = 20_000
_SLOTS_IN_MEMORY = 2**22
_MOST_LEVELS_PLAYED = 4096
_PARTS = 32  # of one long run, whose means stand for independent runs
_EXTENSIONS, _GROWTH = 2, 4
Result = TypeVar("Result")


class Means(NamedTuple):
    """Means per slot, of shape (runs, equal parts of a run)."""

    generation: Floats
    loss: Floats
    cost: Floats
    reference_cost: Floats
    no_storage_cost: Floats
    exported: Floats
    curtailed: Floats
    discharge: Floats


class Schedule(NamedTuple):
    runs: int
    burn_in: int
    slots: int  # in each run, after the burn-in
    parts: int  # into which those are cut; more than two if the runs are few or not independent


def checked_slots(slots: int | None) -> int | None:
    return None if slots is None else limits.size("slots", slots, FEWEST_SLOTS, MOST_SLOTS)


def whole_periods(problem: Problem, slots: float) -> int:
    return math.ceil(slots / problem.period) * problem.period


def schedule(controller: Controller, slots: int | None) -> Schedule:
    """How a budget of counted slots is spread over runs."""
    problem, stack, batched = controller.problem, controller.stack, _is_batched(controller)
    # A model may draw one random number for its whole batch, as DQN does.
    coupled = batched and not (controller.repeatable or controller.deterministic)
    usual = 2**17 if not batched else 2**19 if controller.caller.state is not None else 2**21
    slots = checked_slots(slots or controller.call_budget) or usual
    if burn_in(problem) > _LONGEST_BURN_IN:
        warnings.warn(
            f"The storage is so large that a burn-in of {_LONGEST_BURN_IN:,} slots may not forget "
            "the start, so the simulated cost may be biased.",
            stacklevel=4,
        )
    settle = _usual_burn_in(problem)
    runs = max(128 if batched else min(slots // (2 * settle), _PARTS), slots // 2**16)
    random_start = problem.initial_storage is None  # which may decide where a run ends up
    runs = max(runs, _PARTS) if random_start else runs
    unbroken = stack.plays_vector or stack.recorders[0].episodic or stack.restarted
    # A wrapper's memory may be slow to show, and a reset may clear it.
    unbroken |= bool(stack.unlisted) and not random_start and slots <= _SLOTS_IN_MEMORY
    if unbroken or not controller.restartable or runs < settling.FEWEST_RUNS:
        limits.size("slots for an agent that plays one long run", slots, 1, _SLOTS_IN_MEMORY)
        runs, coupled = len(stack.recorders), True
    parts = _PARTS if coupled else 2
    return Schedule(runs, settle, parts * whole_periods(problem, slots / runs / parts), parts)


def _usual_burn_in(problem: Problem) -> int:
    return whole_periods(problem, min(burn_in(problem), _LONGEST_BURN_IN))


def _is_batched(controller: Controller) -> bool:
    return controller.is_known or (controller.batchable and not controller.call_budget)


def _runs(controller: Controller, plan: Schedule, seed: int) -> Iterator[Played]:
    """The runs of a schedule with their burn-in, as many at a time as fit in memory."""
    length = plan.burn_in + plan.slots
    controller.progress.stage("Simulating", plan.runs * length)
    if plan.runs == len(controller.stack.recorders) and controller.run:
        yield controller.run.record(length)
        return
    together = max(_SLOTS_IN_MEMORY // length, 2)
    groups = np.array_split(np.arange(plan.runs), math.ceil(plan.runs / together))
    seeds = np.random.SeedSequence(seed).generate_state(len(groups))
    for group, group_seed in zip(groups, seeds.tolist(), strict=True):
        if _is_batched(controller):
            draws = paths.sample(controller.problem, group.size, length, group_seed)
            yield paths.trace(controller, *draws)
        else:
            run_seeds = np.random.SeedSequence(group_seed).generate_state(group.size).tolist()
            yield joined([start(controller, each).record(length) for each in run_seeds])


def settled(
    controller: Controller,
    slots: int | None,
    seed: int,
    measure: Callable[[Played, Schedule], Result],
) -> list[Result]:
    """Measure each group of runs. While they drift, run longer; in the end, warn."""
    problem, plan = controller.problem, schedule(controller, slots)
    for extensions_left in reversed(range(1 if controller.call_budget else 1 + _EXTENSIONS)):
        results, trends = [], []
        for played in _runs(controller, plan, seed):
            results.append(measure(played, plan))
            trends.append(settling.trend_of(problem, played.after(plan.burn_in), plan.parts))
        if not (drift := settling.drift(problem, trends)):
            break
        if not extensions_left or plan.burn_in + plan.slots > _SLOTS_IN_MEMORY // _GROWTH:
            warnings.warn(
                f"The run has not settled: over the last {plan.slots:,} slots {drift}, so the "
                "long-run cost may lie outside the interval; more slots give longer runs.",
                stacklevel=2,
            )
            break
        half = whole_periods(problem, _GROWTH * (plan.burn_in + plan.slots) / 2 / plan.parts)
        runs = (
            plan.runs if controller.stack.plays_vector else max(plan.runs // 2, min(plan.runs, 16))
        )
        plan = Schedule(runs, half * plan.parts, half * plan.parts, plan.parts)
    return results


def simulate(controller: Controller, slots: int | None, seed: int) -> Means:
    """Run the agent, the reference and no storage on the same draws, counting chances of loss."""
    problem = controller.problem

    def means(played: Played, plan: Schedule) -> list[Floats]:
        columns = *per_slot(problem, played), *_yardsticks(problem, played, plan)
        columns += _other_flows(problem, played)
        shape = len(played.nets), plan.parts, -1
        return [each[:, -plan.slots :].reshape(shape).mean(axis=2) for each in columns]

    return Means(*np.hstack(settled(controller, slots, seed, means)))


def per_slot(problem: Problem, played: Played) -> tuple[Floats, Floats, Floats]:
    """Generation, the chance of loss and the cost."""
    state = played["storage_before"], played["last_generation"], played["slot"], played["branch"]
    chances = dynamics.risk(problem, *state)
    return played["generation"], chances, played.costs(problem, chances)


def _other_flows(problem: Problem, played: Played) -> tuple[Floats, Floats, Floats]:
    exported = played.exported(problem) if problem.sells else played["sellable"]
    return exported, played["surplus"] - exported, played["discharge"]


def _is_unbroken(played: Played) -> bool:
    """Whether no reset has set the clock or the storage back."""
    same_level = np.array_equal(played["storage_before"][:, 1:], played["storage"][:, :-1])
    return same_level and bool((played["slot"][:, -1] == played.nets.shape[1] - 1).all())


def _is_slow_to_play(problem: Problem) -> bool:
    """Whether the optimal policy is."""
    if problem.ramped or rounding.is_vast(problem):
        return True
    return reference.value_function(problem).grid.size > _MOST_LEVELS_PLAYED


def _yardsticks(problem: Problem, played: Played, plan: Schedule) -> list[Floats]:
    """The cost of the reference and of no storage in each slot, from the burn-in's end at least."""
    proven, unbroken = proven_thresholds(problem), _is_unbroken(played)
    if proven and unbroken:
        best = paths.rolled_out(problem, proven, played["storage_before"][:, 0], *played.draws)
        _check_regret(problem, played, best.costs(problem).mean(axis=1))
    elif not unbroken or _is_slow_to_play(problem):  # exact costs stand in
        costs = reference.optimal_cost(problem).cost, reference.no_storage_cost(problem)
        return [np.full(played.nets.shape, cost) for cost in costs]
    else:  # the parts of a long run are quicker side by side, each after a burn-in of its own
        parts, warm = plan.parts if plan.runs < settling.FEWEST_RUNS else 1, _usual_burn_in(problem)
        firsts = plan.burn_in - warm + np.arange(parts) * (size := plan.slots // parts)
        slots = firsts[:, None] + np.arange(warm + size)
        draws = (each[:, slots].reshape(-1, warm + size) for each in played.draws)
        optimal = Controller(Optimal(continuous := problem.changed(levels=None)), continuous)
        best = paths.trace(optimal, played["storage_before"][:, firsts].ravel(), *draws).after(warm)
    both = best, paths.without_storage(problem, *played.draws)
    return [per_slot(problem, each)[2].reshape(len(played.nets), -1) for each in both]


def replayed(controller: Controller, seed: int) -> Played:
    slots = controller.problem.series.size
    controller.progress.stage("Replaying", slots)
    return first_slots(controller, slots, seed)


def replay(controller: Controller, played: Played) -> Means:
    """One pass over the series, beside the theorem's policy or else the hindsight bound."""
    problem = controller.problem
    starts = played["storage_before"][:, 0]
    if proven := proven_thresholds(problem):
        least = paths.rolled_out(problem, proven, starts, *played.draws).costs(problem).mean(axis=1)
    else:
        controller.progress.stage("Bounding", played.nets.size)
        advance = controller.progress.advance
        least = np.array([bound.least_cost(problem, start, advance) for start in starts])
    if not controller.stack.restarted:
        _check_regret(problem, played, least)
    if problem.ramped:
        without = np.array([bound.no_storage_cost(problem)])
    else:
        without = paths.without_storage(problem, *played.draws).costs(problem).mean(axis=1)
    columns = played["generation"], played["lost"], played.costs(problem), least, without
    return Means(
        *(np.full((1, 1), each.mean()) for each in columns + _other_flows(problem, played))
    )


def _check_regret(problem: Problem, played: Played, least: Floats) -> None:
    costs = played.costs(problem)
    spent, rounding = costs.mean(axis=1), 1e-9 * np.abs(costs).mean(axis=1)
    rounding += problem.dearest_rate * physics.ROUNDING
    worst = int(np.argmin(spent - least + rounding))
    if spent[worst] < least[worst] - rounding[worst]:
        raise RuntimeError(
            f"On one path the agent cost {spent[worst]:.12g} a slot, less than the "
            f"{least[worst]:.12g} that no policy can beat. This is a bug in storage-env; "
            "please report it."
        )
