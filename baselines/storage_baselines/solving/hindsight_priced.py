"""Hindsight with prices: a backward recursion over piecewise linear costs to go.

A negative price or a loss of load makes the cost to go non-convex, so it is kept whole, as a
function of S that stays level past Smax. Each way of playing a slot turns the function `ahead`
into one of the S before, and the least of those is the next to go back with.

A `rate` is ρ₁·price. G may leave its range by a `margin`, so that rounding cannot break the bound.
"""

import numpy as np

from storage_baselines.solving import piecewise
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import System


@compiled
def absorbing(
    system: System, ahead: Floats, net: float, rate: float, low: float, high: float
) -> Floats:
    """G is from `low` to `high` and meets the load, and the store takes all that it can."""
    low = max(low, -net - system.discharge_limit)
    if low > high:
        return piecewise.constant(np.inf)
    least, most = physics.move(system, net + low), physics.move(system, net + high)
    best = piecewise.shifted(ahead, least, rate * low, 0.0)
    if rate < 0.0 and net + high > system.charge_limit:
        best = piecewise.lower(best, piecewise.shifted(ahead, most, rate * high, 0.0))
    for start, stop, slope in (
        (least, min(most, 0.0), -rate * physics.power_for(system, -1.0)),
        (max(least, 0.0), most, rate * physics.power_for(system, 1.0)),
    ):
        if start < stop:
            stepped = piecewise.best_step(ahead, start, stop, -rate * net, slope)
            best = piecewise.lower(best, stepped)
    return best


@compiled
def balancing(
    system: System, ahead: Floats, net: float, rate: float, low: float, high: float, margin: float
) -> Floats:
    """The same, with nothing curtailed."""
    top = system.storage_capacity + margin
    high = min(high, min(system.charge_limit, physics.power_for(system, top)) - net + margin)
    return absorbing(system, piecewise.between(ahead, 0.0, top), net, rate, low, high)


@compiled
def idling(
    system: System, ahead: Floats, net: float, rate: float, low: float, high: float, wastes: bool
) -> Floats:
    """G is at a floor from `low` to `high`. A store that `wastes` may take less than it can."""
    best = absorbing(system, ahead, net, rate, low, high)
    generation = high if rate < 0.0 else low
    least = max(physics.move(system, -np.inf), -system.storage_capacity)
    most = physics.move(system, net + generation)
    if wastes and least < most:
        best = piecewise.lower(best, piecewise.shifted(ahead, least, rate * generation, 0.0))
        best = piecewise.lower(
            best, piecewise.best_step(ahead, least, most, rate * generation, 0.0)
        )
    return best


@compiled
def or_losing_load(
    system: System, best: Floats, ahead: Floats, net: float, rate: float, low: float, high: float
) -> Floats:
    """`best`, or the cost from each S that loses load under a ceiling from `low` to `high`."""
    if net + low >= -physics.ROUNDING / 2:
        return best
    spent = min(rate * low, rate * high) + system.loss_weight
    drawn = -physics.move(system, net + low)
    emptied = piecewise.constant(piecewise.value_at(ahead, 0.0) + spent)
    best = piecewise.lower(best, piecewise.between(emptied, 0.0, drawn))
    if net + low < -system.discharge_limit:
        best = piecewise.lower(best, piecewise.shifted(ahead, -drawn, spent, 0.0))
    return best


@compiled
def over_levels(
    system: System,
    nets: Floats,
    rates: Floats,
    levels: Floats,
    wastes: bool,
    margin: float,
    tolerance: float,
) -> Floats:
    """With no ramp limit, the least total cost from each slot and its entry of `levels`."""
    limit, ahead = system.generation_capacity, piecewise.constant(0.0)
    result, total = np.empty(nets.size), 0.0
    for slot in range(nets.size - 1, -1, -1):
        net, rate = nets[slot], rates[slot]
        best = balancing(system, ahead, net, rate, -margin, limit + margin, margin)
        best = piecewise.lower(best, idling(system, ahead, net, rate, 0.0, 0.0, wastes))
        best = or_losing_load(system, best, ahead, net, rate, limit, limit)
        result[slot] = total + piecewise.value_at(best, levels[slot])
        ahead, common = piecewise.from_zero(best, system.storage_capacity, tolerance)
        total += common
    return result
