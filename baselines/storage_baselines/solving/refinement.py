"""Halving the grid until the cost settles, and the error that is then claimed.

With d₁ the last change in cost and d₂ the one before, an error of order h² has d₂/d₁ near 4. Then
the cost is extrapolated (Richardson) and its error given as max(|d₁|, |d₂|/4), three times that of
the finest grid alone. Otherwise the finest cost stands, with an error of max(2|d₁|, |d₂|).

On a grid with outputs the errors in S, G and Δ can cancel. There nothing is extrapolated, and the
error also covers the distance to a second figure, from `bias`.
"""

import math
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from storage_baselines.solving.bias import bias_bound
from storage_baselines.solving.cells import SHARED_CELLS
from storage_baselines.solving.chain import LongRun
from storage_baselines.solving.grid import grid_of, law_of, output_ceilings
from storage_baselines.solving.interpolation import Grid
from storage_baselines.solving.iteration import Solved
from storage_baselines.solving.rounding import MARGIN, has_steps
from storage_baselines.solving.value import Value
from storage_env import checks
from storage_env.checks import Floats
from storage_env.physics import Flows
from storage_env.problem import Problem

TOLERANCE, RAMPED_TOLERANCE = 2e-4, 1e-3
MOST_STATES = 24 * 600**2
"""The most phases × levels², which keeps a solve under about 1 GB."""
MOST_PHASES = 1440
"""The most slots in a period, which leaves room for three grids."""
_MOST_LEVELS = 2100
_MOST_MOVES = 12_000_000  # on a grid with outputs, over a period: also about 1 GB
_UNVISITED = 1e-9  # of all slots
_MARGINS_A_SLOT = 4  # that the baselines add to stay clear of a jump

Solver = Callable[[Grid, Value | None], Solved]
"""Solves on a grid, given V from a coarser one."""


class Estimate(NamedTuple):
    """Long-run means per slot, with the absolute error of the cost."""

    cost: float
    error: float
    converged: bool
    flows: Flows

    @property
    def generation(self) -> float:
        return self.flows.generation

    @property
    def exported(self) -> float:
        return self.flows.sellable

    @property
    def loss_of_load_probability(self) -> float:
        return self.flows.lost


class Accuracy(NamedTuple):
    """When to stop refining.

    Attributes:
        flow_tolerance: For generation and loss, which may weigh little or nothing in the cost.
        too_fine: What a solver may raise to say that it can afford no finer grid.
    """

    tolerance: float
    max_levels: float
    flow_tolerance: float = math.inf
    too_fine: tuple[type[Exception], ...] = ()


def most_levels(problem: Problem, states: int = MOST_STATES) -> int:
    if problem.period > MOST_PHASES:
        raise ValueError(
            f"The solver takes a day of at most {MOST_PHASES:,} slots under a price, not "
            f"{problem.period:,}; use slot_hours of a minute or more."
        )
    if problem.exogenous.chain:  # whose matrices are sparse
        return int(
            np.clip(states / 4 / problem.period / problem.exogenous.width, 65, 2 * _MOST_LEVELS)
        )
    return min(int((states / problem.period) ** 0.5), _MOST_LEVELS)


def checked_max_levels(problem: Problem, max_levels: int | None) -> int:
    most = most_levels(problem)
    if max_levels is not None and checks.integer("max_levels", max_levels, 65) > most:
        raise ValueError(
            f"A grid of {max_levels:,} levels would not fit in the solver's 1 GB of memory; "
            f"use max_levels of at most {most}, which extrapolation makes ample."
        )
    return int(max_levels or most)


def _coarsest(
    problem: Problem, solver: Solver, anchors: Iterable[float], outputs: bool
) -> tuple[float, Solved]:
    """The lowest end of the outputs that the policy keeps clear of, and its cost on that grid."""
    for top in output_ceilings(problem) if outputs else [0.0]:
        grid = grid_of(problem, 1, anchors, top)
        solved = solver(grid, None)
        if solved.run.distribution.reshape(-1, *grid.shape)[:, -1].sum() < _UNVISITED:
            break
    return top, solved


def rough(
    problem: Problem, solver: Solver, anchors: Iterable[float], outputs: bool, splits: int
) -> Solved:
    """On one grid, with no error estimate."""
    top, coarse = _coarsest(problem, solver, anchors, outputs) if outputs else (0.0, None)
    return solver(grid_of(problem, splits, anchors, top), coarse and coarse.value)


