"""The plain Gymnasium loop, by which all other ways of scoring are checked."""

from contextlib import nullcontext
from typing import Any

import numpy as np

from storage_baselines.scoring import nested
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.stack import warn_of_short_episodes
from storage_env.checks import Floats
from storage_env.tasks import DEFAULTS

_STEPS_BETWEEN_REPORTS = 256
_MOST_IDLE_STEPS = 10_000
_EXCHANGES_KEPT = 128


class Loop:
    """One run of an agent through its wrappers, with its memory cleared first.

    Attributes:
        exchanges: If the run is kept, what the agent saw and answered in its first steps.
        episode: The slots in the first episode, once a wrapper has ended it.
    """

    def __init__(
        self, controller: Controller, seed: int, storage: float | None = None, keep: bool = False
    ) -> None:
        self._controller, self._keep = controller, keep
        self.bus = controller.stack.bus
        self.exchanges: list[tuple[Floats, Any]] = []
        self.episode: int | None = None
        self._steps, self._ended = 0, False
        self._live = controller.stack.standing_in if controller.holds_its_env else nullcontext
        with self._live():
            self._observation = controller.stack.start(seed, storage, keep)
            controller.caller.forget()

    def play(self, slots: int) -> "Loop":
        """Go on until the run has lasted `slots`."""
        record = self.bus.record
        with self._live():
            while (done := len(record)) < slots:
                for _ in range(_STEPS_BETWEEN_REPORTS):
                    self._step()
                    if len(record) >= slots:
                        break
                self._controller.count(min(len(record), slots) - done)
                if self._steps > _MOST_IDLE_STEPS and not record:
                    raise ValueError("The wrappers never step the storage environment under them.")
        return self

    def _step(self) -> None:
        caller, env = self._controller.caller, self._controller.stack.env
        if self._ended:
            self._observation = env.reset()[0]
            caller.forget()
        kept = self._keep and self._steps < _EXCHANGES_KEPT
        seen = nested.flat(self._observation) if kept else None
        action = caller.one(self._observation)
        if env is self.bus:
            action = self._controller.checked(action)
        if seen is not None:
            self.exchanges.append((seen, nested.mapped(np.array, action)))
        self._observation, _, terminated, self._ended, _ = env.step(action)
        self._steps += 1
        if terminated:
            raise ValueError(
                f"One of the wrappers {', '.join(self._controller.stack.names)} terminates "
                "episodes, but a score is the cost of a system that runs on; score the agent "
                "without it, or have it truncate."
            )
        if self._ended and self.episode is None:
            self._end_first_episode()

    def _end_first_episode(self) -> None:
        self.episode, problem = len(self.bus.record), self._controller.problem
        by_a_wrapper = problem.law or self.episode < problem.series.size
        if by_a_wrapper and not self.bus.episodic and self.episode < DEFAULTS["episode_slots"]:
            warn_of_short_episodes(self.episode)

    def transcript(self) -> tuple[np.ndarray, Floats]:
        """The task's own observation and action in each slot of a run that is kept."""
        return np.array(self.bus.seen), np.array([slot[-1] for slot in self.bus.record], float)
