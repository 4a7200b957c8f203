"""Systems that differ only in their constants, one for each environment of a batch."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from storage_env.checks import Floats
from storage_env.physics import System
from storage_env.problem import Problem, problem_of
from storage_env.processes.base import Slots

_STARTS = "initial_storage", "initial_generation"
_MAY_DIFFER = (*System._fields, "storage_mwh", "storage_kwh", "round_trip_efficiency", *_STARTS)


class Family(NamedTuple):
    """A row for each environment."""

    systems: Floats  # a column for each field of `System`
    initial_storage: Floats | None  # None draws it at each reset
    initial_generation: Floats

    def members(self, problem: Problem, rows: Slots | slice) -> Problem:
        """`problem` with an array, over some rows, for each constant that may differ."""
        arrays: dict[str, Any] = {
            "initial_storage": None if self.initial_storage is None else self.initial_storage[rows],
            "initial_generation": self.initial_generation[rows],
        }
        return replace(problem, system=System(*self.systems[rows].T), **arrays)


def family_of(task: Any, size: int, overrides: Mapping[str, Any]) -> tuple[Problem, Family | None]:
    """What all environments share, and their family if any override has a value for each."""
    varied = {
        name: _one_each(name, value, size)
        for name, value in overrides.items()
        if name in _MAY_DIFFER and _is_many(value)
    }
    if not varied:
        return problem_of(task, **overrides), None
    rows = list(zip(*varied.values(), strict=True))
    first = widest = problem_of(task, **{**overrides, **dict(zip(varied, rows[0], strict=True))})
    constants = {}
    for row in dict.fromkeys(rows):
        member = first.changed(**dict(zip(varied, row, strict=True)))
        if member.ramped != first.ramped:
            raise ValueError("ramp_limit must be finite in every environment, or in none.")
        constants[row] = (*member.system, member.initial_storage or 0.0, member.initial_generation)
        if member.encoding.high > widest.encoding.high:  # a larger store observes a wider Δ
            widest = member
    table = np.array([constants[row] for row in rows])
    levels = None if first.initial_storage is None else table[:, -2]
    return widest, Family(table[:, :-2].copy(), levels, table[:, -1])


def _is_many(value: Any) -> bool:
    return not isinstance(value, str) if isinstance(value, Sequence) else np.ndim(value) > 0


def _one_each(name: str, values: Any, size: int) -> list[Any]:
    values = np.array(values, object).tolist()
    if len(values) != size:
        raise ValueError(
            f"{name} must be one number, or one for each of {size} environments, not {len(values)}."
        )
    for value in values:
        if value is None or _is_many(value) or value == "random":
            raise ValueError(f"{name} must hold a number for each environment, not {value!r}.")
    return values
