"""Recipes: the JSON-able form in which tasks and saved models remember their data."""

import hashlib
import json
import logging
import warnings
from collections.abc import Mapping
from dataclasses import fields
from functools import lru_cache
from typing import Any

from storage_env import checks
from storage_env.data import datasets
from storage_env.data.net import SeriesOptions, net_generation
from storage_env.data.reader import ReadOptions
from storage_env.data.reader.inputs import Paths, find_files, read_bytes
from storage_env.data.reader.options import as_names
from storage_env.data.reader.units import POWER_UNITS
from storage_env.processes.replay import Replay

VERSION = 3
_BUILT_IN = {
    "wind": datasets.wind,
    "caiso": datasets.caiso,
    "home": datasets.home,
    "market": datasets.market,
}
_SERIES_OPTIONS = [field.name for field in fields(SeriesOptions)]
_OPTIONS = _SERIES_OPTIONS + [field.name for field in fields(ReadOptions)]

logger = logging.getLogger("storage_env.data")


def from_file(path: Paths, column: Any = None, **options: Any) -> Replay:
    """Return a `Replay` of CSV, text or Excel files, and log how they were read.

    Args:
        path: A file, an archive, a folder, a pattern or a list of them.
        column: The column of net generation. Or give `renewable=` and `load=`.
        options: Those of `ReadOptions`, and those of docs/data.md with underscores for dashes.
            `power_unit="kW"` reads into kW and prices per kWh, in place of MW and MWh.
    """
    source, notes = _from_files(path, {"column": column, **options}, {"version": VERSION}, None)
    names = ", ".join(map(str, path)) if isinstance(path, list | tuple) else path
    logger.warning("Reading %s:\n  %s", names, "\n  ".join(notes))
    return source


def load(recipe: Mapping[str, Any], power_unit: str | None = None) -> Replay:
    """Return the `Replay` of a `recipe`: a built-in one such as `{"kind": "wind"}`, or a file's.

    A file is read into `power_unit`, or else into the unit that its recipe was made in.
    """
    options = dict(recipe)
    kind = checks.choice("data set", options.pop("kind", None), [*_BUILT_IN, "file"])
    if kind in _BUILT_IN:
        if options:
            raise ValueError(f"The data set {kind} takes no options, but got {', '.join(options)}.")
        return _BUILT_IN[kind]()
    path, remembered = options.pop("path", None), options.pop("sha256", None)
    if path is None:
        raise ValueError('A recipe of the kind "file" needs a "path".')
    # Version 1 wrote a checksum and no version.
    kept: dict[str, Any] = {
        name: options.pop(name) for name in ("version", "searched") if name in options
    }
    if remembered is None:
        kept.setdefault("version", VERSION)
    if kept.get("version", 1) not in range(1, VERSION + 1):
        raise ValueError(f"The recipe has version {kept['version']!r}; upgrade storage-env.")
    source, _ = _from_files(path, options, kept, power_unit)
    now = source.recipe()
    for file, old, new in zip(
        *map(as_names, (now["path"], remembered, now["sha256"])), strict=False
    ):
        if old != new:
            warnings.warn(
                f"{file} has changed since it was first read, so results may differ.",
                stacklevel=2,
            )
    return source


def _from_files(
    path: Paths, options: Mapping[str, Any], kept: Mapping[str, Any], power_unit: str | None
) -> tuple[Replay, list[str]]:
    for name in options:
        checks.choice("option", name, _OPTIONS)
    files, searched = find_files(path)
    paths = [str(file.resolve()) for file in files]
    sums = [hashlib.sha256(read_bytes(file)).hexdigest() for file in files]
    recipe = {
        "kind": "file",
        "path": paths if paths[1:] else paths[0],
        "sha256": sums if sums[1:] else sums[0],
        **({"searched": True} if searched else {}),
        **kept,
        **{name: value for name, value in options.items() if value is not None},
    }
    return _build(json.dumps(recipe, sort_keys=True, default=_plain), power_unit)


def _plain(value: Any) -> Any:
    return value.tolist() if hasattr(value, "tolist") else str(value)


# Training, scoring and every environment of a batch ask for the same series.
@lru_cache(maxsize=4)
def _build(text: str, power_unit: str | None) -> tuple[Replay, list[str]]:
    recipe = json.loads(text)
    series = {name: recipe[name] for name in _SERIES_OPTIONS if name in recipe}
    reading = {name: recipe[name] for name in _OPTIONS if name in recipe and name not in series}
    reading["searched"] = recipe.get("searched", False)
    # A run saved by version 1 must still open, where today's reader would stop to ask.
    version = recipe.get("version", 1)
    if version == 1:
        reading["differences"] = False
    assumed = reading.setdefault("power_unit", power_unit if power_unit and version >= 3 else "MW")
    power_unit = checks.choice("power_unit", power_unit or assumed, POWER_UNITS)
    return net_generation(recipe["path"], SeriesOptions(**series), reading, recipe, power_unit)
