"""Writing students' folders and the instructor's settings, without replacing anyone's work."""

import dataclasses
import re
import secrets
from collections.abc import Iterable, Mapping
from pathlib import Path

from storage_agents.course.grading.rehearsal import check_system
from storage_agents.course.handouts import folder_files
from storage_agents.course.settings import Settings
from storage_env.files import PathLike, all_or_none, atomic_path

_UNFIT_FOR_FOLDER = re.compile(r'[\x00-\x1f<>:"/\\|?*]|^\.|^__|\.$|.{121}')


def write_folder(
    name: str,
    out: PathLike,
    *,
    variant: str | None = None,
    solution: bool = False,
    settings: Settings | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a student's folder for an assignment, and return the paths of its files.

    Args:
        name: A key of `ASSIGNMENTS`.
        out: The folder to write.
        variant: Any text, such as a student number, for a system of its own.
        solution: Whether to write the solved files in place of the starter.
        settings: The instructor's `Settings`, if not the defaults.
        force: Whether to replace files that differ, which may hold someone's work.
    """
    return _write_folders(name, {Path(out): variant}, solution, settings or Settings(), force)


def write_class(
    name: str,
    out: PathLike,
    keys: Iterable[str],
    *,
    solution: bool = False,
    settings: Settings | None = None,
    force: bool = False,
) -> list[Path]:
    """Write a folder inside `out` for each key, with it as the name and the variant."""
    variants = {}
    for key in keys:
        if _UNFIT_FOR_FOLDER.search(key):
            raise ValueError(
                f"The roster has the key {key!r:.130}, which cannot be a folder's name."
            )
        variants[Path(out, key)] = key
    return _write_folders(name, variants, solution, settings or Settings(), force)


def write_new_settings(
    name: str, path: PathLike, *, settings: Settings | None = None, force: bool = False
) -> list[Path]:
    """Write an assignment's settings in full, with a fresh private seed."""
    fresh = dataclasses.replace(settings or Settings(), seed=secrets.randbits(63))
    return _write({Path(path): fresh.as_toml(name, with_seed=True).encode()}, force)


def _write_folders(
    name: str, variants: Mapping[Path, str | None], solution: bool, settings: Settings, force: bool
) -> list[Path]:
    files = {
        folder / file: content
        for folder, variant in variants.items()
        for file, content in folder_files(name, variant, solution, settings).items()
    }
    check_system(name, settings)
    return _write(files, force)


def _write(files: dict[Path, bytes], force: bool) -> list[Path]:
    for path, content in files.items():
        if not force and path.is_file() and path.read_bytes() != content:
            raise ValueError(
                f"{path} exists and may hold someone's work; choose another place, or add --force."
            )
    with all_or_none():
        for path, content in files.items():
            with atomic_path(path) as scratch:
                scratch.write_bytes(content)
    return list(files)
