"""The instructor's settings file: marks, cut-offs, limits, a system and a private seed, in TOML."""

import json
import tomllib
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from storage_agents.course.assignment import Assignment, Part
from storage_agents.course.assignments import ASSIGNMENTS
from storage_agents.course.running.process import Limits
from storage_agents.course.systems import checked_system
from storage_env import checks
from storage_env.files import PathLike, check_format

FORMAT, VERSION = "storage-env-course", 1
_MOST_SECONDS = 86_400
_LONGEST = 2**20


@dataclass(frozen=True)
class Settings:
    """An instructor's settings, as `read_settings` gives them.

    Attributes:
        seed: The private seed of the grader's draws.
        changed: Each `Assignment` that differs from its default, by name.
        install: The wheel or address that handouts name. It is no part of the settings file.
    """

    seed: int = 0
    changed: Mapping[str, Assignment] = field(default_factory=dict)
    install: str | None = None

    def assignment(self, name: str) -> Assignment:
        """Return the `Assignment` called `name`, with any changes."""
        return self.changed.get(name) or ASSIGNMENTS[checks.choice("assignment", name, ASSIGNMENTS)]

    def as_toml(self, name: str, *, with_seed: bool) -> str:
        """Return a full settings file for the assignment `name`, with the seed if `with_seed`."""
        assignment = self.assignment(name)
        lines = [f'format = "{FORMAT}"', f"format_version = {VERSION}"]
        if with_seed:
            lines.append(f"seed = {self.seed}  # keep this from students")
        general = assignment.limits._asdict() if assignment.limits else {}
        if not assignment.check_solution:
            general["check_solution"] = False
        system = dict(assignment.system)
        source = system.pop("source", {})
        tables = {name: general, f"{name}.system": system, f"{name}.system.source": source}
        for title, table in tables.items():
            if table:
                lines += ["", f"[{title}]", *(f"{k} = {json.dumps(v)}" for k, v in table.items())]
        for part in assignment.parts:
            lines += ["", f"[{name}.{part.name}]  # {part.measure}"]
            lines += [f"{key} = {getattr(part, key)}" for key in ("marks", "zero", "full")]
        return "\n".join(lines) + "\n"


def read_settings(path: PathLike | None) -> Settings:
    """Return the `Settings` in the TOML file at `path`, if any, with defaults for the rest."""
    if path is None:
        return Settings()
    try:
        with Path(path).open(encoding="utf-8-sig") as file:
            text = file.read(_LONGEST + 1)
        if len(text) > _LONGEST:
            raise OSError(0, "it is larger than 1 MB")
        document = tomllib.loads(text)
    except OSError as error:
        raise ValueError(f"Cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise ValueError(f"{path} is not valid TOML: {error}.") from error
    if "format" not in document:
        raise ValueError(
            f'{path} must start with the lines format = "{FORMAT}" and format_version = {VERSION}.'
        )
    check_format(document, FORMAT, VERSION, path)
    try:
        _table("the file", document, ["format", "format_version", "seed", *ASSIGNMENTS])
        named = [name for name in ASSIGNMENTS if name in document]
        return Settings(
            checks.integer("seed", document.get("seed", 0)),
            {name: _assignment(ASSIGNMENTS[name], document[name]) for name in named},
        )
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _table(name: str, table: Any, keys: Collection[str]) -> None:
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table, as in [{name}], not {table!r}.")
    for key in table:
        checks.choice(f"key in {name}", key, keys)


def _assignment(default: Assignment, table: Any) -> Assignment:
    name, limits = default.name, default.limits
    keys = [*(part.name for part in default.parts), *(limits._fields if limits else ())]
    _table(name, table, [*keys, "system", "check_solution"])
    check_solution = table.get("check_solution", True)
    if not isinstance(check_solution, bool):
        raise ValueError(f"{name}.check_solution must be true or false, not {check_solution!r}.")
    if limits:
        seconds = table.get("seconds", limits.seconds)
        seconds = checks.number(f"{name}.seconds", seconds, 1, _MOST_SECONDS)
        wait = table.get("wait_seconds", limits.wait_seconds * seconds / limits.seconds)
        limits = Limits(
            seconds,
            checks.number(f"{name}.wait_seconds", wait, 1, 10 * _MOST_SECONDS),
            checks.integer(
                f"{name}.memory_mb", table.get("memory_mb", limits.memory_mb), 256, 2**20
            ),
        )
    changed = tuple(
        check._replace(parts=tuple(_part(name, p, table.get(p.name, {})) for p in check.parts))
        for check in default.checks
    )
    system = checked_system(default, table.get("system", {}))
    return replace(
        default, checks=changed, limits=limits, system=system, check_solution=check_solution
    )


def _part(assignment: str, default: Part, table: Any) -> Part:
    name = f"{assignment}.{default.name}"
    _table(name, table, ("marks", "zero", "full"))
    given = default._asdict() | table
    zero, full = (checks.number(f"{name}.{key}", given[key]) for key in ("zero", "full"))
    if (full - zero) * (default.full - default.zero) <= 0:
        side = "above" if default.full > default.zero else "below"
        raise ValueError(f"{name}.full must be {side} zero, which is {zero:g}, not {full:g}.")
    marks = checks.number(f"{name}.marks", given["marks"], 0, 1e6)
    return default._replace(marks=marks, zero=zero, full=full)
