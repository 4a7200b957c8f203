"""What no agent can beat on a replayed series, with any prices, ramp limit and action mode.

The bound is the best schedule's cost up to rounding, except with both storage and a ramp limit,
where it is a little lower. It keeps to the action mode: only `"generation"` runs the generator
into curtailment, and `"target"` never discharges into it. `levels` of actions are ignored.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from storage_baselines.solving.hindsight import ramped
from storage_baselines.solving.hindsight.slot import over_levels
from storage_env.checks import Floats
from storage_env.physics import ROUNDING
from storage_env.problem import Problem
from storage_env.rollout import Thresholds, run

_HANDLED = "price", "ramp_limit", "export_price", "wear_cost", "unserved_cost", "self_discharge"
Advance = Callable[[int], object]
"""Is told of each slot done, where the bound takes long enough for a progress bar."""


def least_cost(problem: Problem, storage: float, advance: Advance = int) -> float:
    """The bound on the mean cost per slot of the split, from `storage`."""
    series = problem.series.tobytes(), problem.exogenous.prices.tobytes()
    return _mean_cost(
        _Request(
            (problem.system, problem.reach, problem.initial_generation, *series),
            float(storage),
            problem,
            advance,
        )
    )


def no_storage_cost(problem: Problem) -> float:
    """The mean cost per slot with Smax = 0, and the best use of the generator in hindsight."""
    return least_cost(problem.with_constants(storage_capacity=0.0), 0.0)


def allowances(problem: Problem) -> tuple[float, float]:
    """The power, and the cost, that the recursions put down to rounding."""
    size = problem.storage_capacity + float(np.abs(problem.series).max())
    negligible = 1e-13 * (problem.dearest_rate * size + problem.system.loss_weight)
    return 2 * ROUNDING + 1e-12 * size, negligible


def costs_along(
    problem: Problem, levels: Floats, outputs: Floats, advance: Advance = int
) -> Floats:
    """The bound on the total cost to go before each slot of a played path, given S and G_last."""
    problem.require_only(*_HANDLED, by="The hindsight bound")
    system, reach, prices = problem.system, problem.useful_reach, problem.exogenous.prices
    # Copies, since Numba would compile again for an array that is read-only or strided.
    nets, levels, outputs = np.array([problem.series, levels, outputs], np.float64)
    if not system.storage_capacity and not reach.overruns:  # there is nothing to choose
        flows = run(problem, Thresholds(0.0, 0.0), nets, 0.0)
        return np.cumsum(problem.cost_of(flows, np.arange(nets.size))[::-1])[::-1]

    margin, negligible = allowances(problem)
    system = system._replace(ramp_limit=min(system.ramp_limit, system.generation_capacity))
    if not (problem.ramp_binds or reach.overruns):
        costs, _ = over_levels(system, reach, prices, nets, levels, margin, negligible, 0)
    elif system.storage_capacity:
        if 0 < system.export_limit < np.inf:
            raise ValueError(
                "The hindsight bound cannot take a ramp_limit together with a finite export_limit; "
                "lift one of them."
            )
        rates = problem.rates
        cheapest = rates.generation + np.minimum(rates.sellable, 0.0)
        known = cheapest, float(np.abs(rates.generation).mean()), problem.initial_generation
        cells = ramped.cells_for(system, reach.overruns, nets, *known, margin)
        cells = cells._replace(tolerance=max(cells.tolerance, negligible))
        costs = ramped.over_cells(
            system, reach, prices, nets, levels, outputs, cells, margin, advance
        )
    else:
        costs = ramped.over_outputs(system, prices, nets, outputs, margin, negligible)
    return costs


@dataclass(frozen=True)
class _Request:
    identity: tuple[object, ...]
    storage: float
    problem: Problem = field(compare=False)
    advance: Advance = field(compare=False)


@functools.lru_cache(maxsize=8)  # a learning curve asks for the same bound many times
def _mean_cost(request: _Request) -> float:
    problem, size = request.problem, request.problem.series.size
    start = np.full(size, request.storage), np.full(size, problem.initial_generation)
    cost = costs_along(problem, *start, request.advance)[0] / size
    if problem.storage_capacity or problem.reach.overruns:
        # The environment rounds a tiny flow to 0, which the recursions pay for.
        cost -= ROUNDING * np.abs(problem.rates[:-1]).sum(axis=0).mean()
    return float(max(cost, 0.0) if np.min(problem.rates) >= 0.0 else cost)
