"""Scoring along sequences: seeded draws from a law, or one pass over a series."""

import math
import warnings
from typing import NamedTuple

import numpy as np

from storage_baselines.policies import Optimal
from storage_baselines.scoring import paths
from storage_baselines.scoring.controller import Controller
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.hindsight import hindsight_cost
from storage_baselines.solving.thresholds import proven_thresholds
from storage_env import checks, kernels, physics
from storage_env.checks import Floats
from storage_env.problem import Problem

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
    slots = checks.integer("slots", slots, 1000)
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
        return math.ceil(count / law.period) * law.period

    return Schedule(
        runs, whole_periods(min(burn_in, _LONGEST_BURN_IN)), whole_periods(slots / runs)
    )


def simulate(controller: Controller, plan: Schedule, seed: int) -> Means:
    """Run the agent, the reference and no storage on the same draws, counting chances of loss."""
    problem, law = controller.problem, law_of(controller.problem)
    reference = Controller(Optimal(continuous := problem.changed(levels=None)), continuous)
    length = plan.burn_in + plan.slots
    together = max(_SLOTS_IN_MEMORY * 2 // length, 2)

    def means(levels: Floats, nets: Floats) -> tuple[Floats, Floats]:
        levels, nets = levels[:, plan.burn_in :], nets[:, plan.burn_in :]
        edges = kernels.loss_edges(problem.system, levels[:, :-1].flatten()).reshape(nets.shape)
        chances = law.below(edges, np.arange(plan.slots))
        return paths.outcomes(problem.system, levels, nets)[0].mean(axis=1), chances.mean(axis=1)

    groups = np.array_split(np.arange(plan.runs), math.ceil(plan.runs / together))
    seeds = np.random.SeedSequence(seed).generate_state(len(groups))
    results = []
    for group, group_seed in zip(groups, seeds.tolist(), strict=True):
        starts, nets = paths.sample(problem, group.size, length, group_seed)
        levels, best = paths.play(controller, starts, nets), paths.play(reference, starts, nets)
        if proven_thresholds(problem):
            _check_regret(problem, _total(problem, levels, nets), _total(problem, best, nets), nets)
        played = [means(each, nets) for each in (levels, best, np.zeros_like(levels))]
        results.append([*played[0], *(physics.cost(problem.system, *each) for each in played)])
    return Means(*np.hstack(results))


def replay(controller: Controller, seed: int) -> Means:
    """One pass over the series, beside the theorem's policy or else the hindsight optimum."""
    problem = controller.problem
    starts, nets = paths.sample(problem, 1, 0, seed)
    levels = paths.play(controller, starts, nets)
    if proven_thresholds(problem):
        reference = Controller(Optimal(continuous := problem.changed(levels=None)), continuous)
        least = _total(problem, paths.play(reference, starts, nets), nets)
    else:
        least = np.array([hindsight_cost(problem.system, nets[0], starts[0]) * nets.size])
    spent = _total(problem, levels, nets)
    _check_regret(problem, spent, least, nets)
    generation, lost = paths.outcomes(problem.system, levels, nets)
    without = _total(problem, np.zeros_like(levels), nets)
    totals = (generation.sum(axis=1), lost.sum(axis=1), spent, least, without)
    return Means(*(total / nets.size for total in totals))


def _total(problem: Problem, levels: Floats, nets: Floats) -> Floats:
    generation, lost = paths.outcomes(problem.system, levels, nets)
    return physics.cost(problem.system, generation.sum(axis=1), lost.sum(axis=1))


def _check_regret(problem: Problem, spent: Floats, least: Floats, nets: Floats) -> None:
    rounding = 1e-9 * least + problem.system.generation_weight * physics.ROUNDING * nets.shape[1]
    worst = int(np.argmin(spent - least + rounding))
    if spent[worst] < least[worst] - rounding[worst]:
        raise RuntimeError(
            f"On one path the agent cost {spent[worst]:.12g}, less than the {least[worst]:.12g} "
            "that no policy can beat. This is a bug in storage-env; please report it."
        )
