"""The Markov chain of a policy on a grid, and its long-run means."""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from storage_baselines.solving import markov
from storage_baselines.solving.cells import Cells
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.interpolation import LINEAR, Grid, between
from storage_baselines.solving.markov import Transitions
from storage_env import dynamics, physics
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.compiled import compiled, unsigned
from storage_env.physics import Flows, Prices, System
from storage_env.problem import Problem

_FLOW_COUNT = len(Flows._fields)
_SMALL = 400  # states, for which elimination is quick however sparse the chain


class Stage(NamedTuple):
    """One slot of the chain, for each exogenous state and each point of the grid."""

    transitions: Transitions
    flows: Flows  # their means over Δ
    cost: Floats


class LongRun(NamedTuple):
    """Means per slot.

    Attributes:
        earned: The part of the cost that is negative, as a positive number.
        flows: Their `sellable` is what was sold, which in each state depends on the export price.
        distribution: The share of all slots spent in each phase and state.
        unsettled: The share of slots that may yet end elsewhere, where iteration was cut short.
    """

    cost: float
    earned: float
    flows: Flows
    distribution: Floats
    unsettled: float

    @property
    def magnitude(self) -> float:
        """What a tolerance is relative to: the cost, unless earnings all but cancel it."""
        return max(abs(self.cost), self.earned / 10)


def stage_of(problem: Problem, grid: Grid, cells: Cells, moves: tuple[Floats, Floats]) -> Stage:
    """The slot in which each of the cells makes its move to (S', G)."""
    exogenous, slot, states = problem.exogenous, cells.states.slot, cells.states[2:]
    storage, last = grid.states(exogenous.width)
    size, weights = storage.size, (cells.point, cells.probability)
    branch = np.arange(size) * exogenous.width // size
    means = Flows(*_mean_flows(problem.system, size, *weights, *states, *moves).T)
    means = means._replace(lost=dynamics.risk(problem, storage, last, slot, branch))
    after = dynamics.retained(problem, moves[0]), moves[1]
    # Cells that end at every level fill the matrix anyway.
    dense = size <= _SMALL or (size == grid.levels.size and grid.rounding == LINEAR)
    parts = _shared_out(grid, size, dense, *weights, after)
    decisions = parts[0].reshape(size, size) if dense else sparse.csr_array(parts, (size, size))
    transitions = Transitions(decisions, exogenous.transitions(slot))
    return Stage(transitions, means, problem.cost_of(means, slot, branch))


def long_run(problem: Problem, grid: Grid, stages: list[Stage]) -> LongRun:
    """The chain's means from the task's initial state. A policy blind to the price may have
    fewer stages than the period has slots."""
    cycle, width = [stage.transitions for stage in stages], problem.exogenous.width
    risks = [stage.flows.lost for stage in stages]
    distribution, unsettled = markov.stationary_distribution(cycle, _start(problem, grid), risks)
    weighted = np.array([stage.flows for stage in stages]) * distribution[:, None]
    by_state = weighted.reshape(len(stages), _FLOW_COUNT, width, -1).sum(axis=3).swapaxes(0, 1)
    by_state = by_state.reshape(_FLOW_COUNT, -1)
    by_state[by_state < markov.NEGLIGIBLE] = 0.0
    repeats = problem.period // len(stages)
    terms = np.array(problem.rates) * (tiled := np.tile(by_state, repeats)) / repeats
    sold = on_numpy.exported(Prices(*problem.exogenous.prices), Flows(*tiled)).sum() / repeats
    flows = Flows(*by_state.sum(axis=1).tolist())._replace(sellable=float(sold))
    return LongRun(
        float(terms.sum()), -float(terms[terms < 0].sum()), flows, distribution, unsettled
    )


def _start(problem: Problem, grid: Grid) -> Floats:
    levels, weights = np.array([problem.initial_storage or 0.0]), np.ones(1)
    if problem.initial_storage is None and grid.levels.size > 1:
        levels, weights = (grid.levels[1:] + grid.levels[:-1]) / 2, np.diff(grid.levels)
    moves = levels, np.full(levels.size, problem.initial_generation)
    table = _shared_out(grid, 1, True, np.zeros(levels.size, np.int32), weights, moves)[0]
    return np.outer(problem.exogenous.distribution(0), table / weights.sum()).ravel()


def burn_in(problem: Problem) -> float:
    """The slots in which a run forgets its start. A random walk needs (Smax / step)² to cross."""
    system, law = problem.system, law_of(problem)
    step = (
        min(law.std or abs(law.mean) or math.inf, system.charge_limit, system.discharge_limit)
        or math.inf
    )
    sweep = system.generation_capacity / (system.ramp_limit or math.inf) if problem.ramped else 0
    return 480 + 4 * (system.storage_capacity / step) ** 2 + 4 * sweep


@compiled
def _mean_flows(
    system: System,
    size: int,
    point: np.ndarray,
    probability: Floats,
    storage: Floats,
    last: Floats,
    net: Floats,
    levels: Floats,
    generation: Floats,
) -> Floats:
    means = np.zeros((size, _FLOW_COUNT))
    for i in range(point.size):
        _, ceiling = physics.output_range(system, last[i])
        flows = physics.settle(system, storage[i], net[i], levels[i], generation[i], ceiling)
        for flow in range(_FLOW_COUNT):
            means[unsigned(point[i]), flow] += probability[i] * flows[flow]
    return means


@compiled
def _shared_out(
    grid: Grid, size: int, dense: bool, point: np.ndarray, probability: Floats, moves: Any
) -> tuple[Floats, np.ndarray, np.ndarray]:
    """Where each point's moves land, as a compressed sparse row matrix, or if `dense` a flat one.

    Adding up as it goes takes a tenth of the memory that `scipy.sparse.coo_array` would.
    """
    (levels, outputs), width, points = moves, grid.levels.size, grid.levels.size * grid.outputs.size
    most, length = min(4 * point.size, size * points), max(size, points)
    shares, columns = np.zeros(size * length) if dense else np.empty(most), np.empty(most, np.int32)
    starts, places = np.zeros(size + 1, np.int32), np.full(points, -1)
    count = row = column = i = 0
    for source in range(size):
        first_of_branch = source // points * points
        while i < point.size and point[i] == source:
            row, up = between(grid.outputs, outputs[i], row, LINEAR, grid.snap)
            column, right = between(grid.levels, levels[i], column, grid.rounding, grid.snap)
            for above in range(1 + (up > 0)):
                for beside in range(1 + (right > 0)):
                    target = unsigned((row + above) * width + column + beside)
                    if not dense and places[target] < starts[source]:
                        places[target], shares[count] = count, 0.0
                        columns[count], count = first_of_branch + target, count + 1
                    place = source * length + first_of_branch + target if dense else places[target]
                    share = (up if above else 1 - up) * (right if beside else 1 - right)
                    shares[unsigned(place)] += share * probability[i]
            i += 1
        starts[source + 1] = count
    return shares if dense else shares[:count].copy(), columns[:count].copy(), starts
