"""The greedy step: the move with the least cost now plus W, the post-decision value.

The moves open to a state form a path in (S', G), and the cost is linear from one of the physics'
`corners` to the next. W is linear between grid points. So the best move is at a corner or where
the path crosses the grid, and nothing is assumed of W's shape or of the cost's sign.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.solving.interpolation import UP, Grid, value_at
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled, inlined
from storage_env.physics import Reach, System, prices_in

_MOST_SLOPES = 8  # of the cost in S', at one set of prices
_SHORT = 8  # grid points, which are quicker to scan than to look up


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
    size, moves = search.grid.levels.size, (np.empty(net.size), np.empty(net.size))
    groups = 1 + np.count_nonzero(branch[1:] != branch[:-1]) if len(tables) > 1 else 1
    worth_indexing = search.grid.outputs.size == 1 and net.size > 16 * math.log2(size) * groups
    minima = np.empty((_MOST_SLOPES * worth_indexing, int(math.log2(size)) + 1, size), np.int32)
    scratch = np.empty(len(minima)), minima, np.zeros((32, 2), np.int64)
    _search(search, tables, prices, branch, storage, last, net, *scratch, *moves)
    return moves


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
def _search(
    search: Search,
    tables: Floats,
    all_prices: Floats,
    branch: np.ndarray,
    storage: Floats,
    last: Floats,
    net: Floats,
    slopes: Floats,
    minima: np.ndarray,
    near: np.ndarray,
    levels: Floats,
    generation: Floats,
) -> None:
    system, grid = search.system, search.grid
    for i in range(net.size):
        if i == 0 or branch[i] != branch[i - 1]:
            slopes[:] = np.nan
        table, prices = tables[branch[i]], prices_in(all_prices, branch[i])
        floor, ceiling = physics.output_range(system, last[i])
        powers = physics.corners(system, search.reach, storage[i], net[i], floor, ceiling)
        favoured = powers[1] if search.fills_on_tie else powers[2]
        best = end = (0.0, 0.0, math.inf)  # S', G and a cost
        power, corner = powers[0], 0
        while power < math.inf:
            flows = physics.offer(system, storage[i], net[i], floor, ceiling, power)
            if powers[0] == powers[1]:  # there is no choice
                best = flows.level, flows.generation, 0.0
                break
            start, end = (
                end,
                (flows.level, flows.generation, physics.cost(system, prices, flows, 0.0)),
            )
            best = _better(
                search, best, _plus_value(grid, table, end, near[corner]), power == favoured
            )
            if corner and grid.outputs.size == 1:
                ends = near[corner - 1, 1], near[corner, 1]
                move = _best_level(grid, table[0], start, end, *ends, slopes, minima)
                best = _better(search, best, move, False)
            elif corner:
                outputs = floor, ceiling, near[corner - 1], near[corner], near[-corner]
                best = _best_crossing(search, table, best, start, end, *outputs)
            if power == powers[1]:
                break
            power, corner = physics.next_corner(powers, power), corner + 1
        levels[i], generation[i], _ = best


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
    search: Search,
    table: Floats,
    best: Any,
    start: Any,
    end: Any,
    floor: float,
    ceiling: float,
    first: Any,
    final: Any,
    near: Any,
) -> Any:
    """Try each place between two corners where (S', G) crosses a line of the grid."""
    grid = search.grid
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
    grid: Grid,
    values: Floats,
    start: Any,
    end: Any,
    first: int,
    final: int,
    slopes: Floats,
    minima: Any,
) -> Any:
    """The best grid level between two corners, which count as the levels `first` and `final`."""
    if first >= final:
        return 0.0, 0.0, math.inf
    # Rounding up, a hair above a level is enough to count as the next.
    upward = int(grid.rounding == UP)
    levels, values = grid.levels[1 - upward :], values[1:]
    slope = (end[2] - start[2]) / (end[0] - start[0])
    point = first
    if final - first <= _SHORT or not slopes.size:
        for other in range(first + 1, final):
            point = _lower(levels, values, slope, point, other)
    else:
        slack = 1e-10 * (abs(start[2]) + abs(end[2])) / (end[0] - start[0])
        table, k = minima[_indexed(levels, values, slope, slack, slopes, minima)], 3
        while 2 << k <= final - first:
            k += 1
        point = _lower(levels, values, slope, table[k, first], table[k, final - (1 << k)])
    move = _part_way(start, end, 0, levels[point] + upward * 2 * grid.snap * grid.levels[-1])
    return move[0], move[1], move[2] + values[point]


@inlined
def _lower(levels: Floats, values: Floats, slope: float, left: int, right: int) -> int:
    rise = values[right] - values[left] + slope * (levels[right] - levels[left])
    return right if rise < 0.0 else left


@inlined
def _indexed(
    levels: Floats, values: Floats, slope: float, slack: float, slopes: Floats, minima: Any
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
        for i in range(values.size - (1 << k) + 1):
            halves = table[k - 1, i], table[k - 1, i + (1 << (k - 1))]
            table[k, i] = _lower(levels, values, slope, *halves)
    return place
