"""The wrappers around a storage environment, and what each may change.

Stable-Baselines3 is optional, so its classes are known by their names and attributes.
"""

import re
from typing import Any, NamedTuple

import gymnasium
from gymnasium import vector

from storage_env import StorageEnv

_RECORDERS = {
    "HumanRendering",
    "Monitor",
    "OrderEnforcing",
    "PassiveEnvChecker",
    "RecordEpisodeStatistics",
    "RecordVideo",
    "RenderCollection",
    "VecCheckNan",
    "VecMonitor",
    "VecVideoRecorder",
}
_HARMLESS = _RECORDERS | {"Autoreset", "DictInfoToList"}
# Stateless once their statistics are frozen, and able to take a batch of any size.
_STATELESS = {"ClipAction", "RescaleAction", "VecNormalize"}
_STATELESS |= {"DtypeObservation", "NormalizeObservation", "RescaleObservation"}
_REWARDING = {"ClipReward", "NormalizeReward", "TransformReward"}
_EVERYTHING = frozenset({"observations", "actions", "rewards", "episodes"})
_STEPPING = ("step", "reset", "step_async", "step_wait")
_ONE_PURPOSE = {
    gymnasium.ObservationWrapper: "observations",
    gymnasium.ActionWrapper: "actions",
    gymnasium.RewardWrapper: "rewards",
    vector.VectorObservationWrapper: "observations",
    vector.VectorActionWrapper: "actions",
    vector.VectorRewardWrapper: "rewards",
}


class Layer(NamedTuple):
    """One wrapper.

    Attributes:
        wrapper: The object, or None if it lives in another process.
        changes: Which of "observations", "actions", "rewards" and "episodes" it may change. One
            with a `step` of its own may change them all.
    """

    name: str
    wrapper: Any
    changes: frozenset[str]

    @property
    def changes_policy(self) -> bool:
        """Whether an agent made for this wrapper may act differently without it."""
        return bool(self.changes & {"observations", "actions"})

    @property
    def only_records(self) -> bool:
        return self.name in _RECORDERS and not self.changes

    @property
    def time_limit(self) -> int | None:
        """The steps in an episode, if this is Gymnasium's `TimeLimit`."""
        limits = self.changes == {"episodes"} and self.wrapper is not None
        return self.wrapper._max_episode_steps if limits else None

    @property
    def is_stateless(self) -> bool:
        listed = self.name in _STATELESS and is_from_library(self.wrapper)
        return listed and self.changes != _EVERYTHING

    @property
    def function(self) -> Any:
        """What a stateless wrapper does to observations, or to actions."""
        single = vars(self.wrapper).get("wrapper", self.wrapper)  # within a vectorised wrapper
        names = ("normalize_obs", "observation", "observations", "action", "actions")
        return next(getattr(single, name) for name in names if hasattr(type(single), name))


def wrappers_of(env: Any) -> list[Layer]:
    """An environment's wrappers, outermost first. A task id or a problem has none.

    Those of a vector environment are followed by those of its first member. A subclass of
    `StorageEnv` counts as a wrapper.
    """
    layers, env = chain_of(env)
    if members := members_of(env):
        return layers + wrappers_of(members[0])
    if isinstance(env, StorageEnv) and type(env) is not StorageEnv:
        return [*layers, Layer(type(env).__name__, env, _EVERYTHING)]
    return layers + [Layer(name, None, _by_name(name)) for name in _remote_names(env)]


def chain_of(env: Any) -> tuple[list[Layer], Any]:
    """An environment's own wrappers, outermost first, and what lies under them."""
    layers = []
    while isinstance(env, gymnasium.Wrapper | vector.VectorWrapper) or "venv" in _attributes(env):
        layers.append(Layer(type(env).__name__, env, _changes(env)))
        env = env.venv if "venv" in vars(env) else env.env
    return layers, env


def _attributes(thing: Any) -> dict[str, Any]:
    return getattr(thing, "__dict__", {})


def members_of(env: Any) -> list[Any]:
    """The single environments of a `SyncVectorEnv` or a `DummyVecEnv`."""
    return list(_attributes(env).get("envs", ()))


def is_from_library(thing: Any) -> bool:
    """Whether Gymnasium or Stable-Baselines3 defines the object's own class."""
    home = type(thing).__module__.partition(".")[0]
    return home in ("gymnasium", "stable_baselines3", "sb3_contrib")


def _remote_names(env: Any) -> list[str]:
    """A worker's wrappers may not survive pickling, so it is asked for their description."""
    if isinstance(env, vector.AsyncVectorEnv):
        descriptions = env.call("__str__")
    elif hasattr(env, "remotes"):
        descriptions = env.env_method("__str__")
    else:
        return []
    names = re.findall(r"<(\w+)", " ".join(descriptions))
    return [name for name in dict.fromkeys(names) if name not in ("StorageEnv", "Storage")]


def _by_name(name: str) -> frozenset[str]:
    if name == "TimeLimit":
        return frozenset({"episodes"})
    if name in _REWARDING:
        return frozenset({"rewards"})
    return frozenset() if name in _HARMLESS else _EVERYTHING


def _changes(wrapper: Any) -> frozenset[str]:
    name = type(wrapper).__name__
    if is_from_library(wrapper):
        if name == "VecNormalize":
            flags = {"observations": wrapper.norm_obs, "rewards": wrapper.norm_reward}
            return frozenset(key for key, flag in flags.items() if flag)
        if name in ("FrameStackObservation", "TimeAwareObservation", "VecFrameStack"):
            return frozenset({"observations"})
        if _by_name(name) != _EVERYTHING:
            return _by_name(name)

    def steps_like(kind: type) -> bool:
        return isinstance(wrapper, kind) and all(
            getattr(type(wrapper), method, None) is getattr(kind, method, None)
            and method not in vars(wrapper)
            for method in _STEPPING
        )

    if steps_like(gymnasium.Wrapper) or steps_like(vector.VectorWrapper):
        return frozenset()
    purposes = frozenset(purpose for kind, purpose in _ONE_PURPOSE.items() if steps_like(kind))
    return purposes or _EVERYTHING
