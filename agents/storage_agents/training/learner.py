"""One algorithm learning one task, with a learning curve."""

import dataclasses
import time
import warnings
from collections.abc import Callable
from functools import cached_property
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from storage_agents.portable.archive import Arrays
from storage_agents.portable.file import Function, Policy, as_policy
from storage_agents.training.q_learning import QLearning
from storage_agents.training.scaling import typical_cost
from storage_agents.training.settings import check_request, tuned_settings
from storage_agents.value.experience import whole_series
from storage_agents.value.learning import cost_along, value_learning
from storage_agents.value.policy import ValuePolicy
from storage_baselines.scoring.evaluation import Evaluation, rough_evaluation
from storage_env.problem import Problem

CURVE_POINTS = 12


class Method(Protocol):
    """What each algorithm gives a `Learner`."""

    model: Any  # a Stable-Baselines3 model that gives the task's actions, or None

    def run(self, after_step: Callable[[int], None]) -> None:
        """Learn up to the budget, reporting the steps taken so far."""

    def function(self) -> Function:
        """The present deterministic policy."""

    def state(self) -> Arrays:
        """What `restore` needs."""

    def restore(self, state: Arrays, steps: int) -> list[str]:
        """Go on from a state, and return what it did not hold."""


class Learner:
    """Holds what has been learned so far, so that an interrupted `learn` loses nothing.

    `changes` replace some of the tuned settings, or with `exact` all of them.

    Attributes:
        curve: The `steps`, `seconds`, `cost` and `score` at even stages. It never steers training.
        seconds: The processor time spent learning, without that of the curve.
    """

    def __init__(
        self,
        problem: Problem,
        algorithm: str,
        seed: int,
        changes: dict[str, Any] | None = None,
        *,
        exact: bool = False,
    ) -> None:
        changes = changes or {}
        check_request(algorithm, seed, changes.get("steps"), problem.levels or None)
        self.algorithm, self.seed = algorithm, int(seed)
        tuned = {} if exact else tuned_settings(algorithm, problem, changes.get("steps"))
        self.settings = tuned | changes
        self.settings["steps"] = int(self.settings["steps"])
        if algorithm == "dqn" and not (problem.levels or self.settings.get("stretch")):
            problem = problem.changed(levels=self.settings["levels"])
        self.problem = problem
        problem.saved_overrides()  # a source that cannot be saved must fail before the work
        self.reward_divisor = self.settings.get("reward_scale", 1.0)
        if "reward_scale" in self.settings and not self.settings.get("unaided"):
            self.reward_divisor *= typical_cost(problem)
        self.curve: list[dict[str, Any]] = []
        self.steps, self.seconds = 0, 0.0

    @cached_property
    def method(self) -> Method:
        if self.algorithm == "q-learning":
            return QLearning(self.problem, self.settings, self.seed)
        if self.algorithm == "value":
            return _ValueLearning(self.problem, self.settings, self.seed)
        from storage_agents.training.deep import Deep

        return Deep(self.problem, self.algorithm, self.settings, self.reward_divisor, self.seed)

    def policy(self) -> Policy:
        """The present deterministic policy."""
        return as_policy(self.method.function(), self.problem)

    def learn(self, progress: Callable[[int], None] = lambda steps: None) -> None:
        """Go on to the budget."""
        budget, method = self.settings["steps"], self.method
        stage = self.steps * CURVE_POINTS // budget
        clock = time.process_time()

        def after_step(steps: int) -> None:
            nonlocal clock, stage
            self.steps = steps
            self.seconds += time.process_time() - clock
            progress(steps)
            if budget > steps >= budget * (stage + 1) / CURVE_POINTS:
                stage += 1
                try:
                    self.mark(self._rough_result())
                except Exception as error:  # the curve is not worth the run
                    warnings.warn(f"The learning curve ends here: {error}", stacklevel=1)
                    stage = CURVE_POINTS
            clock = time.process_time()

        if self.steps < budget:
            with threadpool_limits(1):  # matrices this small only lose time to threads
                method.run(after_step)

    def _rough_result(self) -> Evaluation:
        policy = self.policy()
        if self.problem.law or not isinstance(policy.function, ValuePolicy):
            return rough_evaluation(policy, self.problem)
        # Its compiled loop is many times faster than the plain one.
        test = self.problem.changed(split="test")
        cost = cost_along(policy.function, whole_series(test)) / test.series.size
        result = rough_evaluation("min-generation", test.changed(levels=None))
        possible = result.no_storage_cost - result.reference_cost
        score = None if result.score is None else (result.no_storage_cost - cost) / possible
        return dataclasses.replace(result, cost=cost, score=score)

    def mark(self, result: Evaluation) -> None:
        """Put the present policy's result on the curve."""
        self.curve = [point for point in self.curve if point["steps"] < self.steps]
        self.curve.append(_point(self.steps, result) | {"seconds": self.seconds})


def curve_point(steps: int | None, agent: Any, task: Any) -> dict[str, Any]:
    return _point(steps, rough_evaluation(agent, task))


def _point(steps: int | None, result: Evaluation) -> dict[str, Any]:
    return {"steps": steps, "cost": result.cost, "score": result.score}


class _ValueLearning:
    """The `Method` of `storage_agents.value`, whose policy is all of its state."""

    model = None

    def __init__(self, problem: Problem, settings: dict[str, Any], seed: int) -> None:
        self._arguments = problem, settings, seed
        self._policy: ValuePolicy | None = None
        self._done = 0

    def run(self, after_step: Callable[[int], None]) -> None:
        for steps, policy in value_learning(*self._arguments, self._policy, self._done):
            self._policy = policy
            after_step(steps)

    def function(self) -> ValuePolicy:
        assert self._policy is not None
        return self._policy

    def state(self) -> Arrays:
        return self.function().arrays()

    def restore(self, state: Arrays, steps: int) -> list[str]:
        self._policy, self._done = ValuePolicy.from_arrays(state), steps
        return ["the optimiser's moments"]
