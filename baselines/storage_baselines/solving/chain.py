"""The Markov chain of a policy on the grid, and its long-run means."""

import math
from functools import reduce
from typing import NamedTuple

import numpy as np

from storage_baselines.solving.grid import Cells, law_of
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.problem import Problem

_RESTART = 1e-100


class Phase(NamedTuple):
    """One slot of the chain, for each level of the grid."""

    transitions: Floats
    generation: Floats
    loss: Floats


class Means(NamedTuple):
    """Long-run means per slot. None is negative, so each can be judged relative to itself."""

    generation: float
    loss: float
    paid: float  # price·G, where the price is positive
    earned: float  # −price·G, where it is negative

    def cost(self, problem: Problem) -> float:
        return problem.cost(self.paid - self.earned, self.loss)


def build_phase(
    problem: Problem, grid: Floats, states: Cells, levels: Floats, phase: int, snap: float = 1e-12
) -> Phase:
    """The slot in which each of `states` moves to its entry of `levels`.

    A level within `snap`·Smax of a grid point counts as that point, or else rounding would leak
    probability out of a closed class.
    """
    generation, _ = dynamics.outcomes(problem, states.storage, states.net, levels)
    return Phase(
        _transitions(grid, states.row, states.mass, levels, snap * grid[-1]),
        np.bincount(states.row, states.mass * generation, grid.size).astype(float),
        dynamics.risk(problem, grid, slot=phase),
    )


def cycle(phases: list[Phase]) -> Floats:
    """The transitions over one whole period."""
    return reduce(np.matmul, (phase.transitions for phase in phases))


def occupancy(problem: Problem, grid: Floats, phases: list[Phase]) -> Floats:
    """The long-run share of slots in each phase and level, from the task's initial storage.

    The chain restarts with a vanishing probability. That weighs each closed class by the chance
    of ending in it, however many there are.
    """
    restarted = np.zeros((grid.size + 1, grid.size + 1))
    restarted[1:, 1:] = cycle(phases)
    restarted[1:, 0] = _RESTART
    if problem.initial_storage is None and grid.size > 1:
        restarted[0, 1:] = np.convolve(np.diff(grid), [0.5, 0.5]) / grid[-1]
    else:
        restarted[0, 1 + np.abs(grid - (problem.initial_storage or 0)).argmin()] = 1
    shares = [_stationary(restarted)[1:]]
    for phase in phases[:-1]:
        shares.append(shares[-1] @ phase.transitions)
    return np.array(shares) / np.sum(shares)


def burn_in(problem: Problem) -> float:
    """The slots in which a run forgets its start. A random walk needs (Smax / step)² to cross."""
    system, law = problem.system, law_of(problem)
    step = min(law.std or abs(law.mean), system.charge_limit, system.discharge_limit) or math.inf
    sweep = system.generation_capacity / (system.ramp_limit or math.inf) if problem.ramped else 0
    return 480 + 4 * (system.storage_capacity / step) ** 2 + 4 * sweep


def long_run(problem: Problem, grid: Floats, phases: list[Phase]) -> Means:
    """The means of the chain, from the task's initial storage."""
    amounts = [(phase.generation, phase.loss) for phase in phases]
    totals = np.einsum("pl,pkl->kp", occupancy(problem, grid, phases), amounts)
    totals[totals < 1e20 * _RESTART] = 0.0  # the trace of the restarts
    return priced_means(problem, *totals)


def priced_means(problem: Problem, generation: Floats, loss: Floats) -> Means:
    """Add up each phase's part of the means. A policy blind to the price has fewer phases."""
    prices = problem.price_at(np.arange(problem.period)).reshape(-1, generation.size)
    paid, earned = (np.maximum(sign * prices, 0).mean(axis=0) * generation for sign in (1, -1))
    return Means(*(float(each.sum()) for each in (generation, loss, paid, earned)))


@compiled
def locate(grid: Floats, level: float, near: int) -> int:
    """The last grid point at or below `level`, found by walking from the point `near`."""
    while near > 0 and grid[near] > level:
        near -= 1
    while near < grid.size - 1 and grid[near + 1] <= level:
        near += 1
    return near


@compiled
def _transitions(
    grid: Floats, rows: np.ndarray, mass: Floats, levels: Floats, snap: float
) -> Floats:
    matrix = np.zeros((grid.size, grid.size))
    below = 0
    for i in range(rows.size):
        below = locate(grid, levels[i], below)
        if below == grid.size - 1 or levels[i] - grid[below] <= snap:
            matrix[rows[i], below] += mass[i]
        elif grid[below + 1] - levels[i] <= snap:
            matrix[rows[i], below + 1] += mass[i]
        else:
            upper = (levels[i] - grid[below]) / (grid[below + 1] - grid[below])
            matrix[rows[i], below] += mass[i] * (1 - upper)
            matrix[rows[i], below + 1] += mass[i] * upper
    return matrix


@compiled
def _stationary(matrix: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's elimination, in place and unnormalised.

    It never subtracts, so a probability of 1e-20 has as many right digits as one of 0.1.
    """
    size = len(matrix)
    for last in range(size - 1, 0, -1):
        leaving = matrix[last, :last].copy()
        total = leaving.sum()
        for i in range(last):
            matrix[i, last] /= total
            row, share = matrix[i], matrix[i, last]
            if share > 0:
                for j in range(last):
                    row[j] += share * leaving[j]
    shares = np.zeros(size)
    shares[0] = 1.0
    for state in range(1, size):
        for i in range(state):
            shares[state] += shares[i] * matrix[i, state]
    return shares
