"""The baseline `mpc`."""

from typing import Any

import numpy as np

from storage_baselines.planning.forecast import Forecast
from storage_baselines.planning.programme import Programme
from storage_baselines.solving import rounding
from storage_env import conversions, limits
from storage_env.checks import Floats
from storage_env.physics import Prices
from storage_env.problem import Problem, problem_of

HORIZON, LONGEST_HORIZON = 24, 10_000


class ModelPredictive:
    """Model predictive control: plan as if the forecast were certain, and take the first step.

    Under a known distribution the forecast is the mean, given the present state. On a series, all
    that `lookahead` does not show is forecast from the observations since the last `reset`, so
    give them in order.

    Args:
        env: A task id or an environment.
        horizon: How many slots a plan covers; 24 by default.
    """

    call_budget = 2**14

    def __init__(self, env: Any, horizon: int = HORIZON) -> None:
        self.horizon = limits.size("horizon", horizon, 1, LONGEST_HORIZON)
        self.problem = problem = problem_of(env)
        self._programme = Programme(problem, self.horizon)
        self._forecasts: dict[int, list[Forecast]] = {}
        if problem.law:
            nets = np.array([_mean(problem, slot) for slot in range(problem.period)])
            self._states = np.array([nets, *problem.exogenous.prices.reshape(-1, *nets.shape)])

    def reset(self) -> None:
        """Forget the series seen so far."""
        self._forecasts.clear()

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """Return `(action, None)` for an `observation`, or for a batch with one run in each row.

        `episode_start` marks the rows to reset. `state` and `deterministic` are ignored.
        """
        observation = np.asarray(observation)
        for row in np.flatnonzero(False if episode_start is None else episode_start).tolist():
            self._forecasts.pop(row, None)
        if observation.ndim == 1:
            return self._action(0, observation), None
        return np.array([self._action(*each) for each in enumerate(observation)]), None

    def _action(self, row: int, observation: np.ndarray) -> Any:
        problem = self.problem
        storage, net = map(float, conversions.observation_to_mw(problem, observation))
        last = float(conversions.last_generation(problem, observation)) if problem.ramped else 0.0
        power, generation = self._programme.first_step(
            storage, last, *self._outlook(row, observation, net)
        )
        # A plan holds just enough for a deficit, and a float32 must not land a hair short of it.
        margin = rounding.MARGIN * (storage + abs(net) + last)
        if problem.action == "generation":
            return conversions.generation_to_action(problem, generation + margin, observation)
        return conversions.power_to_action(problem, power + margin, observation)

    def _outlook(self, row: int, observation: np.ndarray, net: float) -> tuple[Floats, Prices]:
        """Δ and the prices over the horizon, from the present slot on."""
        problem, seen = self.problem, conversions.known_prices(self.problem, observation)
        if problem.law:
            phase = int(conversions.phase_of(observation, problem.period))
            branch = problem.exogenous.branch_of(phase, np.array([net]), seen.buy[:1]).item()
            nets, *prices = self._expected(phase, branch)
            return np.r_[net, nets[1:]], Prices(*prices)
        if row not in self._forecasts:
            day = max(round(24 / problem.slot_hours), 2)
            self._forecasts[row] = [Forecast(day) for _ in range(1 + len(seen))]
        nets, *prices = (
            forecast.ahead(self.horizon, known)
            for forecast, known in zip(self._forecasts[row], ([net], *seen), strict=True)
        )
        return nets, Prices(*prices)

    def _expected(self, phase: int, branch: int) -> Floats:
        """The mean of Δ and of each price in the coming slots, given the exogenous state."""
        exogenous, means = self.problem.exogenous, np.empty((len(self._states), self.horizon))
        shares = np.eye(1, exogenous.width, branch)[0]
        for step in range(self.horizon):
            means[:, step] = self._states[:, (phase + step) % exogenous.period] @ shares
            shares = shares @ exogenous.transitions(phase + step)
        return means


def _mean(problem: Problem, slot: int) -> Any:
    """Of Δ, in each branch of a slot."""
    law = problem.law
    assert law
    if problem.exogenous.chain:
        return problem.exogenous.outcomes(slot)[0][:, 0]
    return [law.mean if law.period == 1 else law.highest - law.shortfall(law.highest, slot)]
