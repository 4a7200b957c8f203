"""The action with the least cost now plus V of where it leads.

The cost is linear in S' between a few kinks, and so is V between its grid's levels. So the least
lies at a kink, or at a threshold: a level where the slope of V crosses the price of moving the
store. Under a ramp limit V also depends on G, and evenly spaced outputs are tried instead.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numba.extending import register_jitable

from storage_agents.value.grid import Grid
from storage_env import encoding as codes
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.encoding import Encoding
from storage_env.physics import System

_inlined = register_jitable(error_model="numpy", forceinline=True, _nrt=False)


class Rules(NamedTuple):
    """All that a decision needs besides V."""

    system: System
    encoding: Encoding
    grid: Grid
    may_waste: bool  # whether an emptier store can be the better one
    tie: float  # costs this close are equal, and the earlier candidate stays
    tries: int  # of outputs, under a ramp limit


@_inlined
def _cell(points: Floats, point: float, near: int) -> tuple[int, float]:
    """The cell that holds a point, walking from one near it, and how far along the point lies."""
    while near > 0 and point < points[near]:
        near -= 1
    while near < points.size - 2 and point > points[near + 1]:
        near += 1
    return near, (point - points[near]) / (points[near + 1] - points[near])


@_inlined
def _interpolated(grid: Grid, table: Floats, level: float, output: float, near: Any) -> float:
    """V at a state. `near` keeps the last cell found, which is seldom far from the next."""
    i, up = _cell(grid.levels, level, near[0])
    near[0] = i
    if grid.outputs.size == 1:
        return table[i, 0] + up * (table[i + 1, 0] - table[i, 0])
    j, right = _cell(grid.outputs, output, near[1])
    near[1] = j
    lower = table[i, j] + right * (table[i, j + 1] - table[i, j])
    upper = table[i + 1, j] + right * (table[i + 1, j + 1] - table[i + 1, j])
    return lower + up * (upper - lower)


@_inlined
def _thresholds(rules: Rules, table: Floats, price: float, found: Floats) -> int:
    """Write the levels at which to stop charging, discharging or wasting, and return how many."""
    system, levels = rules.system, rules.grid.levels
    paid, count = physics.cost(system, price, 0.0), 0
    rates = paid * physics.power_for(system, 1.0), -paid * physics.power_for(system, -1.0)
    after = (table[1, 0] - table[0, 0]) / levels[1]
    for i in range(1, 1 if rules.encoding.ramped else levels.size - 1):
        before, after = after, (table[i + 1, 0] - table[i, 0]) / (levels[i + 1] - levels[i])
        found[count] = levels[i]
        count += (
            (before < -rates[0] <= after)
            or (before < -rates[1] <= after)
            or (before < 0.0 <= after and rules.may_waste)
        )
    return count


@_inlined
def _action_for(rules: Rules, storage: float, last: float, net: float, power: float) -> float:
    """The number from −1 to 1 that asks for a bus-side power."""
    system = rules.system
    if rules.encoding.generation:
        return (power - net - last) / system.ramp_limit
    if rules.encoding.target:
        return 2.0 * codes.state_of_charge(system, physics.level(system, storage, power)) - 1.0
    return power / codes.full_power(system, power > 0.0)


@_inlined
def _candidates(
    rules: Rules, thresholds: Floats, storage: float, last: float, net: float, out: Floats
) -> int:
    """Write the actions worth trying, and return how many."""
    system, encoding = rules.system, rules.encoding
    floor, ceiling = physics.output_range(system, last)
    least, most = net + floor, net + ceiling  # of the power that the bus can spare
    # The ends are asked for in full, so that no rounding leaves the store a hair short of them.
    out[0], out[1], count = 1.0, -1.0, 2
    if not (encoding.target or encoding.generation):
        out[1] = _action_for(rules, storage, last, net, least)
        if rules.may_waste:
            out[2], count, least = -1.0, 3, -math.inf
    others = rules.tries if encoding.ramped else thresholds.size + 1
    for k in range(others):
        if k == 0:
            power = 0.0
        elif not encoding.ramped:
            power = physics.power_between(system, storage, thresholds[k - 1])
        elif k == 1:
            full = physics.level(system, storage, math.inf)
            power = physics.power_between(system, storage, full)
        else:
            power = net + floor + (ceiling - floor) * (k - 1) / (rules.tries - 1)
        if least < power < most:
            out[count] = _action_for(rules, storage, last, net, power)
            count += 1
    for k in range(count):
        out[k] = physics.clip(out[k], -1.0, 1.0)
    if encoding.levels:  # the discrete actions on each side
        for k in range(count - 1, -1, -1):
            place = (out[k] + 1.0) / 2.0 * (encoding.levels - 1)
            out[2 * k], out[2 * k + 1] = np.ceil(place), np.floor(place)
        count *= 2
    return count


@_inlined
def _choose_for_one_x(
    rules: Rules,
    table: Floats,
    net: float,
    price: float,
    storage: Floats,
    last: Floats,
    loss_counts: bool,
    scratch: Floats,
    near: Any,
    actions: Floats,
    totals: Floats,
) -> None:
    system, encoding, tried = rules.system, rules.encoding, scratch[0]
    thresholds = scratch[1, : _thresholds(rules, table, price, scratch[1])]
    for i in range(storage.size):
        best, least = 0.0, math.inf
        for k in range(_candidates(rules, thresholds, storage[i], last[i], net, tried)):
            level, output, _, _, _, unserved = codes.act(
                system, encoding, storage[i], last[i], net, tried[k]
            )
            total = physics.cost(system, price * output, 1.0 * (loss_counts and unserved > 0.0))
            total += _interpolated(rules.grid, table, level, output, near[k])
            if total < least - rules.tie:
                best, least = tried[k], total
        actions[i], totals[i] = best, least


@compiled
def choose(
    rules: Rules,
    tables: Floats,
    nets: Floats,
    prices: Floats,
    storage: Floats,
    last: Floats,
    loss_counts: bool,
) -> tuple[Floats, Floats]:
    """The best action, and its cost plus V, for each x and each state in its row of `storage`."""
    actions, totals = np.empty(storage.shape), np.empty(storage.shape)
    scratch = np.empty((2, 2 * (rules.grid.levels.size + rules.tries + 4)))
    near = np.zeros((scratch.shape[1], 2), np.int64)
    for x in range(nets.size):
        _choose_for_one_x(
            rules,
            tables[x],
            nets[x],
            prices[x],
            storage[x],
            last[x],
            loss_counts,
            scratch,
            near,
            actions[x],
            totals[x],
        )
    return actions, totals


@compiled
def choose_in_groups(
    rules: Rules,
    tables: Floats,
    starts: np.ndarray,
    nets: Floats,
    prices: Floats,
    storage: Floats,
    last: Floats,
    actions: Floats,
) -> None:
    """Write the best action for each state. Those between two `starts` share one x and table."""
    scratch = np.empty((2, 2 * (rules.grid.levels.size + rules.tries + 4)))
    near, totals = np.zeros((scratch.shape[1], 2), np.int64), np.empty(starts[-1] - starts[0])
    for x in range(len(tables)):
        first, rows = starts[x], slice(starts[x], starts[x + 1])
        seen = tables[x], nets[first], prices[first], storage[rows], last[rows]
        _choose_for_one_x(rules, *seen, False, scratch, near, actions[rows], totals)


@compiled
def play(
    rules: Rules, tables: Floats, nets: Floats, prices: Floats, storage: Floats, last: Floats
) -> float:
    """The total cost of acting on each x in turn. It moves `storage` and `last`, each 1 × 1."""
    total = 0.0
    for x in range(nets.size):
        now = slice(x, x + 1)
        action = choose(rules, tables[now], nets[now], prices[now], storage, last, False)[0][0, 0]
        storage[0, 0], last[0, 0], _, _, _, unserved = codes.act(
            rules.system, rules.encoding, storage[0, 0], last[0, 0], nets[x], action
        )
        total += physics.cost(rules.system, prices[x] * last[0, 0], 1.0 * (unserved > 0.0))
    return total
