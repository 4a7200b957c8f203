"""Recipes: the JSON-able form in which tasks and saved models remember their data."""

import hashlib
import json
import logging
import warnings
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from pathlib import Path
from typing import Any

from storage_env import checks
from storage_env.data import datasets
from storage_env.data.net import SeriesOptions, net_generation
from storage_env.data.reader import ReadOptions
from storage_env.data.reader.decoding import read_bytes
from storage_env.files import PathLike
from storage_env.processes.replay import Replay

_BUILT_IN = {"wind": datasets.wind, "caiso": datasets.caiso}
_SERIES_OPTIONS = [field.name for field in fields(SeriesOptions)]
_OPTIONS = _SERIES_OPTIONS + [field.name for field in fields(ReadOptions)]

logger = logging.getLogger("storage_env.data")


def from_file(path: PathLike, column: Any = None, **options: Any) -> Replay:
    """Turn a CSV, text or .xlsx file into a source, and log how it was read.

    Name net generation with `column`, or give `renewable=` and `load=`. The options are those of
    the command line, with underscores; docs/data.md lists them.
    """
    source, notes = _from_file(path, {"column": column, **options})
    logger.warning("Reading %s:\n  %s", path, "\n  ".join(notes))
    return source


def load(recipe: Mapping[str, Any]) -> Replay:
    """Build the source for `{"kind": "wind"}`, `{"kind": "caiso"}` or a file's recipe."""
    options = dict(recipe)
    kind = checks.choice("data set", options.pop("kind", None), [*_BUILT_IN, "file"])
    if kind in _BUILT_IN:
        if options:
            raise ValueError(f"The data set {kind} takes no options, but got {', '.join(options)}.")
        return _BUILT_IN[kind]()
    path, remembered = options.pop("path", None), options.pop("sha256", None)
    if path is None:
        raise ValueError('A recipe of the kind "file" needs a "path".')
    source, _ = _from_file(path, options)
    if remembered not in (None, source.recipe()["sha256"]):
        warnings.warn(
            f"{path} has changed since it was first read, so its splits and results may differ.",
            stacklevel=2,
        )
    return source


def _from_file(path: PathLike, options: Mapping[str, Any]) -> tuple[Replay, list[str]]:
    for name in options:
        checks.choice("option", name, _OPTIONS)
    file = Path(path).expanduser().resolve()
    recipe = {
        "kind": "file",
        "path": str(file),
        "sha256": hashlib.sha256(read_bytes(file)).hexdigest(),
        **{name: value for name, value in options.items() if value is not None},
    }
    return _build(json.dumps(recipe, sort_keys=True, default=_plain))


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


# Training, scoring and every environment of a batch ask for the same series.
@lru_cache(maxsize=4)
def _build(text: str) -> tuple[Replay, list[str]]:
    recipe = json.loads(text)
    series = {name: recipe[name] for name in _SERIES_OPTIONS if name in recipe}
    reading = {name: recipe[name] for name in _OPTIONS if name in recipe and name not in series}
    return net_generation(recipe["path"], SeriesOptions(**series), reading, recipe)
