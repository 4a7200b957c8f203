"""The physics as compiled loops over flat arrays. Other packages use them through `dynamics`."""

import numpy as np
from numpy.typing import NDArray

from storage_env import encoding as codes
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.encoding import Encoding
from storage_env.physics import System


@compiled
def threshold_levels(
    system: System, storage: Floats, net: Floats, charge: float, discharge: float
) -> Floats:
    """S' under the two-threshold policy."""
    levels = np.empty(storage.size)
    for i in range(storage.size):
        levels[i] = physics.two_threshold(system, storage[i], net[i], charge, discharge)
    return levels


@compiled
def requested_levels(system: System, storage: Floats, power: Floats) -> Floats:
    """The S' that each bus-side power leads to."""
    levels = np.empty(storage.size)
    for i in range(storage.size):
        levels[i] = physics.level(system, storage[i], power[i])
    return levels


@compiled
def first_invalid(encoding: Encoding, actions: Floats) -> int:
    """The index of the first invalid action, or −1."""
    for i in range(actions.size):
        if not codes.is_valid(encoding, actions[i]):
            return i
    return -1


@compiled
def powers_between(system: System, storage: Floats, levels: Floats) -> Floats:
    """The bus-side power behind each move from `storage` to `levels`."""
    powers = np.empty(storage.size)
    for i in range(storage.size):
        powers[i] = physics.power_between(system, storage[i], levels[i])
    return powers


@compiled
def loss_edges(system: System, storage: Floats, last: Floats) -> Floats:
    """The Δ below which load is lost, at each S and G_last."""
    edges = np.empty(storage.size)
    for i in range(storage.size):
        edges[i] = physics.loss_edge(system, storage[i], last[i])
    return edges


@compiled
def ramped_threshold_moves(
    system: System, storage: Floats, last: Floats, net: Floats, charge: float, discharge: float
) -> tuple[Floats, Floats]:
    """S' and G under the two-threshold policy."""
    levels, generation = np.empty(net.size), np.empty(net.size)
    for i in range(net.size):
        levels[i], generation[i], _ = physics.ramped_two_threshold(
            system, storage[i], last[i], net[i], charge, discharge
        )
    return levels, generation


@compiled
def outcomes(system: System, storage: Floats, net: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """G, and 1 where load is lost, for each move from `storage` to `levels`."""
    generation, lost = np.empty(storage.size), np.empty(storage.size)
    for i in range(storage.size):
        generation[i], _, _, _, unserved = physics.settle(system, storage[i], net[i], levels[i])
        lost[i] = unserved > 0.0
    return generation, lost


@compiled
def slots_played(
    system: System, encoding: Encoding, storage: Floats, last: Floats, net: Floats, actions: Floats
) -> tuple[Floats, Floats, Floats]:
    """S', G, and 1 where load is lost, after each action. It holds under a ramp limit too."""
    levels, generation, lost = np.empty(net.size), np.empty(net.size), np.empty(net.size)
    for i in range(net.size):
        levels[i], generation[i], _, _, _, unserved = codes.act(
            system, encoding, storage[i], last[i], net[i], actions[i]
        )
        lost[i] = unserved > 0.0
    return levels, generation, lost


@compiled
def fill_observations(
    system: System,
    encoding: Encoding,
    signals: Floats,
    nets: Floats,
    cursors: NDArray[np.int64],
    storage: Floats,
    last: Floats,
    slots: NDArray[np.int64],
    out: NDArray[np.float32],
) -> None:
    for i in range(storage.size):
        out[i, 0] = codes.state_of_charge(system, storage[i])
        out[i, 1] = codes.scaled(encoding, nets[i, cursors[i]])
    if encoding.clock or signals.shape[1]:
        # Rows in the same slot, as all are on a law, share one sine and cosine.
        shared = np.zeros(out.shape[1], np.float32)
        for i in range(storage.size):
            if i == 0 or slots[i] != slots[i - 1]:
                codes.observe_slot(shared, encoding, signals, slots[i])
            for column in range(2, shared.size):
                out[i, column] = shared[column]
    if encoding.history:
        for i in range(storage.size):
            codes.observe_history(out[i], encoding, nets[i], cursors[i])
    if encoding.ramped:
        for i in range(storage.size):
            out[i, -1] = codes.output_share(system, last[i])
