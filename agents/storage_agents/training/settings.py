"""The tuned settings in `settings.toml`."""

import tomllib
from importlib import resources
from typing import Any

from storage_env import checks

ALGORITHMS = ("sac", "ppo", "dqn", "q-learning")


def tuned_settings(algorithm: str, task: str) -> dict[str, Any]:
    """An algorithm's defaults, with what differs for this task."""
    checks.choice("algorithm", algorithm, ALGORITHMS)
    text = resources.files(__package__).joinpath("settings.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(text)[algorithm]
    return dict(tables["default"] | tables.get(task, {}))
