"""The network that acts in the plain task as a model does in its own environment, or a refusal."""

from typing import Any

import numpy as np

from storage_agents.portable.network import Network, from_model
from storage_baselines.scoring.wrappers import wrappers_of
from storage_env.problem import Problem

_PROBES = 200


def normalizer_of(env: Any) -> Any:
    """The `VecNormalize` of an environment, the one wrapper that a policy file can hold."""
    normalizer = None
    for layer in wrappers_of(env):
        if not layer.changes_policy:
            continue
        if normalizer is not None or layer.name != "VecNormalize" or "actions" in layer.changes:
            changed = " and ".join(sorted(layer.changes & {"observations", "actions"}))
            raise ValueError(
                f"A policy file cannot hold the wrapper {layer.name}, which may change {changed}; "
                "train without it, or score the model with evaluate(model, env)."
            )
        normalizer = layer.wrapper
    return normalizer


def faithful_network(model: Any, env: Any, problem: Problem) -> Network:
    """`env` is where the user says that the model acts, which may differ from its own."""
    given, own = normalizer_of(env), normalizer_of(model.env)
    normalizer = own if given is None else given
    network = from_model(model, normalizer)
    _check_spaces(model, problem)
    if normalizer is None and model.env is None and _saw_other_observations(model):
        raise ValueError(
            "The model was trained under VecNormalize or another wrapper of observations that it "
            "no longer has; give its VecNormalize as env."
        )
    _check_answers(model, normalizer, network, problem)
    return network


def _check_spaces(model: Any, problem: Problem) -> None:
    """A loaded model has lost its wrappers, but its spaces may still show them."""
    if model.action_space != problem.action_space():
        raise ValueError(
            f"The model was made for other spaces than those of {problem.task}: it acts in "
            f"{model.action_space}, as under a wrapper such as RescaleAction."
        )
    seen = model.observation_space
    if seen.shape != problem.observation_space().shape or (seen.low[0], seen.high[0]) != (0, 1):
        raise ValueError(
            f"The model was made for other spaces than those of {problem.task}: it observes "
            "something else, as under a wrapper such as NormalizeObservation or VecFrameStack."
        )


def _saw_other_observations(model: Any) -> bool:
    """Whether the last observations, which Stable-Baselines3 saves, betray a wrapper."""
    last, original = model._last_obs, model._last_original_obs
    if last is None:
        return False
    # Only VecNormalize makes an on-policy model keep the originals.
    kept = original is not None and not hasattr(model, "replay_buffer")
    changed = kept and not np.array_equal(last, original)
    return bool(changed or (last[:, 0] < 0).any() or (last[:, 0] > 1).any())


def _check_answers(model: Any, normalizer: Any, network: Network, problem: Problem) -> None:
    """A subclass may do more than its layers show."""
    generator = np.random.default_rng(0)
    box: Any = problem.observation_space()
    probes = generator.normal(0, 2, (_PROBES, network.observation_size))
    probes[:, 0] = generator.random(_PROBES)
    seen = np.clip(probes, box.low, box.high).astype(np.float32)
    shown = seen if normalizer is None else normalizer.normalize_obs(seen)
    theirs = model.predict(shown, deterministic=True)[0]
    differing = ~np.isclose(network.predict(seen)[0], theirs, rtol=0, atol=1e-4)
    if differing.sum() > (2 if network.action_levels else 0):  # rounding may break a tie
        raise ValueError(
            f"A policy file cannot hold this {type(model).__name__} with its "
            f"{type(model.policy).__name__}: its actions are not those of its layers."
        )
