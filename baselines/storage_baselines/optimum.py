"""`solve`: the best causal policy of a task, its cost, and the best fixed thresholds."""

import copy
import warnings
from functools import cached_property
from typing import Any

import numpy as np

from storage_baselines.dependence import strong_autocorrelation
from storage_baselines.policies import Optimal
from storage_baselines.solving import reference
from storage_baselines.solving.refinement import TOLERANCE, checked_max_levels
from storage_baselines.solving.thresholds import best_thresholds, threshold_cost
from storage_env import checks
from storage_env.problem import Problem, problem_of
from storage_env.rollout import Thresholds, rollout

_REPORTED = [
    "task",
    "kind",
    "cost",
    "error",
    "converged",
    "generation",
    "loss_of_load_probability",
    "no_storage_cost",
    "charge_threshold",
    "discharge_threshold",
    "threshold_cost",
    "threshold_gap",
    "resampled",
    "replayed_cost",
    "model",
]


class Solution:
    """What `solve` found. The thresholds and the value function are worked out on first use.

    Attributes:
        kind: `"proven"` if a theorem gives the policy, else `"computed"`.
        cost: The least long-run cost per slot.
        error: An estimate of the cost's absolute numerical error, made to err on the large side.
        converged: Whether the tolerance was reached.
        resampled: Whether a series stood for the law, as IID draws from its values.
        model: What was solved in place of a series, or None. Its least cost is no bound on the
            series' own.
    """

    def __init__(self, problem: Problem, tolerance: float, max_levels: int | None) -> None:
        self._asked = problem
        self.resampled = problem.law is None
        if self.resampled and np.ptp(problem.exogenous.prices, axis=1).any():
            raise ValueError(
                "solve cannot take a price on a series, since IID draws would part each Δ from its "
                "price; evaluate gives the hindsight bound, and source=Markov.fit(series) a model "
                "that can be solved."
            )
        self.model = _model_of(problem)
        if self.resampled:
            problem = problem.resampled()
        self._problem = problem
        self._accuracy = (tolerance, checked_max_levels(problem, max_levels))
        self.task = problem.task
        self.kind = reference.reference_kind(problem)
        estimate = reference.optimal_cost(problem, *self._accuracy)
        self.cost, self.error, self.converged = estimate.cost, estimate.error, estimate.converged
        self.generation = estimate.generation
        self.loss_of_load_probability = estimate.loss_of_load_probability
        self.no_storage_cost = reference.no_storage_cost(problem)

    @cached_property
    def value_function(self) -> reference.ValueFunction | reference.RampedValue:
        """`grid` holds storage levels in MW, and `values[slot]` the relative cost to go at each.

        Under a ramp limit `values[slot]` has a row for each of the generator's last `outputs`.
        """
        return copy.deepcopy(reference.value_function(self._problem, *self._accuracy))

    @cached_property
    def policy(self) -> Optimal:
        """The optimal policy as an agent."""
        if self.kind == "proven":
            return Optimal(self._problem)
        value = reference.value_function(self._problem, *self._accuracy)
        return Optimal(self._problem, value=value)

    @cached_property
    def _thresholds(self) -> Thresholds:
        return best_thresholds(self._problem)

    @property
    def charge_threshold(self) -> float:
        """Sc of the best fixed pair, in MW."""
        return self._thresholds.charge

    @property
    def discharge_threshold(self) -> float:
        """Sd of the best fixed pair, in MW."""
        return self._thresholds.discharge

    @cached_property
    def threshold_cost(self) -> float:
        """The long-run cost of the best fixed pair."""
        return threshold_cost(self._problem, self._thresholds, *self._accuracy).cost

    @property
    def threshold_gap(self) -> float | None:
        """What fixed thresholds lose: threshold_cost / cost − 1, where the cost is above 0."""
        # Where thresholds are optimal, numerical error alone could make this negative.
        return max(self.threshold_cost / self.cost - 1, 0.0) if self.cost > 0 else None

    @property
    def replayed_cost(self) -> float | None:
        """On data, the cost of the best fixed pair along the real test split."""
        return rollout(self._asked, self._thresholds, split="test").cost if self.resampled else None

    def as_dict(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in _REPORTED}

    def __repr__(self) -> str:
        found = f"{self.task}, {self.kind}, cost={self.cost:.7g} ± {self.error:.1g}"
        caveat = f", for {self.model} and not for the series itself" if self.model else ""
        return f"Solution({found}{caveat})"


def _model_of(problem: Problem) -> str | None:
    if problem.law is None:
        return "IID draws from the series"
    chain = problem.exogenous.chain
    return "a chain fitted to the series" if chain and chain.series else None


def solve(
    task: Any, *, tolerance: float = TOLERANCE, max_levels: int | None = None, **overrides: Any
) -> Solution:
    """Find the least long-run cost of a task id or an environment.

    The grid is refined until the error is under `tolerance` times the cost. If that takes more
    than `max_levels` storage levels, it stops there and warns. A series has no law, so IID draws
    from its train split stand in, unless it has prices, with a warning if it is far from
    independent. Under a ramp limit the default tolerance stands for 1e-3.
    """
    tolerance = checks.number("tolerance", tolerance, 0, 1, above=True)
    problem = problem_of(task, **overrides)
    if tolerance == TOLERANCE:
        tolerance = reference.default_tolerance(problem)
    solution = Solution(problem, tolerance, max_levels)
    if solution.resampled and (strong := strong_autocorrelation(problem.series)):
        warnings.warn(
            f"The series is far from independent, with an autocorrelation of {strong[1]:.2f} at "
            f"lag {strong[0]}, so its own least cost may be far from that of IID draws; "
            "Markov.fit, or --markov, gives a model that persists.",
            stacklevel=2,
        )
    if not solution.converged:
        warnings.warn(
            f"The solver has not converged to a tolerance of {tolerance:g} on its finest grid: "
            f"the cost is {solution.cost:.6g} ± {solution.error:.2g}.",
            stacklevel=2,
        )
    return solution
