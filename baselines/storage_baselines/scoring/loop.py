"""The plain Gymnasium loop, which defines a score."""

from typing import Any

import gymnasium
import numpy as np

from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.nested import flat
from storage_baselines.scoring.played import Played, joined

_STEPS_BETWEEN_REPORTS = 256
_MOST_IDLE_STEPS = 10_000
CLOCK_STEPS = 256


class Loop:
    """One run of the agent as it was handed over, in each member of the copied environment."""

    def __init__(self, controller: Controller, seed: int) -> None:
        self._controller, self._stack = controller, controller.stack
        self._caller, self._env = controller.caller, controller.stack.env
        self._recorders = recorders = controller.stack.recorders
        self._is_baselines = not isinstance(self._env, gymnasium.Env | gymnasium.vector.VectorEnv)
        self._steps, self._restarts = 0, np.zeros(len(recorders))
        self._first_seen: list[Any] | None = [] if self._stack.unlisted else None
        for number, recorder in enumerate(recorders):
            recorder.begin(seed + number)
        self._reset(seed)

    def play(self, slots: int) -> "Loop":
        """Go on until the run has lasted `slots`."""
        recorders = self._recorders
        step = self._step_vector if self._stack.plays_vector else self._step
        while (done := (slowest := min(recorders, key=lambda each: each.played)).played) < slots:
            for _ in range(_STEPS_BETWEEN_REPORTS):
                if self._first_seen is not None:
                    self._look_for_a_clock(self._first_seen)
                step()
                self._steps += 1
                if slowest.played >= slots:
                    break
            self._controller.progress.advance(len(recorders) * (slowest.played - done))
            if self._steps > _MOST_IDLE_STEPS and not slowest.played:
                raise ValueError("The wrappers never step the storage environment under them.")
        return self

    def record(self, slots: int) -> Played:
        """The first slots of the run, with a row for each member."""
        self.play(slots)
        return joined([recorder.record(slots) for recorder in self._recorders])

    def _reset(self, seed: int | None = None) -> None:
        if self._is_baselines:
            self._env.seed(seed)
            self._observation = self._env.reset()
        elif self._controller.reads_task:
            own = self._stack.task.reset(seed=seed, options=self._recorders[0].reset_options)[0]
            self._observation = self._matching(own, self._env.reset(seed=seed)[0])
        else:
            self._observation = self._env.reset(seed=seed)[0]
        self._caller.reset()

    def _step(self) -> None:
        maps = self._stack.outer_maps
        action = maps.action(self._caller.one(maps.observation(self._observation)))
        own = self._stack.task.step(action)[0] if self._controller.reads_task else None
        self._observation, _, terminated, truncated, _ = self._env.step(action)
        if own is not None:
            self._matching(own, self._observation)
        if terminated:
            raise self._termination()
        if truncated:
            self._reset()

    def _step_vector(self) -> None:
        actions = self._caller.for_vector(self._observation, len(self._recorders))
        self._observation, _, terminated, *_, infos = self._env.step(actions)
        if self._is_baselines:  # its one flag stands for truncation too
            terminated = terminated & [not each.get("TimeLimit.truncated") for each in infos]
        if terminated.any():
            raise self._termination()
        restarts = np.array([recorder.restarts for recorder in self._recorders])
        if (starting := restarts > self._restarts).any():
            self._restarts = restarts
            self._caller.reset(starting)

    def _look_for_a_clock(self, seen: list[Any]) -> None:
        """Let episodes end if an entry of the observation counts their steps."""
        seen.append(flat(self._observation))
        stack = self._stack
        episode = min(self._controller.problem.episode_slots, stack.time_limit or np.inf)
        if len(seen) < CLOCK_STEPS and stack.recorders[0].played < episode - 1:
            return
        self._first_seen = None
        if "TimeAwareObservation" in stack.names or (
            _counts(seen) and not _counts(stack.recorders[0].observations)
        ):
            for recorder in stack.recorders:
                recorder.episodic = True

    def _matching(self, own: Any, copied: Any) -> Any:
        if not np.array_equal(flat(own), flat(copied)):
            raise ValueError(
                "The agent or a wrapper reads the state of the environment that you gave, which "
                "differs from the one scored; build it with the overrides and the split to be "
                "scored and freeze its statistics, or put what is read in the observation."
            )
        return copied

    def _termination(self) -> ValueError:
        return ValueError(
            f"One of the wrappers {', '.join(self._stack.names)} terminates episodes, but a score "
            "is the cost of a system that runs on; score the agent without it, or have it truncate."
        )


def start(controller: Controller, seed: int) -> Loop:
    """Begin a run. It ends the one before, since both would step the same copies."""
    controller.run = Loop(controller, seed)
    return controller.run


def _counts(observations: list[Any]) -> bool:
    """Whether some entry moves by the same amount in every step, once any frames have filled."""
    steps = np.diff(observations[len(observations) // 2 :], axis=0)
    return len(steps) > 2 and bool(
        (np.abs(steps - steps[0]) < 0.01 * np.abs(steps[0])).all(0).any()
    )
