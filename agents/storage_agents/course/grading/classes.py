"""Grading a whole class, several submissions at a time."""

import dataclasses
import datetime
from collections.abc import Callable, Sequence
from pathlib import Path

from joblib import Parallel, delayed

from storage_agents.course.collecting.archives import Contents, contents
from storage_agents.course.collecting.submissions import collected
from storage_agents.course.grading.marking import Grade, grade_contents, printable
from storage_agents.course.grading.rehearsal import check_system
from storage_agents.course.grading.roster_matching import Match, known_numbers, match_roster
from storage_agents.course.grading.similarity import from_classmates
from storage_agents.course.rosters import Roster, read_roster
from storage_agents.course.settings import Settings
from storage_env import checks, limits
from storage_env.files import PathLike

Progress = Callable[[int, int], None]

VARIANT_SOURCES = ("folder", "number", "roster")
_MOST_JOBS = 256


def grade_class(
    name: str,
    folder: PathLike,
    *,
    variant: str | None = None,
    variant_from_folder: bool = False,
    settings: Settings | None = None,
    jobs: int | None = None,
    progress: Progress = lambda done, total: None,
    variant_from: str | None = None,
    roster: PathLike | None = None,
    key: str | None = None,
    due: datetime.datetime | None = None,
) -> list[Grade]:
    """Return a `Grade` for each submission, and then for each student who handed in nothing.

    Args:
        name, variant, settings: As for `write_folder`.
        folder: A course site's download, or a folder or zip with something for each student.
        variant_from: Where each student's own variant is: `"folder"`, `"number"` or `"roster"`.
        variant_from_folder: The same as `variant_from="folder"`.
        jobs: How many submissions are graded at once; one for each core by default.
        progress: Called with the submissions done and their total.
        roster, key: The file of the class list, and its column of students' keys.
        due: The deadline, by which a download from Blackboard is marked `late`.
    """
    settings, variant_from = (
        settings or Settings(),
        "folder" if variant_from_folder else variant_from,
    )
    students = None if roster is None else read_roster(roster, key)
    check_options(variant, variant_from, students, jobs)
    assignment, known = settings.assignment(name), known_numbers(students)
    with collected(assignment, Path(folder), as_class=True, known=known) as download:
        matches = match_roster(download.submissions, students, due)
        check_system(name, settings)
        return grade_matches(name, matches, variant, variant_from, settings, jobs, progress)


def check_options(
    variant: str | None, variant_from: str | None, roster: Roster | None, jobs: int | None
) -> None:
    if jobs is not None:
        limits.size("jobs", jobs, 1, _MOST_JOBS)
    if variant_from is not None:
        if variant is not None:
            raise ValueError("Give --variant or --variant-from, not both.")
        checks.choice("--variant-from without --autograder", variant_from, VARIANT_SOURCES)
    if variant_from == "roster":
        if roster is None:
            raise ValueError("--variant-from roster needs --roster FILE.")
        roster.key_column()


def grade_matches(
    name: str,
    matches: Sequence[Match],
    variant: str | None,
    variant_from: str | None,
    settings: Settings,
    jobs: int | None,
    progress: Progress,
) -> list[Grade]:
    """A grade for each match, `jobs` at a time: by default, one for each core."""
    assignment = settings.assignment(name)
    assignment.problem(variant)  # refuse before any work starts
    progress(0, len(matches))
    work = (
        delayed(grade_contents)(
            name,
            match.submission.title if match.submission else match.number,
            contents(match.submission.entries) if match.submission else Contents([], [], []),
            _variant(match, variant_from) if variant_from else variant,
            settings,
        )
        for match in matches
    )
    results = []
    workers = min(jobs, len(matches)) if jobs else -1
    for result in Parallel(workers, return_as="generator", batch_size=1)(work):
        results.append(result)
        progress(len(results), len(matches))
    grades, traits = zip(*results, strict=True)
    shared = from_classmates(assignment, traits, [each.submission for each in grades])
    return [_described(*each) for each in zip(grades, matches, shared, strict=True)]


def _variant(match: Match, variant_from: str) -> str | None:
    if variant_from == "folder" and match.submission and match.submission.is_folder:
        return match.submission.title.strip() or None
    return (match.key if variant_from == "roster" else "") or match.number.strip() or None


def _described(grade: Grade, match: Match, shared: str) -> Grade:
    return dataclasses.replace(
        grade,
        name=printable(match.name),
        number=printable(match.number),
        late=match.late,
        handed_in=match.submission is not None,
        note=f"{match.note} {grade.note}".strip() if match.submission else "Nothing was handed in.",
        similarity=f"{grade.similarity} {shared}".strip(),
    )
