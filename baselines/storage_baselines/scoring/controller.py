"""Any agent, behind one interface that the scorers can question."""

import inspect
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np

from storage_baselines.policies import Baseline, Random
from storage_baselines.scoring.fit import check_fit, check_spaces, interface
from storage_env import kernels
from storage_env.checks import Floats
from storage_env.encoding import invalid_action, observation_size
from storage_env.problem import Problem
from storage_env.rollout import Table, Thresholds

__all__ = ["Controller", "interface"]

_PROBES = 61
_LARGEST_BATCH = 2**13


class Controller:
    """An agent on a problem.

    Attributes:
        rule: The agent itself if it is a baseline that can run in float64, with no observation.
        compiled: The policy for `storage_env.rollout`, if the agent has one.
    """

    def __init__(self, agent: Any, problem: Problem) -> None:
        check_fit(agent, problem)
        check_spaces(agent, problem.task, problem.observation_space(), problem.action_space())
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
            and not (problem.ramped and agent.thresholds is None)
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

    def step(
        self, storage: Floats, last: Floats, nets: Floats, slot: int
    ) -> tuple[Floats, Floats, Floats]:
        """S', G and 1 where load is lost. Each row of `nets` is Δ, after its `history`."""
        system, encoding = self.problem.system, self.problem.encoding
        net = nets[:, -1].copy()
        if self.rule and not self.problem.ramped:
            levels = self.rule.next_levels(storage, net, slot)
            return levels, *kernels.outcomes(system, storage, net, levels)
        nets = np.ascontiguousarray(nets)
        seen = kernels.observe(self.problem, storage, nets, encoding.history, slot, last)
        act = self._act_on_batch if self.takes_batches else self._act_on_each
        starts = range(0, len(seen), _LARGEST_BATCH)
        actions = np.concatenate([act(seen[start : start + _LARGEST_BATCH]) for start in starts])
        bad = kernels.first_invalid(encoding, actions)
        if bad >= 0:
            state = f"S = {storage[bad]:.4g} MW and Δ = {net[bad]:.4g} MW"
            raise invalid_action(encoding, f"{actions[bad]:g} from the agent at {state}")
        return kernels.slots_played(system, encoding, storage, last, net, actions)

    def respond(
        self, storage: Floats, last: Floats, net: Floats, slot: int
    ) -> tuple[Floats, Floats]:
        """S' and G for flat arrays of S, G_last and Δ, with a history of zeros."""
        nets = np.zeros((net.size, self.problem.encoding.history + 1))
        nets[:, -1] = net
        return self.step(np.array(storage, float), np.array(last, float), nets, slot)[:2]

    def level_map(self, storage: Floats, net: Floats, slot: int, last: float = 0.0) -> Floats:
        """S' over arrays of S and Δ that broadcast."""
        storage, net = np.broadcast_arrays(storage, net)
        levels, _ = self.respond(storage.ravel(), np.full(net.size, last), net.ravel(), slot)
        return levels.reshape(net.shape)
