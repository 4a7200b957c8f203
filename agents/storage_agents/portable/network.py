"""A feed-forward policy network on NumPy, and its extraction from Stable-Baselines3."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from storage_env.checks import Floats

_LEAK = 0.01  # torch's default
ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "identity": lambda values: values,
    "relu": lambda values: np.maximum(values, 0.0, out=values),
    "leakyrelu": lambda values: np.maximum(values, _LEAK * values, out=values),
    "tanh": lambda values: np.tanh(values, out=values),
}


class Layer(NamedTuple):
    weight: Floats  # inputs × outputs
    bias: Floats
    activation: str


@dataclass(frozen=True, eq=False)
class Network:
    """Layers over clip((observation − mean) / std, ±limit).

    One output is a continuous action. Of several, the largest is the discrete action.
    """

    layers: tuple[Layer, ...]
    mean: Floats
    std: Floats
    limit: float = np.inf

    def __post_init__(self) -> None:
        shape = self.mean.shape
        sound = len(shape) == 1 and self.std.shape == shape and bool(self.layers)
        for weight, bias, activation in self.layers:
            sound &= bias.ndim == 1 and weight.shape == shape + bias.shape
            sound &= activation in ACTIVATIONS
            shape = bias.shape
        if not sound:
            raise ValueError("the network's layers do not fit together")
        arrays = [self.mean, self.std, *(array for layer in self.layers for array in layer[:2])]
        if (
            not all(np.isfinite(each).all() for each in arrays)
            or not min(self.limit, *self.std) > 0
        ):
            raise ValueError("the network holds NaN, infinity or a scale that is not positive")

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """The action for an observation or a batch, as Stable-Baselines3 gives it."""
        values = np.asarray(observation, np.float64)
        if values.shape[-1:] != self.mean.shape:
            raise ValueError(
                f"observation must hold {self.mean.size} numbers, not have shape {values.shape}."
            )
        values = ((values - self.mean) / self.std).clip(-self.limit, self.limit)
        for weight, bias, activation in self.layers:
            values = values @ weight
            values += bias
            values = ACTIVATIONS[activation](values)
        if values.shape[-1] > 1:
            return values.argmax(axis=-1), None
        return values.clip(-1.0, 1.0).astype(np.float32), None


def from_model(model: Any, normalizer: Any = None) -> Network:
    """The deterministic policy of an `MlpPolicy` model, with its `VecNormalize` if it has one."""
    from stable_baselines3.common.torch_layers import FlattenExtractor
    from torch import nn

    policy = model.policy
    if hasattr(policy, "q_net"):  # DQN
        owner, parts = policy.q_net, [policy.q_net.q_net]
    elif hasattr(policy, "mlp_extractor"):  # PPO, A2C
        owner, parts = policy, [policy.mlp_extractor.policy_net, policy.action_net]
        parts += [nn.Tanh()] * policy.squash_output
    elif hasattr(policy.actor, "latent_pi"):  # SAC
        owner, parts = policy.actor, [policy.actor.latent_pi, policy.actor.mu, nn.Tanh()]
    else:  # TD3, DDPG
        owner, parts = policy.actor, [policy.actor.mu]
    modules = [each for each in nn.Sequential(*parts).modules() if type(each) is not nn.Sequential]
    if type(owner.features_extractor) is not FlattenExtractor:
        modules.insert(0, owner.features_extractor)
    if hasattr(policy, "lstm_actor"):
        modules.insert(0, policy.lstm_actor)

    layers: list[Layer] = []
    for module in modules:
        if type(module) is nn.Linear:
            weight, bias = (each.detach().cpu().double().numpy() for each in module.parameters())
            layers.append(Layer(weight.T.copy(), bias, "identity"))
        elif (
            type(module) in (nn.ReLU, nn.LeakyReLU, nn.Tanh)
            and getattr(module, "negative_slope", _LEAK) == _LEAK
            and layers[-1].activation == "identity"
        ):
            layers[-1] = layers[-1]._replace(activation=type(module).__name__.lower())
        else:
            raise ValueError(
                f"A policy file holds Linear, ReLU, LeakyReLU(0.01) and Tanh layers, not {module}."
            )
    size = len(layers[0].weight)
    normalizer = normalizer or model.get_vec_normalize_env()
    if normalizer is None or not normalizer.norm_obs:
        return Network(tuple(layers), np.zeros(size), np.ones(size))
    std = np.sqrt(normalizer.obs_rms.var + normalizer.epsilon)
    return Network(tuple(layers), normalizer.obs_rms.mean.copy(), std, float(normalizer.clip_obs))
