"""The environment that lies under the user's wrappers while an agent is scored."""

from typing import Any

import numpy as np

from storage_env import StorageEnv
from storage_env.envs.info import after_reset
from storage_env.problem import Problem


class Bus(StorageEnv):
    """A `StorageEnv` that keeps a record of each run, whatever its wrappers report.

    Only the first reset after `begin` starts afresh; through later ones the system runs on. After
    `pose` it plays nothing, but shows a given observation and notes the action that comes back.

    Attributes:
        record: For each slot (Δ, S before it, G, whether load was lost, the action).
        seen: The observation before each slot, if the run keeps them.
        chance: The generator that wrappers get as `np_random`, so that they leave Δ alone.
        episodic: Whether wrappers are told when the task's episodes end.
    """

    def __init__(self, problem: Problem, episodic: bool = False) -> None:
        StorageEnv.__init__(self, problem)
        self.episodic = episodic
        self.chance = self._np_random = np.random.default_rng(0)
        self.record: list[tuple[Any, ...]] = []
        self.seen: list[Any] | None = None
        self.answers: list[Any] = []
        self._problem = problem
        self._posed: Any = None
        self._unused: Any = None
        self._beginning: tuple[int, float | None] | None = (0, None)
        self._level = 0.0
        self._episode_start = 0

    def begin(self, seed: int, storage: float | None = None, keep: bool = False) -> None:
        """Have the next reset start a run, from slot 0 and at `storage` if it is given."""
        self._beginning, self._posed = (seed, storage), None
        self.record, self.seen = [], [] if keep else None
        bits = self.chance.bit_generator
        if bits.state != self._unused:  # else it stays, so that a move shows a wrapper's draw
            self._unused = bits.state = np.random.PCG64([seed, 2]).state

    def pose(self, observation: Any) -> None:
        self._posed, self.answers = observation, []

    @property
    def storage(self) -> float:
        return self._storage

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        if self._posed is not None:
            return self._posed.copy(), after_reset(self._problem, 0.0)
        if self._beginning:
            (seed, storage), self._beginning = self._beginning, None
            super().reset(seed=seed, options=None if self._problem.law else {"start": 0})
            self._of_nets, self._np_random = self._np_random, self.chance
            self._storage = self._storage if storage is None else storage
        self._episode_start = len(self.record)
        return self._observe(), after_reset(self._problem, self._storage)

    def step(self, action: Any) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        if self._posed is not None:
            self.answers.append(np.array(action))
            return self._posed.copy(), 0.0, False, False, after_reset(self._problem, 0.0)
        before = self._storage
        if self.problem is not self._problem or (self.record and before != self._level):
            raise ValueError(
                "A wrapper changes the system or its storage as it runs, so the task's optimum is "
                "no yardstick for it; score the agent without that wrapper."
            )
        if self._slot >= self._source_end:  # a wrapper that repeats actions may overshoot
            return self._observe(), 0.0, False, True, after_reset(self._problem, before)
        if self.seen is not None:
            self.seen.append(StorageEnv._observe(self))
        self._np_random = self._drawn_by = self._of_nets
        observation, reward, _, _, info = super().step(action)
        self._np_random, self._level = self.chance, self._storage
        number = None if self.seen is None else np.asarray(action).item()
        flows = info["generation"], info["loss_of_load"]
        self.record.append((info["net_generation"], before, *flows, number))
        ended = self._slot >= self._source_end or (
            self.episodic and len(self.record) - self._episode_start >= self._problem.episode_slots
        )
        return observation, reward, False, ended, info


def bus_for(problem: Problem, like: Any, episodic: bool) -> Bus:
    """A bus that also behaves as `like` does, if that is of a subclass of `StorageEnv`."""
    kind = type(like) if isinstance(like, StorageEnv) else StorageEnv
    bus: Bus = object.__new__(Bus if kind is StorageEnv else type(kind.__name__, (kind, Bus), {}))
    Bus.__init__(bus, problem, episodic)
    return bus
