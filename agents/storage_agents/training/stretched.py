"""Stable-Baselines3 policies that learn in the coordinates of a `Stretch`.

The stretch is inside the policy, so `predict` takes the task's own observation and gives its own
action, even after a plain `SAC.load`. A `model.zip` names these classes: never move or rename them.
"""

from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy, BasePolicy
from stable_baselines3.common.torch_layers import FlattenExtractor
from stable_baselines3.dqn.policies import DQNPolicy
from stable_baselines3.sac.policies import SACPolicy

from storage_agents.portable.stretch import Stretch


class ArcsinhFeatures(FlattenExtractor):
    def __init__(self, observation_space: Any, gains: list[float]) -> None:
        super().__init__(observation_space)
        self.register_buffer("gains", torch.tensor(gains), persistent=False)

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.asinh(observations * self.get_buffer("gains"))


class _Stretched(BasePolicy):
    def __init__(self, *arguments: Any, stretch: dict[str, Any], **options: Any) -> None:
        options["features_extractor_class"] = ArcsinhFeatures
        options["features_extractor_kwargs"] = {"gains": stretch["gains"]}
        super().__init__(*arguments, **options)
        self.stretch = Stretch(**stretch)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        return super()._get_constructor_parameters() | {"stretch": self.stretch._asdict()}

    def scale_action(self, action: np.ndarray) -> np.ndarray:
        return self.stretch.share(action).astype(np.float32)

    def unscale_action(self, scaled_action: np.ndarray) -> np.ndarray:
        return self.stretch.action(scaled_action).astype(np.float32)


class StretchedSACPolicy(_Stretched, SACPolicy):
    pass


class StretchedPPOPolicy(_Stretched, ActorCriticPolicy):
    @property
    def squash_output(self) -> bool:
        return True  # which makes PPO pass each action through `unscale_action`


class StretchedDQNPolicy(_Stretched, DQNPolicy):
    """It gives the number of a choice and not the task's action, so it has no `model.zip`."""


POLICIES = {"sac": StretchedSACPolicy, "ppo": StretchedPPOPolicy, "dqn": StretchedDQNPolicy}
