"""A second figure for a policy's cost, free of the grid's bias, from the states it really visits.

For any V, the mean of cost + V(next state) − V(state) over the long run is the cost per slot,
since the V terms cancel along a path. With the grid's own V as a control variate that sum hardly
varies from state to state, so a few thousand states give the mean to three or four digits.
"""

import numpy as np

from storage_baselines.solving.cells import Policy, States, shared_cells
from storage_baselines.solving.value import Greedy, Value
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.problem import Problem

_RUNS, _STATES_A_RUN, _SLOTS = 256, 12, 512
_CELLS = 400
_STANDARD_ERRORS = 3.5
_CELL_BIAS = 1e-4  # of the cost: each cell stands at its mean


def bias_bound(problem: Problem, policy: Policy, value: Value, cost: float) -> float:
    """How far the policy's true cost can be from `cost`."""
    generator = np.random.default_rng(0)
    branch, storage, last = _paths(problem, policy, generator)
    runs = np.repeat(np.arange(_RUNS), _STATES_A_RUN)
    slots = generator.integers(len(storage) // 2, len(storage), runs.size)
    shifts = generator.random(_RUNS)[runs]  # shared within a run, which spares an agent work
    gains, phases = np.empty(runs.size), slots % problem.period
    for phase in np.unique(phases).tolist():
        now = phases == phase
        states = (each[slots[now], runs[now]] for each in (branch, storage, last))
        gains[now] = _gains(problem, policy, value, phase, shifts[now], *states)
    means = gains.reshape(_RUNS, -1).mean(axis=1)
    margin = _STANDARD_ERRORS * means.std(ddof=1) / np.sqrt(_RUNS) + _CELL_BIAS * abs(cost)
    return float(abs(means.mean() - cost) + margin)


def _paths(
    problem: Problem, policy: Policy, generator: np.random.Generator
) -> tuple[np.ndarray, ...]:
    """The branch, S and G_last in each slot of each run, over an even number of whole periods."""
    slots = 2 * problem.period * -(-_SLOTS // problem.period)
    draws = problem.exogenous.draw(generator.spawn(_RUNS), np.zeros(_RUNS, np.int64), slots)
    nets, branch = (each.T.copy() for each in draws)
    storage, last = np.zeros((2, slots, _RUNS))
    storage[0], last[0] = problem.initial_levels(generator, _RUNS), problem.initial_generation
    for slot in range(slots - 1):
        states = States(slot % problem.period, branch[slot], storage[slot], last[slot], nets[slot])
        levels, last[slot + 1] = policy(states)
        storage[slot + 1] = dynamics.retained(problem, levels)
    return branch, storage, last


def _gains(
    problem: Problem, policy: Policy, value: Value, slot: int, shifts: Floats, *before: np.ndarray
) -> Floats:
    """E[cost + V(next state)] − V(state), over cells of Δ that differ from run to run."""
    branch, storage, last = before
    cells = shared_cells(problem, slot, _CELLS, shifts)
    rows = branch if len(cells[0]) == problem.exogenous.width else np.arange(shifts.size)
    net, probability = (each[rows] for each in cells)
    row, cell = np.nonzero(probability)
    states = States(slot, branch[row], storage[row], last[row], net[row, cell])
    totals = Greedy(problem, value).totals(states, policy(states))
    loss = problem.rates.lost.item(0) * dynamics.risk(problem, storage, last, slot, branch)
    expected = np.bincount(row, probability[row, cell] * totals, storage.size)
    return loss + expected - value.at(slot, *before)
