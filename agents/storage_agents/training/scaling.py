"""The sizes of a problem that let one set of settings suit systems of any size."""

import math

import numpy as np
from gymnasium.wrappers.utils import RunningMeanStd

from storage_agents.portable.stretch import Stretch
from storage_baselines.solving.reference import no_storage_cost
from storage_baselines.solving.rounding import typical_net
from storage_env.encoding import full_power
from storage_env.problem import Problem
from storage_env.rollout import Thresholds, rollout

# All in typical sizes of Δ.
_LARGE_ACTION, _LARGE_STORE = 10, 100
_REACH = 8  # of a stretched action
_STORAGE_KNEE = 4  # below which a stretched level is seen in proportion

_MEASURED_STEPS = 50_000  # after which rewards keep their unit, as a replay buffer needs


class RewardStandardizer:
    """Standardises rewards by the first ones seen, and so needs no knowledge of the task.

    No episode terminates, so the shift changes no policy's rank.
    """

    def __init__(self) -> None:
        self._seen = RunningMeanStd()

    def __call__(self, rewards: np.ndarray) -> np.ndarray:
        if self._seen.count < _MEASURED_STEPS:
            self._seen.update(rewards)
        return (rewards - self._seen.mean) / math.sqrt(self._seen.var)


def is_large(problem: Problem) -> bool:
    """Whether the useful actions or levels are a sliver of their range."""
    if problem.levels or problem.action == "target":
        return False  # the user chose what an action stands for
    typical = typical_net(problem)
    large_store = problem.storage_capacity > _LARGE_STORE * typical
    return large_store or _span(problem) > _LARGE_ACTION * typical


def stretch_of(problem: Problem) -> Stretch:
    typical, span = typical_net(problem), _span(problem)
    gains = np.ones(problem.observation_size)
    gains[0] = max(problem.storage_capacity / (_STORAGE_KNEE * typical), 1.0)
    gains[1] = problem.scale / typical
    largest = min(span, _REACH * typical)
    # Bent as the observed Δ is, so that following Δ is a straight line to the learner.
    return Stretch(gains.tolist(), math.asinh(largest / typical), largest / span if span else 1.0)


def action_gain(problem: Problem, stretch: Stretch | None) -> float:
    """How many sizes of Δ the learner's action spans near 0, so that noise suits any system."""
    return max(stretch.bend if stretch else _span(problem) / problem.typical_power, 1.0)


def _span(problem: Problem) -> float:
    """The power of a full action, or 0 if actions are not powers."""
    if problem.action != "power":
        return 0.0
    return (full_power(problem.system, True) + full_power(problem.system, False)) / 2


def typical_cost(problem: Problem) -> float:
    """About the cost without storage, by which rewards are divided."""
    if problem.law and not (problem.priced or problem.ramped or problem.sells):
        cost = no_storage_cost(problem)
    else:
        slots = max(24_000, problem.period) if problem.law else None
        bare = problem.changed(storage_capacity=0, initial_storage=0)
        cost = abs(rollout(bare, Thresholds(0, 0), slots=slots).cost)
    # Where that is nearly free, careless charging is what costs.
    return max(cost, 0.1 * typical_price(problem) * problem.typical_power) or 1.0


def typical_price(problem: Problem) -> float:
    """The cost of generating a MW."""
    return problem.system.generation_weight * (problem.price_scale or 1.0)
