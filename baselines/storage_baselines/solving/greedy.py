"""The greedy step: the move with the least cost now plus W, the post-decision value.

The moves open to a state form a path in (S', G), and the cost is linear from one of the physics'
`corners` to the next. W is linear between grid points. So the best move is at a corner or where
the path crosses the grid, and nothing is assumed of W's shape or of the cost's sign.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from storage_baselines.solving.interpolation import LINEAR, UP, Grid, value_at
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled, inlined, unsigned
from storage_env.physics import Prices, Reach, System, prices_in

_MOST_SLOPES = 8  # of the cost in S', at one set of prices
_SHORT = 8  # grid points, which are quicker to scan than to look up
_BLOCK = 128  # states whose corners are found together
_LEVEL, _OUTPUT, _COST, _FAVOURED, _NEXT_POWER = range(5)  # what is kept of each corner


class Search(NamedTuple):
    """All that a greedy step needs besides W and the prices.

    Attributes:
        tie: Totals this close are equal. Then the store takes what comes, or else `fills_on_tie`.
        spaced: If not 0, so many evenly spaced outputs are tried in place of the grid's.
    """

    system: System
    reach: Reach
    grid: Grid
    tie: float = 0.0
    fills_on_tie: bool = False
    spaced: int = 0


@compiled
def best_moves(
    search: Search,
    tables: Floats,
    prices: Floats,
    branch: np.ndarray,
    storage: Floats,
    last: Floats,
    net: Floats,
) -> tuple[Floats, Floats]:
    """S' and G for each state. Its `branch` says which table of W and column of prices it has."""
    grid, size, moves = search.grid, search.grid.levels.size, np.empty((2, net.size))
    groups = 1 + np.count_nonzero(branch[1:] != branch[:-1]) if len(tables) > 1 else 1
    worth_indexing = grid.outputs.size == 1 and net.size > 16 * math.log2(size) * groups
    minima = np.empty((_MOST_SLOPES * worth_indexing, int(math.log2(size)) + 1, size), np.int32)
    corners = len(physics.corners(search.system, search.reach, 0.0, 0.0, 0.0, 0.0))
    paths, near = np.empty((corners, 5, _BLOCK)), np.zeros((2 * corners, 2), np.int64)
    scratch = paths, near, (np.empty(len(minima)), minima)
    _search(search, (tables, prices, branch), (storage, last, net), scratch, moves)
    return moves[0], moves[1]


@compiled
def totals_of(
    search: Search,
    tables: Floats,
    prices: Floats,
    branch: np.ndarray,
    storage: Floats,
    last: Floats,
    net: Floats,
    levels: Floats,
    generation: Floats,
    counts_loss: bool,
) -> Floats:
    """The cost of each move, plus W after it."""
    system, totals, near = search.system, np.empty(net.size), np.zeros(2, np.int64)
    for i in range(net.size):
        _, ceiling = physics.output_range(system, last[i])
        flows = physics.settle(system, storage[i], net[i], levels[i], generation[i], ceiling)
        spent = physics.cost(system, prices_in(prices, branch[i]), flows, counts_loss * flows.lost)
        totals[i] = spent + value_at(search.grid, tables[branch[i]], levels[i], generation[i], near)
    return totals


@inlined
def _search(search: Search, known: Any, states: Any, scratch: Any, moves: Floats) -> None:
    """Take the states in blocks that share a branch."""
    (tables, prices, branch), (storage, last, net), (paths, _, (slopes, _)) = known, states, scratch
    first = 0
    while first < net.size:
        own, stop = branch[first], first + 1
        if first == 0 or own != branch[first - 1]:
            slopes[:] = np.nan
        while stop < min(first + _BLOCK, net.size) and branch[stop] == own:
            stop += 1
        block, first = slice(first, stop), stop
        _trace(search, prices_in(prices, own), storage[block], last[block], net[block], paths)
        # The test lets the compiler make a faster copy of `_choose` for the commonest grid.
        if search.grid.outputs.size == 1 and search.grid.rounding == LINEAR:
            _choose(search, tables[own], last[block], scratch, moves[:, block])
        else:
            _choose(search, tables[own], last[block], scratch, moves[:, block])


@inlined
def _trace(
    search: Search, prices: Prices, storage: Floats, last: Floats, net: Floats, paths: Floats
) -> None:
    """Write the corners of each state's path. The inner loop compiles to vector instructions."""
    system, corner, more = search.system, 0, True
    while more:
        before, here, more = paths[corner - 1], paths[corner], False
        for i in range(net.size):
            floor, ceiling = physics.output_range(system, last[i])
            powers = physics.corners(system, search.reach, storage[i], net[i], floor, ceiling)
            power = before[_NEXT_POWER, i] if corner else powers[0]
            flows = physics.offer(system, storage[i], net[i], floor, ceiling, power)
            here[_LEVEL, i], here[_OUTPUT, i] = flows.level, flows.generation
            here[_COST, i] = physics.cost(system, prices, flows, 0.0)
            here[_FAVOURED, i] = power == (powers[1] if search.fills_on_tie else powers[2])
            here[_NEXT_POWER, i] = following = physics.next_corner(powers, power)
            more |= following < math.inf
        corner += 1


