"""The rows that do not learn: the paper's policies, the best constant action, and the planners."""

from typing import Any

import numpy as np

from storage_baselines import TwoThreshold
from storage_baselines.policies import baseline
from storage_baselines.scoring.evaluation import rough_evaluation
from storage_baselines.solving.thresholds import best_thresholds
from storage_env.problem import Problem
from storage_env.rollout import Table, rollout

YARDSTICKS = ("min-generation", "min-loss-of-load", "best-thresholds", "best-constant")
PLANNERS = ("mpc", "sdp")  # slow, so each runs only when it is among the agents


def yardstick_agent(name: str, problem: Problem) -> Any:
    """One of `YARDSTICKS` or `PLANNERS`. On data, any choice is made on the train split."""
    if name == "best-thresholds":
        return TwoThreshold(problem, *best_thresholds(problem.changed(split="train")))
    if name == "best-constant":
        return _best_constant(problem.changed(split="train"))
    return baseline(name, problem)


def _best_constant(problem: Problem) -> Table:
    def constant(action: Any) -> Table:
        return Table(np.empty(0), np.empty(0), np.full((1, 1, 1), action))

    def cost(action: Any) -> float:
        if problem.law and not problem.ramped:
            return rough_evaluation(constant(action), problem).cost
        return rollout(problem, constant(action), slots=2**18 if problem.law else None).cost

    if problem.levels:
        return constant(min(range(problem.levels), key=cost))
    best = 0.0
    for reach in (1.0, 0.1, 0.01):  # a scan, since the cost may have several dips
        best = min(np.clip(best + reach * np.linspace(-1, 1, 21), -1, 1), key=cost)
    return constant(best)
