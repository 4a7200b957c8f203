"""One slot of a backward recursion over piecewise linear costs to go.

A negative price or a loss of load makes the cost to go non-convex, so it is kept whole, as a
function of S. Each way of playing a slot turns the function `ahead` into one of the S before, and
the least of those is the next to go back with.

Between its limits a store's level does not change what a step costs. So the steps are costed by
the physics on a store twice the size and half full, and `ahead` is infinite outside the limits.
"""

import math
from typing import NamedTuple

import numpy as np

from storage_baselines.solving.hindsight import piecewise
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled, inlined
from storage_env.physics import Prices, Reach, System


class Slot(NamedTuple):
    system: System
    prices: Prices
    net: float
    margin: (
        float  # by which G and S may leave their ranges, so that rounding cannot break the bound
    )


@compiled
def within_limits(slot: Slot, ahead: Floats) -> Floats:
    """The next slot's cost to go as a function of S', and infinite beyond the store's limits."""
    if slot.system.self_discharge:
        ahead = piecewise.stretched(ahead, physics.retained(slot.system, 1.0))
    return piecewise.between(ahead, 0.0, slot.system.storage_capacity + slot.margin)


@inlined
def _doubled(slot: Slot) -> System:
    return System(2 * slot.system.storage_capacity + 4 * slot.margin, *slot.system[1:])


@inlined
def _step(slot: Slot, floor: float, ceiling: float, power: float) -> tuple[float, float]:
    """The change in S that a power makes, and its cost."""
    system = _doubled(slot)
    storage = system.storage_capacity / 2
    flows = physics.offer(system, storage, slot.net, floor, ceiling, power)
    return physics.move(system, power), physics.cost(system, slot.prices, flows, flows.lost)


@compiled
def stepping(
    slot: Slot, ahead: Floats, floor: float, ceiling: float, low: float, high: float
) -> Floats:
    """The best of the powers from `low` to `high`, with the least G from `floor` to `ceiling`."""
    system = _doubled(slot)
    storage = system.storage_capacity / 2
    corners = physics.corners(system, Reach(True, False), storage, slot.net, floor, ceiling)
    low, high = max(low, corners[0]), min(high, physics.headroom(system, storage))
    if low > high:
        return piecewise.constant(np.inf)
    start, spent = _step(slot, floor, ceiling, low)
    best = piecewise.shifted(ahead, start, spent, 0.0)
    while low < high:
        low = min(physics.next_corner(corners, low), high)
        stop, cost = _step(slot, floor, ceiling, low)
        slope = (cost - spent) / (stop - start) if stop > start else 0.0
        best = piecewise.lower(
            best, piecewise.best_step(ahead, start, stop, spent - slope * start, slope)
        )
        start, spent = stop, cost
    return best


@compiled
def balancing(slot: Slot, ahead: Floats, low: float, high: float) -> Floats:
    """G is from `low` to `high`, and the store takes or gives all the rest."""
    low, high = max(low - slot.margin, 0.0), high + slot.margin
    return stepping(slot, ahead, low, high, slot.net + low, slot.net + high)


@compiled
def spilling(slot: Slot, ahead: Floats, generation: float, reach: Reach) -> Floats:
    """G is fixed and leaves a surplus, by choice or because the store takes no more."""
    system, spare = slot.system, slot.net + generation
    if reach.spills or (system.export_limit == math.inf and not reach.overruns):
        return stepping(slot, ahead, generation, generation, -math.inf, spare)
    capacity = system.storage_capacity
    full = piecewise.between(ahead, capacity - slot.margin, capacity + slot.margin)
    best = stepping(slot, full, generation, generation, 0.0, spare)
    if system.export_limit and not reach.overruns:
        selling = stepping(slot, ahead, generation, generation, spare - system.export_limit, spare)
        best = piecewise.lower(best, selling)
    if spare > system.charge_limit:
        limited = stepping(slot, ahead, generation, generation, system.charge_limit, spare)
        best = piecewise.lower(best, limited)
    return best


@compiled
def losing_load(slot: Slot, ahead: Floats, generation: float) -> Floats:
    """G is at its ceiling, and the store gives all that it can, which is not enough."""
    system, net = slot.system, slot.net
    drawn = -physics.move(system, net + generation)
    ends = [physics.settle(system, each, net, 0.0, generation, generation) for each in (0.0, drawn)]
    empty, emptied = [physics.cost(system, slot.prices, flows, 1.0) for flows in ends]
    slope = (emptied - empty) / drawn if drawn > 0.0 else 0.0
    best = piecewise.shifted(piecewise.constant(piecewise.value_at(ahead, 0.0)), 0.0, empty, slope)
    best = piecewise.between(best, 0.0, drawn)
    if net + generation < -system.discharge_limit:
        best = piecewise.lower(best, piecewise.shifted(ahead, -drawn, emptied, 0.0))
    return best


@compiled
def over_levels(
    system: System,
    reach: Reach,
    prices: Floats,
    nets: Floats,
    levels: Floats,
    margin: float,
    tolerance: float,
    kept: int,
) -> tuple[Floats, list[Floats]]:
    """With no ramp limit, the least total cost from each slot and its entry of `levels`.

    Also the cost to go after each of the first `kept` slots: a function of S', up to a constant.
    """
    limit, ahead = system.generation_capacity, piecewise.constant(0.0)
    result, total, to_go = np.empty(nets.size), 0.0, [ahead] * kept
    for now in range(nets.size - 1, -1, -1):
        slot = Slot(system, physics.prices_in(prices, now), nets[now], margin)
        ahead = within_limits(slot, ahead)
        if now < kept:
            to_go[now] = ahead
        best = piecewise.lower(
            balancing(slot, ahead, 0.0, limit), spilling(slot, ahead, 0.0, reach)
        )
        if slot.net + limit < -physics.ROUNDING / 2:
            best = piecewise.lower(best, losing_load(slot, ahead, limit))
        result[now] = total + piecewise.value_at(best, levels[now])
        ahead, common = piecewise.from_zero(best, system.storage_capacity, tolerance)
        total += common
    return result, to_go