@inlined
def _choose(search: Search, table: Floats, last: Floats, scratch: Any, moves: Floats) -> None:
    """Find the best move on each path. A move is S', G and a cost."""
    grid, (paths, near, index) = search.grid, scratch
    for i in range(last.size):
        corner, here = 0, paths[0]
        best = end = here[_LEVEL, i], here[_OUTPUT, i], here[_COST, i]
        if here[_NEXT_POWER, i] < math.inf:  # or else there is no choice
            best = _plus_value(grid, table, end, near[0])
        while here[_NEXT_POWER, i] < math.inf:
            corner, here = corner + 1, paths[corner + 1]
            start, end = end, (here[_LEVEL, i], here[_OUTPUT, i], here[_COST, i])
            move = _plus_value(grid, table, end, near[corner])
            best = _better(search, best, move, here[_FAVOURED, i] > 0.0)
            if grid.outputs.size == 1:
                points = near[corner - 1, 1], near[corner, 1]
                best = _best_level(search, table[0], best, (start, end), points, index)
            else:
                points_near = near[corner - 1], near[corner], near[-corner]
                best = _best_crossing(search, table, best, (start, end), points_near, last[i])
        moves[0, i], moves[1, i], _ = best


@inlined
def _plus_value(grid: Grid, table: Floats, move: Any, near: Any) -> Any:
    return move[0], move[1], move[2] + value_at(grid, table, move[0], move[1], near)


@inlined
def _better(search: Search, best: Any, move: Any, favoured: bool) -> Any:
    margin = search.tie + 1e-13 * abs(move[2])
    wins = move[2] - margin <= best[2] if favoured else move[2] + margin < best[2]
    return move if wins else best


@inlined
def _part_way(start: Any, end: Any, axis: int, place: float) -> Any:
    """The move between two corners at which S' (axis 0) or G (axis 1) is at `place`."""
    share = physics.clip((place - start[axis]) / (end[axis] - start[axis]), 0.0, 1.0)
    return (
        start[0] + share * (end[0] - start[0]),
        start[1] + share * (end[1] - start[1]),
        start[2] + share * (end[2] - start[2]),
    )


@inlined
def _best_crossing(
    search: Search, table: Floats, best: Any, ends: Any, points: Any, last: float
) -> Any:
    """Try each place between two corners where (S', G) crosses a line of the grid."""
    grid, (start, end), (first, final, near) = search.grid, ends, points
    floor, ceiling = physics.output_range(search.system, last)
    rows, columns = final[0] - first[0], final[1] - first[1]
    for k in range(search.spaced - 2 if search.spaced else rows + columns):
        if search.spaced:
            axis, place = 1, floor + (ceiling - floor) * (k + 1) / (search.spaced - 1)
        elif k < rows:
            axis, place = 1, grid.outputs[first[0] + 1 + k]
        else:
            axis, place = 0, grid.levels[first[1] + 1 + k - rows]
        if start[axis] < place < end[axis]:
            move = _plus_value(grid, table, _part_way(start, end, axis, place), near)
            best = _better(search, best, move, False)
    return best


@inlined
def _best_level(
    search: Search, values: Floats, best: Any, ends: Any, points: Any, index: Any
) -> Any:
    """Try the grid's levels between two corners, which count as the two `points`."""
    grid, (start, end), (first, final), (slopes, minima) = search.grid, ends, points, index
    if first >= final:
        return best
    slope, point = (end[2] - start[2]) / (end[0] - start[0]), first + 1
    if final - first <= _SHORT or not slopes.size:
        for other in range(first + 2, final + 1):
            point = _lower(grid, values, slope, point, other)
    else:
        slack = 1e-10 * (abs(start[2]) + abs(end[2])) / (end[0] - start[0])
        place = unsigned(_indexed(grid, values, slope, slack, slopes, minima))
        k = unsigned(63 - leading_zeros(final - first))
        left, right = unsigned(first + 1), unsigned(final + 1 - (1 << k))
        point = _lower(grid, values, slope, minima[place, k, left], minima[place, k, right])
    level = _reaching(grid, point)
    if start[2] + slope * (level - start[0]) + values[unsigned(point)] >= best[2]:
        return best
    move = _part_way(start, end, 0, level + (grid.rounding == UP) * 2 * grid.snap * grid.levels[-1])
    return _better(search, best, (move[0], move[1], move[2] + values[point]), False)


@inlined
def _reaching(grid: Grid, point: int) -> float:
    """The level that counts as a point. Rounding up, a hair above the one before is enough."""
    return grid.levels[unsigned(point - (grid.rounding == UP))]


@inlined
def _lower(grid: Grid, values: Floats, slope: float, left: int, right: int) -> int:
    rise = values[unsigned(right)] - values[unsigned(left)]
    return right if rise + slope * (_reaching(grid, right) - _reaching(grid, left)) < 0.0 else left


@inlined
def _indexed(
    grid: Grid, values: Floats, slope: float, slack: float, slopes: Floats, minima: Any
) -> int:
    """Which of `minima` is for a slope, made if none is. It is a sparse table: its entry (k, i)
    is the best of the 2**k points from i, so that any range takes two look-ups."""
    for place in range(slopes.size):
        if abs(slopes[place] - slope) <= slack:
            return place
        if np.isnan(slopes[place]):
            break
    slopes[place], table = slope, minima[place]
    for i in range(values.size):
        table[0, i] = i
    for k in range(1, len(table)):
        for i in range(1, values.size - (1 << k) + 1):
            halves = table[k - 1, i], table[k - 1, i + (1 << (k - 1))]
            table[k, i] = _lower(grid, values, slope, *halves)
    return place
