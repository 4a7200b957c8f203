"""Policy evaluation and policy iteration on one grid.

With x the exogenous state, g the cost per slot, and W(x, S') = Σ P[x, x']·V(x', S'),

    g + V(x, S) = E[ min over feasible moves of cost + W(x, S') ]

where S stands for (S, G_last) under a ramp limit. For any V, the least and greatest entries of
TV − V enclose both the optimal cost on the grid and the cost of the greedy policy (Odoni's bounds).
Iteration stops when they meet, and what is left joins the error.

With a discount γ, γ·W stands for W. The same equation then gives the discounted V up to a constant.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from storage_baselines.solving import chain, markov
from storage_baselines.solving.cells import Cells, Policy, cells_of
from storage_baselines.solving.chain import LongRun, Stage
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.interpolation import Grid
from storage_baselines.solving.value import Greedy, Value
from storage_env.checks import Floats
from storage_env.problem import Problem

_MOST_ITERATIONS = 60


class Solved(NamedTuple):
    """A policy on one grid, and the range that holds the cost sought there."""

    grid: Grid
    run: LongRun
    low: float
    high: float
    policy: Policy
    value: Value | None
    noise: float  # the error of the cost that floating point alone may cause


def evaluated(
    problem: Problem, policy: Policy, grid: Grid, coarse: Value | None, cells: Iterable[Cells]
) -> Solved:
    """A given policy, from the cells of each slot."""
    return followed(problem, policy, grid, coarse, stages_of(problem, policy, grid, cells))


def stages_of(problem: Problem, policy: Policy, grid: Grid, cells: Iterable[Cells]) -> list[Stage]:
    return [chain.stage_of(problem, grid, each, policy(each.states)) for each in cells]


def followed(
    problem: Problem, policy: Policy, grid: Grid, coarse: Value | None, stages: list[Stage]
) -> Solved:
    """A given policy, from its chain. Only a grid with outputs gets its V."""
    run, value = chain.long_run(problem, grid, stages), None
    if grid.outputs.size > 1:
        cycle, costs = parts(problem, stages)
        end = markov.relative_values(
            cycle, costs, guess(problem, grid, coarse), 1e-5 * abs(run.cost)
        )
        value = _value(grid, markov.costs_to_go(cycle, costs, end), run.cost)
    error = run.unsettled * max(np.abs(stage.cost).max() for stage in stages)
    noise = 0.0
    if stages[0].transitions.is_sparse:  # the distribution is iterated, and exact only for the risk
        noise = _noise(
            np.array([each.cost - problem.rates.lost.item(0) * each.flows.lost for each in stages])
        )
    low, high = run.cost - error - noise / 4, run.cost + error + noise / 4
    return Solved(grid, run, low, high, policy, value, noise)


def optimised(problem: Problem, tolerance: float, grid: Grid, coarse: Value | None) -> Solved:
    """The best policy, to within a share `tolerance` of its cost."""
    stages, value, gains = iterate(problem, tolerance, grid, guess(problem, grid, coarse))
    run = chain.long_run(problem, grid, stages)
    low, high = min(gains.min(), run.cost), max(gains.max(), run.cost)
    return Solved(
        grid, run, float(low), float(high), Greedy(problem, value), value, _noise(value.tables)
    )


def iterate(
    problem: Problem,
    tolerance: float,
    grid: Grid,
    end: Floats,
    discount: float = 1.0,
    greedy: type[Greedy] = Greedy,
) -> tuple[list[Stage], Value, Floats]:
    """From V in the first slot: the greedy policy's chain, its V, and TV − V."""
    period = problem.period
    drawn = list(cells_of(problem, grid, law_of(problem).period))
    for _ in range(_MOST_ITERATIONS):
        stages, values = list[Stage](), [end]
        for slot in reversed(range(period)):
            cells = drawn[slot % len(drawn)]
            cells = cells._replace(states=cells.states._replace(slot=slot))
            policy = greedy(problem, Value(grid, discount * values[0].reshape(1, -1, *grid.shape)))
            stages.insert(0, stage := chain.stage_of(problem, grid, cells, policy(cells.states)))
            values[:0] = markov.costs_to_go(*parts(problem, [stage], discount), values[0], discount)
        gains = (values[0] - end) / period
        allowed = max(tolerance * np.abs(gains).max(), _noise(end) / 10)
        if np.ptp(gains) <= allowed:
            break
        end = markov.relative_values(*parts(problem, stages, discount), end, allowed / 4, discount)
    # The policy is greedy in V from before this sweep, so that stands for the first slot.
    cost = float(gains.mean())
    return stages, _value(grid, [values[-1] + cost * period, *values[1:-1]], cost), gains


def parts(
    problem: Problem, stages: list[Stage], discount: float = 1.0
) -> tuple[markov.Cycle, list[Floats]]:
    """Each slot's transitions and cost. An expected risk is paid a slot early, and weighs 1/γ."""
    early = problem.expected_risk * (1 / discount - 1) * problem.rates.lost.item(0)
    costs = [stage.cost + early * stage.flows.lost if early else stage.cost for stage in stages]
    return [stage.transitions for stage in stages], costs


def guess(problem: Problem, grid: Grid, coarse: Value | None) -> Floats:
    return coarse.on(grid) if coarse else np.zeros(problem.exogenous.width * math.prod(grid.shape))


def _value(grid: Grid, costs_to_go: list[Floats], cost: float) -> Value:
    """Take the cost per slot out of the costs to the period's end, and make the last state's 0."""
    values = np.array(costs_to_go) - cost * np.arange(len(costs_to_go), 0, -1)[:, None]
    return Value(grid, (values - values[0, -1]).reshape(len(values), -1, *grid.shape))


def _noise(values: Floats) -> float:
    return 1e-11 * float(np.abs(values).max())
