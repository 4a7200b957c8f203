"""The least long-run cost over all policies, by policy iteration.

With V the relative value of storage before Δ is seen, and g the cost per slot,

    g + V(S) = ρ₂·P(loss at S) + E[ min over feasible S' of ρ₁·price·G(S, Δ, S') + V(S') ]

and V depends on the time of day too under a daily cycle or a price. Nothing is assumed of V's shape
or of the cost's sign. For any V, the least and greatest entries of TV − V enclose both the optimal
cost on the grid and the cost of the greedy policy (Odoni's bounds). Iteration stops when they meet,
and what is left joins the error.
"""

import math
from typing import NamedTuple

import numpy as np

from storage_baselines.solving import chain
from storage_baselines.solving.chain import Means, Phase, locate
from storage_baselines.solving.grid import cell_edges, cells, law_of
from storage_baselines.solving.refinement import Estimate, magnitude, refine
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import System
from storage_env.problem import Problem

_MOST_ITERATIONS = 60
_ITERATION_SHARE = 0.25  # of the tolerance; the grid gets the rest
_DISCOUNT = 1 - 1e-12  # keeps a policy with several closed classes solvable


class ValueFunction(NamedTuple):
    """V at each phase and level, less its value at full storage in the first phase."""

    grid: Floats
    values: Floats

    def after(self, slot: int) -> Floats:
        """V at the start of the slot that follows `slot`."""
        return self.values[(slot + 1) % len(self.values)]


def may_waste(problem: Problem) -> bool:
    """Whether S' may be under `natural`, which only a negative price can make worth while."""
    return not (problem.action == "target" and problem.prices.min() < 0)


def system_at(problem: Problem, slot: int) -> System:
    """The system with the price of a slot in its ρ₁."""
    return problem.system._replace(generation_weight=problem.cost(float(problem.price_at(slot))))


def greedy_levels(
    problem: Problem, value: ValueFunction, storage: Floats, net: Floats, slot: int
) -> Floats:
    """The best S' in a slot, at its price and among those that the action mode can reach."""
    system, ahead = system_at(problem, slot), value.after(slot)
    return best_levels(system, value.grid, ahead, storage, net, may_waste(problem))


def search(problem: Problem, tolerance: float, max_levels: int) -> tuple[Estimate, ValueFunction]:
    value = ValueFunction(np.zeros(1), np.zeros((1, 1)))
    gap = size = 0.0

    def means_on(grid: Floats) -> Means:
        nonlocal value, gap, size
        start = _warm_start(value, grid)
        phases, value, gap = _iterate(problem, grid, start, _ITERATION_SHARE * tolerance)
        means = chain.long_run(problem, grid, phases)
        size = magnitude(problem, means)
        return means

    estimate = refine(problem, means_on, (), (1 - _ITERATION_SHARE) * tolerance, max_levels)
    error = estimate.error + gap
    converged = error <= max(tolerance * size, _noise(value.values))
    return estimate._replace(error=error, converged=converged), value


def _warm_start(coarse: ValueFunction, grid: Floats) -> Floats:
    """V on a finer grid. Interpolating the slope lets thresholds move off the old levels."""
    if coarse.grid.size == 1:
        return np.zeros(grid.size)
    old, new = ((each[1:] + each[:-1]) / 2 for each in (coarse.grid, grid))
    slopes = np.interp(new, old, np.diff(coarse.values[0]) / np.diff(coarse.grid))
    return np.append(-np.cumsum((slopes * np.diff(grid))[::-1])[::-1], 0.0)


def _noise(values: Floats) -> float:
    return 1e-11 * float(np.abs(values).max())


def _iterate(
    problem: Problem, grid: Floats, start: Floats, tolerance: float
) -> tuple[list[Phase], ValueFunction, float]:
    """The greedy policy's chain, its value function, and the distance between Odoni's bounds."""
    period, wasting, edges = problem.period, may_waste(problem), cell_edges(problem, grid)
    drawn = [cells(problem, grid, edges, phase) for phase in range(law_of(problem).period)]
    for _ in range(_MOST_ITERATIONS):
        phases: list[Phase] = []
        values, cycle_cost = [start], np.zeros(grid.size)
        for slot in reversed(range(period)):
            system, states = system_at(problem, slot), drawn[slot % len(drawn)]
            levels = best_levels(system, grid, values[0], states.storage, states.net, wasting)
            phase = chain.build_phase(problem, grid, states, levels, slot)
            cost = physics.cost(system, phase.generation, phase.loss)
            phases.insert(0, phase)
            values.insert(0, cost + phase.transitions @ values[0])
            cycle_cost = cost + phase.transitions @ cycle_cost
        gains = (values[0] - start) / period
        gap = float(np.ptp(gains))
        if gap <= max(tolerance * abs(gains.max()), _noise(start) / 10):
            break
        start = _relative_value(chain.cycle(phases), cycle_cost)
    relative = np.array(values[:-1]) - gains.mean() * np.arange(period, 0, -1)[:, None]
    return phases, ValueFunction(grid, relative - relative[0, -1]), gap


