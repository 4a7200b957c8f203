"""Where a goal starts to be met. An *excess* is a monotone function, at most 0 where it is met."""

import math
from collections.abc import Callable
from functools import cache

from scipy.optimize import brentq

Excess = Callable[[float], float]
PRECISION = 1e-5
_TINY = 1e-300


def excess_over(goal: float, value: float) -> float:
    """ln(value / goal), in which an exponential tail is a straight line. Either may be 0."""
    size = abs(math.log(value + _TINY) - math.log(goal + _TINY))
    return min(size, 30.0) + _TINY if value > goal else -min(size, 30.0)


def boundary(excess: Excess, met: float, missed: float, scale: float) -> float:
    """The point nearest to `missed` that meets the goal, to a small share of `scale`.

    A root finder may end on either side, so the answer is the best point that it saw succeed.
    """
    successes = [met]

    def watched(point: float) -> float:
        value = excess(point)
        if value > 0:
            return value
        successes.append(point)
        return value or -PRECISION  # a count of losses can equal its goal over a whole stretch

    brentq(watched, met, missed, xtol=PRECISION * scale, rtol=PRECISION / 10, disp=False)
    return min(successes, key=lambda point: abs(point - missed))


def least(excess: Excess, low: float, high: float, scale: float) -> float | None:
    """The least point from `low` to `high` that meets the goal, sought in growing steps."""
    excess = cache(excess)
    missed = point = low
    while excess(point) > 0:
        if point >= high:
            return None
        missed, point = point, min(max(3 * point, scale), high)
    return low if point == low else boundary(excess, point, missed, min(scale, point))
