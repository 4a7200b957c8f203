"""Hindsight under a ramp limit, where the cost to go depends on G_last as well as on S.

The generator's range is cut into *cells*, each with its own piecewise linear function of S. Within
a slot G is any output of its cell, and between slots it may move as many cells as the limit spans.
Every real schedule is among these, so the result is a lower bound. Where the limit is a whole
number of cells, G gains at most one cell on the true limit, however long it ramps.
"""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numba.typed import List

from storage_baselines.solving.hindsight import piecewise
from storage_baselines.solving.hindsight.slot import (
    Slot,
    balancing,
    losing_load,
    spilling,
    within_limits,
)
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled, inlined
from storage_env.physics import ROUNDING, Reach, System

_FEWEST_CELLS, _MOST_CELLS = 128, 256  # in the mean slot
_CELLS_IN_ALL = 60_000  # up to which a short series gets more than the fewest


class Cells(NamedTuple):
    """The outputs worth trying, before the first slot and then in each, and how they are cut."""

    lowest: Floats
    highest: Floats
    width: float
    span: float  # the ramp limit in cells: a whole number, or under 1
    tolerance: float  # how far each slot's function may be lowered, to save pieces


def cells_for(
    system: System,
    overruns: bool,
    nets: Floats,
    rates: Floats,
    typical_rate: float,
    start: float,
    margin: float,
) -> Cells:
    """`rates` is the least that a MW of G can cost in each slot, and `start` the first G_last."""
    lowest, highest = _useful_outputs(system, overruns, nets, rates, start, margin)
    count = np.clip(_CELLS_IN_ALL / nets.size, _FEWEST_CELLS, _MOST_CELLS)
    width = max(float(np.mean(highest - lowest) / count), 1000 * margin)
    span = system.ramp_limit / width
    if span > 1 / 8:  # worth more time, since cells wider than the limit let G run away
        span = float(math.ceil(span))
        width = system.ramp_limit / span
    return Cells(lowest, highest, width, span, 0.05 * width * typical_rate)


@compiled
def _useful_outputs(
    system: System, overruns: bool, nets: Floats, rates: Floats, start: float, margin: float
) -> tuple[Floats, Floats]:
    """The least G that the load allows, and the most that can be of use now or later."""
    ramp, limit = system.ramp_limit, system.generation_capacity
    most_given = physics.reserve(system, system.storage_capacity)
    most_taken = min(physics.power_for(system, system.storage_capacity), system.charge_limit)
    lowest, highest = np.zeros(nets.size + 1), np.zeros(nets.size + 1)
    lowest[0] = highest[0] = start
    wanted = 0.0
    for slot in range(nets.size - 1, -1, -1):
        later = limit if rates[slot] < 0.0 else min(wanted, limit) - ramp
        wanted = max(most_taken - nets[slot], later if overruns else 0.0)
        highest[slot + 1] = wanted
    for slot in range(nets.size):
        for bound, asked in ((lowest, -nets[slot] - most_given), (highest, highest[slot + 1])):
            low, high = physics.output_range(system, bound[slot])
            bound[slot + 1] = physics.clip(asked, low, high)
    for slot in range(1, nets.size + 1):
        lowest[slot] = max(lowest[slot] - margin, 0.0)
        highest[slot] = min(highest[slot] + margin, limit)
    return lowest, highest


@compiled
def _cell_range(cells: Cells, index: int) -> tuple[int, int]:
    return int(cells.lowest[index] / cells.width), int(cells.highest[index] / cells.width)


@compiled
def _outputs_in(cells: Cells, index: int, cell: int) -> tuple[float, float]:
    low = max(cell * cells.width, cells.lowest[index])
    return low, max(min((cell + 1) * cells.width, cells.highest[index]), low)


@compiled
def _running_minima(functions: list[Floats], block: int) -> tuple[list[Floats], list[Floats]]:
    """The least since each block's start, and until its end: any window is one of each."""
    since, until = functions.copy(), functions.copy()
    for i in range(1, len(functions)):
        if i % block:
            since[i] = piecewise.lower(since[i - 1], functions[i])
    for i in range(len(functions) - 2, -1, -1):
        if (i + 1) % block:
            until[i] = piecewise.lower(until[i + 1], functions[i])
    return since, until


def over_cells(
    system: System,
    reach: Reach,
    prices: Floats,
    nets: Floats,
    levels: Floats,
    outputs: Floats,
    cells: Cells,
    margin: float,
    advance: Callable[[int], object],
) -> Floats:
    """A lower bound on the total cost from each slot and its entries of `levels` and `outputs`."""
    first, last = _cell_range(cells, nets.size)
    ahead = List([piecewise.constant(0.0)] * (last - first + 1))
    result, total = np.empty(nets.size), 0.0
    for now in reversed(range(nets.size)):
        slot = Slot(system, physics.prices_in(prices, now), nets[now], margin)
        ahead, common = _one_slot_back(slot, reach, cells, now, ahead)
        (first, last), total = _cell_range(cells, now), total + common
        cell = min(max(int(outputs[now] / cells.width), first), last)
        result[now] = total + piecewise.value_at(ahead[cell - first], levels[now])
        advance(1)
    return result


