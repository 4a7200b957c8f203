"""Copies of the user's wrappers, with their running statistics frozen."""

import copy
from contextlib import suppress
from typing import Any

from gymnasium import vector

from storage_baselines.scoring.wrappers import Layer, inside, members_of, wrappers_of

_PLAIN_DATA = (bool, int, float, str)


def chain_of(env: Any) -> tuple[list[Layer], Any]:
    """An environment's own wrappers, outermost first, and what lies under them."""
    layers = []
    for layer in wrappers_of(env):
        if inside(env) is None:
            break
        layers.append(layer)
        env = inside(env)
    return layers, env


def member_of(batch: Any) -> Any:
    """The first environment in a vector of them, or None if its wrappers do not matter."""
    members = members_of(batch)
    kinds = {tuple(each.name for each in wrappers_of(m) if each.changes_policy) for m in members}
    if len(kinds) > 1 or len({each.unwrapped.problem.system for each in members}) > 1:
        raise ValueError(
            "The environments in this vector differ in their wrappers or their system; "
            "score the agent on one of them."
        )
    if members:
        return members[0]
    names = [layer.name for layer in wrappers_of(batch) if layer.changes_policy]
    if not names:
        return None
    if isinstance(batch, vector.AsyncVectorEnv):
        return _like_the_worker(batch)
    raise ValueError(
        f"{', '.join(names)} lives in the worker processes of {type(batch).__name__}, where the "
        "scorer cannot copy it; give one wrapped environment, or a DummyVecEnv, as the task."
    )


def _like_the_worker(batch: Any) -> Any:
    """A new member, with the numbers and statistics that the first worker's wrappers hold now."""
    member, taken = batch.env_fns[0](), set()
    for layer in chain_of(member)[0]:
        own = vars(layer.wrapper)
        for name, value in own.items() if layer.changes_policy else ():
            if name in taken and _is_statistics(value):
                raise ValueError(
                    f"{layer.name} has running statistics that AsyncVectorEnv cannot reach; "
                    "give one wrapped environment, or a SyncVectorEnv, as the task."
                )
            is_data = isinstance(value, _PLAIN_DATA) or hasattr(value, "__array__")
            if name not in taken and (is_data or _is_statistics(value)):
                own[name] = batch.get_attr(name)[0]
        taken |= own.keys()
    return member


def lay_over(layers: list[Layer], base: Any, memo: dict[int, Any], left_out: set[int]) -> Any:
    """Copy wrappers onto `base`, and return the outermost. `memo` maps ids to their copies."""
    for layer in reversed(layers):
        original = layer.wrapper
        if id(original) not in left_out:
            base = object.__new__(type(original))
        memo[id(original)] = base
    for layer in layers:
        if id(layer.wrapper) not in left_out:
            fill(memo[id(layer.wrapper)], vars(layer.wrapper), memo)
    return base


def fill(target: Any, attributes: dict[str, Any], memo: dict[int, Any]) -> None:
    """Give `target` copies of the attributes, and stop its statistics from moving."""
    own = vars(target)
    for name, value in attributes.items():
        own[name], attempt = value, dict(memo)
        with suppress(Exception):  # what cannot be copied, such as an open file, is shared
            own[name] = copy.deepcopy(value, attempt)
            memo.update(attempt)
            if _is_statistics(own[name]):
                own[name].update = _ignore
    if "update_running_mean" in own or hasattr(type(target), "update_running_mean"):
        target.update_running_mean = False
    if "training" in own and own.keys() & {"obs_rms", "ret_rms"}:
        target.training = False


def _is_statistics(value: Any) -> bool:
    return type(value).__name__ == "RunningMeanStd"


def _ignore(*_: Any, **__: Any) -> None:
    """In place of `RunningMeanStd.update`."""
