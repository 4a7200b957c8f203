"""The true cost of a pair of thresholds, and the best fixed pair."""

from collections.abc import Callable
from itertools import combinations_with_replacement

import numpy as np

from storage_baselines.solving import chain
from storage_baselines.solving.chain import Means
from storage_baselines.solving.grid import cell_edges, cells, law_of, refuse_ramp, storage_grid
from storage_baselines.solving.refinement import TOLERANCE, Estimate, most_levels, refine
from storage_env import kernels, physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import System
from storage_env.problem import Problem
from storage_env.rollout import Thresholds, rollout


def proven_thresholds(problem: Problem) -> Thresholds | None:
    """The policy of Theorem 3 or 4, if one of them covers this problem."""
    if problem.priced or problem.ramped:
        return None
    system, source = problem.system, problem.source
    bounded = problem.law is None or problem.law.bounded
    never_lost = system.generation_capacity >= (-source.lowest if bounded else np.inf)
    if system.loss_weight == 0 or (never_lost and system.generation_weight > 0):
        return Thresholds(0.0, 0.0)
    if system.generation_weight == 0:
        return Thresholds(system.storage_capacity, system.storage_capacity)
    return None


@compiled
def ramped_moves(
    system: System, storage: Floats, last: Floats, net: Floats, charge: float, discharge: float
) -> tuple[Floats, Floats]:
    """S' and G under the two-threshold policy and a ramp limit."""
    levels, generation = np.empty(net.size), np.empty(net.size)
    for i in range(net.size):
        levels[i], generation[i], _ = physics.ramped_two_threshold(
            system, storage[i], last[i], net[i], charge, discharge
        )
    return levels, generation


def threshold_chain(problem: Problem, thresholds: Thresholds, grid: Floats) -> list[chain.Phase]:
    edges = cell_edges(problem, grid)
    phases = []
    for phase in range(law_of(problem).period):
        states = cells(problem, grid, edges, phase)
        levels = kernels.threshold_levels(problem.system, states.storage, states.net, *thresholds)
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
    thresholds = thresholds.checked(problem.system)
    refuse_ramp(problem, "The solver")
    return refine(
        problem,
        lambda grid: _means(problem, thresholds, grid),
        thresholds,
        tolerance,
        max_levels or most_levels(problem),
        mean_tolerance=10 * tolerance,
    )


def quick_means(problem: Problem, thresholds: Thresholds) -> tuple[float, float]:
    """price·G and loss from two coarse grids: for searches, with no error estimate."""
    refuse_ramp(problem, "The solver")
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
    system = problem.system
    if problem.law:
        return minimise(
            lambda pair: physics.cost(system, *quick_means(problem, pair)), problem, scan=6
        )
    return minimise(lambda pair: rollout(problem, pair).cost, problem, scan=41)


def minimise(cost: Callable[[Thresholds], float], problem: Problem, scan: int) -> Thresholds:
    """Scan `scan` levels for each threshold, and polish the best pair by Nelder–Mead."""
    from scipy.optimize import minimize

    capacity = problem.system.storage_capacity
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
        "xatol": 3e-4 * min(1, 10 * problem.encoding.scale / capacity),
        "fatol": np.inf,
    }
    return pair(minimize(objective, start, method="Nelder-Mead", options=options).x)
