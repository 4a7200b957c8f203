"""One algorithm learning one task, with a learning curve."""

import time
from collections.abc import Callable
from typing import Any

from storage_agents.extras import require
from storage_agents.portable.file import Policy, as_policy
from storage_agents.training.q_learning import q_learning
from storage_agents.training.settings import tuned_settings
from storage_baselines.scoring.evaluation import rough_evaluation
from storage_baselines.solving.reference import no_storage_cost
from storage_env import checks
from storage_env.problem import Problem
from storage_env.rollout import Thresholds, rollout

CURVE_POINTS = 12
LARGEST_SEED = 2**32 - 1


class Learner:
    """Holds what has been learned so far, so that an interrupted `learn` loses nothing.

    Attributes:
        model: The Stable-Baselines3 model, or None for Q-learning.
        curve: The `steps`, `cost` and `score` at even stages. It never steers the training.
        seconds: The processor time spent learning, without that of the curve.
    """

    def __init__(
        self, problem: Problem, algorithm: str, seed: int, changes: dict[str, Any] | None = None
    ) -> None:
        self.algorithm, self.seed = algorithm, checks.integer("seed", seed, 0, LARGEST_SEED)
        changes = changes or {}
        self.settings = tuned_settings(algorithm, problem.task, changes.get("steps")) | changes
        if algorithm == "sac" and problem.encoding.levels:
            raise ValueError("sac needs continuous actions; drop levels, or use dqn or ppo.")
        if algorithm == "dqn" and not problem.encoding.levels:
            problem = problem.changed(levels=self.settings["levels"])
        if algorithm != "q-learning":
            require("stable_baselines3", "train", f"Training with {algorithm}")
        self.problem = problem
        problem.saved_overrides()  # a source that cannot be saved must fail before the work
        self.reward_divisor = 1.0
        if "reward_scale" in self.settings:
            self.reward_divisor = self.settings["reward_scale"] * _typical_cost(problem)
        self.model: Any = None
        self.curve: list[dict[str, Any]] = []
        self.steps, self.seconds = 0, 0.0
        self._table: Any = None

    def policy(self) -> Policy:
        """The present deterministic policy."""
        return as_policy(self.model or self._table, self.problem)

    def learn(self, progress: Callable[[int], None] = lambda steps: None) -> None:
        budget = int(self.settings["steps"])
        clock = time.process_time()

        def after_step(steps: int) -> None:
            nonlocal clock
            self.steps = steps
            self.seconds += time.process_time() - clock
            if budget > steps >= budget * (len(self.curve) + 1) / CURVE_POINTS:
                self.curve.append(curve_point(steps, self.policy(), self.problem))
            progress(steps)
            clock = time.process_time()

        if self.algorithm == "q-learning":
            for steps, table in q_learning(self.problem, self.settings, self.seed):
                self._table = table
                after_step(steps)
            return
        from storage_agents.training import deep

        self.model = deep.build_model(
            self.problem, self.algorithm, self.settings, self.reward_divisor, self.seed
        )
        clock = time.process_time()
        deep.fit(self.model, budget, after_step)


def curve_point(steps: int, agent: Any, problem: Problem) -> dict[str, Any]:
    result = rough_evaluation(agent, problem)
    return {"steps": steps, "cost": result.cost, "score": result.score}


def _typical_cost(problem: Problem) -> float:
    """The cost without storage, which makes one reward scale suit systems of any size."""
    if problem.law:
        cost = no_storage_cost(problem)
    else:
        cost = rollout(problem, Thresholds(0, 0), storage_capacity=0, initial_storage=0).cost
    # Where that is nearly free, careless charging is what costs.
    return max(cost, 0.1 * problem.system.generation_weight * problem.encoding.scale) or 1.0
