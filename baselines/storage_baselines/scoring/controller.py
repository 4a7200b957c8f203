"""Any agent under any wrappers, behind one interface that the scorers can question."""

import warnings
from collections.abc import Callable
from enum import Enum
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from storage_baselines.policies import Baseline, Random
from storage_baselines.scoring import models, nested
from storage_baselines.scoring.caller import Caller
from storage_baselines.scoring.fit import check_fit, check_spaces
from storage_baselines.scoring.obstacles import BatchesDiffer, OverBudget
from storage_baselines.scoring.progress import Progress
from storage_baselines.scoring.snapshot import Snapshot, is_ours
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.encoding import invalid_action
from storage_env.problem import Problem
from storage_env.rollout import Table, Thresholds

Result = TypeVar("Result")
_PROBES = 61
_LARGEST_BATCH = 2**13
_MOST_TIES = 16


class Pace(Enum):
    """Who takes many observations at once."""

    BATCH = "the agent and its wrappers"
    ROWS = "the agent alone"
    SINGLE = "nobody"


class Controller:
    """An agent on a problem, under the wrappers of `task`.

    Attributes:
        rule: The agent itself if it is a baseline that can run in float64, with no observation.
        compiled: The policy for `storage_env.rollout`, if the agent has one.
        in_turn: Whether it has been found to need the plain loop, one run after another.
        recurrent: Whether it plays runs side by side, each with its own row of the agent's state.
        can_forget: Whether all its memory is known to be cleared between runs.
        slow_to_settle: Whether real paths have been seen to stay far from its long run.
        call_budget: The slots to simulate by default, if the agent asks for fewer than usual.
        asked: How many observations it has been given, which may not pass `allowance`.
        heard: If a list, it gets each batch of observations with its actions.
    """

    def __init__(self, agent: Any, problem: Problem, task: Any = None) -> None:
        if getattr(agent, "__name__", None) == "predict":
            agent = getattr(agent, "__self__", agent)
        check_fit(agent, problem)
        self.problem, self.agent = problem, agent
        self.stack = stack = models.stack_for(agent, problem if task is None else task, problem)
        check_spaces(agent, problem.task, stack.env.observation_space, stack.env.action_space)
        normalizer = models.normalizer_for(agent, stack)
        self.caller = Caller(agent, stack.env.action_space, normalizer, stack.is_vector)
        self.rule: Baseline | None = None
        self.compiled: Thresholds | Table | None = None
        if not stack.names and is_ours(agent):
            table = getattr(agent, "function", agent)  # a policy file wraps its table
            self.compiled = table if type(table) is Table else None
            if _runs_in_float64(agent, problem):
                self.rule, self.compiled = agent, agent.thresholds
        self.in_turn = self.recurrent = self.can_forget = self.slow_to_settle = False
        self.call_budget: int | None = getattr(agent, "call_budget", None)
        self.asked, self.allowance = 0, np.inf
        self.heard: list[tuple[np.ndarray, Floats]] | None = None
        self.progress = Progress()
        self._batches, self._sizes, self._extreme = 0, set[int](), 0.0

    @property
    def is_known(self) -> bool:
        """Whether the agent is one of our own rules or tables, which need no checking."""
        return self.rule is not None or self.compiled is not None

    @cached_property
    def holds_its_env(self) -> bool:
        return self.stack.is_held_by(self.agent)

    def count(self, observations: int) -> None:
        self.asked += observations
        self.progress.advance(observations)

    def checked(self, action: Any) -> float:
        """An action for the bus, as one number."""
        try:
            return float(np.asarray(action).item() + 0.0)
        except (TypeError, ValueError):
            raise invalid_action(self.problem.levels, f"{action!r:.80} from the agent") from None

    def ask(self, observations: np.ndarray, pace: Pace) -> Floats:
        """The task's own action for each of its observations, unchecked."""
        observations, caller, stack = observations.copy(), self.caller, self.stack
        if pace is Pace.SINGLE:
            return np.array([self._ask_one(each) for each in observations])
        if not self.recurrent:
            caller.drop_state()
        count = len(observations)
        if not stack.names:
            actions = caller.many(observations, count)
        elif pace is Pace.BATCH:
            actions = stack.carry(caller.many(stack.show(observations), count))
        else:
            seen = [nested.mapped(np.array, stack.show(each)) for each in observations]
            actions = []
            for each, action in zip(
                observations, caller.many(nested.stacked(seen), count), strict=True
            ):
                stack.show(each)
                actions.append(self.checked(stack.carry(action)))
        self.count(count)
        return np.array(actions, np.float64).reshape(count)

    def _ask_one(self, observation: np.ndarray) -> float:
        self.count(1)
        self.caller.drop_state()
        if not self.stack.names:
            return self.checked(self.caller.one(observation))
        return self.checked(self.stack.carry(self.caller.one(self.stack.show(observation))))

    @cached_property
    def pace(self) -> Pace:
        """The fastest way of asking that gives the answers which one observation gets alone."""
        if self.is_known or (type(self.agent) is Random and not self.stack.names):
            return Pace.BATCH
        generator = np.random.default_rng(0)
        probes = generator.normal(size=(_PROBES, self.problem.observation_size))
        probes[:, 0] = generator.random(_PROBES)
        probes = self.in_bounds(probes)
        alone = self.ask(probes, Pace.SINGLE)
        for pace in [Pace.BATCH] + [Pace.ROWS] * bool(self.stack.names):
            before = Snapshot(self.agent)
            try:
                with warnings.catch_warnings(action="ignore"):
                    if self.agree(probes, alone, self.ask(probes, pace)):
                        return pace
            except Exception:  # a function written for one observation can fail in any way
                pass
            before.restore()
        return Pace.SINGLE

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
            near = self.ask(self.in_bounds(observations[row] + np.r_[steps, -steps]), Pace.SINGLE)
            low, high = sorted((first[row], second[row]))
            if not (near.min() - rounding <= low and high <= near.max() + rounding):
                return False
        return True

    def actions(self, observations: np.ndarray) -> Floats:
        """`ask` at the agent's own pace, within its allowance."""
        if self.asked + len(observations) > self.allowance:
            raise OverBudget("a fine enough grid would take too many calls of so slow an agent")
        starts = range(0, len(observations), _LARGEST_BATCH)
        parts = [self._answer(observations[start : start + _LARGEST_BATCH]) for start in starts]
        actions = np.concatenate(parts) if parts else np.empty(0)
        if self.heard is not None:
            self.heard.append((observations, actions))
        return actions

    def _answer(self, batch: np.ndarray) -> Floats:
        if (
            self.pace is Pace.SINGLE
            or self.is_known
            or self.recurrent
            or type(self.agent) is Random
        ):
            return self.ask(batch, self.pace)
        try:
            actions = self.ask(batch, self.pace)
            rows = self._rows_to_check(batch)
            if not rows.size or self.agree(
                batch[rows], actions[rows], self.ask(batch[rows], Pace.SINGLE)
            ):
                return actions
        except Exception:  # a true fault comes up again, one observation at a time
            pass
        self.pace = Pace.SINGLE
        raise BatchesDiffer("its answers depend on the rest of the batch")

    def _rows_to_check(self, batch: np.ndarray) -> np.ndarray:
        """A few rows of every batch that is large or of a new kind, and of some others."""
        extreme = float(np.abs(batch).max())
        novel = len(batch) not in self._sizes or extreme > self._extreme
        self._batches, self._extreme = self._batches + 1, max(extreme, self._extreme)
        self._sizes.add(len(batch))
        if not (novel or len(batch) > 1024 or self._batches % 64 == 0):
            return np.empty(0, int)
        return np.random.default_rng(self._batches).integers(
            len(batch), size=2 + len(batch) // 2048
        )

    def patiently(self, work: Callable[[], Result]) -> Result:
        """Do some work, and again one observation at a time if batches prove to mislead."""
        try:
            return work()
        except BatchesDiffer:
            return work()

    def step(
        self, storage: Floats, last: Floats, nets: Floats, slot: int
    ) -> tuple[Floats, Floats, Floats]:
        """S', G and 1 where load is lost. Each row of `nets` is Δ, after its `history`."""
        problem, net = self.problem, nets[:, -1].copy()
        if self.rule and not problem.ramped:
            self.count(net.size)
            levels = self.rule.next_levels(storage, net, slot % self.rule.phases)
            return levels, *dynamics.outcomes(problem, storage, net, levels)
        seen = dynamics.observe(problem, storage, np.ascontiguousarray(nets), slot, last)
        return dynamics.act(problem, storage, last, net, self.actions(seen))

    def respond(
        self, storage: Floats, last: Floats, net: Floats, slot: int
    ) -> tuple[Floats, Floats]:
        """S' and G for flat arrays of S, G_last and Δ, with a history of zeros."""
        nets = np.zeros((net.size, self.problem.history + 1))
        nets[:, -1] = net
        return self.step(np.array(storage, float), np.array(last, float), nets, slot)[:2]

    def level_map(self, storage: Floats, net: Floats, slot: int, last: float = 0.0) -> Floats:
        """S' over arrays of S and Δ that broadcast."""
        storage, net = np.broadcast_arrays(storage, net)
        levels, _ = self.respond(storage.ravel(), np.full(net.size, last), net.ravel(), slot)
        return levels.reshape(net.shape)


def _runs_in_float64(agent: Any, problem: Problem) -> bool:
    """Whether the agent is a baseline whose own `predict` follows its rule in MW."""
    return (
        isinstance(agent, Baseline)
        and agent.holds_on(problem)
        and getattr(agent.predict, "__func__", None) is type(agent).predict
    )
