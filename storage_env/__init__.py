"""A single-bus power system with storage, for Gymnasium. Importing it registers the tasks.

The sources of Δ are in `storage_env.sources`, the file reader in `storage_env.data` and the
compiled rollout in `storage_env.rollout`.
"""

from storage_env import sources
from storage_env.conversions import (
    current_price,
    generation_to_action,
    last_generation,
    observation_to_mw,
    power_to_action,
)
from storage_env.envs.single import StorageEnv
from storage_env.tasks import register as _register

__all__ = [
    "StorageEnv",
    "current_price",
    "generation_to_action",
    "last_generation",
    "observation_to_mw",
    "power_to_action",
    "sources",
]
__version__ = "0.1.0"

_register()
