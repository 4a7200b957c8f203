"""The true cost of a pair of thresholds, and the best fixed pair."""

from collections.abc import Callable
from functools import partial
from itertools import combinations_with_replacement

import numpy as np

from storage_baselines.solving import iteration, refinement
from storage_baselines.solving.cells import States, cells_of
from storage_baselines.solving.chain import LongRun
from storage_baselines.solving.grid import grid_of, lattice_of, law_of
from storage_baselines.solving.interpolation import UP, Grid
from storage_baselines.solving.iteration import Solved
from storage_baselines.solving.refinement import TOLERANCE, Accuracy, Estimate, most_levels
from storage_baselines.solving.rounding import has_steps
from storage_baselines.solving.value import Value
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.physics import Flows
from storage_env.problem import Problem
from storage_env.rollout import Thresholds, rollout


def proven_thresholds(problem: Problem) -> Thresholds | None:
    """The policy of Theorem 3 or 4, if one of them covers this problem."""
    if problem.extensions:
        return None
    system, source = problem.system, problem.source
    bounded = problem.law is None or problem.law.bounded
    never_lost = system.generation_capacity >= (-source.lowest if bounded else np.inf)
    if system.loss_weight == 0 or (never_lost and system.generation_weight > 0):
        return Thresholds(0.0, 0.0)
    if system.generation_weight == 0:
        return Thresholds(system.storage_capacity, system.storage_capacity)
    return None


def threshold_run(
    problem: Problem, thresholds: Thresholds, grid: Grid, coarse: Value | None = None
) -> Solved:
    """The two-threshold policy on one grid."""

    def policy(states: States) -> tuple[Floats, Floats]:
        return dynamics.threshold_moves(problem, *states[2:], thresholds)

    # It is blind to the price, so only its V needs a stage for each slot of a tariff.
    phases = problem.period if grid.outputs.size > 1 else law_of(problem).period
    return iteration.evaluated(problem, policy, grid, coarse, cells_of(problem, grid, phases))


def threshold_bounds(
    problem: Problem, thresholds: Thresholds, most: int | None = None
) -> list[Solved]:
    """Under a law of few values, the policy with levels rounded down and, if any need it, up."""
    grid, closed = lattice_of(problem, law_of(problem).period, thresholds, most)
    grids = [grid] if closed else [grid, grid._replace(rounding=UP)]
    return [threshold_run(problem, thresholds, each) for each in grids]


def threshold_cost(
    problem: Problem,
    thresholds: Thresholds,
    tolerance: float = TOLERANCE,
    max_levels: int | None = None,
) -> Estimate:
    """The long-run means of a two-threshold policy under a known law."""
    thresholds = thresholds.checked(problem)
    if _on_a_lattice(problem):
        ends = threshold_bounds(problem, thresholds)
        flows = Flows(*np.mean([end.run.flows for end in ends], axis=0).tolist())
        low, high = min(end.low for end in ends), max(end.high for end in ends)
        return refinement.bracketed(problem, low, high, flows, tolerance)
    accuracy = Accuracy(tolerance, max_levels or most_levels(problem), 10 * tolerance)
    if problem.ramp_binds:
        accuracy = Accuracy(max(tolerance, refinement.RAMPED_TOLERANCE), np.inf)
    solver = partial(threshold_run, problem, thresholds)
    return refinement.refine(problem, solver, thresholds, problem.ramp_binds, accuracy)[0]


def rough_run(problem: Problem, thresholds: Thresholds) -> LongRun:
    """From coarse grids: for searches, with no error estimate."""
    if _on_a_lattice(problem):
        return max(
            (end.run for end in threshold_bounds(problem, thresholds, 1024)),
            key=lambda run: run.cost,
        )
    solver = partial(threshold_run, problem, thresholds)
    if problem.ramp_binds:
        return refinement.rough(problem, solver, thresholds, True, 2).run
    coarse, fine = (solver(grid_of(problem, splits, thresholds)).run for splits in (2, 4))
    flows = np.maximum(fine.flows + np.subtract(fine.flows, coarse.flows) / 3, 0)
    return fine._replace(cost=fine.cost + (fine.cost - coarse.cost) / 3, flows=Flows(*flows))


def _on_a_lattice(problem: Problem) -> bool:
    return has_steps(problem) and not problem.ramp_binds


def best_thresholds(problem: Problem) -> Thresholds:
    """The pair with the least cost: in the long run under a law, or along the problem's series."""
    if proven := proven_thresholds(problem):
        return proven
    if problem.law:
        scan = 21 if _on_a_lattice(problem) else 6
        return minimise(lambda pair: rough_run(problem, pair).cost, problem, scan)
    return minimise(lambda pair: rollout(problem, pair).cost, problem, scan=41)


def minimise(cost: Callable[[Thresholds], float], problem: Problem, scan: int) -> Thresholds:
    """Scan `scan` levels for each threshold, and polish the best pair by Nelder–Mead."""
    from scipy.optimize import minimize

    capacity = problem.storage_capacity
    if capacity == 0:
        return Thresholds(0.0, 0.0)

    def pair(shares: Floats) -> Thresholds:
        return Thresholds(*(capacity * np.sort(np.clip(shares, 0, 1))).tolist())

    def objective(shares: Floats) -> float:
        return cost(pair(shares))

    candidates = np.array(list(combinations_with_replacement(np.linspace(0, 1, scan), 2)))
    start = min(candidates, key=objective)
    steps = np.diag(np.where(start > 0.5, -0.5, 0.5) / (scan - 1))
    options = {
        "initial_simplex": [start, *(start + steps)],
        "xatol": (3e-3 if problem.ramped else 3e-4) * min(1, 10 * problem.scale / capacity),
        "fatol": np.inf,
    }
    return pair(minimize(objective, start, method="Nelder-Mead", options=options).x)
