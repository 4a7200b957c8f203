"""The environment in which the deep learners practise. They are scored on the task itself."""

import math
from typing import Any

import numpy as np
from gymnasium import spaces
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from storage_agents.portable.stretch import Stretch, bent
from storage_agents.training.scaling import RewardStandardizer, typical_price
from storage_agents.training.vec_env import StorageVecEnv
from storage_env.problem import Problem


class Practice(StorageVecEnv):
    """The task under the settings `envs`, `exploring_starts`, `storage_credit` and `unaided`."""

    def __init__(
        self,
        problem: Problem,
        settings: dict[str, Any],
        reward_divisor: float,
        stretch: Stretch | None,
    ) -> None:
        self._start_bend = 0.0
        if slots := settings.get("exploring_starts"):
            # A daily cycle starts at hour 0, so its episodes must span the day.
            problem = problem.changed(
                episode_slots=slots * problem.period, initial_storage="random"
            )
            self._start_bend = math.asinh(stretch.gains[0]) if stretch else 0.0
        super().__init__(problem, settings["envs"])
        self._divisor = reward_divisor
        self._standardized = RewardStandardizer() if settings.get("unaided") else None
        saving = typical_price(problem) * problem.system.discharge_efficiency
        self._credit = settings.get("storage_credit", 0.0) * saving
        self._choices = None
        if stretch and "levels" in settings:
            self._choices = stretch.action(np.linspace(-1, 1, settings["levels"]))
            self.action_space = spaces.Discrete(settings["levels"])

    def _reset(self, rows: np.ndarray, start: int | None = None) -> None:
        super()._reset(rows, start)
        if self._start_bend:  # evenly over the levels as the learner sees them
            capacity, storage = self.problem.storage_capacity, self._batch.storage
            storage[rows] = capacity * bent(storage[rows] / capacity, self._start_bend)

    def step_wait(self) -> VecEnvStepReturn:
        """With no more in `info` than a learner reads, which is faster."""
        before = self._batch.storage.copy()
        actions = self._actions if self._choices is None else self._choices[self._actions]
        step = self._batch.step(actions)
        rewards = step.rewards + self._credit * (self._batch.storage - before)
        if self._standardized:
            rewards = self._standardized(rewards)
        infos: list[dict[str, Any]] = [{}] * self.num_envs
        observations, ended = step.observations, step.truncated.nonzero()[0]
        if ended.size:
            for row in ended:
                infos[row] = {
                    "TimeLimit.truncated": True,
                    "terminal_observation": observations[row],
                }
            self._reset(ended)
            observations = self._batch.observe()
        return observations, rewards.astype(np.float32) / self._divisor, step.truncated, infos
