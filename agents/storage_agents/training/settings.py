"""The tuned settings in `settings.toml`."""

import tomllib
from importlib import resources
from typing import Any

from storage_env import checks

ALGORITHMS = ("sac", "ppo", "dqn", "q-learning")
_FEWEST_ENVS = 64


def tuned_settings(algorithm: str, task: str, steps: int | None = None) -> dict[str, Any]:
    """An algorithm's defaults, with what differs for this task and for a budget of `steps`."""
    checks.choice("algorithm", algorithm, ALGORITHMS)
    text = resources.files(__package__).joinpath("settings.toml").read_text(encoding="utf-8")
    tables = tomllib.loads(text)[algorithm]
    settings = dict(tables["default"] | tables.get(task, {}))
    if steps is not None:
        steps = checks.integer("steps", steps, 1)
        if "gradient_steps" in settings and steps < settings["steps"]:
            # These update once a round of steps, so a small budget needs smaller rounds to learn.
            settings["envs"] = max(settings["envs"] * steps // settings["steps"], _FEWEST_ENVS)
        settings["steps"] = steps
    return settings
