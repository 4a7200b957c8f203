"""What an agent's actions mean. Like the physics, this runs on floats, arrays and Numba."""

import math
from typing import NamedTuple

from storage_env.physics import (
    Amount,
    Flows,
    Reach,
    System,
    clip,
    dispatch,
    level,
    output_range,
    power_for,
    settle,
    toward_target,
)


class Encoding(NamedTuple):
    """How observations and actions stand for MW."""

    target: bool  # actions name a level, not a power
    levels: int  # how many discrete actions there are, or 0 for continuous ones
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
    export_scale: float = 0.0  # 0 unless the export price is observed
    export_price: float = 0.0  # where it is neither observed nor the price
    sells_at_price: bool = False
    lookahead: int = 0  # how many coming prices are observed


def reach(encoding: Encoding) -> Reach:
    """The moves that the action mode allows."""
    return Reach(not (encoding.target or encoding.generation), encoding.generation)


def full_power(system: System, charging: Amount) -> Amount:
    """The power that an action of +1 (charging) or −1 asks for, as a magnitude."""
    capacity = system.storage_capacity
    span = (
        capacity / system.charge_efficiency if charging else capacity * system.discharge_efficiency
    )
    limit = system.charge_limit if charging else system.discharge_limit
    return span if span < limit else limit


def act(
    system: System,
    encoding: Encoding,
    storage: Amount,
    last_generation: Amount,
    net: Amount,
    action: Amount,
) -> Flows:
    """The slot that an action leads to."""
    if encoding.levels:
        action = 2.0 * action / (encoding.levels - 1) - 1.0
    action = clip(action, -1.0, 1.0)
    if encoding.generation:
        wanted = last_generation + action * system.ramp_limit
        return dispatch(system, storage, last_generation, net, wanted)
    floor, ceiling = 0.0, system.generation_capacity
    if encoding.ramped:
        floor, ceiling = output_range(system, last_generation)
    if encoding.target:
        target = (action + 1.0) / 2.0 * system.storage_capacity
        bus = net + floor, ceiling - floor, system.export_limit
        next_storage = toward_target(system, storage, *bus, target)
    else:
        power = action * full_power(system, action > 0.0)
        spare = net + floor + (ceiling - floor)
        next_storage = level(system, storage, power if power < spare else spare)
    return settle(system, storage, net, next_storage, floor, ceiling)


def share(part: Amount, whole: Amount) -> Amount:
    """part / whole, or 0 where there is no whole."""
    return part / (whole if whole > 0.0 else math.inf)


def action_for(
    system: System,
    encoding: Encoding,
    storage: Amount,
    last_generation: Amount,
    next_storage: Amount,
    generation: Amount,
) -> Amount:
    """The number that asks for the move to (S', G), before it is held to [−1, 1]."""
    if encoding.generation:
        return share(generation - last_generation, system.ramp_limit)
    if encoding.target:
        return 2.0 * share(next_storage, system.storage_capacity) - 1.0
    power = power_for(system, next_storage - storage)
    return share(power, full_power(system, power > 0.0))


def is_valid(encoding: Encoding, action: float) -> bool:
    """Whether an action is a number, and one of the discrete ones if there are any."""
    if encoding.levels:
        return 0 <= action < encoding.levels and action == int(action)
    return action == action


def invalid_action(count: int, found: object) -> ValueError:
    wanted = f"one integer from 0 to {count - 1}" if count else "one number, not NaN, in [-1, 1]"
    return ValueError(f"action must be {wanted}; got {found}.")
