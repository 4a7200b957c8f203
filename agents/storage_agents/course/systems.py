"""An instructor's own system: which of a task's arguments the materials can follow."""

import dataclasses
from typing import Any

from storage_agents.course.assignment import Assignment
from storage_env import checks
from storage_env.tasks import DEFAULTS

_FOR_ALL = (
    "storage_capacity",
    "storage_mwh",
    "generation_capacity",
    "round_trip_efficiency",
    "charge_efficiency",
    "discharge_efficiency",
    "source",
)
_OF_THE_SOURCE = ("scale", "amplitude", "peak_hour")
_WHY_NOT = {
    ("ramp_limit",): "its handout and solution have a generator that can jump to any output",
    ("price",): "its handout and solution have one cost of generation at all hours",
    (
        "charge_limit",
        "discharge_limit",
    ): "its handout and solution have a store with no rate limits",
    ("generation_weight", "loss_weight"): "its theorems each minimise one cost, with no weights",
}
_LEAST, _MOST = 1e-3, 1e9
_MOST_SCALES = 100  # beyond it, the solutions' grids and the solver's are too coarse or too slow


def checked_system(default: Assignment, table: Any) -> dict[str, Any]:
    """The overrides in a settings file's table, or the reason that the assignment has no use."""
    where = f"{default.name}.system"
    if not isinstance(table, dict):
        raise ValueError(f"{where} must be a table, as in [{where}], not {table!r}.")
    system = dict(table)
    for key, value in table.items():
        checks.choice(f"key in {where}", key, DEFAULTS)
        if key not in _FOR_ALL + default.adjustable:
            reasons = (why for keys, why in _WHY_NOT.items() if key in keys)
            why = next(reasons, "its starter and its checks are written for the task's own value")
            raise ValueError(f"{default.name} cannot follow {key}: {why}.")
        if key == "source":
            system[key] = _source(default, value)
        else:
            checks.number(f"{where}.{key}", value, 0 if key == "loss_weight" else _LEAST, _MOST)
    if system:
        problem = dataclasses.replace(default, system=system).problem()
        constants, scale = problem.system, problem.source.recipe()["scale"]
        if constants.charge_limit != constants.discharge_limit:
            raise ValueError(
                f"{default.name} has one rate limit, so give charge_limit and discharge_limit the "
                "same value."
            )
        if constants.storage_capacity > _MOST_SCALES * scale:
            raise ValueError(
                f"In {where}, the store may hold at most {_MOST_SCALES} times the scale of Δ, "
                f"which is {scale:g} MW, not {constants.storage_capacity:g} MW."
            )
    return system


def _source(default: Assignment, table: Any) -> dict[str, Any]:
    recipe = default.problem().source.recipe()
    free = [key for key in _OF_THE_SOURCE if key in recipe]
    if not isinstance(table, dict) or any(
        key not in free and value != recipe.get(key) for key, value in table.items()
    ):
        raise ValueError(
            f"{default.name} is written for a {recipe['kind']} distribution of mean 0, so its "
            f"source must be a table that changes only {', '.join(free)}."
        )
    for key in table.keys() & free:
        low = 0 if key == "peak_hour" else _LEAST
        checks.number(f"{default.name}.system.source.{key}", table[key], low, _MOST)
    return recipe | table
