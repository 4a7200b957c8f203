"""One environment dressed as a vector of them, so that vector wrappers can lie on it."""

from typing import Any

import numpy as np
from gymnasium.vector import VectorEnv
from gymnasium.vector.utils import batch_space, create_empty_array

from storage_baselines.scoring import nested
from storage_baselines.scoring.wrappers import is_from_library


class Lanes:
    """`count` lanes that all show one member's observation. The first lane's action is taken.

    Attributes:
        whole: Whether the member's observation is a batch already, and passes as it is.
        unlike: Whether the other lanes show something else, to see if wrappers mix them.
        flags: Whether the member's last step terminated, and whether it truncated.
    """

    def __init__(self, member: Any, count: int, metadata: dict[str, Any]) -> None:
        self.member, self.envs, self.num_envs, self.metadata = member, [member], count, metadata
        self.whole = self.unlike = False
        self.flags = False, False
        self._dtype = member.observation_space.dtype

    def get_attr(self, name: str, indices: Any = None) -> list[Any]:
        return [self.member.get_wrapper_attr(name)] * self.num_envs

    def _spread(self, observation: Any) -> Any:
        def spread(part: Any) -> Any:
            part = np.asarray(part, self._dtype)
            if self.whole:
                return part
            lanes = part[None].repeat(self.num_envs, axis=0)
            if self.unlike:
                lanes[1:] = 3 * lanes[1:] + 1
            return lanes

        return nested.mapped(spread, observation)

    def _step_member(self, actions: Any) -> tuple[Any, Any, Any, dict[str, Any]]:
        action = actions if self.whole else nested.first_of(actions)
        observation, reward, terminated, truncated, info = self.member.step(action)
        self.flags = terminated, truncated
        count = len(actions) if self.whole else self.num_envs
        never = np.zeros(count, bool)  # the scorer does the resetting
        return self._spread(observation), np.full(count, reward), never, info


class GymnasiumLanes(Lanes, VectorEnv[Any, Any, Any]):
    def __init__(self, member: Any, count: int, metadata: dict[str, Any]) -> None:
        Lanes.__init__(self, member, count, metadata)
        self.single_observation_space = member.observation_space
        self.single_action_space = member.action_space
        self.observation_space = batch_space(member.observation_space, count)
        self.action_space = batch_space(member.action_space, count)
        self.problem = member.unwrapped.problem

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.member.reset()
        return self._spread(observation), self._infos(info)

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        observations, rewards, never, info = self._step_member(actions)
        return observations, rewards, never, never.copy(), self._infos(info)

    def _infos(self, info: dict[str, Any]) -> dict[str, Any]:
        infos = {key: np.array([value] * self.num_envs) for key, value in info.items()}
        return infos | dict.fromkeys((f"_{key}" for key in info), np.ones(self.num_envs, bool))


class BaselinesLanes(Lanes):
    """As much of Stable-Baselines3's `VecEnv` as its wrappers use."""

    def __init__(self, member: Any, count: int, metadata: dict[str, Any]) -> None:
        super().__init__(member, count, metadata)
        self.observation_space, self.action_space = member.observation_space, member.action_space
        self.problem, self.unwrapped = member.unwrapped.problem, self

    def reset(self) -> Any:
        return self._spread(self.member.reset()[0])

    def step_async(self, actions: Any) -> None:
        self._actions = actions

    def step_wait(self) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        observations, rewards, never, info = self._step_member(self._actions)
        return observations, rewards, never, [dict(info) for _ in never]

    def step(self, actions: Any) -> tuple[Any, Any, Any, list[dict[str, Any]]]:
        self.step_async(actions)
        return self.step_wait()


class FirstLane:
    """The first lane of the outermost vector wrapper, as a single environment."""

    def __init__(self, top: Any, lanes: Lanes) -> None:
        self._top, self._lanes = top, lanes
        self._gymnasium = isinstance(lanes, GymnasiumLanes)
        prefix = "single_" if self._gymnasium else ""
        self.observation_space = getattr(top, f"{prefix}observation_space")
        self.action_space = getattr(top, f"{prefix}action_space")

    def reset(self) -> tuple[Any, None]:
        return self._first(self._top.reset()[0] if self._gymnasium else self._top.reset()), None

    def step(self, action: Any) -> tuple[Any, None, bool, bool, None]:
        if not self._lanes.whole:
            if self.action_space.shape is not None:
                action = np.reshape(action, self.action_space.shape)
            action = nested.stacked([action] * self._lanes.num_envs)
        observations, _, *ends, _ = self._top.step(action)
        terminated, truncated = self._lanes.flags
        terminated = terminated or (self._gymnasium and bool(ends[0][0]))
        return self._first(observations), None, terminated, truncated or bool(ends[-1][0]), None

    def _first(self, observations: Any) -> Any:
        return observations if self._lanes.whole else nested.first_of(observations)


def resize(wrapper: Any, count: int) -> None:
    """Fit the buffers that the libraries' vector wrappers hold to a number of lanes."""
    own = vars(wrapper)
    if "num_envs" in own:
        wrapper.num_envs = count
    for name in own.keys() & {"accumulated_reward", "_prev_dones", "returns"}:
        own[name] = np.zeros(count, np.float32) if is_from_library(wrapper) else own[name]
    if "out" in own and "wrapper" in own:
        acts = hasattr(wrapper, "actions")
        space = wrapper.env.single_action_space if acts else wrapper.single_observation_space
        wrapper.out = create_empty_array(space, count)
    if frames := own.get("stacked_obs"):
        for each in getattr(frames, "sub_stacked_observations", {None: frames}).values():
            each.stacked_obs = each.stacked_obs[:1]