def refine(
    problem: Problem, solver: Solver, anchors: Iterable[float], outputs: bool, accuracy: Accuracy
) -> tuple[Estimate, Solved]:
    """Solve on ever finer grids, which have an axis for G_last if `outputs`."""
    anchors = list(anchors)
    top, solved = _coarsest(problem, solver, anchors, outputs)
    runs, grid = [solved.run], grid_of(problem, 2, anchors, top)
    estimate = None
    while True:
        try:
            solved = solver(grid, solved.value)
        except accuracy.too_fine:
            if estimate is None:
                raise
            return estimate, solved
        runs.append(solved.run)
        grid = grid_of(problem, 2 * grid.splits, anchors, top)
        moves = math.prod(grid.shape) * problem.period
        moves *= problem.exogenous.width if problem.exogenous.chain else SHARED_CELLS * grid.splits
        finest = grid.levels.size > accuracy.max_levels or len(runs) > (6 if top else 12)
        finest |= bool(top) and moves > _MOST_MOVES
        if len(runs) < 3 and not (top and finest):
            continue
        run, error = _on_outputs(problem, runs) if top else _extrapolated(problem, runs[-3:])
        allowed = max(accuracy.tolerance * run.magnitude, solved.noise)
        wanted = allowed * (0.5 if top else 0.75 if solved.value else 1)  # room for what is added
        if top and solved.value and (finest or error <= wanted):
            error = max(error, bias_bound(problem, solved.policy, solved.value, run.cost))
        enough = error <= wanted and _flows_agree(runs, accuracy.flow_tolerance)
        error += solved.high - solved.low
        total = float(error + law_of(problem).precision * run.magnitude)
        estimate = Estimate(run.cost, total, bool(error <= allowed), run.flows)
        if finest or enough:
            return estimate, solved


def bracketed(
    problem: Problem, low: float, high: float, flows: Flows, tolerance: float
) -> Estimate:
    """The cost between two bounds, with what float32's margins add to it in the environment."""
    system, law = problem.system, law_of(problem)
    margin = MARGIN * (system.storage_capacity + max(-law.lowest, law.highest))
    spent = _MARGINS_A_SLOT * margin * problem.dearest_rate / system.charge_efficiency
    cost, error = float(low + high) / 2, float(high - low) / 2
    return Estimate(cost, error + spent, bool(error <= tolerance * abs(cost) + 1e-15), flows)


def _flows_agree(runs: list[LongRun], tolerance: float) -> bool:
    coarse, fine = ((run.flows.generation, run.flows.lost) for run in runs[-2:])
    return math.isinf(tolerance) or np.allclose(coarse, fine, tolerance, 0)


def _on_outputs(problem: Problem, runs: list[LongRun]) -> tuple[LongRun, float]:
    changes = np.abs(np.diff([run.cost for run in runs]))
    if has_steps(problem) and problem.rates.lost.any():  # two grids may blur a jump alike
        return runs[-1], max(2 * changes[-1], changes[-2:][0])
    return runs[-1], changes[-1]


def _extrapolated(problem: Problem, runs: list[LongRun]) -> tuple[LongRun, float]:
    means = np.array([(run.cost, *run.flows) for run in runs])
    earlier, last = np.diff(means, axis=0)
    regular = _is_second_order(earlier, last)
    earlier, last = abs(earlier[0]), abs(last[0])
    error = max(last, earlier / 4) if regular[0] else max(2 * last, earlier)
    # A flow with no rate leaves no trace in the cost, so it is judged by itself.
    rated = Flows(*np.any(problem.rates, axis=1))
    if problem.sells:  # what is curtailed is the difference of these two
        rated = rated._replace(surplus=True, sellable=True)
    regular[1:][np.array(rated)] = regular[0]
    cost, *flows = (means[2] + regular * (means[2] - means[1]) / 3).tolist()
    cost = cost if runs[-1].earned else max(cost, 0.0)
    return runs[-1]._replace(cost=cost, flows=Flows(*np.maximum(flows, 0).tolist())), error


def _is_second_order(earlier: Floats, last: Floats) -> np.ndarray:
    ratios = np.divide(earlier, last, out=np.zeros_like(last), where=last != 0)
    return (ratios > 3) & (ratios < 5.5)
