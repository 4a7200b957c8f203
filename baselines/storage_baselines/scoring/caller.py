"""Calling an agent of any kind as its own loop would."""

import inspect
import sys
from collections.abc import Callable
from typing import Any

import numpy as np

from storage_baselines.scoring import nested


class Caller:
    """An object with `predict`, a `torch.nn.Module` or a function.

    Args:
        actions: The space in which it acts.
        normalizer: A `VecNormalize` to apply to its observations.
        vector: Whether its own loop gives it batches.

    Attributes:
        state: What a recurrent `predict` last returned beside its action.
    """

    def __init__(self, agent: Any, actions: Any, normalizer: Any, vector: bool) -> None:
        if isinstance(agent, type) or not callable(getattr(agent, "predict", agent)):
            raise ValueError(
                "agent must have a predict method or be a function from an observation to an "
                f"action, not {agent!r}."
            )
        self.agent, self._actions, self._normalizer = agent, actions, normalizer
        self.state: Any = None
        self._starting = True
        network: Any = agent if is_module(agent) else getattr(agent, "policy", None)
        layers = network.modules() if is_module(network) else ()
        self._in_training = [vars(each) for each in layers if each.training]
        self._function: Callable[..., Any] = getattr(agent, "predict", agent)
        self._keywords = _keywords(self._function, open_ended=hasattr(agent, "predict"))
        self._options = {"deterministic": True} if "deterministic" in self._keywords else {}
        # Whether one observation goes as a batch of one: the ways to try, until one has worked.
        self._ways = [True, False] if vector else [False]
        if is_module(agent) and not hasattr(agent, "predict"):
            self._function, self._ways = self._forward, [*self._ways, True]

    @property
    def can_forget(self) -> bool:
        """Whether `forget` is known to clear what the agent remembers."""
        return self.state is not None or callable(getattr(self.agent, "reset", None))

    def forget(self) -> None:
        """Start an episode."""
        self.drop_state()
        if callable(reset := getattr(self.agent, "reset", None)):
            try:
                inspect.signature(reset).bind()
            except TypeError:
                raise ValueError(
                    "The agent's reset must take no arguments, for the scorer to clear its memory "
                    "with; wrap the agent in an object whose reset() calls it rightly."
                ) from None
            reset()

    def drop_state(self) -> None:
        self.state, self._starting = None, True

    def one(self, observation: Any) -> Any:
        """The action for one observation."""
        if len(self._ways) > 1:
            return self._find_the_way(observation)
        return self._one(observation, self._ways[0])

    def many(self, observations: Any, count: int) -> Any:
        """The actions for a batch, one a row."""
        actions = np.array(self._call(observations, count))
        return actions.reshape(count, *self._actions.shape)

    def _one(self, observation: Any, as_batch: bool) -> Any:
        if as_batch:
            return self.many(nested.stacked([observation]), 1)[0]
        return self._call(observation, 1)

    def _find_the_way(self, observation: Any) -> Any:
        failures = {}
        for way in self._ways:
            try:
                action = self._one(observation, way)
            except Exception as error:  # code written for the other shape can fail in any way
                failures[way] = error
            else:
                self._ways = [way]
                return action
        raise failures[False]

    def _call(self, observation: Any, count: int) -> Any:
        if self._normalizer is not None:
            observation = self._normalizer.normalize_obs(observation)
        options: dict[str, Any] = dict(self._options)
        if self.state is not None or "state" in self._keywords:
            options["state"] = self.state
        if "episode_start" in self._keywords or (self.state is not None and "**" in self._keywords):
            options["episode_start"] = np.full(count, self._starting)
        # Dropout is off and batch statistics stay as they are, for this call alone.
        for layer in self._in_training:
            layer["training"] = False
        try:
            action = self._function(observation, **options)
        finally:
            for layer in self._in_training:
                layer["training"] = True
        self._starting = False
        if isinstance(action, tuple) and len(action) == 2 and self._actions.shape is not None:
            action, state = action
            # A function that takes no state has returned something else, such as a value.
            self.state = state if self._keywords & {"state", "**"} else None
        return action.detach().cpu().numpy() if hasattr(action, "detach") else action

    def _forward(self, observation: Any, **options: Any) -> Any:
        torch = sys.modules["torch"]
        weights = next((each for each in self.agent.parameters() if each.is_floating_point()), None)
        like = {} if weights is None else {"dtype": weights.dtype, "device": weights.device}
        with torch.no_grad():
            inputs = nested.mapped(lambda part: torch.as_tensor(part, **like), observation)
            output = self.agent(inputs, **options)
        choices = getattr(self._actions, "n", None)
        if (
            torch.is_tensor(output)
            and output.shape[-1:] == (choices,)
            and output.is_floating_point()
        ):
            return output.argmax(-1)
        return output


def is_module(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


def _keywords(function: Any, open_ended: bool) -> set[str]:
    """Which of Stable-Baselines3's arguments of `predict` a function takes."""
    try:
        parameters = inspect.signature(function.forward if is_module(function) else function)
    except (TypeError, ValueError):  # a compiled function
        return set()
    # The first is the observation, whatever its name.
    names = set(list(parameters.parameters)[1:]) & {"state", "episode_start", "deterministic"}
    if not open_ended:  # a plain function keeps its defaults, unless it is plainly recurrent
        return names if "episode_start" in names else set()
    if any(each.kind is each.VAR_KEYWORD for each in parameters.parameters.values()):
        names |= {"deterministic", "**"}
    return names
