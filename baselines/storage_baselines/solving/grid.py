"""The discretisation: a grid of storage levels, and cells of Δ for each level.

S' is shared between its two neighbouring levels so that its mean is kept. Each cell of Δ stands
at its own mean with its exact probability. Cells end wherever the paper's policies reach a level,
so within a cell those policies are linear and the integral over Δ is exact.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from storage_env import dynamics, physics
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.sources import Empirical, Law

COARSEST = 16
"""Intervals in the coarsest grid, before its anchors add more."""
_MOST_LATTICE_LEVELS = 48


class Cells(NamedTuple):
    """The states (S, Δ) of one phase that can occur, flattened."""

    row: np.ndarray  # the index of S in the grid
    storage: Floats
    net: Floats
    mass: Floats  # the probability of the cell, given S


def law_of(problem: Problem) -> Law:
    if problem.law is None:
        raise ValueError(f"{problem.task} replays a series here, and has no known law.")
    return problem.law


def storage_grid(problem: Problem, splits: int, anchors: Iterable[float] = ()) -> Floats:
    """Levels from 0 to Smax, through every anchor. Doubling `splits` halves every interval."""
    system, capacity = problem.system, problem.storage_capacity
    if capacity == 0:
        return np.zeros(1)
    anchors = [0.0, capacity, problem.initial_storage or 0.0, *anchors]
    anchors += _lattice(problem, anchors)
    # The value function bends where a rate limit starts to bind.
    anchors += [-physics.move(system, -math.inf), capacity - physics.move(system, math.inf)]
    # In a large store it bends only near the ends.
    distance = max(law_of(problem).std, 1e-4 * capacity)
    while distance < capacity / COARSEST:
        anchors += [distance, capacity - distance]
        distance *= 2
    inner = np.unique(np.clip(anchors, 0, capacity))
    inner = inner[(np.diff(inner, prepend=0) > 1e-9 * capacity) & (inner < capacity * (1 - 1e-9))]
    ends = np.r_[0.0, inner, capacity]
    shares = np.diff(ends) / capacity
    counts = np.where(shares < 1e-5, 1, np.ceil(shares * COARSEST - 1e-9).astype(int) * splits)
    pieces = map(np.linspace, ends[:-1], ends[1:], counts + 1)
    return np.concatenate([[0.0], *(piece[1:] for piece in pieces)])


def _lattice(problem: Problem, starts: list[float]) -> list[float]:
    """Under a law of few values, the levels that just avert a loss and the first ones reached."""
    law, system = problem.law, problem.system
    if not isinstance(law, Empirical) or law.values.size > _MOST_LATTICE_LEVELS:
        return []
    spare = (law.values + system.generation_capacity).tolist()
    levels = starts + [-physics.move(system, p) for p in spare]
    levels = [level for level in levels if 0 <= level <= system.storage_capacity]
    for level in levels:  # a breadth-first search: the list grows as it is read
        for power in law.values.tolist() + spare:
            if len(levels) >= _MOST_LATTICE_LEVELS:
                return levels
            reached = physics.level(system, level, power)
            if not any(math.isclose(reached, known) for known in levels):
                levels.append(reached)
    return levels


def cell_edges(problem: Problem, grid: Floats, extra: Floats | None = None) -> Floats:
    """For each level, the sorted Δ at which `natural` or `highest` passes a level, and `extra`."""
    system, law = problem.system, law_of(problem)
    reach = dynamics.powers(problem, grid[:, None], grid)
    reach = np.clip(reach, -system.discharge_limit, system.charge_limit)
    low, high = law.lowest, law.highest + max(law.std, abs(law.highest), 1e-9)
    parts = [np.tile([low, high], (grid.size, 1)), reach]
    if 0 < system.generation_capacity < math.inf:
        parts.append(reach - system.generation_capacity)
    if extra is not None:
        parts.append(extra)
    return np.sort(np.clip(np.hstack(parts), low, high), axis=1)


def cells(problem: Problem, grid: Floats, edges: Floats, phase: int) -> Cells:
    mass, centre = law_of(problem).cells(edges, phase)
    possible = mass > 0
    row = np.repeat(np.arange(grid.size), possible.sum(axis=1))
    return Cells(row, grid[row], centre[possible], mass[possible])
