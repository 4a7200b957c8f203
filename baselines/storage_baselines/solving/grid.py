"""Choosing a grid: levels of the store, and under a ramp limit outputs of the generator."""

import math
from collections.abc import Iterable, Iterator

import numpy as np

from storage_baselines.solving.interpolation import DOWN, Grid
from storage_baselines.solving.rounding import has_few_values, has_large_steps, has_steps
from storage_env import physics
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.sources import Law

_COARSEST = 16  # intervals of S, before the anchors add more
_FEWEST_OUTPUTS, _MOST_OUTPUTS = 8, 48  # intervals of G on the coarsest grid
_MOST_ANCHORS = 48
_MOST_LATTICE_LEVELS, _MOST_LATTICE_MOVES = 2**15, 2**20


def law_of(problem: Problem) -> Law:
    if problem.law is None:
        raise ValueError(f"{problem.task} replays a series here, and has no known distribution.")
    return problem.law


def grid_of(problem: Problem, splits: int, anchors: Iterable[float] = (), top: float = 0.0) -> Grid:
    """Levels through every anchor, and outputs up to `top`. Doubling `splits` halves each step."""
    return Grid(_levels(problem, splits, anchors), _outputs(problem, splits, top), splits=splits)


def _levels(problem: Problem, splits: int, anchors: Iterable[float]) -> Floats:
    system, capacity = problem.system, problem.storage_capacity
    if capacity == 0:
        return np.zeros(1)
    anchors = [0.0, capacity, problem.initial_storage or 0.0, *anchors]
    if system.self_discharge:
        anchors += [physics.retained(system, each) for each in anchors]
    elif has_few_values(problem):
        anchors += _reachable(problem, anchors, _MOST_ANCHORS)[0].tolist()
    # The value function bends where a rate limit starts to bind.
    anchors += [-physics.move(system, -math.inf), capacity - physics.move(system, math.inf)]
    # In a large store it bends only near the ends.
    distance = max(law_of(problem).std or problem.typical_power, 1e-4 * capacity)
    while distance < capacity / _COARSEST:
        anchors += [distance, capacity - distance]
        distance *= 2
    inner = np.unique(np.clip(anchors, 0, capacity))
    inner = inner[(np.diff(inner, prepend=0) > 1e-9 * capacity) & (inner < capacity * (1 - 1e-9))]
    ends = np.r_[0.0, inner, capacity]
    shares = np.diff(ends) / capacity
    return _divided(ends, np.where(shares < 1e-5, 1, np.ceil(shares * _COARSEST - 1e-9) * splits))


def _outputs(problem: Problem, splits: int, top: float) -> Floats:
    """Whole ramps from 0 and from Gmax, so that a generator at full speed lands on the grid."""
    step = problem.system.ramp_limit
    if top == 0 or step == 0:
        return np.array([problem.initial_generation])
    step *= 2 ** max(math.ceil(math.log2(top / step / _MOST_OUTPUTS)), 0)
    ends = np.arange(0, top, step)
    if top == problem.system.generation_capacity and 2 * ends.size <= _MOST_OUTPUTS:
        ends = np.union1d(ends, top - ends)
    ends = np.append(ends[np.diff(ends, append=top) > 1e-9 * top], top)
    counts = np.ceil(np.diff(ends) / top * _FEWEST_OUTPUTS - 1e-9) * splits
    return _divided(ends, np.maximum(counts, 1))


def _divided(ends: Floats, counts: Floats) -> Floats:
    """`ends`, with each interval cut into its count of equal parts."""
    places = np.append(0, np.cumsum(counts))
    return np.interp(np.arange(places[-1] + 1), places, ends)


def output_ceilings(problem: Problem) -> Iterator[float]:
    """Ever higher ends for the outputs, up to Gmax, which may be far above any that is used."""
    law, system = law_of(problem), problem.system
    capacity, ramp = system.generation_capacity, system.ramp_limit
    if ramp == 0:
        yield 0.0
        return
    top = max(abs(law.mean) + 2 * law.std, problem.initial_generation) or capacity
    while (top := math.ceil(top / ramp) * ramp if ramp < top else top) * 1.25 < capacity:
        yield top
        top *= 1.5
    yield capacity


def lattice_of(
    problem: Problem, phases: int, anchors: Iterable[float] = (), most: int | None = None
) -> tuple[Grid, bool]:
    """For a law of few values, a grid that rounds down, and whether no move leaves its levels.

    It holds the levels nearest in moves to where the cost jumps, and evenly spaced ones if those
    do not end.
    """
    moves = phases * problem.exogenous.width * problem.exogenous.outcomes(0)[0].shape[1]
    size = max(min(most or _MOST_LATTICE_LEVELS, _MOST_LATTICE_MOVES // moves), 256)
    capacity = problem.storage_capacity
    levels, closed = _reachable(
        problem, [0, capacity, problem.initial_storage or 0, *anchors], size
    )
    closed &= problem.initial_storage is not None
    if not closed:
        even = _levels(problem, max(size // _levels(problem, 1, ()).size, 1), ())
        levels = _distinct(np.r_[levels, even], _same(problem))
    return Grid(levels, np.zeros(1), DOWN, _same(problem) / (capacity or 1.0)), closed


def is_bracketed(problem: Problem) -> bool:
    """Whether the cost has jumps, and rounding levels down and then up encloses the optimum."""
    if problem.ramp_binds or not has_steps(problem):
        return False
    return problem.fuller_never_costs_more or lattice_of(problem, problem.period)[1]


def blurs_jumps(problem: Problem) -> bool:
    """Whether the cost has large jumps that do not all lie on the levels of `grid_of`."""
    ends = [0.0, problem.storage_capacity]
    return has_large_steps(problem) and not _reachable(problem, ends, _MOST_ANCHORS)[1]


def _reachable(problem: Problem, starts: list[float], size: int) -> tuple[Floats, bool]:
    """Up to `size` levels, breadth first from `starts`, and whether those are all."""
    system, capacity, same = problem.system, problem.storage_capacity, _same(problem)
    nets = np.unique(
        [problem.exogenous.outcomes(slot)[0] for slot in range(law_of(problem).period)]
    )
    corners = np.add.outer(nets, physics.bus_corners(system, 0.0, system.generation_capacity))
    ramps = [system.ramp_limit] * problem.ramp_binds
    moves = on_numpy.move(system, np.r_[corners.ravel(), -math.inf, math.inf, ramps])
    moves = moves[np.abs(moves) <= capacity]
    # Backward moves find the levels from which a jump is just reached.
    moves = np.union1d(moves, -moves)
    levels = fresh = _distinct(np.array(starts, float), same)
    batch = 8 * size // max(moves.size, 1) + 1
    while fresh.size:
        found, fresh = (fresh[:batch, None] + moves).ravel(), fresh[batch:]
        found = _distinct(found[(found > 0) & (found < capacity)], same)
        places = np.searchsorted(levels, found)
        new = np.minimum(levels[places] - found, found - levels[places - 1]) > same
        if levels.size + new.sum() > size:
            return levels, False
        levels, fresh = np.insert(levels, places[new], found[new]), np.r_[fresh, found[new]]
    return levels, not system.self_discharge


def _same(problem: Problem) -> float:
    """Levels this close differ by floating-point error alone."""
    return max(physics.ROUNDING / 10, 1e-14 * problem.storage_capacity)


def _distinct(levels: Floats, same: float) -> Floats:
    levels = np.sort(levels)
    return levels[np.diff(levels, prepend=-math.inf) > same]
