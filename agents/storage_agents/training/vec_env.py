"""The batched environment, as Stable-Baselines3 wants it."""

from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from storage_env.envs import tape
from storage_env.envs.batch import Batch
from storage_env.envs.info import FLOWS, after_reset
from storage_env.envs.rendering import METADATA
from storage_env.problem import problem_of


class StorageVecEnv(VecEnv):
    """`num_envs` environments that match Stable-Baselines3's `DummyVecEnv` step for step.

    `task`, `render_mode` and `overrides` are as for `StorageEnv`. The environments share their
    attributes, so `set_attr` must set all, and `env_method` can call only `render`.
    """

    def __init__(
        self, task: Any, num_envs: int = 1, render_mode: str | None = None, **overrides: Any
    ) -> None:
        self.problem = problem = problem_of(task, **overrides)
        self.render_mode = render_mode
        self._batch = Batch(problem, num_envs, None, render_mode)
        super().__init__(self._batch.size, problem.observation_space(), problem.action_space())
        self.metadata = dict(METADATA)

    @property
    def np_random(self) -> Any:
        """The generator of each environment. Setting them redraws all that is not yet observed."""
        return tuple(self._batch.generators)

    @np_random.setter
    def np_random(self, generators: Any) -> None:
        self._batch.set_generators(generators)

    def reset(self) -> np.ndarray:
        starts = [tape.start_option(self.problem, options) for options in self._options]
        self._batch.seed(range(self.num_envs), self._seeds)
        for start in set(starts):
            self._reset(np.flatnonzero([each == start for each in starts]), start)
        self._reset_seeds()
        self._reset_options()
        return self._batch.observe()

    def _reset(self, rows: np.ndarray, start: int | None = None) -> None:
        self._batch.reset(rows, start)
        for row in rows:
            self.reset_infos[row] = after_reset(self.problem, self._batch.storage.item(row))

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        step = self._batch.step(self._actions)
        flows = step.flows.tolist()
        rows = zip(*flows[: len(FLOWS)], step.lost.tolist(), step.truncated.tolist(), strict=True)
        # A literal builds twice as fast as dict(zip(...)), and this is most of the step's time.
        infos: list[dict[str, Any]] = [
            {
                "net_generation": net,
                "generation": generation,
                "charge": charge,
                "discharge": discharge,
                "curtailed": curtailed,
                "unserved": unserved,
                "storage": storage,
                "loss_of_load": lost,
                "TimeLimit.truncated": end,
            }
            for net, generation, charge, discharge, curtailed, unserved, storage, lost, end in rows
        ]
        for key, values in zip(self._batch.keys[len(FLOWS) :], flows[len(FLOWS) :], strict=True):
            for info, value in zip(infos, values, strict=True):
                info[key] = value
        observations, ended = step.observations, step.truncated.nonzero()[0]
        if ended.size:
            for row in ended:
                infos[row]["terminal_observation"] = observations[row]
            self._reset(ended)
            observations = self._batch.observe()
        return observations, step.rewards.astype(np.float32), step.truncated, infos

    def close(self) -> None:
        self._batch.close()

    def get_images(self) -> list[np.ndarray | None]:
        if self.render_mode != "rgb_array":
            return [None] * self.num_envs
        return [self._batch.render(row) for row in range(self.num_envs)]

    def render(self, mode: str | None = None) -> Any:
        if self.render_mode in ("ansi", "human"):
            return self._batch.render(0)
        return super().render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise ValueError("The environments share their attributes, so set_attr must set all.")
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "render":
            raise AttributeError(
                f"A batch has no single environments on which to call {method_name!r}; "
                "use DummyVecEnv for that."
            )
        return [self._batch.render(row) for row in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
