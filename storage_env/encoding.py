"""What an agent sees and what its actions mean, as plain functions that Numba can compile."""

import math
from typing import Any, NamedTuple

from storage_env.physics import (
    System,
    above_floor,
    after_request,
    clip,
    dispatch,
    output_range,
    settle_between,
    toward_target,
)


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
    generation: bool = False  # actions move the generator
    ramped: bool = False  # whether G_last is observed
    price_scale: float = 0.0  # 0 without a price
    observed: int = 0  # further columns of a series
    period: int = 1  # after which prices repeat; 0 on a series


def observation_size(encoding: Encoding) -> int:
    return signal_column(encoding) + signal_count(encoding) + encoding.ramped


def signal_column(encoding: Encoding) -> int:
    """Where the price and the observed columns begin in an observation."""
    return 2 + 2 * encoding.clock + encoding.history


def signal_count(encoding: Encoding) -> int:
    return (encoding.price_scale > 0.0) + encoding.observed


def signal_row(encoding: Encoding, rows: int, slot: int) -> int:
    """The row of a slot among the prices and signals. Past a series' end, the last stays."""
    return slot % encoding.period if encoding.period else min(slot, rows - 1)


def state_of_charge(system: System, storage: float) -> float:
    return storage / system.storage_capacity if system.storage_capacity > 0.0 else 0.0


def output_share(system: System, last: float) -> float:
    return last / system.generation_capacity if system.generation_capacity > 0.0 else 0.0


def scaled(encoding: Encoding, net: float) -> float:
    return clip(net / encoding.scale, encoding.low, encoding.high)


def share_of_day(encoding: Encoding, slot: int) -> float:
    if encoding.price_scale and encoding.period:  # whole days, which then repeat to the last bit
        slot %= encoding.period
    return (encoding.first_hour + slot * encoding.slot_hours) % 24.0 / 24.0


def observe_slot(out: Any, encoding: Encoding, signals: Any, slot: int) -> None:
    """Write the entries of an observation that the slot alone fixes: the clock and the signals."""
    if encoding.clock:
        angle = 2.0 * math.pi * share_of_day(encoding, slot)
        out[2], out[3] = math.sin(angle), math.cos(angle)
    if encoding.price_scale or encoding.observed:
        column, row = signal_column(encoding), signal_row(encoding, len(signals), slot)
        for signal in range(signals.shape[1]):
            out[column + signal] = signals[row, signal]


def observe_history(out: Any, encoding: Encoding, nets: Any, now: int) -> None:
    """Write the earlier Δ of an observation, where `nets[now]` is the present one."""
    column = 2 + 2 * encoding.clock
    for lag in range(encoding.history):
        out[column + lag] = scaled(encoding, nets[now - 1 - lag])


def full_power(system: System, charging: bool) -> float:
    """The power that an action of +1 (charging) or −1 asks for, as a magnitude."""
    if charging:
        return clip(system.storage_capacity / system.charge_efficiency, 0.0, system.charge_limit)
    return clip(system.storage_capacity * system.discharge_efficiency, 0.0, system.discharge_limit)


def in_box(encoding: Encoding, action: float) -> float:
    """An action or a level, as a number from −1 to 1."""
    if encoding.levels:
        action = 2.0 * action / (encoding.levels - 1) - 1.0
    return clip(action, -1.0, 1.0)


def apply_action(
    system: System, encoding: Encoding, storage: float, net: float, action: float
) -> float:
    """The S' that an action leads to, without a ramp limit."""
    action = in_box(encoding, action)
    if encoding.target:
        return toward_target(system, storage, net, (action + 1.0) / 2.0 * system.storage_capacity)
    return after_request(system, storage, net, action * full_power(system, action > 0.0))


def act(
    system: System, encoding: Encoding, storage: float, last: float, net: float, action: float
) -> tuple[float, float, float, float, float, float]:
    """One slot after G = `last`: (S', G, C, D, curtailed, unserved)."""
    if not encoding.ramped:
        level = apply_action(system, encoding, storage, net, action)
        return (level,) + settle_between(
            system, storage, net, level, 0.0, system.generation_capacity
        )
    if encoding.generation:
        wanted = last + in_box(encoding, action) * system.ramp_limit
        level, generation = dispatch(system, storage, last, net, wanted)
        return (level,) + settle_between(system, storage, net, level, generation, generation)
    floor, ceiling = output_range(system, last)
    level = apply_action(
        above_floor(system, floor, ceiling), encoding, storage, net + floor, action
    )
    return (level,) + settle_between(system, storage, net, level, floor, ceiling)


def is_valid(encoding: Encoding, action: float) -> bool:
    """Whether an action is a number, and one of the levels if there are any."""
    if encoding.levels:
        return 0 <= action < encoding.levels and action == int(action)
    return action == action


def invalid_action(levels: int, found: object) -> ValueError:
    wanted = f"one integer from 0 to {levels - 1}" if levels else "one number, not NaN, in [-1, 1]"
    return ValueError(f"action must be {wanted}; got {found}.")
