"""The states (S, G_last) that stand for all others, and the values of Δ that stand for its law."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.solving.chain import locate
from storage_baselines.solving.grid import law_of, storage_grid
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.problem import Problem

CELLS = 20
"""Of Δ, on the coarsest mesh."""
_FEWEST_OUTPUTS, _MOST_OUTPUTS = 8, 48  # intervals of G on the coarsest mesh
_TAILS = (-24.0, 10.0)  # in spreads of Δ; the outer cells hold what lies beyond


class Mesh(NamedTuple):
    """A state between its points is shared among the four around it, so that its mean is kept."""

    outputs: Floats  # G_last; a higher one counts as the last
    levels: Floats  # S

    @property
    def shape(self) -> tuple[int, int]:
        return self.outputs.size, self.levels.size

    def states(self) -> tuple[Floats, Floats]:
        """S and G_last of every point, flattened."""
        return np.tile(self.levels, self.outputs.size), np.repeat(self.outputs, self.levels.size)

    def interpolate(self, values: Floats, storage: Floats, last: Floats) -> Floats:
        return _interpolate(self.outputs, self.levels, values.reshape(self.shape), storage, last)


def mesh_of(problem: Problem, top: float, splits: int, anchors: Iterable[float] = ()) -> Mesh:
    """Outputs from 0 to `top`, and all levels. Doubling `splits` halves every interval."""
    return Mesh(_outputs(problem, top, splits), storage_grid(problem, splits, anchors))


def _outputs(problem: Problem, top: float, splits: int) -> Floats:
    """Whole ramps from 0 and from Gmax, so that a generator at full speed lands on the mesh."""
    if top == 0:
        return np.zeros(1)
    step = problem.system.ramp_limit
    step *= 2 ** max(math.ceil(math.log2(top / step / _MOST_OUTPUTS)), 0)
    ends = np.arange(0, top, step)
    if top == problem.system.generation_capacity and 2 * ends.size <= _MOST_OUTPUTS:
        ends = np.union1d(ends, top - ends)
    ends = np.append(ends[np.diff(ends, append=top) > 1e-9 * top], top)
    counts = np.ceil(np.diff(ends) / top * _FEWEST_OUTPUTS - 1e-9).astype(int) * splits
    pieces = map(np.linspace, ends[:-1], ends[1:], np.maximum(counts, 1) + 1)
    return np.concatenate([[0.0], *(piece[1:] for piece in pieces)])


def tops(problem: Problem) -> Iterable[float]:
    """Ever higher ends for the outputs, up to Gmax, which may be far above any that is used."""
    law, capacity, ramp = (
        law_of(problem),
        problem.system.generation_capacity,
        problem.system.ramp_limit,
    )
    if ramp == 0:
        yield 0.0
        return
    top = (abs(law.mean) + 2 * law.std) or capacity
    while (top := math.ceil(top / ramp) * ramp if ramp < top else top) * 1.25 < capacity:
        yield top
        top *= 1.5
    yield capacity


def net_cells(problem: Problem, slot: int, count: int, shift: Any = 0.5) -> tuple[Floats, Floats]:
    """The probability and mean of Δ in each cell, a row for each `shift` of the edges in [0, 1).

    With the default shift each finer set moves every edge, so that none hides an agent's jump.
    """
    law = law_of(problem)
    low, high = law.lowest, law.highest + max(law.std, abs(law.highest), 1e-9)
    centre = law.cells(np.array([low, high]), slot)[1].item()
    spread = 3 * law.shortfall(centre, slot) or 1.0
    first, last = np.arcsinh(np.clip((np.array([low, high]) - centre) / spread, *_TAILS))
    places = (np.arange(-1, count + 1) + np.asarray(shift)[..., None]) / count
    edges = np.clip(centre + spread * np.sinh(first + places * (last - first)), low, high)
    edges[..., 0], edges[..., -1] = low, high
    return law.cells(edges, slot)


@compiled
def between(points: Floats, value: float, near: int) -> tuple[int, int, float]:
    """The points on either side of a value, and the share of the upper one."""
    below = locate(points, value, near)
    if below == points.size - 1:
        return below, below, 0.0
    return below, below + 1, (value - points[below]) / (points[below + 1] - points[below])


@compiled
def _interpolate(
    outputs: Floats, levels: Floats, values: Floats, storage: Floats, last: Floats
) -> Floats:
    found = np.empty(storage.size)
    row = column = 0
    for i in range(storage.size):
        found[i], row, column = value_at(outputs, levels, values, storage[i], last[i], row, column)
    return found


@compiled
def value_at(
    outputs: Floats,
    levels: Floats,
    values: Floats,
    storage: float,
    last: float,
    row: int,
    column: int,
) -> tuple[float, int, int]:
    """The value of one state, and the point below it, found from the point (`row`, `column`)."""
    row, above, up = between(outputs, last, row)
    column, beside, right = between(levels, storage, column)
    lower = values[row, column] + right * (values[row, beside] - values[row, column])
    upper = values[above, column] + right * (values[above, beside] - values[above, column])
    return lower + up * (upper - lower), row, column
