"""The least cost of a series known in advance, which no causal policy can beat.

For the paper's model, with no price or ramp limit, this is a backward recursion with no grid. Once
it is fixed in which slots load is lost, the cost to go is convex in S with at most three slopes.
Such a *plan* is four numbers:

    floor   the least S from which it can be followed
    cost    its cost from there
    dear    how much more S would each replace charging by generation, at ρ₁/ηc
    cheap   how much more after that would each replace generation for load, at ρ₁·ηd

The cost to go is the least over plans. A slot that may lose load adds one plan, and dominated
plans are dropped. That added plan loses load even from levels that could meet it, but meeting it
is then cheaper and leaves more in store, so the relaxation changes no minimum.
"""

import numpy as np

from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import ROUNDING, System

_FLOOR, _COST, _DEAR, _CHEAP = range(4)


def hindsight_cost(system: System, nets: Floats, storage: float) -> float:
    """The least mean cost per slot of `nets`, from `storage`, at a price of 1."""
    if np.isfinite(system.ramp_limit):
        raise ValueError("hindsight_cost knows no ramp_limit; use hindsight_bound.least_cost.")
    return float(costs_to_go(system, np.array(nets), np.full(nets.size, storage))[0] / nets.size)


@compiled
def _cost_from(system: System, plan: Floats, storage: float) -> float:
    # The margin errs toward a lower cost, so that rounding cannot break the bound.
    if storage < plan[_FLOOR] - 2 * ROUNDING / system.discharge_efficiency - 1e-12 * storage:
        return np.inf
    dear = physics.clip(storage - plan[_FLOOR], 0.0, plan[_DEAR])
    cheap = physics.clip(storage - plan[_FLOOR] - dear, 0.0, plan[_CHEAP])
    saved = physics.power_for(system, dear) - physics.power_for(system, -cheap)
    return plan[_COST] - system.generation_weight * saved


@compiled
def _least_cost(system: System, plans: Floats, storage: float) -> float:
    least = np.inf
    for plan in plans:
        least = min(least, _cost_from(system, plan, storage))
    return max(least, 0.0)


@compiled
def _dominates(system: System, plan: Floats, other: Floats) -> bool:
    """Whether `plan` costs no more than `other` anywhere: being convex, at the other's corners."""
    bend = other[_FLOOR] + other[_DEAR]
    for storage in (other[_FLOOR], bend, bend + other[_CHEAP]):
        if _cost_from(system, plan, storage) > _cost_from(system, other, storage):
            return False
    return plan[_FLOOR] <= other[_FLOOR]


@compiled
def _prune(system: System, plans: Floats) -> int:
    """Move the undominated plans to the front, and count them."""
    count = len(plans)
    for i in range(count - 1, -1, -1):
        for j in range(count):
            if j != i and _dominates(system, plans[j], plans[i]):
                count -= 1
                for field in range(4):
                    plans[i, field] = plans[count, field]
                break
    return count


@compiled
def costs_to_go(system: System, nets: Floats, levels: Floats) -> Floats:
    """For each slot, the least total cost from there to the end, starting at its `levels`."""
    capacity, limit = system.storage_capacity, system.generation_capacity
    plans, count, prune_at = np.zeros((nets.size + 1, 4)), 1, 8
    result = np.empty(nets.size)
    for slot in range(nets.size - 1, -1, -1):
        net = nets[slot]
        from_empty = _least_cost(system, plans[:count], 0.0)
        # No move of more than Smax is of use, which keeps an infinite Gmax out of the sums.
        natural = min(physics.move(system, net), capacity)
        highest = min(physics.move(system, net + limit), capacity)
        dear, cheap = max(highest - max(natural, 0.0), 0.0), max(min(highest, 0.0) - natural, 0.0)
        generation = physics.clip(physics.power_for(system, highest) - net, 0.0, limit)
        always_lost = -net - limit - system.discharge_limit > ROUNDING
        spent = physics.cost(system, generation, 1.0 if always_lost else 0.0)

        kept = 0
        for i in range(count):
            plan = plans[i]
            plan[_FLOOR] -= highest
            plan[_COST] += spent
            plan[_DEAR] += dear
            plan[_CHEAP] += cheap
            if _cost_from(system, plan, capacity) == np.inf:
                continue
            floor = max(plan[_FLOOR], 0.0)
            bend = physics.clip(plan[_FLOOR] + plan[_DEAR], floor, max(capacity, floor))
            flat = physics.clip(
                plan[_FLOOR] + plan[_DEAR] + plan[_CHEAP], bend, max(capacity, bend)
            )
            plans[kept, _COST] = _cost_from(system, plan, floor)
            plans[kept, _FLOOR], plans[kept, _DEAR] = floor, bend - floor
            plans[kept, _CHEAP] = flat - bend
            kept += 1
        count = kept
        if net < -limit - ROUNDING:
            plans[count, _FLOOR] = plans[count, _DEAR] = plans[count, _CHEAP] = 0.0
            plans[count, _COST] = from_empty + physics.cost(system, limit, 1.0)
            count += 1
        if count >= prune_at:
            count = _prune(system, plans[:count])
            prune_at = 2 * count + 8
        result[slot] = _least_cost(system, plans[:count], levels[slot])
    return result
