"""The schedule that reaches the hindsight bound: in each slot, the least cost now plus to go."""

import numpy as np

from storage_baselines.solving.hindsight import piecewise
from storage_baselines.solving.hindsight.bound import allowances
from storage_baselines.solving.hindsight.slot import over_levels
from storage_env import physics
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.problem import Problem

_SPARE_MARGINS = 1000


def best_levels(problem: Problem, storage: float, slots: int) -> Floats | None:
    """S' in the first `slots` of the best schedule for the whole split, from `storage`.

    None under a ramp limit, where the bound is a relaxation that no schedule need reach.
    """
    system, reach, prices = problem.system, problem.useful_reach, problem.exogenous.prices
    if not system.storage_capacity:
        return np.zeros(slots)
    if problem.ramp_binds or reach.overruns:
        return None
    margin, negligible = allowances(problem)
    nets, limit = np.array(problem.series), system.generation_capacity
    tie = negligible + 4 * margin * problem.dearest_rate
    # The recursion forgives each slot a margin, which in the environment could lose load.
    spare = _SPARE_MARGINS * margin if system.loss_weight else 0.0
    _, to_go = over_levels(system, reach, prices, nets, 0 * nets, margin, negligible, slots)
    levels = np.empty(slots)
    for now, (net, ahead) in enumerate(zip(nets[:slots].tolist(), to_go, strict=True)):
        # The total is linear between the slot's corners and the bends of the cost to go.
        corners = physics.corners(system, reach, storage, net, 0.0, limit)
        bends = on_numpy.power_for(system, piecewise.starts(ahead) + spare - storage)
        powers = np.clip(np.append(corners, bends), *corners[:2])
        flows = on_numpy.offer(system, storage, net, 0.0, limit, powers)
        totals = problem.cost_of(flows, now) + piecewise.values_at(ahead, flows.level)
        # Of equally good moves, the nearest to the natural one shows no needless cycling.
        detours = np.where(totals <= totals.min() + tie, np.abs(powers - corners[2]), np.inf)
        levels[now] = flows.level[detours.argmin()]
        storage = physics.retained(system, levels[now])
    return levels
