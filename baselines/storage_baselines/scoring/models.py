"""What a Stable-Baselines3 model brings with it: its `VecNormalize` and its other wrappers."""

import warnings
from typing import Any

from storage_baselines.scoring.fit import training_env
from storage_baselines.scoring.stack import Stack
from storage_baselines.scoring.wrappers import is_from_library, wrappers_of
from storage_env.problem import Problem


class NormalizedModel:
    """A model behind its `VecNormalize`."""

    def __init__(self, model: Any, normalizer: Any) -> None:
        self.model, self.normalizer = model, normalizer
        self.observation_space, self.action_space = model.observation_space, model.action_space

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> Any:
        seen = self.normalizer.normalize_obs(observation)
        return self.model.predict(seen, state, episode_start, deterministic)


def is_model(agent: Any) -> bool:
    """Whether the library's own `predict` acts, which treats the rows of a batch apart."""
    model = agent.model if isinstance(agent, NormalizedModel) else agent
    # Under gSDE the noise is drawn once, and not for each row.
    return is_from_library(model) and not getattr(model, "use_sde", False)


def stack_for(agent: Any, task: Any, problem: Problem) -> Stack:
    """The task's wrappers; or, if the task is only named, those that the model was trained in."""
    stack, env = Stack(task, problem, agent), training_env(agent)
    layers = [each for each in wrappers_of(env) if not _normalizes(each.wrapper)]
    names = [each.name for each in layers if each.changes_policy and each.name not in stack.names]
    if not names:
        return stack
    message = (
        f"The model was trained under {', '.join(names)}, which this task lacks; "
        "to score it as it was trained, give the wrapped environment as the task."
    )
    if stack.task is None:
        try:
            stack = Stack(env, problem, agent)
            message = f"Scoring through {', '.join(names)}, under which the model was trained."
        except ValueError:  # they cannot be copied, so the task is scored as it was given
            pass
    warnings.warn(message, stacklevel=5)
    return stack


def normalized(agent: Any, stack: Stack) -> Any:
    """The model behind its `VecNormalize`, unless the wrappers in use have one."""
    if any(_normalizes(layer.wrapper) for layer in stack.layers):
        return agent.model if isinstance(agent, NormalizedModel) else agent
    if not hasattr(agent, "get_vec_normalize_env"):
        return agent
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
    return NormalizedModel(agent, normalizer) if _normalizes(normalizer) else agent


def _normalizes(wrapper: Any) -> bool:
    return hasattr(type(wrapper), "normalize_obs") and bool(wrapper.norm_obs)
