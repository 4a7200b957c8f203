"""Where the float32 of observations and actions can change a cost, and by how much."""

import math

from storage_env.problem import Problem
from storage_env.sources import Empirical

BLUR = 2.0**-24
"""The most that rounding to float32 changes a number, as a share of it."""
MARGIN = 2e-7
"""As a share of an amount, more than float32 loses in observing it and then asking for it."""
FEW_VALUES = 512
_LARGE_PROBABILITY = 0.02
_VAST = 2000  # typical sizes of Δ, past which float32 blurs a level by 1e-4 of one


def typical_net(problem: Problem) -> float:
    """The root mean square of Δ, in MW."""
    return math.hypot(problem.typical_power, problem.mean_net)


def is_vast(problem: Problem, level: float | None = None) -> bool:
    """Whether a level, by default Smax, is too large to be steered to on the scale of Δ."""
    level = problem.storage_capacity if level is None else level
    return level > _VAST * typical_net(problem)


def has_few_values(problem: Problem) -> bool:
    """Whether Δ takes only a few values in each exogenous state."""
    few = isinstance(problem.law, Empirical) and problem.law.values.size <= FEW_VALUES
    return few or bool(problem.exogenous.chain)


def has_steps(problem: Problem) -> bool:
    """Whether a level a hair too low can lose load, with a chance that no grid may blur."""
    can_lose = problem.ramp_binds or problem.source.lowest < -problem.system.generation_capacity
    if problem.exogenous.chain:  # whose lattice is too coarse to be worth it for a mere statistic
        return can_lose and bool(problem.rates.lost.any())
    return can_lose and (problem.law is None or has_few_values(problem))


def has_large_steps(problem: Problem) -> bool:
    """Whether the cost jumps, by too much at once for a fine grid to average out."""
    if not (has_steps(problem) and problem.rates.lost.any()):
        return False
    return bool(problem.exogenous.outcomes(0)[1].max() > _LARGE_PROBABILITY)
