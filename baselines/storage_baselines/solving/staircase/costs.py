"""Long-run costs under a law of few values, between two bounds.

With round numbers the store moves on a finite lattice, and the chain on it is exact. Otherwise the
lattice is cut short. A fuller store never costs more, so rounding each level down to the lattice
gives a cost too high, and rounding it up one too low. The truth lies between.
"""

import numpy as np

from storage_baselines.solving.grid import law_of
from storage_baselines.solving.refinement import Estimate
from storage_baselines.solving.rounding import MARGIN
from storage_baselines.solving.search import ValueFunction, system_at
from storage_baselines.solving.staircase import lattice as lattices
from storage_baselines.solving.staircase.greedy import Stairs
from storage_baselines.solving.staircase.lattice import Lattice, Stage, lattice_of
from storage_env import dynamics, physics
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.rollout import Thresholds

_MOST_LEVELS, _MOST_MOVES = 2**15, 2**20
_MOST_ROUNDS, _SWEEPS = 60, 40
_MARGINS_A_SLOT = 4  # that the baselines add to stay clear of a jump


def threshold_bounds(
    problem: Problem, thresholds: Thresholds, size: int | None = None
) -> tuple[Floats, Floats]:
    """The least and the most that cost, generation and loss can be."""
    lattice = lattice_of(problem, _size(problem, 1, size), thresholds)
    pairs = lattice.storage, lattice.net
    levels = dynamics.threshold_levels(problem, *pairs, thresholds)
    generation, _ = dynamics.outcomes(problem, *pairs, levels)
    ends = []
    for upward in (False,) if lattice.closed else (False, True):
        stage = lattices.stage_of(lattice, lattice.rounded(levels, upward), generation)
        means, change = lattices.long_run(problem, lattice, [stage], upward)
        ends += [means - change, means + change]
    return np.min(ends, axis=0), np.max(ends, axis=0)


def threshold_cost(problem: Problem, thresholds: Thresholds, tolerance: float) -> Estimate:
    low, high = threshold_bounds(problem, thresholds)
    return _estimate(problem, low[0], high[0], (low + high) / 2, tolerance)


def search(problem: Problem, tolerance: float) -> tuple[Estimate, ValueFunction]:
    """The least cost, and a value function whose greedy policy is within the error of it."""
    lattice = lattice_of(problem, _size(problem, problem.period))
    if not lattice.closed and problem.prices.min() < 0:
        raise ValueError(
            "The solver cannot bound a law of few values under a negative price unless the store "
            "moves in round steps; round the values, capacity and efficiency, or use a smooth law."
        )
    values, stages, gains = _iterate(problem, lattice, np.zeros(lattice.levels.size), False)
    means, _ = lattices.long_run(problem, lattice, stages, False)
    low = gains if lattice.closed else _iterate(problem, lattice, values[0], True)[2]
    estimate = _estimate(problem, low.min(), gains.max(), means, tolerance)
    return estimate, ValueFunction(lattice.levels, values - values[0, -1])


def _size(problem: Problem, phases: int, most: int | None = None) -> int:
    moves = law_of(problem).values.size * phases  # type: ignore[attr-defined]
    return max(min(most or _MOST_LEVELS, _MOST_MOVES // moves), 256)


def _iterate(
    problem: Problem, lattice: Lattice, end: Floats, upward: bool
) -> tuple[Floats, list[Stage], Floats]:
    """V at each phase, its greedy policy, and TV − V, whose range holds the optimum (Odoni)."""
    risks, period = dynamics.risk(problem, lattice.levels), problem.period
    for _ in range(_MOST_ROUNDS):
        values, stages, costs = [end], list[Stage](), list[Floats]()
        for slot in reversed(range(period)):
            stairs = Stairs(problem, lattice.levels, values[0], slot, upward)
            _, generation, targets = stairs.moves(lattice.storage, lattice.net)
            stages.insert(0, stage := lattices.stage_of(lattice, targets, generation))
            costs.insert(0, physics.cost(system_at(problem, slot), stage.generation, risks))
            values.insert(0, costs[0] + values[0][stage.targets] @ lattice.chances)
        gains = (values[0] - end) / period
        if np.ptp(gains) <= 1e-7 * np.abs(gains).max() + 1e-13 * np.abs(end).max():
            break
        policy = np.array([stage.targets for stage in stages])
        sweeps = _SWEEPS * max(_MOST_MOVES // policy.size // 8, 1)
        end = lattices.swept(policy, lattice.chances, np.array(costs), end, min(sweeps, 4000))
    # The policy is greedy in `end` after the last slot, so that stands for the first phase.
    relative = np.array([end, *values[1:-1]])
    relative[1:] -= gains.mean() * np.arange(period - 1, 0, -1)[:, None]
    return relative, stages, gains


def _estimate(
    problem: Problem, low: float, high: float, means: Floats, tolerance: float
) -> Estimate:
    system, law = problem.system, law_of(problem)
    margin = MARGIN * (system.storage_capacity + max(-law.lowest, law.highest))
    spent = _MARGINS_A_SLOT * margin * np.abs(problem.prices).max() / system.charge_efficiency
    cost, error = float(low + high) / 2, float(high - low) / 2
    converged = bool(error <= tolerance * abs(cost) + 1e-15)
    error += physics.cost(system, float(spent), 0.0)
    return Estimate(cost, error, converged, *np.maximum(means[1:], 0).tolist())
