"""Compiled draws from a Markov chain, by inversion with a guide table (Chen and Asau)."""

import numpy as np

from storage_env.checks import Floats
from storage_env.compiled import compiled, unsigned
from storage_env.processes.base import Slots


@compiled
def guide_table(cumulative: Floats) -> np.ndarray:
    """Entry j of a row is the first state that a uniform number of j/size or more can lead to."""
    states, size = cumulative.shape[2], 4 * cumulative.shape[2]  # so that it is mostly the one
    guide = np.empty((len(cumulative), states, size), np.int16)
    for matrix in range(len(cumulative)):
        for row in range(states):
            guide[matrix, row] = np.searchsorted(cumulative[matrix, row], np.arange(size) / size)
    return guide


@compiled
def walk(
    cumulative: Floats,
    guide: np.ndarray,
    starts: Floats,
    first: Slots,
    before: Slots,
    uniform: Floats,
) -> np.ndarray:
    """A state for each uniform number. A row whose state `before` is −1 starts from `starts`."""
    states, size = np.empty(uniform.shape, np.int32), guide.shape[2]
    now, matrices = before.copy(), (first - 1) % len(cumulative)
    for slot in range(uniform.shape[1]):
        for row in range(len(uniform)):  # side by side, so that none waits for its last state
            number, matrix = uniform[row, slot], unsigned(matrices[row])
            if now[row] < 0:
                start = starts[first[row] % len(starts)]
                state = np.searchsorted(start, number * start[-1], side="right")
            else:
                state = guide[matrix, unsigned(now[row]), unsigned(number * size)]
                while cumulative[matrix, unsigned(now[row]), unsigned(state)] <= number:
                    state += 1
            states[row, slot] = now[row] = state
            matrices[row] = matrix + 1 if matrix + 1 < len(cumulative) else 0
    return states
