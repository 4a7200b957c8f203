"""The true cost of a pair of thresholds, and the best fixed pair."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from storage_baselines.solving import chain, ramping, staircase
from storage_baselines.solving.chain import Means
from storage_baselines.solving.grid import cell_edges, cells, law_of, storage_grid
from storage_baselines.solving.refinement import TOLERANCE, Estimate, most_levels, refine
from storage_baselines.solving.rounding import has_steps
from storage_env import dynamics
from storage_env.checks import Floats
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


def threshold_chain(problem: Problem, thresholds: Thresholds, grid: Floats) -> list[chain.Phase]:
    edges = cell_edges(problem, grid)
    phases = []
    for phase in range(law_of(problem).period):
        states = cells(problem, grid, edges, phase)
        levels = dynamics.threshold_levels(problem, states.storage, states.net, thresholds)
        phases.append(chain.build_phase(problem, grid, states, levels, phase))
    return phases


def _means(problem: Problem, thresholds: Thresholds, grid: Floats) -> Means:
    return chain.long_run(problem, grid, threshold_chain(problem, thresholds, grid))


def threshold_cost(
    problem: Problem,
    thresholds: Thresholds,
    tolerance: float = TOLERANCE,
    max_levels: int | None = None,
) -> Estimate:
    """The long-run means of a two-threshold policy under a known law."""
    thresholds = thresholds.checked(problem)
    if problem.ramped:
        policy = ramping.threshold_policy(problem, *thresholds)
        return ramping.exact_cost(problem, policy, thresholds, max(tolerance, ramping.TOLERANCE))
    if has_steps(problem):
        return staircase.threshold_cost(problem, thresholds, tolerance)
    return refine(
        problem,
        lambda grid: _means(problem, thresholds, grid),
        thresholds,
        tolerance,
        max_levels or most_levels(problem),
        mean_tolerance=10 * tolerance,
    )


def _quick_cost(problem: Problem, thresholds: Thresholds) -> float:
    """For searches, with no error estimate."""
    if problem.ramped:
        policy = ramping.threshold_policy(problem, *thresholds)
        return ramping.rough_cost(problem, policy, thresholds).cost
    if has_steps(problem):
        return float(staircase.threshold_bounds(problem, thresholds, 1024)[1][0])
    return problem.cost(*quick_means(problem, thresholds))


def quick_means(problem: Problem, thresholds: Thresholds) -> tuple[float, float]:
    """price·G and loss from two coarse grids, for a smooth law without a ramp limit."""
    coarse, fine = (
        np.array(_means(problem, thresholds, storage_grid(problem, splits, thresholds)))
        for splits in (2, 4)
    )
    means = Means(*np.maximum(fine + (fine - coarse) / 3, 0).tolist())
    return means.paid - means.earned, means.loss


def best_thresholds(problem: Problem) -> Thresholds:
    """The pair with the least cost: in the long run under a law, or along the problem's series."""
    if proven := proven_thresholds(problem):
        return proven
    if problem.law:
        scan = 21 if has_steps(problem) and not problem.ramped else 6
        return minimise(lambda pair: _quick_cost(problem, pair), problem, scan)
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
