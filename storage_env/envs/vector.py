"""The Gymnasium vector environment behind `gym.make_vec`."""

from collections.abc import Sequence
from enum import Enum
from numbers import Integral
from typing import TYPE_CHECKING, Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space
from numpy.typing import NDArray

from storage_env import checks, limits
from storage_env.envs import tape
from storage_env.envs.family import family_of
from storage_env.envs.rendering import METADATA
from storage_env.envs.single import StorageEnv
from storage_env.problem import Problem

if TYPE_CHECKING:
    from storage_env.envs.batch import Step

Flags = NDArray[np.bool_]
# Gymnasium 1.0 has the first mode alone, and no name for it.
AutoresetMode: Any = getattr(gymnasium.vector, "AutoresetMode", None) or Enum(
    "AutoresetMode", {"NEXT_STEP": "NextStep", "SAME_STEP": "SameStep", "DISABLED": "Disabled"}
)
_NONE = np.empty(0, np.int64)


def make_single(**arguments: Any) -> StorageEnv:
    """The tasks' entry point, to which `make_vec` in sync or async mode passes all its keywords."""
    if "autoreset_mode" in arguments:
        raise ValueError(
            "A single environment takes no autoreset_mode; with vectorization_mode='sync' or "
            "'async', give make_vec vector_kwargs={'autoreset_mode': ...}."
        )
    return StorageEnv(**arguments)


make_single.metadata = METADATA  # type: ignore[attr-defined]  # gym.make reads the render modes


class StorageVectorEnv(VectorEnv[Any, Any, Any]):
    """`num_envs` copies of `StorageEnv`, which give what `SyncVectorEnv` gives for the same seeds.

    `autoreset_mode` is a `gymnasium.vector.AutoresetMode` or its value. A constant of the system
    may have one value for each environment, as in `storage_capacity=[50, 100, 200]`.
    """

    metadata = METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        task: Any = "SingleBus-v0",
        *,
        autoreset_mode: Any = AutoresetMode.NEXT_STEP,
        max_episode_steps: int | None = None,
        render_mode: str | None = None,
        **overrides: Any,
    ) -> None:
        from storage_env.envs.batch import Batch  # a single environment needs no Numba

        self.num_envs = limits.size("num_envs", num_envs, 1, limits.ENVIRONMENTS)
        problem, family = family_of(task, self.num_envs, overrides)
        self._batch = Batch(problem, self.num_envs, max_episode_steps, render_mode, family)
        if not isinstance(autoreset_mode, AutoresetMode):
            checks.choice("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self.autoreset_mode = AutoresetMode(autoreset_mode)
        self.metadata = METADATA | {"autoreset_mode": self.autoreset_mode}
        self.render_mode = render_mode
        self.single_observation_space = problem.observation_space()
        self.single_action_space = problem.action_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self._ended = _NONE
        self._mask_keys = [f"_{key}" for key in (*self._batch.keys, "loss_of_load")]
        self._everywhere = np.ones((len(self._mask_keys), self.num_envs), np.bool_)

    @property
    def problem(self) -> Problem:
        """The problem that all environments share."""
        if self._batch.family:
            raise ValueError("These environments are different systems; give one of them instead.")
        return self._batch.problem

    @property
    def np_random(self) -> Any:
        """The generator of each environment. Setting them redraws all that is not yet observed."""
        return tuple(self._batch.generators)

    @np_random.setter
    def np_random(self, generators: Any) -> None:
        self._batch.set_generators(generators)

    @property
    def np_random_seed(self) -> Any:
        """The seed of each environment."""
        return tuple(self._batch.seeds)

    def reset(
        self,
        *,
        seed: int | Sequence[int | None] | None = None,
        options: dict[str, Any] | None = None,
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        options = dict(options or {})
        mask = np.asarray(options.pop("reset_mask", self._everywhere[0]))
        if mask.shape != (self.num_envs,) or mask.dtype != np.bool_:
            raise ValueError(f"reset_mask must be an array of {self.num_envs} booleans.")
        start = tape.start_option(self._batch.problem, options)
        rows = np.flatnonzero(mask)
        self._batch.seed(rows.tolist(), self._seeds(seed))
        self._batch.reset(rows, start)
        self._ended = np.setdiff1d(self._ended, rows)
        flows, lost = np.zeros((len(self._batch.keys), self.num_envs)), np.zeros_like(mask)
        self._as_after_reset(flows, lost, rows)
        return self._batch.observe(), self._info(flows, lost, self._everywhere & mask)

    def step(self, actions: Any) -> tuple[Any, Any, Flags, Flags, dict[str, Any]]:
        if self._ended.size and self.autoreset_mode is AutoresetMode.DISABLED:
            raise ResetNeeded(
                f"Environment {self._ended[0]} has ended; reset it with options['reset_mask']."
            )
        step = self._batch.step(actions)
        waiting, self._ended = self._ended, step.truncated.nonzero()[0]
        finals: dict[str, Any] = {}
        if self._ended.size and self.autoreset_mode is AutoresetMode.SAME_STEP:
            finals = self._final_info(step)
            waiting, self._ended = self._ended, _NONE

        observations = step.observations
        if waiting.size:
            self._batch.reset(waiting)
            observations = self._batch.observe()
            self._as_after_reset(step.flows, step.lost, waiting)
        info = self._info(step.flows, step.lost, self._everywhere.copy())
        info.update(finals)
        if self.render_mode == "human":
            self.render()
        return observations, step.rewards, np.zeros(self.num_envs, np.bool_), step.truncated, info

    def render(self) -> tuple[Any, ...]:
        """One frame for each environment. A window shows the first alone."""
        shown = 1 if self.render_mode == "human" else self.num_envs
        return tuple(self._batch.render(row) for row in range(shown))

    def close_extras(self, **kwargs: Any) -> None:
        self._batch.close()

    def _seeds(self, seed: Any) -> Sequence[int | None]:
        if seed is None:
            return [None] * self.num_envs
        if isinstance(seed, Integral):
            return range(int(seed), int(seed) + self.num_envs)
        if len(seed) != self.num_envs:
            raise ValueError(f"seed must be one integer or {self.num_envs}, not {len(seed)}.")
        return [None if each is None else int(each) for each in seed]

    def _final_info(self, step: "Step") -> dict[str, Any]:
        ended = step.truncated
        observations = np.full(self.num_envs, None, object)
        for row in self._ended:
            observations[row] = step.observations[row]
        masks = self._everywhere & ended
        return {
            "final_obs": observations,
            "_final_obs": ended.copy(),
            "final_info": self._info(np.where(ended, step.flows, 0.0), step.lost & ended, masks),
            "_final_info": ended.copy(),
        }

    def _as_after_reset(self, flows: checks.Floats, lost: Flags, rows: NDArray[np.int64]) -> None:
        flows[:, rows], lost[rows] = 0.0, False
        flows[self._batch.keys.index("storage"), rows] = self._batch.storage[rows]

    def _info(self, flows: checks.Floats, lost: Flags, masks: Flags) -> dict[str, Any]:
        # Zipping strictly would have NumPy raise at each array's end, which is slow.
        info = dict(zip(self._batch.keys, flows, strict=False), loss_of_load=lost)
        info.update(zip(self._mask_keys, masks, strict=False))
        return info
