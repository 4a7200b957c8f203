"""The solver for a known law under a ramp limit, where the state is (S, G_last)."""

from storage_baselines.solving.ramping.costs import (
    TOLERANCE,
    exact_cost,
    rough_cost,
    search,
    threshold_policy,
    visits,
)
from storage_baselines.solving.ramping.greedy import RampedValue, best_actions, best_moves
from storage_baselines.solving.ramping.markov import Moves

__all__ = [
    "TOLERANCE",
    "Moves",
    "RampedValue",
    "best_actions",
    "best_moves",
    "exact_cost",
    "rough_cost",
    "search",
    "threshold_policy",
    "visits",
]
