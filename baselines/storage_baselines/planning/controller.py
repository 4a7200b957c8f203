"""The baseline `mpc`."""

from typing import Any

import numpy as np

from storage_baselines.planning.forecast import Forecast
from storage_baselines.planning.programme import Programme
from storage_baselines.solving import rounding
from storage_env import conversions, limits
from storage_env.checks import Floats
from storage_env.physics import Prices
from storage_env.problem import problem_of
from storage_env.sources import Law

HORIZON, LONGEST_HORIZON = 24, 10_000


class ModelPredictive:
    """Plan `horizon` slots ahead as if the forecast were certain, and take the first step.

    Under a law the forecast is its mean, and the prices are known. On a series both are forecast
    from the observations given since the last `reset`, so give it them in order.
    """

    call_budget = 2**14

    def __init__(self, env: Any, horizon: int = HORIZON) -> None:
        self.horizon = limits.size("horizon", horizon, 1, LONGEST_HORIZON)
        self.problem = problem = problem_of(env)
        self._programme = Programme(problem, self.horizon)
        self._forecasts: dict[int, tuple[Forecast, Forecast]] = {}
        if problem.law:
            self._means = np.array([_mean(problem.law, slot) for slot in range(problem.period)])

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
        """The action for one observation, or the actions for a batch with one run in each row."""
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
        """Δ and the price over the horizon, from the present slot on."""
        problem = self.problem
        if problem.law:
            slots = conversions.phase_of(observation, problem.period) + np.arange(self.horizon)
            return np.r_[net, self._means[slots[1:] % problem.period]], problem.exogenous.prices_at(
                slots
            )
        if row not in self._forecasts:
            day = max(round(24 / problem.slot_hours), 2)
            self._forecasts[row] = Forecast(day), Forecast(day)
        nets, prices = self._forecasts[row]
        nets.see(net)
        if not problem.priced:
            return nets.ahead(self.horizon), Prices(np.ones(self.horizon))
        prices.see(float(conversions.current_price(problem, observation)))
        return nets.ahead(self.horizon), Prices(prices.ahead(self.horizon))


def _mean(law: Law, slot: int) -> float:
    return law.mean if law.period == 1 else law.highest - law.shortfall(law.highest, slot)
