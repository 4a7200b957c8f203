"""The move with the least cost now plus cost to go, among those that the action mode allows."""

import math
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.solving.chain import locate
from storage_baselines.solving.ramping.mesh import Mesh, value_at
from storage_env import conversions, dynamics, physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import System
from storage_env.problem import Problem
from storage_env.sources import Empirical

_FLOAT32_MARGIN = 3e-7


class RampedValue(NamedTuple):
    """V at each phase, last output and level, up to a constant."""

    grid: Floats  # S
    outputs: Floats  # G_last
    values: Floats  # phases × outputs × levels

    def at(self, storage: Floats, last: Floats, slot: int) -> Floats:
        """V at the start of a slot."""
        values = self.values[slot % len(self.values)]
        return Mesh(self.outputs, self.grid).interpolate(values, storage, last)


def best_moves(
    problem: Problem, value: RampedValue, storage: Floats, last: Floats, net: Floats, slot: int
) -> tuple[Floats, Floats]:
    """(S', G) for flat arrays of S, G_last and Δ."""
    weight = problem.cost(float(problem.price_at(slot)))
    ahead = value.outputs, value.grid, value.values[(slot + 1) % len(value.values)]
    mode = problem.action
    return _best_moves(
        problem.system, mode == "generation", mode == "power", weight, *ahead, storage, last, net
    )


def best_actions(problem: Problem, value: RampedValue, observation: Any) -> Any:
    """The action for one observation, or the actions for a batch."""
    storage, net = conversions.observation_to_mw(problem, observation)
    shape = np.shape(storage)
    storage, net = np.ravel(storage), np.ravel(net)
    last = np.ravel(conversions.last_generation(problem, observation))
    phases = conversions.phase_of(np.asarray(observation), problem.period).ravel()
    levels, generation = np.empty(net.size), np.empty(net.size)
    for phase in np.unique(phases).tolist():
        now = phases == phase
        levels[now], generation[now] = best_moves(
            problem, value, storage[now], last[now], net[now], phase
        )
    if isinstance(problem.law, Empirical):  # where a hair less in store can lose load
        margin = _FLOAT32_MARGIN * (value.grid[-1] + value.outputs[-1])
        levels, generation = levels + margin, generation + margin
    if problem.action == "generation":
        return conversions.generation_to_action(problem, generation.reshape(shape), observation)
    if problem.action == "target":
        return conversions.target_to_action(problem, levels.reshape(shape))
    power = dynamics.powers(problem, storage, levels)
    return conversions.power_to_action(problem, power.reshape(shape))


@compiled
def _best_moves(
    system: System,
    may_curtail: bool,
    may_dump: bool,
    weight: float,
    outputs: Floats,
    levels: Floats,
    values: Floats,
    storage: Floats,
    last: Floats,
    net: Floats,
) -> tuple[Floats, Floats]:
    """Try every G at which the cost bends: in the physics, or where (S', G) crosses the mesh."""
    best_level, best_output = np.empty(net.size), np.empty(net.size)
    tried = np.empty((outputs.size + levels.size + 6, 2))
    row = column = 0
    for i in range(net.size):
        now, surplus = storage[i], net[i]
        low = physics.dispatch(system, now, last[i], surplus, 0.0)[1]
        ceiling = min(physics.output_range(system, last[i])[1], outputs[-1])
        filling = physics.power_between(system, now, physics.level(system, now, math.inf)) - surplus
        high = max(low, ceiling if may_curtail else min(ceiling, filling))
        count = 0
        for output in (low, -surplus, filling, high):
            if count == 0 or tried[count - 1, 1] < output <= high:
                tried[count, 0], tried[count, 1] = (
                    physics.level(system, now, surplus + output),
                    output,
                )
                count += 1
        lowest, highest = tried[0, 0], tried[count - 1, 0]
        for point in range(locate(outputs, low, row) + 1, outputs.size):
            if outputs[point] >= high:
                break
            tried[count, 0] = physics.level(system, now, surplus + outputs[point])
            tried[count, 1] = outputs[point]
            count += 1
        if may_dump:  # with G at its floor, to make room for raising it later
            lowest = physics.level(system, now, -math.inf)
            tried[count, 0], tried[count, 1] = lowest, low
            count += 1
        for point in range(locate(levels, lowest, column) + 1, levels.size):
            if levels[point] >= highest:
                break
            tried[count, 0] = levels[point]
            tried[count, 1] = max(physics.power_between(system, now, levels[point]) - surplus, low)
            count += 1

        least = math.inf
        for each in range(count):
            level, output = tried[each, 0], tried[each, 1]
            total, row, column = value_at(outputs, levels, values, level, output, row, column)
            total += weight * output
            if total + 1e-13 * abs(total) < least:
                least, best_level[i], best_output[i] = total, level, output
    return best_level, best_output
