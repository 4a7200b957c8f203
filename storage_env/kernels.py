"""The physics as compiled loops over flat arrays. Other packages use them through `dynamics`."""

import math

import numpy as np
from numpy.typing import NDArray

from storage_env import encoding as codes
from storage_env import observations, physics
from storage_env.checks import Floats
from storage_env.compiled import compiled, inlined, unsigned
from storage_env.encoding import Encoding
from storage_env.observations import Layout
from storage_env.physics import Flows, System

_FLOW_COUNT = len(Flows._fields)


@compiled
def empty_flows(size: int) -> Floats:
    """A row for each field of `Flows`."""
    return np.empty((_FLOW_COUNT, size))


@inlined
def store(out: Floats, column: int, flows: Flows) -> None:
    for row in range(_FLOW_COUNT):
        out[row, column] = flows[row]


@compiled
def first_invalid(encoding: Encoding, actions: Floats) -> int:
    """The index of the first invalid action, or −1."""
    for i in range(actions.size):
        if not codes.is_valid(encoding, actions[i]):
            return i
    return -1


@compiled
def threshold_slots(
    system: System, storage: Floats, last: Floats, net: Floats, charge: float, discharge: float
) -> tuple[Floats, Floats]:
    """S' and G under the two-threshold policy."""
    levels, generation = np.empty(net.size), np.empty(net.size)
    for i in range(net.size):
        flows = physics.two_threshold(system, storage[i], last[i], net[i], charge, discharge)
        levels[i], generation[i] = flows.level, flows.generation
    return levels, generation


@compiled
def played_slots(
    system: System, encoding: Encoding, storage: Floats, last: Floats, net: Floats, actions: Floats
) -> Floats:
    out = empty_flows(net.size)
    for i in range(net.size):
        store(out, i, codes.act(system, encoding, storage[i], last[i], net[i], actions[i]))
    return out


@compiled
def fill_observations(
    system: System,
    encoding: Encoding,
    layout: Layout,
    signals: Floats,
    clock_shifts: Floats,
    nets: Floats,
    cursors: NDArray[np.int64],
    storage: Floats,
    last: Floats,
    slots: NDArray[np.int64],
    states: NDArray[np.int64],
    out: NDArray[np.float32],
) -> None:
    """`observations.observe` for a batch of tapes, in a tenth of the time."""
    for i in range(storage.size):
        out[i, observations.STORAGE] = codes.share(storage[i], system.storage_capacity)
        out[i, observations.NET] = observations.scaled(encoding, nets[i, unsigned(cursors[i])])
    if encoding.clock:
        for i in range(storage.size):
            if i == 0 or slots[i] != slots[i - 1]:  # on a law, all share one sine and cosine
                angle = (
                    2.0
                    * math.pi
                    * observations.share_of_day(encoding, slots[i], clock_shifts[states[i]])
                )
                sine, cosine = math.sin(angle), math.cos(angle)
            out[i, observations.CLOCK], out[i, observations.CLOCK + 1] = sine, cosine
    for i in range(storage.size if encoding.history else 0):
        for lag in range(encoding.history):
            earlier = nets[i, cursors[i] - 1 - lag]
            out[i, layout.history + lag] = observations.scaled(encoding, earlier)
    for signal in range(signals.shape[1]):
        for i in range(storage.size):
            out[i, layout.price + signal] = signals[unsigned(states[i]), signal]
    if encoding.ramped:
        for i in range(storage.size):
            out[i, layout.last_generation] = codes.share(last[i], system.generation_capacity)
