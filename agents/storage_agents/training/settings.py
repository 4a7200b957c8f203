"""The tuned settings in `settings.toml`, and the checks of what a user asks for."""

import tomllib
from importlib import resources
from typing import Any

from storage_agents.extras import require
from storage_agents.training.scaling import is_large
from storage_agents.value.learning import value_settings
from storage_env import checks, limits
from storage_env.problem import Problem, problem_of

DEEP = ("sac", "ppo", "dqn")
ALGORITHMS = (*DEEP, "q-learning", "value")
AIDS = ("exploring_starts", "storage_credit", "stretch")  # settings that change the task
LARGEST_SEED = 2**32 - 1
MOST_STEPS, HARD_STEPS = 10**12, 10**6
MOST_LEVELS = 4096  # each is an output of a network, or a column of a table
_FEWEST_ENVS = 64


def check_request(algorithm: str, seed: int, steps: int | None, levels: Any = None) -> None:
    """All that can be checked without the task, whose data may have to be downloaded."""
    checks.choice("algorithm", algorithm, ALGORITHMS)
    checks.integer("seed", seed, 0, LARGEST_SEED)
    if steps is not None:
        limits.size("steps", steps, 1, MOST_STEPS)
    if levels is not None:
        limits.size("levels", levels, 2, MOST_LEVELS)
        if algorithm == "sac":
            raise ValueError("sac needs continuous actions; drop levels, or use dqn or ppo.")
    if algorithm in DEEP:
        require("stable_baselines3", "train", f"Training with {algorithm}")


def tuned_settings(
    algorithm: str, task: str | Problem, steps: int | None = None, *, hard: bool = False
) -> dict[str, Any]:
    """An algorithm's defaults, with what differs for this task and for a budget of `steps`.

    With `hard` they are its one setting for that whole suite.
    """
    if checks.choice("algorithm", algorithm, ALGORITHMS) == "value":
        settings = value_settings(problem_of(task))
    else:
        text = resources.files(__package__).joinpath("settings.toml").read_text(encoding="utf-8")
        tables = tomllib.loads(text)[algorithm]
        settings = tables["default"] | tables.get("hard" if hard else _table_name(task), {})
        if isinstance(task, Problem) and is_large(task) and not hard:
            settings["stretch"] = True
        if hard:  # the value learner's own budget is smaller
            settings["steps"] = HARD_STEPS
    if steps is not None:
        steps = limits.size("steps", steps, 1, MOST_STEPS)
        if "gradient_steps" in settings and steps < settings["steps"]:
            # These update once a round of steps, so a small budget needs smaller rounds to learn.
            settings["envs"] = max(settings["envs"] * steps // settings["steps"], _FEWEST_ENVS)
        settings["steps"] = steps
    return settings


def check_changes(algorithm: str, tuned: dict[str, Any], changes: dict[str, Any]) -> None:
    """Refuse a setting that would be passed over, or an aid where there must be none."""
    for name in changes:
        if algorithm not in DEEP:  # whose other settings Stable-Baselines3 checks
            checks.choice(f"A setting of {algorithm}", name, tuned)
        if tuned.get("unaided") and name in (*AIDS, "unaided"):
            raise ValueError(f"The suite hard allows no aids; drop {name}.")


def _table_name(task: str | Problem) -> str:
    """A ramp limit, a price or a large store changes a task more than its name tells."""
    if isinstance(task, str):
        return task
    if task.ramped:
        return "Ramping-v0"
    if task.priced:
        return "Tariff-v0"
    return "large" if is_large(task) else task.task
