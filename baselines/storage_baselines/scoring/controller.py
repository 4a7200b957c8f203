"""An agent under its wrappers, and the shortcuts that ask one without memory in batches."""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

import numpy as np

from storage_baselines.policies import Baseline, Random
from storage_baselines.scoring import models
from storage_baselines.scoring.caller import Caller
from storage_baselines.scoring.fit import check_fit, check_spaces
from storage_baselines.scoring.obstacles import BatchesDiffer, OverBudget
from storage_baselines.scoring.progress import Progress
from storage_baselines.scoring.snapshot import is_ours
from storage_baselines.solving.cells import States
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.encoding import invalid_action
from storage_env.physics import Flows
from storage_env.problem import Problem
from storage_env.rollout import Table, Thresholds

Result = TypeVar("Result")
_BATCH_SIZES = (2**7, 2**10, 2**13)  # JAX compiles anew for each size, so it gets only these
_MOST_TIES = 16


class Controller:
    """An agent on a problem, under the wrappers of `task`.

    Attributes:
        caller: The agent as it was handed over, for the plain loop.
        probe: The agent that the shortcuts ask: a copy, once it has been audited.
        rule: The agent itself if it is a baseline that can run in float64, with no observation.
        compiled: The policy for `storage_env.rollout`, if the agent has one.
        reads_task: Whether it reads the user's own environment, which must then be stepped too.
        batchable: Whether runs may be played side by side, in place of the plain loop.
        restartable: Whether one run leaves no memory to the next.
        repeatable: Whether an observation always gets one answer, so that batches can be checked.
        run: The plain loop in progress, if any.
        call_budget: The slots to simulate by default, if the agent asks for fewer than usual.
        asked: How many observations the shortcuts have given it, which may not pass `allowance`.
        recorded_calls: If a list, it gets each batch of observations with its actions.
    """

    def __init__(
        self, agent: Any, problem: Problem, task: Any = None, deterministic: bool = True
    ) -> None:
        if getattr(agent, "__name__", None) == "predict":
            agent = getattr(agent, "__self__", agent)
        check_fit(agent, problem)
        self.problem, self.deterministic = problem, deterministic
        self.stack = stack = models.stack_for(agent, task, problem)
        check_spaces(agent, problem.task, stack.observation_space, stack.action_space)
        self.agent = agent = models.normalized(agent, stack)
        self.caller_of = partial(Caller, stack.action_space, stack.width > 0, deterministic)
        self.caller, self.probe = self.caller_of(agent), self.caller_of(agent)
        self.rule: Baseline | None = None
        self.compiled: Thresholds | Table | None = None
        if not stack.names and is_ours(agent):
            table = getattr(agent, "function", agent)  # a policy file wraps its table
            self.compiled = table if type(table) is Table and table.last_edges is None else None
            if _runs_in_float64(agent, problem):
                self.rule, self.compiled = agent, agent.thresholds
        self.reads_task = not self.is_known and stack.is_read_by(agent)
        self.repeatable = type(agent) is not Random
        self.batchable = self.restartable = self.is_known or not (self.repeatable or stack.names)
        self.run: Any = None
        self.call_budget: int | None = getattr(agent, "call_budget", None)
        self.asked, self.allowance = 0, np.inf
        self.recorded_calls: list[tuple[np.ndarray, Floats]] | None = None
        self.progress = Progress()
        self._answer: Callable[[Any, int], Any] | None = self.probe.many
        self._pads, self._batches, self._sizes, self._extreme = False, 0, set[int](), 0.0

    @property
    def is_known(self) -> bool:
        """Whether the agent is one of our own rules or tables, which need no checking."""
        return self.rule is not None or self.compiled is not None

    @property
    def takes_batches(self) -> bool:
        return self._answer is not None

    def ask_alone(self, observations: np.ndarray) -> Floats:
        """The task's own action for each of its observations, asked one at a time."""
        maps, actions = self.stack.maps, []
        for observation in observations.copy():
            action = maps.action(self.probe.one(maps.observation(observation)))
            try:
                actions.append(np.asarray(action).item() + 0.0)
            except (TypeError, ValueError):
                raise invalid_action(self.problem.levels, f"{action!r:.80}") from None
        self._count(len(actions))
        return np.array(actions)

    def _ask_together(self, observations: np.ndarray) -> Floats:
        assert self._answer
        maps, count = self.stack.maps, len(observations)
        size = next(each for each in _BATCH_SIZES if each >= count) if self._pads else count
        seen = maps.observation(np.resize(observations, (size, observations.shape[1])))
        actions = maps.action(self._answer(seen, size))
        self._count(count)
        return np.array(actions, np.float64).reshape(size)[:count]

    def _count(self, observations: int) -> None:
        self.asked += observations
        self.progress.advance(observations)

    def choose_batching(self, seen: np.ndarray, actions: Floats, uses_jax: bool) -> None:
        """Take the first way of asking in batches that gives the plain loop's actions, if any."""
        ways: list[Callable[[Any, int], Any]] = [self.probe.many]
        self._pads, answered = uses_jax, False
        if uses_jax:  # its functions are commonly written for one observation
            jax, shape = sys.modules["jax"], self.stack.action_space.shape
            mapped = jax.jit(jax.vmap(self.probe.call))
            ways.append(lambda batch, count: np.array(mapped(batch)).reshape(count, *shape))
        for self._answer in ways:
            try:
                with warnings.catch_warnings(action="ignore"):
                    if self.agree(seen, actions, self._ask_together(seen)):
                        return
                answered = True
            except Exception:  # a function written for one observation can fail in any way
                pass
        self._stop_batching(answered)

    def _stop_batching(self, answered: bool) -> None:
        self._answer, self.batchable = None, False
        if answered and self.stack.width > 1 and self.caller.as_batch == [True]:
            raise ValueError(
                "The agent's answer to an observation depends on the rest of the batch, so it "
                "mixes the environments of this vector; give one environment as the task."
            )

    def in_bounds(self, observations: Any) -> np.ndarray:
        box: Any = self.problem.observation_space()
        return np.clip(observations, box.low, box.high).astype(np.float32)

    def agree(self, observations: np.ndarray, first: Floats, second: Floats) -> bool:
        """Whether two sets of answers differ only as a batch's arithmetic makes them."""
        reach = self.problem.scale / (self.problem.storage_capacity or 1.0)
        rounding = float(np.clip(1e-3 * reach, 1e-6, 1e-4))
        rows = np.flatnonzero(~np.isclose(first, second, 1e-6, rounding, equal_nan=True))
        if rows.size > _MOST_TIES + len(first) // 1000:
            return False
        for row in rows:  # on the edge of a jump, the last bit decides
            steps = np.diag(2e-5 * np.maximum(np.abs(observations[row]), 1))
            near = self.ask_alone(self.in_bounds(observations[row] + np.r_[steps, -steps]))
            low, high = sorted((first[row], second[row]))
            if not (near.min() - rounding <= low and high <= near.max() + rounding):
                return False
        return True

    def actions(self, observations: np.ndarray) -> Floats:
        """The task's own action for each of its observations, within the agent's allowance."""
        if self.asked + len(observations) > self.allowance:
            raise OverBudget("a fine enough grid would take too many calls of so slow an agent")
        most = _BATCH_SIZES[-1]
        parts = [
            self._ask(observations[at : at + most]) for at in range(0, len(observations), most)
        ]
        actions = np.concatenate(parts) if parts else np.empty(0)
        if self.recorded_calls is not None:
            self.recorded_calls.append((observations, actions))
        return actions

    def _ask(self, batch: np.ndarray) -> Floats:
        if not self.takes_batches:
            return self.ask_alone(batch)
        if self.is_known or not self.repeatable:
            return self._ask_together(batch)
        try:
            actions, rows = self._ask_together(batch), self._rows_to_check(batch)
            if not rows.size or self.agree(batch[rows], actions[rows], self.ask_alone(batch[rows])):
                return actions
        except Exception:  # a true fault comes up again, one observation at a time
            actions = np.empty(0)
        self._stop_batching(answered=bool(actions.size))
        raise BatchesDiffer("its answers depend on the rest of the batch")

    def _rows_to_check(self, batch: np.ndarray) -> np.ndarray:
        """A few rows of every batch that is large or of a new kind, and of some others."""
        size, extreme = len(batch), float(np.abs(batch).max())
        novel = size not in self._sizes or extreme > self._extreme
        self._batches, self._extreme = self._batches + 1, max(extreme, self._extreme)
        self._sizes.add(size)
        if not (novel or size > 1024 or self._batches % 64 == 0):
            return np.empty(0, int)
        return np.random.default_rng(self._batches).integers(size, size=2 + size // 2048)

    def retry_unbatched(self, work: Callable[[], Result]) -> Result:
        """Do some work, and again one observation at a time if batches prove to mislead."""
        try:
            return work()
        except BatchesDiffer:
            return work()

    def step(self, states: States, nets: Floats) -> Flows:
        """The slot that the agent plays. Each row of `nets` is Δ, after its `history`."""
        problem, (slot, branch, storage, last, net) = self.problem, states
        if self.rule and not problem.ramped:
            return dynamics.settle(problem, storage, last, net, self.respond(states)[0])
        seen = dynamics.observe(problem, storage, np.ascontiguousarray(nets), slot, last, branch)
        return dynamics.act(problem, storage, last, net, self.actions(seen))

    def respond(self, states: States) -> tuple[Floats, Floats]:
        """S' and G, with a history of zeros."""
        if self.rule and not self.problem.ramped:
            self._count(states.net.size)
            return self.rule.moves(states._replace(slot=states.slot % self.rule.phases))
        return self.step(states, np.pad(states.net[:, None], ((0, 0), (self.problem.history, 0))))[
            :2
        ]

    def level_map(self, storage: Floats, net: Floats, slot: int, last: float = 0.0) -> Floats:
        """S' over arrays of S and Δ that broadcast, in the slot's middle branch."""
        storage, net = np.broadcast_arrays(storage, net)
        branch = np.full(net.size, self.problem.exogenous.width // 2, np.int32)
        states = States(slot, branch, storage.flatten(), np.full(net.size, last), net.flatten())
        return self.respond(states)[0].reshape(net.shape)


def _runs_in_float64(agent: Any, problem: Problem) -> bool:
    """Whether the agent is a baseline whose own `predict` follows its rule in MW."""
    return (
        isinstance(agent, Baseline)
        and agent.holds_on(problem)
        and getattr(agent.predict, "__func__", None) is type(agent).predict
    )
