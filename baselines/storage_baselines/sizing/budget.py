"""The thresholds that lose the least load within a budget of generation.

Raising either threshold costs generation and saves load, so the best pair spends the whole budget.
That leaves one free number, the *ratio* Sc/Sd.
"""

from functools import cache

import numpy as np
from scipy.optimize import minimize_scalar

from storage_baselines.sizing.boundary import boundary
from storage_baselines.sizing.meter import Means, Meter
from storage_env.rollout import Thresholds

_SMOOTH_SCAN, _COUNTED_SCAN = 3, 33


def spend(meter: Meter, budget: float, ratio: float) -> Means:
    """Raise both thresholds in `ratio`, and past Sd = Smax raise Sc alone, up to the budget.

    If even (0, 0) is over budget, that is the answer.
    """
    capacity = meter.problem.storage_capacity

    def raised(distance: float) -> Thresholds:
        discharge = min(distance, capacity)
        charge = ratio * discharge + (1 - ratio) * (distance - discharge)
        return Thresholds(min(charge, discharge), discharge)

    @cache
    def excess(distance: float) -> float:
        return (meter.generation(raised(distance)) - budget) / meter.scale

    if budget == np.inf or excess(2 * capacity) <= 0:
        return meter.least_loss()
    if excess(0.0) > 0:
        return meter.least_generation()
    # Even in a vast store the thresholds are seldom high, so bracket them from below.
    within, beyond = 0.0, min(4 * meter.scale, 2 * capacity)
    while excess(beyond) <= 0:
        within, beyond = beyond, min(4 * beyond, 2 * capacity)
    return meter.means(raised(boundary(excess, within, beyond, min(capacity, meter.scale))))


def safest(meter: Meter, budget: float) -> tuple[float, Means]:
    """The best ratio, and what it achieves."""
    tried = {0.0: spend(meter, budget, 0.0)}
    charge, discharge = tried[0.0].thresholds
    if charge == discharge:
        return 0.0, tried[0.0]

    def loss(ratio: float) -> float:
        tried[float(ratio)] = spend(meter, budget, float(ratio))
        return tried[ratio].loss

    # Every lower ratio ends at the same pair. Counted losses come in steps, and need a finer scan.
    counted = meter.method == "replayed"
    ratios = np.linspace(charge / discharge, 1, _COUNTED_SCAN if counted else _SMOOTH_SCAN)
    best = int(np.argmin([tried[0.0].loss, *map(loss, ratios[1:])]))
    bounds = ratios[max(best - 1, 0)], ratios[min(best + 1, ratios.size - 1)]
    minimize_scalar(loss, bounds=bounds, options={"xatol": 1e-3 if counted else 1e-2})
    return min(tried.items(), key=lambda item: item[1].loss)
