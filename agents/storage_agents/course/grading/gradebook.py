"""Grading a folder of submissions into a CSV file."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path

from joblib import Parallel, delayed

from storage_agents.course.assignment import Assignment
from storage_agents.course.folders import HANDOUT
from storage_agents.course.grading.marking import Grade, find, grade, printable, subfolders
from storage_agents.course.settings import Settings
from storage_env import checks
from storage_env.files import PathLike, spreadsheet_text, write_text


def is_class(assignment: Assignment, folder: Path) -> bool:
    """Whether a folder holds submissions, and is not one itself."""
    signs = (assignment.handed_in, assignment.script, HANDOUT)
    inner = sum(any(find(each, sign) for sign in signs) for each in subfolders(folder))
    # A student may keep a backup inside, and an instructor a stray file beside the class.
    own = {sign for sign in signs if (folder / sign).is_file()}
    if own >= {assignment.script, HANDOUT}:
        return False
    return inner > (1 if own else 0)


def loose_files(folder: Path) -> list[str]:
    """The files beside a class's folders, which may be submissions that were never unpacked."""
    files = (each for each in sorted(folder.iterdir()) if each.is_file() and each.suffix != ".csv")
    return [printable(each.name) for each in files if not each.name.startswith(".")]


def grade_class(
    name: str,
    folder: PathLike,
    *,
    variant: str | None = None,
    variant_from_folder: bool = False,
    settings: Settings | None = None,
    jobs: int | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> list[Grade]:
    """Grade each folder inside `folder`, `jobs` at a time: by default, one for each core."""
    if variant is not None and variant_from_folder:
        raise ValueError("Give variant or variant_from_folder, not both.")
    (settings or Settings()).assignment(name).problem(variant)  # refuse before any work starts
    submissions = subfolders(Path(folder))
    if not submissions:
        raise ValueError(f"{folder} holds no folders; give each submission a folder of its own.")
    workers = -1 if jobs is None else checks.integer("jobs", jobs, 1)
    progress(0, len(submissions))
    results = Parallel(workers, return_as="generator", batch_size=1)(
        delayed(grade)(
            name,
            each.absolute(),
            variant=(each.name.strip() or None) if variant_from_folder else variant,
            settings=settings,
        )
        for each in submissions
    )
    grades = []
    for result in results:
        grades.append(result)
        progress(len(grades), len(submissions))
    return grades


def write_gradebook(path: PathLike, grades: Sequence[Grade]) -> None:
    """One row for each submission: the total, each part's points, then each part's feedback."""
    names = [part.name for part in grades[0].parts] if grades else []
    text = io.StringIO()
    text.write("\ufeff")  # without it, Excel does not read UTF-8
    rows = csv.writer(text)
    feedback = [f"{name} feedback" for name in names]
    rows.writerow(["submission", "variant", "points", "max_points", *names, "note", *feedback])
    for each in grades:
        who = [each.submission, each.variant or ""]
        points = [each.points, each.max_points, *(part.points for part in each.parts)]
        words = [each.note, *(part.feedback for part in each.parts)]
        rows.writerow([*map(_cell, who), *(f"{p:.10g}" for p in points), *map(_cell, words)])
    write_text(path, text.getvalue())


def _cell(text: str) -> str:
    # In many locales a spreadsheet starts a new cell at each semicolon.
    return ";".join(map(spreadsheet_text, text.split(";")))
