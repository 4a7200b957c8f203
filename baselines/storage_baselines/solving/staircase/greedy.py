"""The best move when the cost to go is a staircase over the levels of a lattice."""

import math

import numpy as np

from storage_baselines.solving.search import may_waste, system_at
from storage_baselines.solving.staircase.lattice import same_level
from storage_env import dynamics, physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import System
from storage_env.problem import Problem


class Stairs:
    """The choice in one slot. A level between two takes V of the lower, or with `upward` upper."""

    def __init__(
        self, problem: Problem, grid: Floats, ahead: Floats, slot: int, upward: bool = False
    ) -> None:
        self._problem = problem
        self._system = system = system_at(problem, slot)
        self._wastes = bool(problem.prices.min() < 0 and may_waste(problem))
        self._grid, self._ahead, self._upward = grid, ahead, upward
        self._same = same_level(problem)
        # Upward, a hair above a level is enough to count as the next.
        self._steps = np.append(ahead[1:], ahead[-1]) if upward else ahead
        rates = np.array([0.0, -physics.power_for(system, -1.0), physics.power_for(system, 1.0)])
        self._totals = self._steps + system.generation_weight * rates[:, None] * grid
        self._trees = _trees(self._totals)

    def at(self, levels: Floats) -> Floats:
        """V after the slot."""
        return self._ahead[np.searchsorted(self._grid, levels + self._same, side="right") - 1]

    def moves(self, storage: Floats, net: Floats) -> tuple[Floats, Floats, np.ndarray]:
        """S', G, and the level of the lattice that S' counts as."""
        tables = self._grid, self._ahead, self._totals, self._trees
        rules = self._wastes, self._upward, self._same
        levels, targets = _best(self._system, *tables, *rules, storage, net)
        return levels, dynamics.outcomes(self._problem, storage, net, levels)[0], targets


@compiled
def _trees(rows: Floats) -> np.ndarray:
    """For each row, a binary tree whose nodes hold the index of the least entry under them."""
    size = rows.shape[1]
    trees = np.zeros((len(rows), 2 * size), np.int32)
    for row in range(len(rows)):
        tree, values = trees[row], rows[row]
        tree[size:] = np.arange(size)
        for node in range(size - 1, 0, -1):
            left, right = tree[2 * node], tree[2 * node + 1]
            tree[node] = left if values[left] <= values[right] else right
    return trees


@compiled
def _least(tree: np.ndarray, values: Floats, first: int, end: int) -> int:
    best, first, end = first, first + values.size, end + values.size
    while first < end:
        for node, taken in ((first, first % 2), (end - 1, end % 2)):
            if taken and values[tree[node]] < values[best]:
                best = tree[node]
        first, end = (first + 1) // 2, end // 2
    return best


@compiled
def _best(
    system: System,
    grid: Floats,
    ahead: Floats,
    totals: Floats,
    trees: np.ndarray,
    wastes: bool,
    upward: bool,
    same: float,
    storage: Floats,
    net: Floats,
) -> tuple[Floats, np.ndarray]:
    """G is linear in S' on each of three stretches, as in `search.best_levels`."""
    levels, targets = np.empty(net.size), np.empty(net.size, np.int32)
    ends, places = np.zeros(4), np.zeros(4, np.int64)
    for i in range(net.size):
        now, surplus = storage[i], net[i]
        ends[1] = physics.level(system, now, surplus)
        ends[0] = physics.level(system, now, -math.inf) if wastes else ends[1]
        ends[3] = physics.level(system, now, surplus + system.generation_capacity)
        ends[2] = physics.clip(now, ends[1], ends[3])
        for end in range(4):  # upward, the first level at or above; else the first above
            places[end] = np.searchsorted(grid, ends[end] + (-same if upward else same))
        least = math.inf
        for turn in range(7):  # `natural` goes first and keeps ties
            if turn < 4:
                level, target = ends[(turn + 1) % 4], places[(turn + 1) % 4] - (not upward)
            elif places[turn - 4] < places[turn - 3]:
                stretch = turn - 4
                point = _least(trees[stretch], totals[stretch], places[stretch], places[turn - 3])
                level, target = grid[point], point + upward
            else:
                continue
            target = min(target, grid.size - 1)
            total = system.generation_weight * physics.settle(system, now, surplus, level)[0]
            total += ahead[target]
            if total + 1e-13 * abs(total) < least:
                least, levels[i], targets[i] = total, level, target
    return levels, targets
