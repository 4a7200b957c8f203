"""Hindsight under a ramp limit, where the cost to go depends on G_last as well as on S.

The generator's range is cut into *cells*, each with its own piecewise linear function of S. Within
a slot G is any output of its cell, and between slots it may move as many cells as the limit spans.
Every real schedule is among these, so the result is a lower bound. Where the limit is a whole
number of cells, G gains at most one cell on the true limit, however long it ramps.
"""

import math
from typing import NamedTuple

import numpy as np

from storage_baselines.solving import piecewise
from storage_baselines.solving.hindsight_priced import absorbing, balancing, idling, or_losing_load
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import ROUNDING, System

_CELLS_IN_ALL = 1_500_000  # over a whole series, which sets the time taken
_FEWEST_CELLS, _MOST_CELLS = 32, 256  # in the mean slot


class Cells(NamedTuple):
    """The outputs worth trying, before the first slot and then in each, and how they are cut."""

    lowest: Floats
    highest: Floats
    width: float
    span: float  # the ramp limit in cells: a whole number, or under 1
    tolerance: float  # how far each slot's function may be lowered, to save pieces


def cells_for(
    system: System, runs_ahead: bool, nets: Floats, rates: Floats, margin: float
) -> Cells:
    lowest, highest = _useful_outputs(system, runs_ahead, nets, rates, margin)
    count = np.clip(_CELLS_IN_ALL / nets.size, _FEWEST_CELLS, _MOST_CELLS)
    width = max(float(np.mean(highest - lowest) / count), 1000 * margin)
    span = system.ramp_limit / width
    if span > 1 / 8:  # worth more time, since cells wider than the limit let G run away
        span = float(math.ceil(span))
        width = system.ramp_limit / span
    return Cells(lowest, highest, width, span, 0.05 * width * float(np.abs(rates).mean()))


@compiled
def _useful_outputs(
    system: System, runs_ahead: bool, nets: Floats, rates: Floats, margin: float
) -> tuple[Floats, Floats]:
    """The least G that the load allows, and the most that can be of use now or later."""
    ramp, limit = system.ramp_limit, system.generation_capacity
    most_given = physics.reserve(system, system.storage_capacity)
    most_taken = min(physics.power_for(system, system.storage_capacity), system.charge_limit)
    lowest, highest = np.zeros(nets.size + 1), np.zeros(nets.size + 1)
    wanted = 0.0
    for slot in range(nets.size - 1, -1, -1):
        later = limit if rates[slot] < 0.0 else min(wanted, limit) - ramp
        wanted = max(most_taken - nets[slot], later if runs_ahead else 0.0)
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


@compiled
def over_cells(
    system: System,
    runs_ahead: bool,
    may_dump: bool,
    nets: Floats,
    rates: Floats,
    levels: Floats,
    outputs: Floats,
    cells: Cells,
    margin: float,
) -> Floats:
    """A lower bound on the total cost from each slot and its entries of `levels` and `outputs`."""
    short, reach = int(cells.span), math.ceil(cells.span)
    block = 2 * reach + 1
    first, last = _cell_range(cells, nets.size)
    ahead = [piecewise.constant(0.0) for _ in range(first, last + 1)]
    result, total = np.empty(nets.size), 0.0
    for slot in range(nets.size - 1, -1, -1):
        net, rate = nets[slot], rates[slot]
        met = []
        for i in range(len(ahead)):
            low, high = _outputs_in(cells, slot + 1, first + i)
            low, high = low - margin, high + margin
            if runs_ahead:
                met.append(absorbing(system, ahead[i], net, rate, low, high))
            else:
                met.append(balancing(system, ahead[i], net, rate, low, high, margin))
        since, until = _running_minima(met, block)

        earlier_first, earlier_last = _cell_range(cells, slot)
        behind, common = [], 0.0
        for cell in range(earlier_first, earlier_last + 1):
            down, fall, rise, up = (
                min(max(cell - reach, first), last) - first,
                min(max(cell - short, first), last) - first,
                min(max(cell + short, first), last) - first,
                min(max(cell + reach, first), last) - first,
            )
            if down // block != up // block:
                best = piecewise.lower(until[down], since[up])
            else:
                best = until[down] if down % block else since[up]
            low, high = _outputs_in(cells, slot, cell)
            low_floor, low_ceiling = physics.output_range(system, low)
            high_floor, high_ceiling = physics.output_range(system, high)
            for i in range(rise, up + 1):
                best = or_losing_load(system, best, ahead[i], net, rate, low_ceiling, high_ceiling)
            if not runs_ahead:
                for i in range(down, fall + 1):
                    floors = low_floor - margin, high_floor + margin
                    idle = idling(system, ahead[i], net, rate, *floors, may_dump)
                    best = piecewise.lower(best, idle)
            if cell == earlier_first:
                common = piecewise.value_at(best, 0.0)
            best = piecewise.shifted(best, 0.0, -common, 0.0)
            behind.append(piecewise.simplified(best, system.storage_capacity, cells.tolerance))
        ahead, first, last, total = behind, earlier_first, earlier_last, total + common
        cell = min(max(int(outputs[slot] / cells.width), first), last)
        result[slot] = total + piecewise.value_at(ahead[cell - first], levels[slot])
    return result


@compiled
def over_outputs(
    system: System, nets: Floats, rates: Floats, outputs: Floats, margin: float, tolerance: float
) -> Floats:
    """With no storage and a generator that may run ahead, the exact costs, from G_last alone."""
    ramp, limit = system.ramp_limit + margin, system.generation_capacity
    ahead = piecewise.constant(0.0)
    result, total = np.empty(nets.size), 0.0
    for slot in range(nets.size - 1, -1, -1):
        need = min(-nets[slot], limit) - margin
        beyond_reach = system.loss_weight if -nets[slot] - limit > ROUNDING else 0.0
        running = piecewise.shifted(ahead, 0.0, beyond_reach, rates[slot])
        met = piecewise.between(running, need, limit + margin)
        best = piecewise.shifted(met, -ramp, 0.0, 0.0)
        best = piecewise.lower(best, piecewise.best_step(met, -ramp, ramp, 0.0, 0.0))
        rising = piecewise.shifted(running, ramp, system.loss_weight - beyond_reach, 0.0)
        best = piecewise.lower(best, piecewise.between(rising, 0.0, need - ramp + margin))
        result[slot] = total + piecewise.value_at(best, outputs[slot])
        ahead, common = piecewise.from_zero(best, limit, tolerance)
        total += common
    return result
