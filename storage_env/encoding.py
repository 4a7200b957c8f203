"""What an agent sees and what its actions mean, as plain functions that Numba can compile."""

import math
from typing import Any, NamedTuple

from storage_env.physics import System, after_request, clip, toward_target


class Encoding(NamedTuple):
    """How observations and actions stand for MW."""

    target: bool  # actions name a level, not a power
    levels: int  # 0 for continuous actions
    scale: float
    low: float  # the box of Δ/scale
    high: float
    history: int
    clock: bool  # whether the time of day is observed
    first_hour: float
    slot_hours: float


def observation_size(encoding: Encoding) -> int:
    return 2 + 2 * encoding.clock + encoding.history


def state_of_charge(system: System, storage: float) -> float:
    return storage / system.storage_capacity if system.storage_capacity > 0.0 else 0.0


def scaled(encoding: Encoding, net: float) -> float:
    return clip(net / encoding.scale, encoding.low, encoding.high)


def share_of_day(encoding: Encoding, slot: int) -> float:
    return (encoding.first_hour + slot * encoding.slot_hours) % 24.0 / 24.0


def observe_context(out: Any, encoding: Encoding, nets: Any, now: int, slot: int) -> None:
    """Write all that follows S and Δ in an observation, where `nets[now]` is Δ."""
    column = 2
    if encoding.clock:
        angle = 2.0 * math.pi * share_of_day(encoding, slot)
        out[2], out[3] = math.sin(angle), math.cos(angle)
        column = 4
    for lag in range(encoding.history):
        out[column + lag] = scaled(encoding, nets[now - 1 - lag])


def full_power(system: System, charging: bool) -> float:
    """The power that an action of +1 (charging) or −1 asks for, as a magnitude."""
    if charging:
        return clip(system.storage_capacity / system.charge_efficiency, 0.0, system.charge_limit)
    return clip(system.storage_capacity * system.discharge_efficiency, 0.0, system.discharge_limit)


def apply_action(
    system: System, encoding: Encoding, storage: float, net: float, action: float
) -> float:
    """The S' that an action leads to."""
    if encoding.levels:
        action = 2.0 * action / (encoding.levels - 1) - 1.0
    action = clip(action, -1.0, 1.0)
    if encoding.target:
        return toward_target(system, storage, net, (action + 1.0) / 2.0 * system.storage_capacity)
    return after_request(system, storage, net, action * full_power(system, action > 0.0))


def is_valid(encoding: Encoding, action: float) -> bool:
    """Whether an action is a number, and one of the levels if there are any."""
    if encoding.levels:
        return 0 <= action < encoding.levels and action == int(action)
    return action == action


def invalid_action(encoding: Encoding, found: object) -> ValueError:
    wanted = "one number, not NaN, in [-1, 1]"
    if encoding.levels:
        wanted = f"one integer from 0 to {encoding.levels - 1}"
    return ValueError(f"action must be {wanted}; got {found}.")
