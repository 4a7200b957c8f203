"""V and Q at any observation: one slot of the real physics, and then the grid's cost to go.

Q(observation, action) = reward − γ·E[cost to go from the next slot]
"""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from storage_baselines.policies import by_phase
from storage_baselines.solving.cells import Policy, States
from storage_baselines.solving.returns import Returns
from storage_baselines.solving.value import DiscreteGreedy, Greedy, Value
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.conversions import last_generation, observation_to_mw
from storage_env.problem import Problem


class Values:
    """The expected returns of one policy, in the reward's sign and units.

    Without a discount they are relative values: expected sums of the reward less its long-run mean.

    Attributes:
        discount: γ, which is 1 for relative values.
        error: An estimate of their typical numerical error: the root mean square change when the
            grid was last halved.
    """

    def __init__(
        self,
        problem: Problem,
        discount: float,
        returns: Returns,
        act: Callable[[np.ndarray], Floats] | None = None,
    ) -> None:
        self.discount, self.error = discount, returns.error
        self._problem, self._policy, self._act = problem, returns.policy, act
        ahead = discount * returns.value.tables - (discount == 1) * returns.estimate.cost
        self._ahead = Greedy(problem, Value(returns.value.grid, ahead))

    def value(self, observations: ArrayLike) -> Any:
        """V: the expected return of following the policy from each observation.

        Args:
            observations: One observation of the task, without any wrappers, or an array of them.

        Returns:
            A number for each observation.
        """
        seen = _checked(self._problem, observations)
        if self._act:
            return self.q_value(
                seen,
                self._act(seen.reshape(-1, seen.shape[-1]).astype(np.float32)).reshape(
                    seen.shape[:-1]
                ),
            )
        return self._returns(seen, lambda _, states: self._policy(states))

    def q_value(self, observations: ArrayLike, actions: ArrayLike) -> Any:
        """Q: the expected return of taking each action, and then following the policy.

        Args:
            observations: One observation of the task, without any wrappers, or an array of them.
            actions: The task's actions. They broadcast against the observations, so one
                observation may have many actions. A `Box` action's last axis of 1 may be left out.

        Returns:
            A number for each pair.
        """
        problem, seen = self._problem, _checked(self._problem, observations)
        taken = np.asarray(actions, np.float64)
        if taken.shape[-1:] == (1,) and (not problem.levels or taken.ndim == seen.ndim):
            taken = taken[..., 0]
        try:
            seen, taken = np.broadcast_arrays(seen, taken[..., None])
        except ValueError:
            raise ValueError(
                f"actions of shape {np.shape(actions)} do not match observations of shape "
                f"{seen.shape}; give one action for each observation."
            ) from None
        flat = taken[..., 0].ravel()
        return self._returns(seen, lambda rows, x: dynamics.act(problem, *x[2:], flat[rows])[:2])

    def _returns(self, seen: Floats, move: Callable[[Any, States], tuple[Floats, Floats]]) -> Any:
        problem, costs = self._problem, np.empty(seen[..., 0].size)
        for rows, states in _states(problem, seen):
            costs[rows] = self._ahead.totals(states, move(rows, states))
            if not problem.expected_risk:
                lost = states.net < dynamics.loss_edges(problem, *states[2:4])
                costs[rows] += problem.rates.lost.item(0) * lost
        return -costs.reshape(seen.shape[:-1])[()]


class DiscretePolicy:
    """The best of a task's discrete actions, as an agent."""

    def __init__(self, problem: Problem, greedy: Policy) -> None:
        assert isinstance(greedy, DiscreteGreedy)
        self.problem, self._greedy = problem, greedy

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        seen = _checked(self.problem, observation)
        actions = np.empty(seen[..., 0].size, np.int64)
        for rows, states in _states(self.problem, seen):
            actions[rows] = self._greedy.actions(states)
        return actions.reshape(seen.shape[:-1])[()], None


def _checked(problem: Problem, observations: ArrayLike) -> Floats:
    seen = np.asarray(observations, np.float64)
    storage = observation_to_mw(problem, seen)[0]
    if not np.isfinite(seen).all() or np.any((storage < 0) | (storage > problem.storage_capacity)):
        raise ValueError(
            "observations must be finite, with S/Smax from 0 to 1; give the task's own, from "
            "before any wrapper scales them."
        )
    return seen


def _states(problem: Problem, seen: Floats) -> Iterator[tuple[np.ndarray, States]]:
    storage, net = map(np.ravel, observation_to_mw(problem, seen))
    last = np.ravel(last_generation(problem, seen)) if problem.ramped else 0 * net
    return by_phase(problem, problem.period, seen, storage, last, net)
