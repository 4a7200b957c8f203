"""Which of a submission's files is the work."""

import functools
import re
from collections.abc import Sequence
from pathlib import PurePosixPath
from typing import NamedTuple

from storage_agents.course import handouts
from storage_agents.course.collecting.archives import File
from storage_agents.course.collecting.scripts import (
    Script,
    decoded,
    functions,
    is_unwritten,
    read_script,
)

# What sites, browsers and editors add to a name: -2, (1), .txt
_ADDED = re.compile(r"(?:-\d+|\s*\(\d+\)| \d+|\.(?:py|txt|ipynb|npz|zip|md))+$", re.IGNORECASE)
_MOST_HELPERS = 50


class _Rank(NamedTuple):
    """What speaks for a file, weightiest first. `_REASONS` puts each in words."""

    started: bool
    attempt: str
    named: bool
    height: int
    written: int
    upload: int
    copy: int
    plain: bool


_REASONS = (
    "the other is empty or an untouched starter",
    "it is from a later attempt",
    "it has the assignment's name",
    "it is nearer the top",
    "it has more of the functions written",
    "it was uploaded later",
    "its name has the higher number",
    "its name has the plainer ending",
)


class Choice(NamedTuple):
    file: File
    script: Script | None  # None for a file of arrays
    note: str


def bare(name: str) -> str:
    """A file's name without its endings and copy numbers."""
    return _ADDED.sub("", name)


def is_named(name: str, wanted: str) -> bool:
    return re.sub(r"[- ]", "_", bare(name).lower()) == bare(wanted)


@functools.cache
def tasks(script: str) -> frozenset[str]:
    """The functions that a starter leaves to the student."""
    starter = read_script(handouts.script_text(script, solved=False).encode())
    return frozenset(name for name, node in functions(starter.tree).items() if is_unwritten(node))


def choose(files: Sequence[File], wanted: str) -> Choice | None:
    """The file that best stands for the one called `wanted`, with a note if it had rivals."""
    in_order = sorted(files, key=lambda file: file.path)
    candidates = [found for file in in_order if (found := _candidate(file, wanted))]
    if not candidates:
        return None
    (rank, best, script), *rest = sorted(candidates, key=lambda each: each[0], reverse=True)
    rivals = [(other, file) for other, file, _ in rest if file.content != best.content]
    if not rivals:
        return Choice(best, script, "")
    other, rival = rivals[0]
    reasons = (why for why, *pair in zip(_REASONS, rank, other, strict=True) if pair[0] != pair[1])
    more = f" or {len(rivals) - 1} more" if rivals[1:] else ""
    reason = next(reasons, "it comes first in the alphabet")
    return Choice(best, script, f"Graded {best.path}, not {rival.path}{more}: {reason}.")


def helpers(files: Sequence[File], main: File) -> dict[str, File]:
    """The Python files beside `main`, by the names that an import would look for."""
    beside = [
        file
        for file in files
        if file.path.parent == main.path.parent
        and file is not main
        and file.path.name.lower().endswith((".py", ".py.txt"))
        and bare(file.path.name).isidentifier()
    ]
    beside.sort(key=lambda file: (file.attempt, file.upload, _copy_number(file.path)))
    return {f"{bare(file.path.name)}.py": file for file in beside[-_MOST_HELPERS:]}


def _candidate(file: File, wanted: str) -> tuple[_Rank, File, Script | None] | None:
    name, suffix = file.path.name, file.path.suffix.lower()
    named, script, written = is_named(name, wanted), None, 0
    if suffix == ".md" or (suffix == ".npz") != wanted.endswith(".npz"):
        return None
    if suffix == ".npz":
        started = b"header.npy" in file.content
        if not (named or started):
            return None
    else:
        text, needed = decoded(file.content), tasks(wanted)
        # Under another name, or as text, a file counts only if it holds one of the functions.
        if not (named and suffix != ".txt") and not any(
            re.search(rf"def {task.rpartition('.')[2]}\(", text) for task in needed
        ):
            return None
        script = read_script(file.content)
        defined = [node for task, node in functions(script.tree).items() if task in needed]
        if not (defined or named):
            return None
        written = sum(not is_unwritten(node) for node in defined)
        # A file with none of the functions may import them all.
        imports_them = not defined and suffix == ".py" and bool(text.strip())
        started = bool(written or imports_them or script.errors)
    height, plain = -len(file.path.parts), suffix == PurePosixPath(wanted).suffix
    copy = _copy_number(file.path)
    rank = _Rank(started, file.attempt, named, height, written, file.upload, copy, plain)
    return rank, file, script


def _copy_number(path: PurePosixPath) -> int:
    return max(map(int, re.findall(r"\d{1,9}", path.name[len(bare(path.name)) :])), default=0)
