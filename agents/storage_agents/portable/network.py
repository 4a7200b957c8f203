"""A feed-forward policy network on NumPy, and its extraction from Stable-Baselines3."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from storage_agents.portable.stretch import Stretch
from storage_env.checks import Floats

MOST_LAYERS, WIDEST = 100, 16_384
_MOST_BEND = 100
LEAK = 0.01  # torch's default
ACTIVATIONS: dict[str, Callable[[Floats], Floats]] = {
    "identity": lambda values: values,
    "relu": lambda values: np.maximum(values, 0.0, out=values),
    "leakyrelu": lambda values: np.maximum(values, LEAK * values, out=values),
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
    With a `stretch` the layers work in its coordinates, and several outputs stand for evenly spaced
    actions there.
    """

    layers: tuple[Layer, ...]
    mean: Floats
    std: Floats
    limit: float = np.inf
    stretch: Stretch | None = None

    def __post_init__(self) -> None:
        shape = self.mean.shape
        sound = len(shape) == 1 and self.std.shape == shape and bool(self.layers)
        for weight, bias, activation in self.layers:
            sound &= bias.ndim == 1 and weight.shape == shape + bias.shape
            sound &= activation in ACTIVATIONS
            shape = bias.shape
        if not sound:
            raise ValueError("the network's layers do not fit together")
        widths = [self.mean.size, *(layer.bias.size for layer in self.layers)]
        if len(self.layers) > MOST_LAYERS or not 0 < min(widths) <= max(widths) <= WIDEST:
            raise ValueError(
                f"a network may have at most {MOST_LAYERS} layers, of 1 to {WIDEST:,} units"
            )
        if self.stretch:
            gains, bend, reach = self.stretch
            sound = np.shape(gains) == self.mean.shape and bool(np.isfinite(gains).all())
            if not (sound and 0 <= bend <= _MOST_BEND and 0 < reach <= 1):
                raise ValueError("the network's gains, bend or reach are out of range")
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
        if self.stretch:
            values = np.arcsinh(values * self.stretch.gains)
        for weight, bias, activation in self.layers:
            values = values @ weight
            values += bias
            values = ACTIVATIONS[activation](values)
        if (choices := values.shape[-1]) > 1:
            if not self.stretch:
                return values.argmax(axis=-1), None
            values = 2 * values.argmax(axis=-1, keepdims=True) / (choices - 1) - 1
        actions = self.stretch.action(values) if self.stretch else values.clip(-1.0, 1.0)
        return actions.astype(np.float32), None

    @property
    def observation_size(self) -> int:
        return self.mean.size

    @property
    def action_levels(self) -> int:
        """The number of discrete actions, or 0 for a continuous one."""
        outputs = self.layers[-1].bias.size
        return 0 if self.stretch or outputs == 1 else outputs

    def arrays(self) -> dict[str, Any]:
        """What `from_arrays` needs besides the activations."""
        arrays: dict[str, Any] = {"mean": self.mean, "std": self.std, "limit": self.limit}
        for number, layer in enumerate(self.layers):
            arrays[f"weight_{number}"] = layer.weight.astype(np.float32)
            arrays[f"bias_{number}"] = layer.bias.astype(np.float32)
        return arrays | (self.stretch._asdict() if self.stretch else {})

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any], activations: list[str]) -> "Network":
        def floats(name: str) -> Any:
            return np.asarray(arrays[name], np.float64)

        layers = tuple(
            Layer(floats(f"weight_{number}"), floats(f"bias_{number}"), activation)
            for number, activation in enumerate(activations)
        )
        stretch = None
        if arrays.keys() & Stretch._fields:
            stretch = Stretch(floats("gains"), float(floats("bend")), float(floats("reach")))
        return cls(layers, floats("mean"), floats("std"), float(floats("limit")), stretch)


def from_model(model: Any, normalizer: Any = None) -> Network:
    """The deterministic policy of an `MlpPolicy` model, with its `VecNormalize` if it has one."""
    from stable_baselines3.common.torch_layers import FlattenExtractor
    from torch import nn

    policy = model.policy
    stretch = getattr(policy, "stretch", None)  # only the policies of `training.stretched`
    if hasattr(policy, "q_net"):  # DQN
        owner, parts = policy.q_net, [policy.q_net.q_net]
    elif hasattr(policy, "mlp_extractor"):  # PPO, A2C
        owner, parts = policy, [policy.mlp_extractor.policy_net, policy.action_net]
        parts += [nn.Tanh()] * (policy.squash_output and not stretch)
    elif hasattr(policy.actor, "latent_pi"):  # SAC
        owner, parts = policy.actor, [policy.actor.latent_pi, policy.actor.mu, nn.Tanh()]
    else:  # TD3, DDPG
        owner, parts = policy.actor, [policy.actor.mu]
    modules = [each for each in nn.Sequential(*parts).modules() if type(each) is not nn.Sequential]
    if type(owner.features_extractor) is not FlattenExtractor and not stretch:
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
            and getattr(module, "negative_slope", LEAK) == LEAK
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
        return Network(tuple(layers), np.zeros(size), np.ones(size), stretch=stretch)
    std = np.sqrt(normalizer.obs_rms.var + normalizer.epsilon)
    mean = normalizer.obs_rms.mean.copy()
    return Network(tuple(layers), mean, std, float(normalizer.clip_obs), stretch)
