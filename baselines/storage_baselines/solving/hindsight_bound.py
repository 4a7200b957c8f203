"""What no agent can beat on a replayed series, with any prices, ramp limit and action mode.

The bound is the best schedule's cost up to rounding, except with both storage and a ramp limit,
where it is a little lower. It keeps to the action mode: only `"generation"` runs the generator
into curtailment, and `"target"` never discharges into it. `levels` of actions are ignored.
"""

import functools
from typing import NamedTuple

import numpy as np

from storage_baselines.solving import hindsight, hindsight_priced, hindsight_ramped
from storage_env import physics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import ROUNDING, System
from storage_env.problem import Problem


def least_cost(problem: Problem, storage: float) -> float:
    """The bound on the mean cost per slot of the split, from `storage` with the generator off."""
    series, prices = problem.series.tobytes(), problem.prices.tobytes()
    return _mean_cost(_model_of(problem), float(storage), series, prices)


def no_storage_cost(problem: Problem) -> float:
    """The mean cost per slot with Smax = 0, and the best use of the generator in hindsight."""
    return least_cost(problem.with_constants(storage_capacity=0.0), 0.0)


def costs_along(problem: Problem, levels: Floats, outputs: Floats) -> Floats:
    """The bound on the total cost to go before each slot of a played path, given S and G_last."""
    return _costs(_model_of(problem), problem.series, problem.prices, levels, outputs)


class _Model(NamedTuple):
    system: System
    action: str
    in_the_paper: bool


def _model_of(problem: Problem) -> _Model:
    problem.require_only("price", "ramp_limit", by="The hindsight bound")
    return _Model(problem.system, problem.action, not problem.extensions)


@functools.lru_cache(maxsize=8)  # a learning curve asks for the same bound many times
def _mean_cost(model: _Model, storage: float, series: bytes, prices: bytes) -> float:
    nets = np.frombuffer(series)
    start = np.full(nets.size, storage), np.zeros(nets.size)
    return float(_costs(model, nets, np.frombuffer(prices), *start)[0] / nets.size)


def _costs(model: _Model, *path: Floats) -> Floats:
    system, action, in_the_paper = model
    runs_ahead, may_dump = action == "generation", action != "target"
    # Copies, since Numba would compile again for an array that is read-only or strided.
    nets, prices, levels, outputs = np.array(path, np.float64)
    rates = system.generation_weight * prices
    if in_the_paper:
        return hindsight.costs_to_go(system, nets, levels)
    if not system.storage_capacity and not runs_ahead:
        return np.cumsum(_forced_costs(system, nets, rates)[::-1])[::-1]

    size = system.storage_capacity + float(np.abs(nets).max())
    margin = 2 * ROUNDING + 1e-12 * size
    negligible = 1e-13 * (float(np.abs(rates).max()) * size + system.loss_weight)
    if np.isinf(system.ramp_limit):
        costs = hindsight_priced.over_levels(
            system, nets, rates, levels, may_dump, margin, negligible
        )
    else:
        system = system._replace(ramp_limit=min(system.ramp_limit, system.generation_capacity))
        if system.storage_capacity:
            cells = hindsight_ramped.cells_for(system, runs_ahead, nets, rates, margin)
            cells = cells._replace(tolerance=max(cells.tolerance, negligible))
            costs = hindsight_ramped.over_cells(
                system, runs_ahead, may_dump, nets, rates, levels, outputs, cells, margin
            )
        else:
            costs = hindsight_ramped.over_outputs(system, nets, rates, outputs, margin, negligible)
    # The environment rounds a tiny G to 0, which the recursions pay for.
    costs -= ROUNDING * np.cumsum(np.abs(rates[::-1]))[::-1]
    return np.maximum(costs, 0.0) if rates.min() >= 0.0 else costs


@compiled
def _forced_costs(system: System, nets: Floats, rates: Floats) -> Floats:
    """Each slot's cost where there is nothing to choose: G follows the load within its range."""
    costs, output = np.empty(nets.size), 0.0
    for slot in range(nets.size):
        _, output, unserved = physics.ramped_two_threshold(
            system, 0.0, output, nets[slot], 0.0, 0.0
        )
        costs[slot] = rates[slot] * output + system.loss_weight * (unserved > 0.0)
    return costs
