"""The sparse Markov chain of a policy on a mesh: its long-run means, and its cost to go."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from storage_baselines.solving.ramping.mesh import Mesh, between, net_cells
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.problem import Problem

Respond = Callable[[Floats, Floats, Floats, int], tuple[Floats, Floats]]
"""A policy: (S', G) for flat arrays of S, G_last and Δ, in one slot."""

_FLOAT32_BLUR = 3e-7  # of Smax or Gmax
_KRYLOV_VECTORS, _RESTARTS = 200, 4
_RESIDUAL = 1e-11


class Moves(NamedTuple):
    """What a policy does in one slot, for each point of the mesh and, within it, each Δ."""

    slot: int
    storage: Floats
    last: Floats
    net: Floats
    levels: Floats
    generation: Floats
    share: Floats


class Stage(NamedTuple):
    """One slot of the chain, for each point of the mesh."""

    transitions: Any
    cost: Floats
    generation: Floats
    loss: Floats


def moves_on(problem: Problem, mesh: Mesh, cells: int, respond: Respond, slot: int) -> Moves:
    """`share` is the probability of Δ."""
    mass, net = net_cells(problem, slot, cells)
    mass, net = mass[mass > 0], net[mass > 0]
    storage, last = (np.repeat(each, net.size) for each in mesh.states())
    net, mass = (np.tile(each, storage.size // net.size) for each in (net, mass))
    return Moves(slot, storage, last, net, *respond(storage, last, net, slot), mass)


def stage_of(problem: Problem, mesh: Mesh, moves: Moves) -> Stage:
    size = mesh.outputs.size * mesh.levels.size
    levels, generation, mass = (each.reshape(size, -1) for each in moves[-3:])
    transitions = sparse.csr_array(_transitions(*mesh, levels, generation, mass[0]), (size, size))
    mean, loss = generation @ mass[0], dynamics.risk(problem, *mesh.states(), moves.slot)
    cost = problem.cost(problem.price_at(moves.slot) * mean, loss)
    return Stage(transitions, cost, mean, loss)


def occupancy(problem: Problem, mesh: Mesh, stages: list[Stage]) -> tuple[Floats, bool]:
    """The long-run share of slots at each phase and point, and whether it was found.

    GMRES adds to the initial state only what the chain moves, so each closed class keeps the
    chance of ending in it.
    """
    start = np.zeros(mesh.shape)
    if problem.initial_storage is None and mesh.levels.size > 1:
        start[0] = np.convolve(np.diff(mesh.levels), [0.5, 0.5]) / mesh.levels[-1]
    else:
        start[0, np.abs(mesh.levels - (problem.initial_storage or 0)).argmin()] = 1
    forward = [stage.transitions.T for stage in stages]

    def moved(shares: Floats) -> Floats:
        later = shares
        for transitions in forward:
            later = transitions @ later
        return shares - later

    change, found = _solve(moved, -moved(start.ravel()), _RESIDUAL)
    shares = [np.maximum(start.ravel() + change, 0.0)]
    for transitions in forward[:-1]:
        shares.append(transitions @ shares[-1])
    return np.array(shares) / np.sum(shares), found


def long_run(shares: Floats, stages: list[Stage]) -> Floats:
    """The mean cost, generation and loss-of-load probability."""
    return np.einsum("pn,pkn->k", shares, [stage[1:] for stage in stages])


def backward(stages: list[Stage], end: Floats) -> Floats:
    """The cost to go from each phase to the end of the period, where it is `end`."""
    values = [end]
    for stage in reversed(stages):
        values.insert(0, stage.cost + stage.transitions @ values[0])
    return np.array(values[:-1])


def relative_value(stages: list[Stage], guess: Floats, residual: float) -> Floats:
    """V in the first phase, up to a constant: g + V = cost + P·V, to within `residual`."""

    def excess(values: Floats) -> Floats:
        ahead = values
        for stage in reversed(stages):
            ahead = stage.transitions @ ahead
        return values - ahead + values[-1]  # the last entry's own correction stands for g

    gains = backward(stages, guess)[0] - guess
    values = guess + _solve(excess, gains - np.median(gains), residual)[0]
    return values - values[-1]


def _solve(
    apply: Callable[[Floats], Floats], target: Floats, residual: float
) -> tuple[Floats, bool]:
    operator = LinearOperator((target.size, target.size), apply, dtype=np.float64)
    solution, failure = gmres(
        operator, target, rtol=1e-13, atol=residual, restart=_KRYLOV_VECTORS, maxiter=_RESTARTS
    )
    return solution, not failure


@compiled
def _snapped(points: Floats, value: float, near: int) -> tuple[int, int, float]:
    """`between`, where a float32's distance is none, lest rounding leak out of a closed class."""
    below, above, share = between(points, value, near)
    blur = min(_FLOAT32_BLUR * points[-1], 1e-3 * (points[above] - points[below]))
    if value - points[below] <= blur:
        return below, above, 0.0
    return below, above, 1.0 if points[above] - value <= blur else share


@compiled
def _transitions(
    outputs: Floats, levels: Floats, next_levels: Floats, generation: Floats, mass: Floats
) -> tuple[Floats, np.ndarray, np.ndarray]:
    """The arrays of a compressed sparse row matrix."""
    size, width = len(next_levels), levels.size
    most = size * min(4 * mass.size, size)
    chances, columns = np.empty(most), np.empty(most, np.int32)
    starts, places = np.zeros(size + 1, np.int32), np.full(size, -1)
    count = row = column = 0
    for state in range(size):
        for cell in range(mass.size):
            row, above, up = _snapped(outputs, generation[state, cell], row)
            column, beside, right = _snapped(levels, next_levels[state, cell], column)
            for target, share in (
                (row * width + column, (1 - up) * (1 - right)),
                (row * width + beside, (1 - up) * right),
                (above * width + column, up * (1 - right)),
                (above * width + beside, up * right),
            ):
                if share > 0:
                    if places[target] < starts[state]:
                        places[target], columns[count], chances[count] = count, target, 0.0
                        count += 1
                    chances[places[target]] += share * mass[cell]
        starts[state + 1] = count
    return chances[:count].copy(), columns[:count].copy(), starts
