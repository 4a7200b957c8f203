"""Grading one submission."""

import contextlib
import dataclasses
import functools
import math
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from storage_agents.course.assignment import Assignment, Attempt, Check, Part
from storage_agents.course.folders import written_for
from storage_agents.course.running.process import Fault, LoadFault, Student, started
from storage_agents.course.settings import Settings
from storage_agents.course.variants import variant_key
from storage_env.files import PathLike
from storage_env.problem import Problem

_DEEPEST = 3


@dataclasses.dataclass(frozen=True)
class Mark:
    """One part's result. `value` is its measure, or None if it could not be taken."""

    name: str
    points: float
    max_points: float
    value: float | None
    feedback: str


@dataclasses.dataclass(frozen=True)
class Grade:
    """One submission's result. `note` concerns it as a whole, and is mostly empty."""

    assignment: str
    submission: str
    variant: str | None
    points: float
    max_points: float
    note: str
    parts: list[Mark]

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def grade(
    name: str, folder: PathLike, *, variant: str | None = None, settings: Settings | None = None
) -> Grade:
    """Grade a folder. Whatever is wrong inside it costs marks, and raises nothing."""
    settings, folder = settings or Settings(), Path(folder)
    assignment, key = settings.assignment(name), variant_key(variant)
    if not folder.is_dir():
        raise ValueError(
            f"{folder} is not a folder; give the one that holds {assignment.handed_in}."
        )
    problem, marks, note = assignment.problem(key), [], ""
    try:
        file = _handed_in(folder, assignment.handed_in)
        note = _variant_note(file.with_name(assignment.script), key)
        for check in assignment.checks:
            marks += _run(check, assignment, problem, file, settings.seed)
    except LoadFault as fault:
        marks += [_failed(part, str(fault)) for part in assignment.parts[len(marks) :]]
    return Grade(
        assignment=name,
        submission=printable(folder.absolute().name),
        variant=key and printable(key),
        points=round(math.fsum(mark.points for mark in marks), 6),
        max_points=round(math.fsum(mark.max_points for mark in marks), 6),
        note=printable(note),
        parts=marks,
    )


def printable(text: str) -> str:
    """One line without control characters, which could steer a terminal or break a CSV."""
    return "".join(each if each.isprintable() else " " for each in text)


def subfolders(folder: Path) -> list[Path]:
    """The folders in a folder, without those that tools leave behind."""
    try:
        inside = sorted(folder.iterdir())
        return [each for each in inside if not each.name.startswith((".", "__")) and each.is_dir()]
    except OSError:
        return []


def find(folder: Path, file: str) -> list[Path]:
    """The copies of a file nearest to the top, since unzipping often adds a level."""
    level = [folder]
    for _ in range(_DEEPEST):
        with contextlib.suppress(OSError):
            if found := [each / file for each in level if (each / file).is_file()]:
                return found
        level = [inner for each in level for inner in subfolders(each)]
    return []


def _handed_in(folder: Path, file: str) -> Path:
    found = find(folder, file)
    if not found:
        raise LoadFault(f"{file} is missing from the submission.")
    if len(found) > 1:
        raise LoadFault(f"The submission holds {len(found)} copies of {file}; hand in one.")
    return found[0]


def _variant_note(script: Path, key: str | None) -> str:
    try:
        claimed = written_for(script)
    except LookupError:
        return ""
    if claimed == key:
        return ""
    theirs, ours = (
        "the default system" if each is None else f"variant {each!r:.80}" for each in (claimed, key)
    )
    return f"{script.name} was written for {theirs}, but is graded on {ours}; check --variant."


def _run(
    check: Check, assignment: Assignment, problem: Problem, file: Path, seed: int
) -> list[Mark]:
    marks: list[Mark] = []
    with contextlib.ExitStack() as stack, warnings.catch_warnings(action="ignore"):

        @functools.cache
        def start() -> Student:
            assert assignment.limits is not None
            return stack.enter_context(started(file, assignment.limits))

        try:
            for mark in _marks(check, Attempt(problem, file, seed, start)):
                if assignment.limits:
                    start().audit()
                marks.append(mark)
        except LoadFault:
            raise
        except Fault as fault:
            reason = str(fault)
        except Exception as error:  # one odd submission must not stop a class
            reason = f"The grader failed here ({error!r:.200}); ask for this part to be checked."
        else:
            return marks
    return marks + [_failed(part, reason) for part in check.parts[len(marks) :]]


def _marks(check: Check, attempt: Attempt) -> Iterator[Mark]:
    for part, finding in zip(check.parts, check.judge(attempt), strict=True):
        value, feedback = float(finding.value), finding.summary
        if not math.isfinite(value):
            raise Fault("Your answer is so large that its error cannot be worked out.")
        points = part.points(value)
        if points < part.marks:
            bound = "at least" if part.full > part.zero else "at most"
            feedback += f" Full marks need {bound} {part.full:g}. {finding.advice()}"
        yield Mark(part.name, points, part.marks, value, printable(feedback.strip()))


def _failed(part: Part, reason: str) -> Mark:
    return Mark(part.name, 0.0, part.marks, None, printable(reason))
