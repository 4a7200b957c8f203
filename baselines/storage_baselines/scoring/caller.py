"""Calling an agent of any kind as its own loop would."""

import inspect
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from storage_baselines.scoring.nested import mapped, stacked


class Caller:
    """An object with `predict`, a `torch.nn.Module` or a function.

    Args:
        actions: The space in which it acts.
        vector: Whether its own loop gives it batches.

    Attributes:
        state: What a recurrent `predict` last returned beside its action.
    """

    def __init__(self, actions: Any, vector: bool, deterministic: bool, agent: Any) -> None:
        self.agent, self._actions = agent, actions
        self._function: Callable[..., Any] = getattr(agent, "predict", agent)
        if isinstance(agent, type) or not callable(self._function):
            raise ValueError(
                "agent must have a predict method or be a function from an observation to an "
                f"action, not {agent!r}."
            )
        self.state: Any = None
        self._starting: Any = True
        self._keywords = _keywords(self._function, hasattr(agent, "predict"), deterministic)
        self._options = (
            {"deterministic": deterministic} if "deterministic" in self._keywords else {}
        )
        # Whether one observation goes as a batch of one: the ways to try, until one has worked.
        self.as_batch = [True, False] if vector else [False]
        if is_module(agent) and not hasattr(agent, "predict"):
            self._function, self.as_batch = self._forward, [*self.as_batch, True]

    @property
    def has_reset(self) -> bool:
        return callable(getattr(self.agent, "reset", None))

    def reset(self, rows: Any = True) -> None:
        """Start an episode, in all the rows of a batch or in some."""
        self._starting = rows
        if not np.all(rows):
            return
        self.state = None
        if self.has_reset:
            try:
                inspect.signature(self.agent.reset).bind()
            except TypeError:
                raise ValueError(
                    "The agent's reset must take no arguments, for the scorer to clear its memory "
                    "with; wrap the agent in an object whose reset() calls it rightly."
                ) from None
            self.agent.reset()

    def one(self, observation: Any) -> Any:
        """The action for one observation."""
        if len(self.as_batch) == 1:
            return self._one(observation, self.as_batch[0])
        failures = {}
        for way in self.as_batch:
            try:
                action = self._one(observation, way)
            except Exception as error:  # code written for the other shape can fail in any way
                failures[way] = error
            else:
                self.as_batch = [way]
                return action
        raise failures[False]

    def many(self, observations: Any, count: int) -> Any:
        """The actions for a batch, one a row."""
        return np.array(self.call(observations, count)).reshape(count, *self._actions.shape)

    def for_vector(self, observations: Any, count: int) -> Any:
        """The actions for a vector environment that is played in full."""
        if count == 1:
            return np.reshape(
                self.one(mapped(lambda x: x[0], observations)), (1, *self._actions.shape)
            )
        try:
            return self.many(observations, count)
        except (IndexError, TypeError, ValueError) as error:
            raise ValueError(
                f"The agent must answer a batch of {count} observations in this vector "
                f"environment ({error}); give one wrapped environment as the task."
            ) from error

    def _one(self, observation: Any, as_batch: bool) -> Any:
        if as_batch:
            return self.many(stacked([observation]), 1)[0]
        return self.call(observation)

    def call(self, observation: Any, count: int = 1) -> Any:
        options: dict[str, Any] = dict(self._options)
        if self.state is not None or "state" in self._keywords:
            options["state"] = self.state
        if "episode_start" in self._keywords or (self.state is not None and "**" in self._keywords):
            options["episode_start"] = np.full(count, self._starting)
        action = self._function(observation, **options)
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
            output = self.agent(
                mapped(lambda x: torch.as_tensor(x, **like), observation), **options
            )
        values = torch.is_tensor(output) and output.is_floating_point()
        choices = getattr(self._actions, "n", None)
        return output.argmax(-1) if values and output.shape[-1:] == (choices,) else output


def is_module(thing: Any) -> bool:
    torch = sys.modules.get("torch")
    return torch is not None and isinstance(thing, torch.nn.Module)


@contextmanager
def evaluation_mode(agent: Any) -> Iterator[None]:
    """Turn a network's dropout off, and hold its batch statistics, for a while."""
    network: Any = agent if is_module(agent) else getattr(agent, "policy", None)
    modes = [(each, each.training) for each in network.modules()] if is_module(network) else []
    try:
        if modes:
            network.eval()
        yield
    finally:
        for layer, training in modes:
            layer.train(training)


def _keywords(function: Any, is_predict: bool, deterministic: bool) -> set[str]:
    """Which of Stable-Baselines3's arguments of `predict` a function is to be given."""
    try:
        signature = inspect.signature(function.forward if is_module(function) else function)
    except (TypeError, ValueError):  # a compiled function
        return set()
    # The first is the observation, whatever its name.
    names = set(list(signature.parameters)[1:]) & {"state", "episode_start", "deterministic"}
    if not deterministic and "deterministic" not in names:
        raise ValueError(
            "deterministic=False needs an agent with an argument 'deterministic', such as a "
            "Stable-Baselines3 model; a policy file holds only the deterministic policy."
        )
    if not is_predict and "episode_start" not in names:  # a plain function keeps its defaults
        names = set() if deterministic else {"deterministic"}
    try:
        signature.bind(None, **dict.fromkeys(names))
    except TypeError as error:
        raise ValueError(
            f"The agent must take one observation, but it takes {signature} ({error}); "
            "wrap it in a function of the observation alone."
        ) from None
    if is_predict and any(each.kind is each.VAR_KEYWORD for each in signature.parameters.values()):
        names |= {"deterministic", "**"}
    return names
