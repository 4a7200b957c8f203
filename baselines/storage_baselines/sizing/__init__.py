"""How much storage helps, and how much is needed. See docs/sizing.md.

Each function takes a task id or an environment, and the environment's arguments as overrides.
"""

from storage_baselines.sizing.curves import (
    capacity_curve,
    frontier,
    generation_capacity_curve,
    rate_curve,
)
from storage_baselines.sizing.goals import Sizing, least_storage

__all__ = [
    "Sizing",
    "capacity_curve",
    "frontier",
    "generation_capacity_curve",
    "least_storage",
    "rate_curve",
]
