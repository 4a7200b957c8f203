"""The levels that a law of few values can reach, and the chain of a policy among them."""

import math
from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.solving.grid import storage_grid
from storage_env import dynamics, physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.problem import Problem
from storage_env.sources import Empirical

_MOST_WORK = 2 * 10**9  # moves followed in the search for the long run
_SETTLED, _NO_CHANCE = 1e-9, 1e-18


class Lattice(NamedTuple):
    """Levels of the store, and each pair of a level and a value of Δ, flattened level by level.

    Attributes:
        closed: Whether every move from a level ends on a level, so that nothing is rounded.
        same: Levels this close are one, and differ by floating-point error.
    """

    levels: Floats
    closed: bool
    same: float
    chances: Floats
    storage: Floats
    net: Floats

    def rounded(self, levels: Floats, upward: bool) -> np.ndarray:
        """The level at or below each, or with `upward` at or above."""
        if upward:
            return np.searchsorted(self.levels, levels - self.same).clip(0, self.levels.size - 1)
        return np.searchsorted(self.levels, levels + self.same, side="right") - 1


class Stage(NamedTuple):
    """One slot of a policy: where each level and Δ lead, and the mean G at each level."""

    targets: np.ndarray
    generation: Floats


def same_level(problem: Problem) -> float:
    return max(physics.ROUNDING / 10, 1e-14 * problem.storage_capacity)


def lattice_of(problem: Problem, size: int, anchors: Iterable[float] = ()) -> Lattice:
    """About `size` levels: those nearest in moves to where the cost jumps, and then even ones."""
    problem.require_only("price", by="The solver for a law of few values")
    law, system, same = problem.law, problem.system, same_level(problem)
    assert isinstance(law, Empirical)
    capacity = system.storage_capacity
    powers = np.r_[law.values, law.values + system.generation_capacity, -math.inf, math.inf]
    moves = np.unique([physics.move(system, power) for power in powers.tolist()])
    moves = moves[np.abs(moves) <= capacity]
    # Backward moves find the levels from which a jump is just reached.
    moves = np.union1d(moves, -moves)
    levels = fresh = _distinct(np.r_[0, capacity, problem.initial_storage or 0, [*anchors]], same)
    while fresh.size and levels.size + fresh.size <= size:
        found = (fresh[: 8 * size // max(moves.size, 1) + 1, None] + moves).ravel()
        fresh = fresh[8 * size // max(moves.size, 1) + 1 :]
        found = _distinct(found[(found > 0) & (found < capacity)], same)
        places = np.searchsorted(levels, found)
        new = np.minimum(levels[places] - found, found - levels[places - 1]) > same
        if levels.size + new.sum() > size:
            fresh = found
            break
        levels, fresh = np.insert(levels, places[new], found[new]), np.r_[fresh, found[new]]
    closed = not fresh.size and problem.initial_storage is not None
    if not closed:
        even = storage_grid(problem, max(size // storage_grid(problem, 1).size, 1))
        levels = _distinct(np.r_[levels, even], same)
    pairs = np.repeat(levels, law.values.size), np.tile(law.values, levels.size)
    return Lattice(levels, closed, same, law.weights / law.weights.sum(), *pairs)


def _distinct(levels: Floats, same: float) -> Floats:
    levels = np.sort(levels)
    return levels[np.diff(levels, prepend=-math.inf) > same]


def stage_of(lattice: Lattice, targets: Any, generation: Floats) -> Stage:
    shape = lattice.levels.size, lattice.chances.size
    return Stage(targets.reshape(shape), generation.reshape(shape) @ lattice.chances)


def long_run(
    problem: Problem, lattice: Lattice, stages: list[Stage], upward: bool
) -> tuple[Floats, Floats]:
    """Cost, generation and loss from the initial storage, and how much each last changed."""
    shares = np.zeros(lattice.levels.size)
    if problem.initial_storage is None and shares.size > 1:
        shares[slice(1, None) if upward else slice(-1)] = np.diff(lattice.levels)
    else:
        shares[lattice.rounded(np.array([problem.initial_storage or 0.0]), upward)] = 1
    shares /= shares.sum()
    targets = np.array([stage.targets for stage in stages])
    risk = dynamics.risk(problem, lattice.levels)
    prices = problem.price_at(np.arange(problem.period)).reshape(-1, len(stages)).mean(axis=0)
    generation = np.array([stage.generation for stage in stages])
    means, periods = np.full(3, math.inf), 16
    while True:
        earlier, before, phases = (
            means,
            shares,
            _followed(targets, lattice.chances, shares, periods),
        )
        shares, outputs = phases[0], (phases * generation).sum(axis=1)
        loss = float(phases.mean(axis=0) @ risk)
        cost = problem.cost(float(prices @ outputs) / len(stages), loss)
        means, periods = np.array([cost, outputs.mean(), loss]), 2 * periods
        change, moved = np.abs(means - earlier), np.abs(shares - before).sum()
        if moved < _SETTLED and change[2] <= 1e-6 * loss + _NO_CHANCE:
            return means, change
        if periods * targets.size > _MOST_WORK or periods > 2**20:
            # What is still on the move may yet end anywhere.
            dearest = np.abs(prices).max() * generation.max()
            most = [problem.cost(dearest, risk.max()), generation.max(), 0.0]
            return means, change + moved * np.array(most)


@compiled
def _followed(targets: np.ndarray, chances: Floats, start: Floats, periods: int) -> Floats:
    """The shares at each phase after some periods. A part waits each time, so none oscillate."""
    phases = np.zeros((len(targets) + 1, start.size))
    phases[0] = start
    for period in range(periods + 1):
        if period:
            phases[0] = 0.25 * phases[0] + 0.75 * phases[-1]
        for phase in range(len(targets)):
            now, later = phases[phase], phases[phase + 1]
            later[:] = 0.0
            for level in range(start.size):
                if now[level] > 1e-200:  # smaller numbers are slow, and count for nothing
                    for value in range(chances.size):
                        later[targets[phase, level, value]] += now[level] * chances[value]
    return phases[:-1]


@compiled
def swept(targets: np.ndarray, chances: Floats, costs: Floats, end: Floats, sweeps: int) -> Floats:
    """Relative value iteration under one policy, damped so that it cannot oscillate."""
    values, ahead = end.copy(), np.empty(end.size)
    for _ in range(sweeps):
        now = values.copy()
        for phase in range(len(targets) - 1, -1, -1):
            ahead[:] = now
            for level in range(end.size):
                total = costs[phase, level]
                for value in range(chances.size):
                    total += chances[value] * ahead[targets[phase, level, value]]
                now[level] = total
        values = 0.25 * values + 0.75 * now
        values -= values[-1]
    return values
