"""What a Stable-Baselines3 model brings with it: its `VecNormalize` and its other wrappers."""

import warnings
from typing import Any

from storage_baselines.scoring.fit import training_env
from storage_baselines.scoring.stack import Stack, stack_of
from storage_baselines.scoring.wrappers import wrappers_of
from storage_env.problem import Problem


def stack_for(agent: Any, task: Any, problem: Problem) -> Stack:
    """The task's wrappers; or, if the task is only named, those that the model was trained in."""
    stack, env = stack_of(task, problem), training_env(agent)
    normalizers = tuple(each.name for each in wrappers_of(env) if _normalizes(each.wrapper))
    names = [each.name for each in wrappers_of(env) if each.changes_policy]
    names = [name for name in names if name not in (*normalizers, *stack.names)]
    if not names:
        return stack
    try:
        with warnings.catch_warnings(action="ignore"):
            if stack_of(env, problem, without=normalizers).changes_nothing():
                return stack
        if isinstance(task, str | Problem):
            stack = stack_of(env, problem)
            message = f"Scoring through {', '.join(names)}, under which the model was trained."
            warnings.warn(message, stacklevel=5)
            return stack
    except ValueError:  # they cannot be copied, so the task is scored as it was given
        pass
    warnings.warn(
        f"The model was trained under {', '.join(names)}, which this task lacks; "
        "to score it as it was trained, give the wrapped environment as the task.",
        stacklevel=5,
    )
    return stack


def normalizer_for(agent: Any, stack: Stack) -> Any:
    """The model's `VecNormalize`, unless the wrappers in use have one."""
    if not hasattr(agent, "get_vec_normalize_env") or any(map(_normalizes, stack.wrappers)):
        return None
    normalizer = agent.get_vec_normalize_env()
    # An on-policy model keeps the raw observation only when it is trained under VecNormalize.
    lost = hasattr(agent, "rollout_buffer") and agent._last_original_obs is not None
    if normalizer is None and lost and not hasattr(agent, "trained_for"):
        warnings.warn(
            "The model was trained under VecNormalize, but has lost it. If that normalised "
            "observations, give VecNormalize.load(path, env) as the task, or keep "
            "vecnormalize.pkl beside the model's .zip.",
            stacklevel=5,
        )
    return normalizer if _normalizes(normalizer) else None


def _normalizes(wrapper: Any) -> bool:
    return hasattr(type(wrapper), "normalize_obs") and bool(wrapper.norm_obs)
