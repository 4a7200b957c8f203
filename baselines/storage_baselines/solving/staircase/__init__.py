"""The solver for a law of few values, where the cost jumps at exact levels of the store."""

from storage_baselines.solving.staircase.costs import search, threshold_bounds, threshold_cost
from storage_baselines.solving.staircase.greedy import Stairs

__all__ = ["Stairs", "search", "threshold_bounds", "threshold_cost"]
