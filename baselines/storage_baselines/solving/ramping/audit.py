"""A second figure for a policy's cost, free of the mesh's bias, from the states it really visits.

For any V, the mean of cost + V(next state) − V(state) over the long run is the cost per slot,
since the V terms cancel along a path. With the mesh's own V that sum hardly varies from state to
state, so a few thousand states give the mean to three or four digits.
"""

import numpy as np

from storage_baselines.solving.grid import law_of
from storage_baselines.solving.ramping.greedy import RampedValue
from storage_baselines.solving.ramping.markov import Respond
from storage_baselines.solving.ramping.mesh import net_cells
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.problem import Problem

_RUNS, _STATES_A_RUN, _SLOTS = 256, 12, 512
_CELLS = 400
_STANDARD_ERRORS = 3.5
_CELL_BIAS = 1e-4  # of the cost: each cell stands at its mean


def farthest(problem: Problem, respond: Respond, value: RampedValue, cost: float) -> float:
    """How far the policy's true cost can be from `cost`."""
    generator = np.random.default_rng(0)
    storage, last = _paths(problem, respond, generator)
    runs = np.repeat(np.arange(_RUNS), _STATES_A_RUN)
    slots = generator.integers(len(storage) // 2, len(storage), runs.size)
    offsets = generator.random(_RUNS)[runs]  # shared within a run, which spares an agent work
    gains, phases = np.empty(runs.size), slots % problem.period
    for phase in np.unique(phases).tolist():
        now = phases == phase
        states = storage[slots[now], runs[now]], last[slots[now], runs[now]]
        gains[now] = _gains(problem, respond, value, *states, phase, offsets[now])
    means = gains.reshape(_RUNS, -1).mean(axis=1)
    margin = _STANDARD_ERRORS * means.std(ddof=1) / np.sqrt(_RUNS) + _CELL_BIAS * abs(cost)
    return float(abs(means.mean() - cost) + margin)


def _paths(problem: Problem, respond: Respond, generator: np.random.Generator) -> Floats:
    """S and G_last in each slot of each run, over an even number of whole periods."""
    slots = 2 * problem.period * -(-_SLOTS // problem.period)
    nets = law_of(problem).draw(generator.spawn(_RUNS), np.zeros(_RUNS, np.int64), slots).T.copy()
    states = storage, last = np.zeros((2, slots, _RUNS))
    states[0, 0] = problem.initial_levels(generator, _RUNS)
    for slot in range(slots - 1):
        states[:, slot + 1] = respond(storage[slot], last[slot], nets[slot], slot % problem.period)
    return states


def _gains(
    problem: Problem,
    respond: Respond,
    value: RampedValue,
    storage: Floats,
    last: Floats,
    slot: int,
    offsets: Floats,
) -> Floats:
    """E[cost + V(next state)] − V(state), over cells of Δ that differ from run to run."""
    mass, net = net_cells(problem, slot, _CELLS, offsets)
    state, cell = np.nonzero(mass)
    levels, generation = respond(storage[state], last[state], net[state, cell], slot)
    ahead = problem.cost(problem.price_at(slot) * generation)
    ahead += value.at(levels, generation, slot + 1)
    lost = problem.cost(np.zeros(1), dynamics.risk(problem, storage, last, slot))
    expected = np.bincount(state, mass[state, cell] * ahead, storage.size)
    return lost + expected - value.at(storage, last, slot)
