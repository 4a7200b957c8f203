"""The physics over flat arrays of states, for the rollout, the scorer and the solver."""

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
def action_levels(
    system: System, encoding: Encoding, storage: Floats, net: Floats, actions: Floats
) -> Floats:
    """S' after each action."""
    levels = np.empty(storage.size)
    for i in range(storage.size):
        levels[i] = codes.apply_action(system, encoding, storage[i], net[i], actions[i])
    return levels


@compiled
def first_invalid(encoding: Encoding, actions: Floats) -> int:
    """The index of the first invalid action, or −1."""
    for i in range(actions.size):
        if not codes.is_valid(encoding, actions[i]):
            return i
    return -1


@compiled
def powers_for(system: System, changes: Floats) -> Floats:
    """The bus-side power behind each change in S."""
    powers = np.empty(changes.size)
    for i in range(changes.size):
        powers[i] = physics.power_for(system, changes[i])
    return powers


@compiled
def loss_edges(system: System, storage: Floats) -> Floats:
    """The Δ below which load is lost, at each S."""
    edges = np.empty(storage.size)
    for i in range(storage.size):
        edges[i] = -physics.supply(system, storage[i]) - physics.ROUNDING
    return edges


@compiled
def outcomes(system: System, storage: Floats, net: Floats, levels: Floats) -> tuple[Floats, Floats]:
    """G, and 1 where load is lost, for each move from `storage` to `levels`."""
    generation, lost = np.empty(storage.size), np.empty(storage.size)
    for i in range(storage.size):
        generation[i], _, _, _, unserved = physics.settle(system, storage[i], net[i], levels[i])
        lost[i] = unserved > 0.0
    return generation, lost


@compiled
def observations(
    system: System, encoding: Encoding, storage: Floats, nets: Floats, now: int, slot: int
) -> NDArray[np.float32]:
    """One observation for each row of `nets`, whose column `now` is Δ."""
    out = np.empty((storage.size, codes.observation_size(encoding)), np.float32)
    for i in range(storage.size):
        out[i, 0] = codes.state_of_charge(system, storage[i])
        out[i, 1] = codes.scaled(encoding, nets[i, now])
        if out.shape[1] > 2:
            codes.observe_context(out[i], encoding, nets[i], now, slot)
    return out
