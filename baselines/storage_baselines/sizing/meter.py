"""Mean generation and loss of load of a pair of thresholds, under a law or along a series."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.solving.refinement import Estimate, most_levels
from storage_baselines.solving.rounding import has_steps
from storage_baselines.solving.thresholds import threshold_bounds, threshold_cost
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.physics import System
from storage_env.problem import Problem, problem_of
from storage_env.rollout import Thresholds, run
from storage_env.sources import Laplace

LEAST_GENERATION = Thresholds(0.0, 0.0)
SMALLEST_LOSS = 1e-12
"""Under a law, the grid is not refined for a smaller chance than this unless a goal asks."""
# The solver's error estimate is that of a grid before extrapolation, so these can be loose.
_GENERATION_TOLERANCE, _LOSS_TOLERANCE = 4e-3, 2e-2
_MOST_LEVELS, _MOST_STATES = 400, 24 * 200**2  # a search asks hundreds of times
_MOST_PRECISE_LEVELS = 600
_LATTICE, _PRECISE_LATTICE = 2048, 8192


class Means(NamedTuple):
    """A pair of thresholds and what it achieves per slot."""

    thresholds: Thresholds
    generation: float
    loss: float
    converged: bool = True


@dataclass(frozen=True)
class Meter:
    """A system, and the way its loss of load is measured.

    Attributes:
        tail: On a series, the law whose chance of loss at each level replaces the count of losses.
        loss_of_interest: Under a law, the smallest chance that must be resolved.
        precise: Under a law, whether to use finer grids than a search can afford.
    """

    problem: Problem
    tail: Laplace | None = None
    loss_of_interest: float = SMALLEST_LOSS
    precise: bool = False

    @property
    def system(self) -> System:
        return self.problem.system

    @property
    def scale(self) -> float:
        """The size of Δ in MW, which sets the steps and tolerances of every search."""
        return self.problem.scale + abs(self.problem.mean_net)

    @property
    def method(self) -> str:
        return "exact" if self.problem.law else "fitted-tail" if self.tail else "replayed"

    def changed(self, **constants: float) -> "Meter":
        """This meter with other constants of the `System`."""
        problem = replace(self.problem, initial_storage=self.problem.initial_storage or 0.0)
        return replace(self, problem=problem.with_constants(**constants))

    def sized(self, capacity: float) -> "Meter":
        return self.changed(storage_capacity=float(capacity))

    def least_generation(self) -> Means:
        """Theorems 1 and 3."""
        return self.means(LEAST_GENERATION)

    def least_loss(self) -> Means:
        """Theorems 2 and 4."""
        return self.means(Thresholds(self.problem.storage_capacity, self.problem.storage_capacity))

    def generation(self, thresholds: Thresholds) -> float:
        """The generation in `means`, at less cost."""
        if self.problem.law and has_steps(self.problem):
            return self.means(thresholds).generation
        if self.problem.law:
            return self._solved(thresholds, 1.0, 0.0, _GENERATION_TOLERANCE).generation
        return float(self.replay(thresholds)[1].mean())

    def means(self, thresholds: Thresholds) -> Means:
        if self.problem.law and has_steps(self.problem):
            return self._at_most(thresholds)
        if self.problem.law:
            generating = self._solved(thresholds, 1.0, 0.0, _GENERATION_TOLERANCE)
            # This little weight on generation ends the refinement of a negligible loss.
            losing = self._solved(
                thresholds, self.loss_of_interest / self.scale, 1.0, _LOSS_TOLERANCE
            )
            return Means(
                thresholds,
                generating.generation,
                losing.loss_of_load_probability,
                generating.converged and losing.converged,
            )
        storage, generation, lost = self.replay(thresholds)
        if self.tail:
            lost = self.tail.below(dynamics.loss_edges(self.problem, storage))
        return Means(thresholds, float(generation.mean()), float(lost.mean()))

    def replay(self, thresholds: Thresholds) -> tuple[Floats, Floats, Floats]:
        """S, G and the flag of lost load in each slot of the series."""
        start = self.problem.initial_storage or 0.0
        flows = run(self.problem, thresholds, self.problem.series, start)
        return np.append(start, flows.level[:-1]), flows.generation, flows.lost

    def _at_most(self, thresholds: Thresholds) -> Means:
        """Upper bounds, so that a size which meets its goals here meets them in the loop."""
        size = _PRECISE_LATTICE if self.precise else _LATTICE
        runs = [end.run for end in threshold_bounds(self.problem, thresholds, size)]
        ends = np.array([(each.flows.generation, each.flows.lost) for each in runs])
        generation, loss = ends.max(axis=0).tolist()
        allowed = _GENERATION_TOLERANCE * generation, _LOSS_TOLERANCE * loss
        close = np.ptp(ends, axis=0) <= np.maximum(allowed, [0, self.loss_of_interest / 100])
        settled = max(each.unsettled for each in runs) < 1e-6
        return Means(thresholds, generation, loss, bool(close.all()) and settled)

    def _solved(
        self, thresholds: Thresholds, generation_weight: float, loss_weight: float, tolerance: float
    ) -> Estimate:
        problem = self.changed(generation_weight=generation_weight, loss_weight=loss_weight).problem
        if self.precise:
            return threshold_cost(problem, thresholds, tolerance / 10, _MOST_PRECISE_LEVELS)
        levels = min(_MOST_LEVELS, most_levels(problem, _MOST_STATES))
        return threshold_cost(problem, thresholds, tolerance, levels)


def meter_of(task: Any, fitted_tail: bool = False, **overrides: Any) -> Meter:
    """The meter of a task. Sizing holds nothing out, so a series is whole unless `split` is set."""
    # The goals are in MW and in probabilities, which no price changes.
    problem = problem_of(task, **overrides).without_price()
    problem.require_only(by="Sizing, which rests on the paper's theorems,")
    if problem.power_unit != "MW":
        raise ValueError("Sizing works in MW and MWh; drop power_unit, and give the system in MW.")
    if problem.law:
        if fitted_tail:
            raise ValueError(
                f"The fitted tail is for a series, but {problem.task} draws from a known "
                "distribution, whose own tail is already used."
            )
        return Meter(problem)
    if "split" not in problem.overrides:
        problem = replace(problem, source=problem.whole_source)
    return Meter(problem, _fit_laplace(problem.series) if fitted_tail else None)


def _fit_laplace(series: Floats) -> Laplace:
    """The paper's fit, about the mean so that an over-provisioned series keeps its offset."""
    if np.ptp(series) == 0:
        raise ValueError("No tail can be fitted to a series that never varies.")
    return Laplace(float(np.abs(series - series.mean()).mean()), float(series.mean()))
