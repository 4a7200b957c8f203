"""Halving the grid until the cost settles, and the error that is then claimed.

With d₁ the last change in cost and d₂ the one before, an error of order h² has d₂/d₁ near 4. Then
the cost is extrapolated (Richardson) and its error given as max(|d₁|, |d₂|/4), three times that of
the finest grid alone. Otherwise the finest cost stands, with an error of max(2|d₁|, |d₂|).
"""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from storage_baselines.solving.chain import Means
from storage_baselines.solving.grid import law_of, storage_grid
from storage_env import checks
from storage_env.checks import Floats
from storage_env.problem import Problem

TOLERANCE = 2e-4
MOST_STATES = 24 * 600**2
"""The most phases × levels², which keeps a solve under about 1 GB."""
MOST_PHASES = 1440
"""The most slots in a period, which leaves room for three grids."""
_MOST_LEVELS = 2100


class Estimate(NamedTuple):
    """Long-run means per slot, with the absolute error of the cost."""

    cost: float
    error: float
    converged: bool
    generation: float
    loss_of_load_probability: float


def most_levels(problem: Problem, states: int = MOST_STATES) -> int:
    if problem.period > MOST_PHASES:
        raise ValueError(
            f"The solver takes a day of at most {MOST_PHASES:,} slots under a price, not "
            f"{problem.period:,}; use slot_hours of a minute or more."
        )
    return min(int((states / problem.period) ** 0.5), _MOST_LEVELS)


def magnitude(problem: Problem, means: Means) -> float:
    """What a tolerance is relative to: the cost, unless earnings all but cancel it."""
    return max(abs(means.cost(problem)), problem.cost(means.earned) / 10)


def checked_max_levels(problem: Problem, max_levels: int | None) -> int:
    most = most_levels(problem)
    if max_levels is not None and checks.integer("max_levels", max_levels, 65) > most:
        raise ValueError(
            f"A grid of {max_levels:,} levels would not fit in the solver's 1 GB of memory; "
            f"use max_levels of at most {most}, which extrapolation makes ample."
        )
    return int(max_levels or most)


def refine(
    problem: Problem,
    means_on: Callable[[Floats], Means],
    anchors: Iterable[float],
    tolerance: float,
    max_levels: int,
    mean_tolerance: float = np.inf,
    too_fine: tuple[type[Exception], ...] = (),
) -> Estimate:
    """Call `means_on` with at least three ever finer grids, and on until it raises `too_fine`.

    A mean may weigh little or nothing in the cost, so each must also settle to `mean_tolerance`.
    """
    anchors = list(anchors)
    means = [means_on(storage_grid(problem, splits, anchors)) for splits in (1, 2, 4)]
    while True:
        estimate = _estimate(problem, means[-3:], tolerance)
        grid = storage_grid(problem, 2 ** len(means), anchors)
        settled = np.isinf(mean_tolerance) or np.allclose(means[-2], means[-1], mean_tolerance, 0)
        if (estimate.converged and settled) or grid.size > max_levels or len(means) > 12:
            return estimate
        try:
            means.append(means_on(grid))
        except too_fine:
            return estimate


def _is_second_order(values: Floats) -> bool:
    earlier, last = np.diff(values)
    return bool(last != 0 and 3 < earlier / last < 5.5)


def _estimate(problem: Problem, grids: list[Means], tolerance: float) -> Estimate:
    means = np.array(grids)
    costs = np.array([each.cost(problem) for each in grids])
    regular = _is_second_order(costs)
    earlier, last = np.abs(np.diff(costs))
    error = max(last, earlier / 4) if regular else max(2 * last, earlier)
    # A mean with no weight leaves no trace in the cost, so it is judged by itself.
    generating, losing = problem.cost(1.0, 0.0) > 0, problem.cost(0.0, 1.0) > 0
    weighed = [generating and not problem.priced, losing, generating, generating]
    extrapolate = np.where(weighed, regular, [_is_second_order(each) for each in means.T])
    best = Means(*np.maximum(means[2] + extrapolate * (means[2] - means[1]) / 3, 0).tolist())
    size = magnitude(problem, best)
    return Estimate(
        best.cost(problem),
        float(error + law_of(problem).precision * size),
        bool(error <= tolerance * size),
        best.generation,
        best.loss,
    )
