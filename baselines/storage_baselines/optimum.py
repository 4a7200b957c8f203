"""`solve`: the best causal policy of a task, its cost, and the best fixed thresholds."""

import copy
import warnings
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from storage_baselines.dependence import strong_autocorrelation
from storage_baselines.policies import Optimal, Rule
from storage_baselines.solving import reference, returns
from storage_baselines.solving.refinement import TOLERANCE, Accuracy, checked_max_levels
from storage_baselines.solving.thresholds import best_thresholds, proven_thresholds, threshold_cost
from storage_baselines.values import DiscretePolicy, Values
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
        kind: `"proven"` if a theorem gives the policy, else `"computed"`, as with any discount.
        discount: γ, which is 1 if there is none.
        cost: The least long-run cost per slot, or with a discount that of the discounted optimum.
        error: An estimate of the cost's absolute numerical error, made to err on the large side.
        converged: Whether the tolerance was reached.
        generation, loss_of_load_probability: Mean G in MW, and the share of slots that lose load.
        no_storage_cost: The least cost per slot with no store.
        resampled: Whether IID draws from a series were solved in its place.
        model: What was solved in place of a series, or None. Its least cost is no bound on the
            series' own.
    """

    def __init__(
        self, problem: Problem, tolerance: float, max_levels: int | None, discount: float = 1.0
    ) -> None:
        self._asked, self.discount = problem, discount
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
        self.kind = reference.reference_kind(problem) if discount == 1 else "computed"
        # The theorems' policies are best over every horizon, and so under every discount.
        self._differs = discount < 1 and bool(problem.levels or not proven_thresholds(problem))
        estimate = (
            self._returns.estimate
            if self._differs
            else reference.optimal_cost(problem, *self._accuracy)
        )
        self.cost, self.error, self.converged = estimate.cost, estimate.error, estimate.converged
        self.generation = estimate.generation
        self.loss_of_load_probability = estimate.loss_of_load_probability
        self.no_storage_cost = reference.no_storage_cost(problem)

    @cached_property
    def value_function(self) -> reference.ValueFunction | reference.RampedValue:
        """`grid` holds storage levels in MW, and `values[slot]` the relative cost to go at each.

        Under a ramp limit `values[slot]` has a row for each of the generator's last `outputs`.
        A `Markov` source adds a first axis to it. With a discount the cost to go is discounted.
        """
        if self.discount < 1:
            return copy.deepcopy(reference.tables_of(self._problem, self._returns.value))
        return copy.deepcopy(reference.value_function(self._problem, *self._accuracy))

    @cached_property
    def _returns(self) -> returns.Returns:
        problem, (tolerance, max_levels) = self._problem, self._accuracy
        if problem.levels and self.discount == 1:  # the cost is then that of continuous actions
            tolerance = max(tolerance, returns.default_tolerance(problem))
        return returns.best(problem, self.discount, Accuracy(tolerance, max_levels))

    @cached_property
    def values(self) -> Values:
        """The optimal `Values`, V* and Q*. With `levels`, the best among those actions."""
        if self.resampled:
            raise ValueError(
                "A series has no true values; solve source=Markov.fit(series) instead."
            )
        return Values(self._problem, self.discount, self._returns)

    def value(self, observations: ArrayLike) -> Any:
        """Return V* at `observations`, as `Values.value` does."""
        return self.values.value(observations)

    def q_value(self, observations: ArrayLike, actions: ArrayLike) -> Any:
        """Return Q* at `observations` and `actions`, as `Values.q_value` does."""
        return self.values.q_value(observations, actions)

    @cached_property
    def policy(self) -> Rule | DiscretePolicy:
        """The optimal policy as an agent."""
        if self._differs:
            kind = DiscretePolicy if self._problem.levels else Rule
            return kind(self._problem, self._returns.policy)
        if proven_thresholds(self._problem):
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
        """The long-run cost per slot of the best fixed pair."""
        return threshold_cost(self._problem, self._thresholds, *self._accuracy).cost

    @property
    def threshold_gap(self) -> float | None:
        """What fixed thresholds lose, `threshold_cost / cost − 1`, if the cost is above 0."""
        # Numerical error alone could make this negative, but thresholds can beat a discount.
        least = -np.inf if self._differs else 0.0
        return max(self.threshold_cost / self.cost - 1, least) if self.cost > 0 else None

    @property
    def replayed_cost(self) -> float | None:
        """On a series, the cost per slot of the best fixed pair along its test split, else None."""
        return rollout(self._asked, self._thresholds, split="test").cost if self.resampled else None

    def as_dict(self) -> dict[str, Any]:
        """Return the figures in JSON-able form."""
        return {
            name: getattr(self, name) for name in _REPORTED + ["discount"] * (self.discount < 1)
        }

    def __repr__(self) -> str:
        found = f"{self.task}, {self.kind}, cost={self.cost:.7g} ± {self.error:.1g}"
        found += f", discount={self.discount}" * (self.discount < 1)
        caveat = f", for {self.model} and not for the series itself" if self.model else ""
        return f"Solution({found}{caveat})"


def _model_of(problem: Problem) -> str | None:
    if problem.law is None:
        return "IID draws from the series"
    chain = problem.exogenous.chain
    return "a chain fitted to the series" if chain and chain.series else None


def solve(
    task: Any,
    *,
    tolerance: float = TOLERANCE,
    max_levels: int | None = None,
    discount: float | None = None,
    **overrides: Any,
) -> Solution:
    """Find the optimal policy of a task, and its long-run cost.

    A series has no known distribution, so IID draws from its train split stand in, with a warning
    if it is far from independent. A series whose prices vary is refused.

    Args:
        task: A task id or an environment.
        tolerance: The error to refine the grid to, as a share of the cost. The default, 2e-4,
            stands for 1e-3 under a ramp limit or a discount, 2e-3 under both, and 5e-3 under a
            discount with `levels`.
        max_levels: The most storage levels in a grid. If they are too few, there is a warning.
        discount: γ for one slot, above 0 and at most 1. If it is below 1, the policy is the one
            with the best discounted return, and the cost is that policy's long-run mean.
        overrides: Any arguments of the environment.

    Returns:
        A `Solution`, with the policy, its cost and its values.
    """
    tolerance = checks.number("tolerance", tolerance, 0, 1, above=True)
    discount, problem = returns.checked_discount(discount), problem_of(task, **overrides)
    if tolerance == TOLERANCE and discount < 1:
        tolerance = returns.default_tolerance(problem)
    elif tolerance == TOLERANCE:
        tolerance = reference.default_tolerance(problem)
    solution = Solution(problem, tolerance, max_levels, discount)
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
