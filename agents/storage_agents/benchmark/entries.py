"""What a benchmark compares: a built-in learner or a user's function, with its settings."""

import functools
import hashlib
import inspect
import json
import pickle
import sys
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import cloudpickle

from storage_agents.benchmark.yardsticks import PLANNERS, YARDSTICKS
from storage_agents.loading import is_function, load_function, read_source
from storage_agents.training.settings import ALGORITHMS
from storage_env import checks

DEFAULT_AGENTS = (*ALGORITHMS, *PLANNERS)


@dataclass(frozen=True)
class Entry:
    """One row of a benchmark's tables.

    Attributes:
        learn: A built-in algorithm's name, `"file.py:function"`, or a function. It is called as
            `learn(env, steps, seed, **settings)`.
        name: What the tables call it. By default, the name of `learn` with the settings.
        settings: Hyperparameters, as JSON values. For a built-in algorithm they replace those of
            `settings.toml`.
        knows_physics: Whether it uses the system's equations or costs, and not rewards alone. It
            is then ranked apart. A function may also say so itself: `learn.knows_physics = True`.
    """

    learn: str | Callable[..., Any]
    name: str | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    knows_physics: bool = False


class Code(NamedTuple):
    """A user's function in a form that travels with a job, for a cluster's sake."""

    file: str | None  # file.py:function, or None for a pickled function
    contents: bytes
    digest: str  # changes with the code, so that runs of two versions are never pooled
    search_path: tuple[str, ...] = ()

    def load(self) -> Callable[..., Any]:
        if self.file:
            return load_function(self.file, self.contents)
        sys.path += [folder for folder in self.search_path if folder not in sys.path]
        return pickle.loads(self.contents)


def entry_of(agent: str | Callable[..., Any] | Entry) -> Entry:
    """A checked entry that has a name."""
    entry = agent if isinstance(agent, Entry) else Entry(agent)
    learn, settings = entry.learn, dict(entry.settings)
    if isinstance(learn, functools.partial) and not learn.args:
        settings, learn = learn.keywords | settings, learn.func
    if not (inspect.isfunction(learn) or (isinstance(learn, str) and is_function(learn))):
        checks.choice("agent", learn, [*DEFAULT_AGENTS, "file.py:function"])
    try:
        json.dumps(settings)
    except TypeError as error:
        raise ValueError(
            f"An entry's settings are saved, so they must be JSON: {error}."
        ) from error
    if learn in PLANNERS and (settings or entry.name):
        raise ValueError(f"{learn} does not learn, and takes no name or settings here.")
    name = learn if isinstance(learn, str) else learn.__name__
    if settings:
        name += f"({', '.join(f'{key}={value}' for key, value in settings.items())})"
    name = name if entry.name is None else str(entry.name)
    changed = name != learn or settings or entry.knows_physics
    if not name.strip() or (changed and name in (*DEFAULT_AGENTS, *YARDSTICKS)):
        raise ValueError(f"The name {name!r} is empty or a built-in agent's; choose another.")
    return replace(entry, learn=learn, name=name, settings=settings)


def code_of(entry: Entry) -> Code | None:
    """The user's code, or None for a built-in algorithm."""
    learn = entry.learn
    if isinstance(learn, str):
        if not is_function(learn):
            return None
        source = read_source(learn)
        return Code(learn, source, hashlib.sha256(source).hexdigest())
    try:
        pickled = cloudpickle.dumps(learn)
    except (TypeError, pickle.PicklingError) as error:
        raise ValueError(f"Cannot send {entry.name} to a process of its own: {error}.") from error
    digest = hashlib.sha256(_description(learn, set()).encode()).hexdigest()
    return Code(None, pickled, digest, tuple(sys.path))


def _description(function: Any, seen: set[Any]) -> str:
    """Its code, with the plain values and its module's functions that it names.

    A pickle will not do, since it differs from one process to the next.
    """
    seen.add(function)
    parts, names, waiting = list[str](), list[str](), [function.__code__]
    for code in waiting:
        waiting += filter(inspect.iscode, code.co_consts)
        names += code.co_names
        parts.append(repr((code.co_code, code.co_names, *filter(_is_plain, code.co_consts))))
    values = [*(function.__defaults__ or ()), function.__kwdefaults__]
    values += [function.__globals__.get(name) for name in names]
    for value in values + [cell.cell_contents for cell in function.__closure__ or ()]:
        if _is_plain(value):
            parts.append(repr(value))
        elif inspect.isfunction(value) and value.__globals__ is function.__globals__:
            parts.append("" if value in seen else _description(value, seen))
    return "\n".join(parts)


def _is_plain(value: Any) -> bool:
    if isinstance(value, dict | list | tuple):
        return all(map(_is_plain, value.values() if isinstance(value, dict) else value))
    return isinstance(value, int | float | str | None)
