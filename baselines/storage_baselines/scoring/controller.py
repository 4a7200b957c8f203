"""Any agent, behind one interface that the scorers can question."""

import inspect
import math
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from storage_baselines.policies import Baseline, Random
from storage_env import kernels
from storage_env.checks import Floats
from storage_env.encoding import invalid_action, observation_size
from storage_env.problem import Problem
from storage_env.rollout import Table, Thresholds

_PROBES = 61
_LARGEST_BATCH = 2**13


def interface(problem: Problem) -> dict[str, Any]:
    """What an agent must share with a task. Saved agents keep it as `trained_for`."""
    encoding = problem.encoding
    return {
        "action": "target" if encoding.target else "power",
        "levels": encoding.levels or None,
        "history": encoding.history,
        "time_of_day": encoding.clock,
        "scale": encoding.scale,
    }


def check_fit(agent: Any, problem: Problem) -> None:
    """Refuse an agent made for other spaces, and warn of one made for another scale."""
    ours = interface(problem)
    theirs = interface(agent.problem) if isinstance(agent, Baseline) else None
    theirs = theirs or getattr(agent, "trained_for", None) or ours
    for name in ("action", "levels", "history", "time_of_day"):
        if theirs[name] != ours[name]:
            raise ValueError(
                f"The agent was trained for other spaces: it has {name}={theirs[name]!r}, "
                f"but {problem.task} here has {name}={ours[name]!r}."
            )
    for name, wanted in [
        ("observation", problem.observation_space()),
        ("action", problem.action_space()),
    ]:
        space = getattr(agent, f"{name}_space", None)
        if not isinstance(space, spaces.Space):
            continue
        # The bounds of observations follow the system, and tell an agent nothing.
        if space.shape != wanted.shape or (name == "action" and space != wanted):
            raise ValueError(
                f"The agent was trained for other spaces: its {name} space is {_describe(space)}, "
                f"but that of {problem.task} here is {_describe(wanted)}."
            )
    if not math.isclose(theirs["scale"], ours["scale"], rel_tol=1e-6):
        warnings.warn(
            f"The agent was trained with Δ scaled by {theirs['scale']:.6g} MW, but this task "
            f"scales it by {ours['scale']:.6g} MW, so the agent misreads its observations.",
            stacklevel=4,
        )


def _describe(space: spaces.Space[Any]) -> str:
    if isinstance(space, spaces.Box):
        return f"Box({space.low.min():.4g}, {space.high.max():.4g}, {space.shape})"
    return str(space)


class Controller:
    """An agent on a problem.

    Attributes:
        rule: The agent itself if it is a baseline that can run in float64, with no observation.
        compiled: The policy for `storage_env.rollout`, if the agent has one.
    """

    def __init__(self, agent: Any, problem: Problem) -> None:
        check_fit(agent, problem)
        self.problem, self._agent = problem, agent
        self._state: Any = None
        self._call = self._caller(agent)
        self.rule: Baseline | None = None
        table = getattr(agent, "function", agent)  # a policy file wraps its table
        self.compiled: Thresholds | Table | None = table if type(table) is Table else None
        if (
            isinstance(agent, Baseline)
            and getattr(agent.predict, "__func__", None) is Baseline.predict
            and agent.problem.system == problem.system
            and agent.problem.encoding.scale == problem.encoding.scale
            and not problem.encoding.levels
        ):
            self.rule, self.compiled = agent, agent.thresholds

    def _caller(self, agent: Any) -> Callable[[Any], Any]:
        if isinstance(agent, type) or not callable(getattr(agent, "predict", agent)):
            raise ValueError(
                "agent must have a predict method or be a function from an observation to an "
                f"action, not {agent!r}."
            )
        if not hasattr(agent, "predict"):
            return agent
        parameters = inspect.signature(agent.predict).parameters
        open_ended = any(each.kind is each.VAR_KEYWORD for each in parameters.values())
        options = {"deterministic": True} if open_ended or "deterministic" in parameters else {}

        def predict(observation: Any) -> Any:
            memory = {} if self._state is None else {"state": self._state}
            result = agent.predict(observation, **options, **memory)
            if isinstance(result, tuple) and len(result) == 2:
                result, self._state = result
            return result

        return predict

    def act(self, observation: np.ndarray) -> float:
        """The action for one observation."""
        action = self._call(observation)
        try:
            return float(np.asarray(action).item() + 0.0)
        except (TypeError, ValueError):
            raise invalid_action(self.problem.encoding, f"{action!r:.80} from the agent") from None

    def _act_on_each(self, observations: np.ndarray) -> Floats:
        return np.array([self.act(observation) for observation in observations.copy()])

    def _act_on_batch(self, observations: np.ndarray) -> Floats:
        return np.array(self._call(observations.copy()), np.float64).reshape(len(observations))

    @cached_property
    def _probes(self) -> np.ndarray:
        generator = np.random.default_rng(0)
        size = (_PROBES, observation_size(self.problem.encoding))
        probes = generator.normal(size=size)
        probes[:, 0] = generator.random(_PROBES)
        box: Any = self.problem.observation_space()
        return np.clip(probes, box.low, box.high).astype(np.float32)

    @cached_property
    def _answers(self) -> Floats:
        return self._act_on_each(self._probes)

    def is_memoryless(self) -> bool:
        """Whether the agent, asked again in another order, answers as it first did."""
        if self.rule:
            return True
        first, again = self._answers, self._act_on_each(self._probes[::-1])[::-1]
        return self._state is None and np.array_equal(first, again, equal_nan=True)

    @cached_property
    def takes_batches(self) -> bool:
        """Whether a batch gets the same answers as its rows do alone."""
        if type(self._agent) is Random:
            return True
        try:
            with warnings.catch_warnings(action="ignore"):
                answers = self._act_on_batch(self._probes)
        except Exception:  # a function written for one observation can fail in any way
            return False
        return np.allclose(answers, self._answers, rtol=0, atol=1e-4)

    @cached_property
    def runs_in_parallel(self) -> bool:
        """Whether one agent can play many paths in turn without mixing them up."""
        return type(self._agent) is Random or self.is_memoryless()

    def next_levels(self, storage: Floats, nets: Floats, slot: int) -> Floats:
        """S' for each S. Each row of `nets` is Δ, after the `history` values before it."""
        system, encoding = self.problem.system, self.problem.encoding
        net = nets[:, -1].copy()
        if self.rule:
            return self.rule.next_levels(storage, net, slot)
        seen = kernels.observations(
            system, encoding, storage, np.ascontiguousarray(nets), encoding.history, slot
        )
        act = self._act_on_batch if self.takes_batches else self._act_on_each
        starts = range(0, len(seen), _LARGEST_BATCH)
        actions = np.concatenate([act(seen[start : start + _LARGEST_BATCH]) for start in starts])
        bad = kernels.first_invalid(encoding, actions)
        if bad >= 0:
            state = f"S = {storage[bad]:.4g} MW and Δ = {net[bad]:.4g} MW"
            raise invalid_action(encoding, f"{actions[bad]:g} from the agent at {state}")
        return kernels.action_levels(system, encoding, storage, net, actions)

    def level_map(self, storage: Floats, net: Floats, slot: int) -> Floats:
        """S' over arrays of S and Δ that broadcast, with a history of zeros."""
        storage, net = np.broadcast_arrays(storage, net)
        nets = np.zeros((net.size, self.problem.encoding.history + 1))
        nets[:, -1] = net.ravel()
        return self.next_levels(storage.flatten(), nets, slot).reshape(net.shape)
