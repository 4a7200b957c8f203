"""A grid of states (S, G_last), and how a state between its points is shared among them."""

from typing import Any, NamedTuple

import numpy as np

from storage_env.checks import Floats
from storage_env.compiled import inlined, unsigned

LINEAR, DOWN, UP = range(3)
"""A level between two points counts as both, so that its mean is kept; or as the lower or upper."""


class Grid(NamedTuple):
    """Rising points in MW. A table over it has a row for each output and a column for each level.

    Attributes:
        outputs: G_last. There is one where it does not matter, and a higher one counts as the last.
        snap: A state this near a point, as a share of its axis, counts as that point. Otherwise
            rounding would leak probability out of a closed class.
        splits: How many times finer this grid is than the coarsest.
    """

    levels: Floats
    outputs: Floats
    rounding: int = LINEAR
    snap: float = 1e-12
    splits: int = 1

    @property
    def shape(self) -> tuple[int, int]:
        return self.outputs.size, self.levels.size

    def states(self, copies: int = 1) -> tuple[Floats, Floats]:
        """S and G_last at each entry of so many flattened tables."""
        storage, last = np.empty((2, copies, *self.shape))
        storage[:], last[:] = self.levels, self.outputs[:, None]
        return storage.ravel(), last.ravel()


@inlined
def locate(points: Floats, value: float, near: int) -> int:
    """The last point at or below a value, which is seldom far from the point `near`."""
    near, low, high = unsigned(near), 0, points.size
    if points[near] <= value:
        if near + 1 == high or value < points[near + 1]:
            return near
        if near + 2 == high or value < points[near + 2]:
            return unsigned(near + 1)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (middle, high) if points[middle] <= value else (low, middle)
    return unsigned(low)


@inlined
def between(
    points: Floats, value: float, near: int, rounding: int, snap: float
) -> tuple[int, float]:
    """The point at or below a value, and the share of it that goes to the next one."""
    below = locate(points, value, near)
    if below == points.size - 1 or value - points[below] <= snap * points[-1]:
        return below, 0.0
    if rounding == UP or points[below + 1] - value <= snap * points[-1]:
        return below + 1, 0.0
    if rounding == DOWN:
        return below, 0.0
    return below, (value - points[below]) / (points[below + 1] - points[below])


@inlined
def value_at(grid: Grid, table: Floats, level: float, output: float, near: Any) -> float:
    """A table's value at a state. `near` is left holding the row and column found."""
    column, right = between(grid.levels, level, near[1], grid.rounding, grid.snap)
    near[1] = column
    if grid.outputs.size == 1:
        return _along(table[0], column, right)
    row, up = between(grid.outputs, output, near[0], LINEAR, grid.snap)
    near[0], lower = row, _along(table[row], column, right)
    return lower + up * (_along(table[row + 1], column, right) - lower) if up else lower


@inlined
def _along(values: Floats, below: int, share: float) -> float:
    return values[below] + share * (values[below + 1] - values[below]) if share else values[below]
