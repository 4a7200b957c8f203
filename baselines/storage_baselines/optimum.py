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
        resampled: Whether a series stood for the law, as IID draws from its values.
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
        With a discount it is the discounted cost to go.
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
        """V* and Q* with their numerical `error`. With `levels`, the best among those actions."""
        if self.resampled:
            raise ValueError(
                "A series has no true values; solve source=Markov.fit(series) instead."
            )
        return Values(self._problem, self.discount, self._returns)

    def value(self, observations: ArrayLike) -> Any:
        """V*: the best expected return, or without a discount the relative value.

        Args:
            observations: One observation of the task, or an array of them.

        Returns:
            A number for each, in the reward's sign and units.
        """
        return self.values.value(observations)

    def q_value(self, observations: ArrayLike, actions: ArrayLike) -> Any:
        """Q*: the expected return of taking an action, and acting optimally afterwards.

        Args:
            observations: One observation of the task, or an array of them.
            actions: The task's actions, which broadcast against the observations.

        Returns:
            A number for each pair, in the reward's sign and units.
        """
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
        """The long-run cost of the best fixed pair."""
        return threshold_cost(self._problem, self._thresholds, *self._accuracy).cost

    @property
    def threshold_gap(self) -> float | None:
        """What fixed thresholds lose: threshold_cost / cost − 1, where the cost is above 0."""
        # Numerical error alone could make this negative, but thresholds can beat a discount.
        least = -np.inf if self._differs else 0.0
        return max(self.threshold_cost / self.cost - 1, least) if self.cost > 0 else None

    @property
    def replayed_cost(self) -> float | None:
        """On data, the cost of the best fixed pair along the real test split."""
        return rollout(self._asked, self._thresholds, split="test").cost if self.resampled else None

    def as_dict(self) -> dict[str, Any]:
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
    """Find the least long-run cost of a task id or an environment.

    The grid is refined until the error is under `tolerance` times the cost. If that takes more
    than `max_levels` storage levels, it stops there and warns. A series has no law, so IID draws
    from its train split stand in, unless it has prices, with a warning if it is far from
    independent. Under a ramp limit or a discount the default tolerance stands for 1e-3. Under a
    discount it stands for 2e-3 with a ramp limit, and for 5e-3 with `levels`.

    Args:
        task: A task id or an environment.
        tolerance: The error to reach, as a share of the cost.
        max_levels: The most storage levels in a grid.
        discount: γ for one slot, above 0 and at most 1. If it is below 1, the policy is the one
            with the best discounted return, and the cost is that policy's long-run mean.
        overrides: Any arguments of the environment.

    Returns:
        The policy, its cost and its values.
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
