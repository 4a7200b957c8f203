"""The learners: training, portable policies and the benchmark.

Each name loads on first use, so that nothing imports torch until it needs it.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from storage_agents.callback import ScoreCallback
    from storage_agents.loading import load_agent
    from storage_agents.portable.file import load_policy, save_policy
    from storage_agents.setpoints import setpoint
    from storage_agents.training.run import resume, train
    from storage_agents.training.vec_env import StorageVecEnv

__all__ = [
    "ScoreCallback",
    "StorageVecEnv",
    "load_agent",
    "load_policy",
    "resume",
    "save_policy",
    "setpoint",
    "train",
]

_HOMES = {
    "ScoreCallback": "callback",
    "StorageVecEnv": "training.vec_env",
    "load_agent": "loading",
    "load_policy": "portable.file",
    "resume": "training.run",
    "save_policy": "portable.file",
    "setpoint": "setpoints",
    "train": "training.run",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_HOMES[name]}"), name)