def _relative_value(transitions: Floats, cost: Floats) -> Floats:
    """Solve g + V = cost + P·V with V = 0 at full storage, whose column then holds g."""
    matrix = np.eye(cost.size) - _DISCOUNT * transitions
    matrix[:, -1] = 1.0
    return np.append(np.linalg.solve(matrix, cost)[:-1], 0.0)


@compiled
def _argmin_tables(rows: Floats) -> np.ndarray:
    """tables[row, k, i] is the index of the least of that row's 2**k values from i."""
    size = rows.shape[1]
    tables = np.zeros((len(rows), int(math.log2(size)) + 1, size), np.int64)
    for row in range(len(rows)):
        values, table = rows[row], tables[row]
        for i in range(size):
            table[0, i] = i
        for k in range(1, len(table)):
            for i in range(size - (1 << k) + 1):
                left, right = table[k - 1, i], table[k - 1, i + (1 << (k - 1))]
                table[k, i] = left if values[left] <= values[right] else right
    return tables


@compiled
def best_levels(
    system: System, grid: Floats, value: Floats, storage: Floats, net: Floats, wasting: bool = True
) -> Floats:
    """For each state, the feasible S' with the least ρ₁·G + V(S'). ρ₁ may be negative.

    G is linear in S' on three stretches: up to `natural` it is constant, from there up to the idle
    level it replaces discharge, and from there up to `highest` it charges. V is linear between grid
    points. So the least is at an end of a stretch, or at the best grid point within one, and a
    table gives that point in constant time.
    """
    weight = system.generation_weight
    prices = (0.0, -physics.power_for(system, -1.0), physics.power_for(system, 1.0))
    totals = np.empty((3, grid.size))  # ρ₁·G + V on each stretch, up to a constant
    for stretch in range(3):
        for point in range(grid.size):
            totals[stretch, point] = value[point] + weight * prices[stretch] * grid[point]
    tables = _argmin_tables(totals)
    doublings = np.zeros(grid.size + 1, np.int64)
    for count in range(2, grid.size + 1):
        doublings[count] = doublings[count // 2] + 1
    slopes = np.zeros(grid.size)
    for point in range(grid.size - 1):
        slopes[point] = (value[point + 1] - value[point]) / (grid[point + 1] - grid[point])
    # Where V never rises, no level under `natural` can be better than `natural`.
    lowest_stretch = 0 if wasting and slopes.max() > 0 else 1
    points, ends = np.zeros(4, np.int64), np.zeros(4)
    best = np.empty(storage.size)
    for i in range(storage.size):
        now, surplus = storage[i], net[i]
        ends[0] = physics.level(system, now, -math.inf)
        ends[1] = physics.level(system, now, surplus)
        ends[3] = physics.level(system, now, surplus + system.generation_capacity)
        ends[2] = physics.clip(physics.level(system, now, 0.0), ends[1], ends[3])
        least, best[i] = math.inf, ends[1]
        if lowest_stretch and ends[1] == ends[3]:
            continue
        # `natural` goes first and keeps ties, so that nothing is wasted for no gain.
        for turn in range(1, 5 - lowest_stretch):
            end = turn % 4
            below = points[end] = locate(grid, ends[end], points[end])
            total = value[below] + slopes[below] * (ends[end] - grid[below])
            total += weight * physics.settle(system, now, surplus, ends[end])[0]
            if total + 1e-13 * abs(total) < least:
                least, best[i] = total, ends[end]
        for stretch in range(lowest_stretch, 3):
            first, last = points[stretch] + 1, points[stretch + 1]
            if first > last:
                continue
            k = doublings[last - first + 1]
            left, right = tables[stretch, k, first], tables[stretch, k, last + 1 - (1 << k)]
            point = left if totals[stretch, left] <= totals[stretch, right] else right
            total = value[point] + weight * physics.settle(system, now, surplus, grid[point])[0]
            if total + 1e-13 * abs(total) < least:
                least, best[i] = total, grid[point]
    return best
