"""A Stable-Baselines3 callback that logs the true score and the critic's error."""

import warnings
from functools import partial
from typing import Any

import numpy as np
import torch
from stable_baselines3 import DQN, SAC, TD3
from stable_baselines3.common.callbacks import BaseCallback
from stable_baselines3.common.policies import ActorCriticPolicy

from storage_baselines.scoring import methods, paths
from storage_baselines.scoring.evaluation import evaluate, rough_evaluation
from storage_baselines.scoring.values import values_for
from storage_baselines.scoring.wrappers import wrappers_of
from storage_baselines.solving.returns import checked_discount
from storage_env import checks
from storage_env.checks import Floats

_RUNS, _SLOTS = 32, 240  # over which the critic is compared


class ScoreCallback(BaseCallback):
    """Log how good a model truly is as it learns, and change nothing in the training.

    It logs `storage/score`, `storage/cost` and `storage/gap` as `evaluate` gives them, on the
    model's own environment. `storage/critic_error` is the root mean square of the critic's value
    less the true one, and `storage/critic_bias` the mean, over states that the policy visits. The
    truth is the deterministic policy's value at the model's `gamma`, in the task's reward units.
    All but DQN's critic learn the value of a stochastic policy, so their error includes that gap.

    Args:
        every: The steps between scores, over all environments. The end of training is scored too.
        quick: Whether to use a coarse grid, which is good to about two digits and takes seconds.
        critic: Whether to compare the critic, which takes longer than the score.
        reward_scale: What wrappers other than `VecNormalize` multiply the reward by, if any do.

    Attributes:
        history: What was logged each time, without the prefix, and the `steps` taken by then.
    """

    def __init__(
        self,
        every: int = 10_000,
        *,
        quick: bool = True,
        critic: bool = True,
        reward_scale: float | None = None,
    ) -> None:
        super().__init__()
        self._every, self._critic = checks.integer("every", every, 1), critic
        if reward_scale is not None:
            checks.number("reward_scale", reward_scale, 0, above=True)
        self._quick, self._reward_scale = quick, reward_scale
        self.history: list[dict[str, float]] = []

    def _on_training_start(self) -> None:
        self._last = self.model.num_timesteps

    def _on_step(self) -> bool:
        if self.num_timesteps // self._every > self._last // self._every:
            self._log()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1]["steps"] == self.num_timesteps:
            self.history.pop()  # the model has been updated since
        self._log()

    def _log(self) -> None:
        self._last = self.num_timesteps
        score = rough_evaluation if self._quick else partial(evaluate, progress=False)
        result = score(self.model, self.training_env)
        found = {"score": result.score, "cost": result.cost, "gap": result.gap}
        if self._critic:
            try:
                errors = self._critic_errors()
                found["critic_error"] = float(np.sqrt(np.mean(errors**2)))
                found["critic_bias"] = float(errors.mean())
            except ValueError as error:  # no reason to end a long run
                warnings.warn(f"The critic's error is not logged. {error}", stacklevel=2)
        known = {name: value for name, value in found.items() if value is not None}
        self.history.append({"steps": self.num_timesteps} | known)
        for name, value in known.items():
            self.logger.record(f"storage/{name}", value)
        self.logger.dump(self.num_timesteps)

    def _critic_errors(self) -> Floats:
        model: Any = self.model
        scale, controller = self._scale(), methods.prepare(model, self.training_env, 0, {})
        truth = values_for(controller, checked_discount(model.gamma), self._quick)
        with methods.scoring(controller, 0, progress=False), torch.no_grad():
            calls = controller.recorded_calls = list[tuple[np.ndarray, Floats]]()
            paths.trace(controller, *paths.sample(controller.problem, _RUNS, _SLOTS, 0))
            seen, actions = (np.concatenate(each) for each in zip(*calls, strict=True))
            learned = _critic(model, controller.stack.maps.observation(seen))
        return learned.cpu().numpy().ravel() / scale - truth.q_value(seen, actions)

    def _scale(self) -> float:
        """The factor from the task's reward to the one that the critic learns."""
        scale = self._reward_scale or 1.0
        for name, wrapper, changes in wrappers_of(self.training_env):
            if "rewards" in changes and name == "VecNormalize":
                scale /= float(np.sqrt(wrapper.ret_rms.var + wrapper.epsilon))
            elif "rewards" in changes and self._reward_scale is None:
                raise ValueError(
                    f"{name} may change the reward; if it scales it, give reward_scale."
                )
        return scale


def _critic(model: Any, observations: np.ndarray) -> torch.Tensor:
    """The model's own estimate of the return, when it takes its deterministic action."""
    seen = model.policy.obs_to_tensor(observations)[0]
    if isinstance(model.policy, ActorCriticPolicy):
        return model.policy.predict_values(seen)
    if isinstance(model, DQN):
        return model.q_net(seen).amax(dim=1)
    if isinstance(model, SAC | TD3):  # whose targets take the least of their critics too
        actions = model.policy._predict(seen, deterministic=True)
        return torch.cat(model.critic(seen, actions), dim=1).amin(dim=1)
    raise ValueError(f"The critic of {type(model).__name__} is of no known kind; use critic=False.")
