"""The states at which V is held, and the way between its values and its slopes.

A table of V has a row for each output of the generator and a column for each level of the store.
Without a ramp limit the output does not matter, and there is one row.
"""

from typing import Any, NamedTuple

import numpy as np

from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import System


class Grid(NamedTuple):
    """Rising points in MW."""

    levels: Floats
    outputs: Floats

    def widths(self) -> Floats:
        """The MW that each slope spans: all those along S, then those along G at a full store."""
        along_storage = np.repeat(np.diff(self.levels), self.outputs.size)
        return np.concatenate([along_storage, np.diff(self.outputs)])

    def slopes(self, tables: Any) -> Any:
        """The slopes of each table, in the order of `widths`."""
        tables = tables.swapaxes(1, 2)
        along_storage = np.diff(tables, axis=1).reshape(len(tables), -1)
        return np.hstack([along_storage, np.diff(tables[:, -1])]) / self.widths()

    def tables(self, slopes: Any, unit: float) -> Floats:
        """The inverse of `slopes`, given in `unit`, with V = 0 at a full store and no output."""
        tables = _summed(slopes, unit * self.widths(), self.levels.size, self.outputs.size)
        return np.ascontiguousarray(tables.swapaxes(1, 2))


@compiled
def _summed(slopes: Any, widths: Floats, rows: int, columns: int) -> Floats:
    tables, split = np.empty((len(slopes), rows * columns)), (rows - 1) * columns
    for x in range(len(slopes)):
        table, slope = tables[x], slopes[x]
        table[split] = 0.0
        for k in range(split, widths.size):
            table[k + 1] = table[k] + slope[k] * widths[k]
        for k in range(split - 1, -1, -1):
            table[k] = table[k + columns] - slope[k] * widths[k]
    return tables.reshape(len(slopes), rows, columns)


def graded_grid(system: System, scale: float, levels: int, outputs: int) -> Grid:
    """Points that are closest where V bends: within a few Δ of empty, of full, and of idle."""

    def graded(shares: Floats, length: float) -> Floats:
        return scale * np.sinh(shares * np.arcsinh(length / scale))

    capacity = system.storage_capacity or scale
    sides = np.linspace(-1, 1, levels)
    from_end = graded(1 - abs(sides), capacity / 2)
    top = system.generation_capacity if outputs > 1 else 0.0
    return Grid(
        np.where(sides < 0, from_end, capacity - from_end),
        graded(np.linspace(0, 1, outputs), top or scale),
    )
