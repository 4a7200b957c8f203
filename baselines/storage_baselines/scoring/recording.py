"""The environment that lies under the copies of the user's wrappers, and records each slot."""

from array import array
from typing import Any

import gymnasium
import numpy as np

from storage_baselines.scoring.played import STATE, Played, series_length
from storage_env import StorageEnv
from storage_env.physics import Flows
from storage_env.problem import Problem

OBSERVATIONS_KEPT = 2048
_KEYS = (*STATE, "net_generation", "storage", "action", *Flows._fields)
Step = tuple[Any, Any, bool, bool, dict[str, Any]]


class RecordingEnv(StorageEnv):
    """A `StorageEnv` that keeps each slot's flows, whatever its wrappers report.

    Attributes:
        episodic: Whether episodes end. By default the system runs on.
        played: The slots of this run so far.
        restarts: How often it has been reset in the middle of this run.
        observations: The first observations of this run.
    """

    def __init__(self, problem: Problem) -> None:
        StorageEnv.__init__(self, problem)
        self._scored, self._pass = problem, series_length(problem)
        self.episodic = False
        self.begin(0)

    def begin(self, seed: int) -> None:
        """Have the next reset start a run with this seed."""
        self._run_seed, self._rows = seed, array("d")
        self.played = self.restarts = 0
        self.observations: list[np.ndarray] = []

    @property
    def reset_options(self) -> dict[str, Any] | None:
        """Each episode takes up a series where the last one stopped."""
        return {"start": self.played % self._pass} if self._pass else None

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        self.restarts += 0 < self.played < (self._pass or np.inf)
        seed = None if self.played else self._run_seed
        observation, info = super().reset(seed=seed, options=self.reset_options)
        self._before_slot = self.played if self._pass else 0, None, self._generation
        del self.observations[self.played :]
        self._keep(observation)
        return observation, info

    def step(self, action: Any) -> Step:
        if self._pass == self.played:  # a wrapper that repeats actions may overshoot the series
            RecordingEnv.reset(self)
        (slot, expected, last), storage = self._before_slot, self._storage
        if self.problem is not self._scored or expected not in (None, storage):
            raise ValueError(
                "A wrapper changes the system or its storage as it runs, so the task's optimum is "
                "no yardstick for it; score the agent without that wrapper."
            )
        branch = self._branches.item(self._cursor)
        observation, reward, terminated, truncated, info = super().step(action)
        net, after = info["net_generation"], info["storage"]
        self._rows.extend(
            (slot, branch, storage, last, net, after, np.asarray(action).item(), *self._flows)
        )
        self._before_slot, self.played = (
            (slot + 1, info["storage"], info["generation"]),
            self.played + 1,
        )
        self._keep(observation)
        return observation, reward, terminated, truncated and self.episodic, info

    def _keep(self, observation: np.ndarray) -> None:
        if self.played < OBSERVATIONS_KEPT:
            self.observations.append(observation.copy())

    def record(self, slots: int) -> Played:
        """The first slots of this run."""
        table = np.frombuffer(self._rows[: slots * len(_KEYS)]).reshape(slots, -1).T
        columns = dict(zip(_KEYS, table[:, None], strict=True))
        return Played(
            columns
            | {
                "slot": columns["slot"].astype(np.int64),
                "branch": columns["branch"].astype(np.int32),
            }
        )


class OptionalTimeLimit(gymnasium.wrappers.TimeLimit):
    """A time limit that holds only while the `RecordingEnv` under it is episodic."""

    def step(self, action: Any) -> Step:
        observation, reward, terminated, truncated, info = super().step(action)
        episodic = self.get_wrapper_attr("unwrapped").episodic
        return observation, reward, terminated, truncated and episodic, info
