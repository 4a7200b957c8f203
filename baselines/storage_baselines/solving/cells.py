"""The values of Δ that stand for its distribution at each point of a grid.

Each cell of Δ stands at its own mean, with its exact probability. With one output, cells end
wherever a corner of the move passes a level, so that within a cell the paper's policies are linear
and the integral over Δ is exact. With several outputs that would be too many, and all points share
one set of cells. A law of few values needs none.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.solving.grid import law_of
from storage_baselines.solving.interpolation import Grid
from storage_baselines.solving.rounding import has_few_values
from storage_env import dynamics, physics
from storage_env.checks import Floats
from storage_env.problem import Problem

SHARED_CELLS = 20
"""On the coarsest grid with several outputs."""
_TAILS = (-24.0, 10.0)  # in spreads of Δ; the outer cells hold what lies beyond
_CACHED = 2**14  # edges at a time, few enough to stay in the processor's cache


class States(NamedTuple):
    """Flat arrays of the states of one slot, with Δ seen."""

    slot: int
    branch: np.ndarray  # which of the slot's exogenous states
    storage: Floats
    last_generation: Floats
    net: Floats


Policy = Callable[[States], tuple[Floats, Floats]]
"""Gives S' and G."""


class Cells(NamedTuple):
    """The states that can occur in one slot."""

    states: States
    point: np.ndarray  # the index of each in a flattened table for each branch
    probability: Floats  # of its Δ


def cells_of(
    problem: Problem, grid: Grid, phases: int, extra_edges: Callable[[int], Floats] | None = None
) -> Iterator[Cells]:
    """The cells of each slot. `extra_edges` gives further ends for them, a row for each level."""
    width, points, known = problem.exogenous.width, math.prod(grid.shape), np.empty(0)
    blocks: list[Floats] = []
    for slot in range(phases):
        if grid.outputs.size > 1:
            parts = [_at_each(points, *shared_cells(problem, slot, SHARED_CELLS * grid.splits))]
        elif has_few_values(problem):
            parts = [_at_each(points, *problem.exogenous.outcomes(slot))]
        else:
            if not blocks or extra_edges:
                edges = _edges(problem, grid.levels, extra_edges(slot) if extra_edges else None)
                blocks = np.array_split(edges, math.ceil(edges.size / _CACHED))
            parts = [_possible(*law_of(problem).cells(each, slot)) for each in blocks]
        counts, probability, net = map(np.concatenate, zip(*parts, strict=True))
        if not np.array_equal(counts, known):  # most slots can share these arrays
            known, point = counts, np.repeat(np.arange(counts.size, dtype=np.int32), counts)
            storage, last = (np.repeat(each, counts) for each in grid.states(width))
            branch = point // points
        yield Cells(States(slot, branch, storage, last, net), point, probability)


def _at_each(points: int, net: Floats, probability: Floats) -> tuple[np.ndarray, ...]:
    """The same cells at every point, from a row for each branch."""
    return _possible(*(np.atleast_2d(each).repeat(points, axis=0) for each in (probability, net)))


def _possible(probability: Floats, net: Floats) -> tuple[np.ndarray, ...]:
    """How many cells of each row can occur, and those cells."""
    possible = probability > 0
    return possible.sum(axis=1), probability[possible], net[possible]


def _span(problem: Problem) -> tuple[float, float]:
    law = law_of(problem)
    return law.lowest, law.highest + max(law.std, abs(law.highest), 1e-9)


def _edges(problem: Problem, levels: Floats, extra: Floats | None) -> Floats:
    system, span = problem.system, _span(problem)
    powers = dynamics.powers(
        problem, levels[:, None], np.minimum(levels / physics.retained(system, 1.0), levels[-1])
    )
    low, high = -system.discharge_limit, system.charge_limit
    # Of the levels that a rate limit puts out of reach, one on each side is enough.
    first, stop = (powers <= low).sum(axis=1).clip(1) - 1, (powers < high).sum(axis=1) + 1
    if (reached := (stop - first).max()) < levels.size:
        columns = np.minimum(first[:, None] + np.arange(reached), levels.size - 1)
        powers = np.take_along_axis(powers, columns, axis=1)
    powers = powers.clip(low, high)
    offsets = set(
        physics.bus_corners(system, *physics.output_range(system, problem.initial_generation))
    )
    parts = [
        np.tile(span, (levels.size, 1)),
        *(powers - each for each in offsets if abs(each) < np.inf),
    ]
    edges = np.hstack(parts if extra is None else [*parts, extra])
    edges.sort(kind="stable")  # which merges the sorted parts
    return edges.clip(*span, out=edges)


def shared_cells(
    problem: Problem, slot: int, count: int, shift: Any = 0.5
) -> tuple[Floats, Floats]:
    """The mean and probability of Δ in each cell, a row for each `shift` of the edges in [0, 1).

    With the default shift each finer set moves every edge, so that none hides an agent's jump.
    """
    if has_few_values(problem) and problem.exogenous.outcomes(slot)[0].shape[1] <= count:
        return problem.exogenous.outcomes(slot)
    law, span = law_of(problem), np.array(_span(problem))
    centre = law.cells(span, slot)[1].item()
    spread = 3 * law.shortfall(centre, slot) or 1.0
    first, last = np.arcsinh(np.clip((span - centre) / spread, *_TAILS))
    places = (np.arange(-1, count + 1) + np.asarray(shift)[..., None]) / count
    edges = np.clip(centre + spread * np.sinh(first + places * (last - first)), *span)
    edges[..., 0], edges[..., -1] = span
    return law.cells(edges, slot)[::-1]
