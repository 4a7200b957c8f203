"""Copies of the user's wrappers, with their running statistics frozen."""

import copy
from typing import Any

from gymnasium import vector

from storage_baselines.scoring.recording import OptionalTimeLimit, RecordingEnv
from storage_baselines.scoring.wrappers import (
    Layer,
    chain_of,
    is_from_library,
    members_of,
    wrappers_of,
)
from storage_env import StorageEnv
from storage_env.problem import Problem


def copy_of(env: Any, problem: Problem, memo: dict[int, Any]) -> Any:
    """A single environment's wrappers on a `RecordingEnv`. `memo` maps ids to their copies."""
    layers, core = chain_of(env)
    kind = type(core) if wrappers_of(core) else None  # the user's own subclass of StorageEnv
    base: Any = object.__new__(
        type(kind.__name__, (kind, RecordingEnv), {}) if kind else RecordingEnv
    )
    RecordingEnv.__init__(base, problem)
    if isinstance(core, StorageEnv):
        memo |= {id(core): base, id(core.problem): problem}
        base.spec = core.spec
        usual = vars(base).keys() - ({"observation_space", "action_space"} if kind else set())
        _fill(base, {name: each for name, each in vars(core).items() if name not in usual}, memo)
    return lay_over(layers, base, memo)


def lay_over(layers: list[Layer], env: Any, memo: dict[int, Any]) -> Any:
    """Copy wrappers onto `env`, bar monitors, whose copies would write to the user's files."""
    copied = []
    for layer in reversed(layers):
        if layer.time_limit:
            env = OptionalTimeLimit(env, layer.time_limit)
        elif not layer.only_records:
            # Stable-Baselines3's wrappers break `copy.deepcopy`, so they go attribute by attribute.
            env = object.__new__(type(layer.wrapper))
            copied.append((env, vars(layer.wrapper)))
        memo[id(layer.wrapper)] = env
    for target, attributes in copied:
        _fill(target, attributes, memo)
    return env


def _fill(new: Any, attributes: dict[str, Any], memo: dict[int, Any]) -> None:
    for name, value in attributes.items():
        known = len(memo)
        try:
            value = copy.deepcopy(value, memo)
        except Exception:  # what cannot be copied, such as an open file, is shared
            while len(memo) > known:
                memo.popitem()
        object.__setattr__(new, name, value)
    has_switch = "update_running_mean" in attributes or hasattr(type(new), "update_running_mean")
    if has_switch and "return_rms" not in attributes:  # no agent acts on the scale of rewards
        new.update_running_mean = False
    if "training" in attributes and attributes.keys() & {"obs_rms", "ret_rms"}:
        new.training = False


def single_envs(batch: Any) -> list[Any]:
    """The members of a vector environment, each None if it has no wrapper that matters."""
    if members := members_of(batch):
        return members
    names = [layer.name for layer in wrappers_of(batch) if layer.changes_policy]
    if not names:
        return [None] * batch.num_envs
    if isinstance(batch, vector.AsyncVectorEnv):
        return [_like_worker(batch, number) for number in range(batch.num_envs)]
    raise ValueError(
        f"{', '.join(names)} lives in the worker processes of {type(batch).__name__}, where the "
        "scorer cannot copy it; give one wrapped environment, or a DummyVecEnv, as the task."
    )


def _like_worker(batch: Any, number: int) -> Any:
    """A new member, with the numbers and statistics that a worker's wrappers hold now."""
    member, hidden = batch.env_fns[number](), set()
    for layer in chain_of(member)[0]:
        for name, value in vars(layer.wrapper).items() if layer.changes_policy else ():
            statistics = type(value).__name__ == "RunningMeanStd"
            if statistics and name in hidden:
                raise ValueError(
                    f"{layer.name} has running statistics that AsyncVectorEnv cannot reach; "
                    "give one wrapped environment, or a SyncVectorEnv, as the task."
                )
            data = statistics or isinstance(value, int | float | str) or hasattr(value, "__array__")
            private = name.startswith("_") and is_from_library(layer.wrapper)
            if data and not private and name not in hidden:
                setattr(layer.wrapper, name, batch.get_attr(name)[number])
        hidden |= vars(layer.wrapper).keys()
    return member


def vector_like(batch: Any, members: list[Any]) -> Any:
    """The members in a vector environment of the same library as `batch`."""
    makers: Any = [lambda member=member: member for member in members]
    if isinstance(batch, vector.VectorEnv):
        mode = batch.metadata.get("autoreset_mode")
        options: Any = {"autoreset_mode": mode} if getattr(mode, "name", "") == "SAME_STEP" else {}
        made: Any = vector.SyncVectorEnv(makers, **options)
    else:
        from stable_baselines3.common.vec_env import DummyVecEnv

        made = DummyVecEnv(makers)
    made.problem = members[0].unwrapped.problem
    return made
