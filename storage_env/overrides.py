"""Laying a user's overrides over a task's own arguments."""

import warnings
from collections.abc import Mapping
from typing import Any

from storage_env import checks
from storage_env.tasks import DEFAULTS, TASKS

_RIVAL_SPELLINGS = [
    ("storage_capacity", "storage_mwh"),
    ("storage_capacity", "storage_kwh"),
    ("storage_mwh", "storage_kwh"),
    ("round_trip_efficiency", "charge_efficiency"),
    ("round_trip_efficiency", "discharge_efficiency"),
]
_SWITCHED_OFF_BY = {
    "price": "price=1",
    "export_price": "export_price=0",
    "ramp_limit": "ramp_limit=math.inf and action='power'",
}


def checked_overrides(task: str, overrides: Mapping[str, Any]) -> dict[str, Any]:
    """The overrides that count. One of None is not given."""
    for name in overrides:
        checks.keyword(name, DEFAULTS)
    given = {name: value for name, value in overrides.items() if value is not None}
    for first, second in _RIVAL_SPELLINGS:
        if first in given and second in given:
            raise ValueError(f"Give {first} or {second}, not both.")
    for name, off in _SWITCHED_OFF_BY.items():
        if name in overrides.keys() - given.keys() and name in TASKS[task].arguments:
            warnings.warn(
                f"{name}=None keeps the {name} of {task}; to switch it off, give {off}.",
                stacklevel=4,
            )
    return given


def arguments_of(task: str, given: Mapping[str, Any]) -> dict[str, Any]:
    """The value of every argument."""
    own = TASKS[task].arguments
    # One efficiency alone leaves the other as the task has it.
    kept = {name: own[name] for name in own.keys() & {"round_trip_efficiency"}}
    return DEFAULTS | without_rivals(own, given) | kept | dict(given)


def without_rivals(values: Mapping[str, Any], given: Mapping[str, Any]) -> dict[str, Any]:
    """`values`, less the other spellings of all that is `given`."""
    pairs = (each for pair in _RIVAL_SPELLINGS for each in (pair, pair[::-1]))
    rivals = {rival for name, rival in pairs if name in given}
    return {name: value for name, value in values.items() if name not in rivals}