@compiled
def _one_slot_back(
    slot: Slot, reach: Reach, cells: Cells, now: int, after: Any
) -> tuple[Any, float]:
    """Each cell's cost to go before a slot, less a constant that they share, and that constant."""
    system, ahead = slot.system, [within_limits(slot, each) for each in after]
    short, far = int(cells.span), math.ceil(cells.span)
    (first, last), block = _cell_range(cells, now + 1), 2 * far + 1
    met = []
    for i in range(len(ahead)):
        low, high = _outputs_in(cells, now + 1, first + i)
        met.append(balancing(slot, ahead[i], low, high))
        if reach.overruns:
            met[i] = _or_spilling(met[i], slot, ahead[i], low, high, reach)
    since, until = _running_minima(met, block)

    earlier_first, earlier_last = _cell_range(cells, now)
    before, common = List(), 0.0
    for cell in range(earlier_first, earlier_last + 1):
        down, fall, rise, up = (
            min(max(cell - far, first), last) - first,
            min(max(cell - short, first), last) - first,
            min(max(cell + short, first), last) - first,
            min(max(cell + far, first), last) - first,
        )
        if down // block != up // block:
            best = piecewise.lower(until[down], since[up])
        else:
            best = until[down] if down % block else since[up]
        low, high = _outputs_in(cells, now, cell)
        low_floor, low_ceiling = physics.output_range(system, low)
        high_floor, high_ceiling = physics.output_range(system, high)
        for i in range(rise, up + 1 if slot.net + low_ceiling < -ROUNDING / 2 else 0):
            for ceiling in (low_ceiling, min(high_ceiling, -slot.net)):
                best = piecewise.lower(best, losing_load(slot, ahead[i], ceiling))
        for i in range(down, 0 if reach.overruns else fall + 1):
            best = _or_spilling(best, slot, ahead[i], low_floor, high_floor, reach)
        if cell == earlier_first:
            common = piecewise.value_at(best, 0.0)
        best = piecewise.shifted(best, 0.0, -common, 0.0)
        before.append(piecewise.simplified(best, system.storage_capacity, cells.tolerance))
    return before, common


@compiled
def _or_spilling(
    best: Floats, slot: Slot, ahead: Floats, low: float, high: float, reach: Reach
) -> Floats:
    """`best`, or a surplus with G from `low` to `high`. The cost is least at one of the two."""
    best = piecewise.lower(best, spilling(slot, ahead, low, reach))
    falls = _forced_cost(slot, high - slot.net, high) < _forced_cost(slot, high - slot.net, low)
    if falls or slot.system.export_limit:
        best = piecewise.lower(best, spilling(slot, ahead, high, reach))
    return best


@inlined
def _forced_cost(slot: Slot, extra: float, generation: float) -> float:
    """The cost of an output with an idle store and `extra` added to Δ, bar the loss of load."""
    flows = physics.settle(slot.system, 0.0, slot.net + extra, 0.0, generation, generation)
    return physics.cost(slot.system, slot.prices, flows, 0.0)


@compiled
def over_outputs(
    system: System, prices: Floats, nets: Floats, outputs: Floats, margin: float, tolerance: float
) -> Floats:
    """With no storage and a generator that may overrun, the exact costs, from G_last alone."""
    ramp, limit = system.ramp_limit + margin, system.generation_capacity
    ahead = piecewise.constant(0.0)
    result, total = np.empty(nets.size), 0.0
    for now in range(nets.size - 1, -1, -1):
        slot = Slot(system, physics.prices_in(prices, now), nets[now], margin)
        need = min(-slot.net, limit) - margin
        beyond_reach = system.loss_weight if -slot.net - limit > ROUNDING else 0.0
        running = _plus_running_cost(slot, ahead)
        met = piecewise.between(
            piecewise.shifted(running, 0.0, beyond_reach, 0.0), need, limit + margin
        )
        best = piecewise.shifted(met, -ramp, 0.0, 0.0)
        best = piecewise.lower(best, piecewise.best_step(met, -ramp, ramp, 0.0, 0.0))
        rising = piecewise.shifted(running, ramp, system.loss_weight, 0.0)
        best = piecewise.lower(best, piecewise.between(rising, 0.0, need - ramp + margin))
        result[now] = total + piecewise.value_at(best, outputs[now])
        ahead, common = piecewise.from_zero(best, limit, tolerance)
        total += common
    return result


@compiled
def _plus_running_cost(slot: Slot, ahead: Floats) -> Floats:
    """G → ahead(G) + the cost of running at G, which bends where the bus changes what it does."""
    corners, limit = physics.bus_corners(slot.system, 0.0, 0.0), slot.system.generation_capacity
    total, high = piecewise.constant(np.inf), limit + 4 * slot.margin
    while high > 0.0:
        low = max(-slot.net - physics.next_corner(corners, -slot.net - high + slot.margin), 0.0)
        slope = (_forced_cost(slot, 0.0, high) - _forced_cost(slot, 0.0, low)) / (high - low)
        line = piecewise.shifted(ahead, 0.0, _forced_cost(slot, 0.0, low) - slope * low, slope)
        total, high = piecewise.lower(total, piecewise.between(line, low, high)), low
    return total
