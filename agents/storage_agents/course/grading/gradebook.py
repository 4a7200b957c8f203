"""Grades as CSV: the gradebook, and the files that Canvas and Moodle import."""

import csv
import io
import re
from collections.abc import Iterable, Sequence

from storage_agents.course.grading.marking import Grade, printable
from storage_agents.course.grading.roster_matching import Match
from storage_agents.course.rosters import Roster
from storage_env.files import PathLike, spreadsheet_text, write_text

Cells = Sequence[str | float]

_VERSION = 2  # version 1 ends with the feedback, and has no column for this
_LATE = {True: "yes", False: "no", None: ""}
_CANVAS = ("Student", "ID", "SIS User ID", "SIS Login ID", "Section")
_MOODLE = ("Identifier", "Full name", "Last modified (grade)")


def write_gradebook(path: PathLike, grades: Sequence[Grade]) -> None:
    """One row for each grade: the total, each part's points and feedback, then the student."""
    names = [part.name for part in grades[0].parts] if grades else []
    header = ["submission", "variant", "points", "max_points", *names, "note"]
    header += [f"{name} feedback" for name in names]
    header += ["name", "number", "late", "file", "similarity", "format_version"]
    rows: list[Cells] = [header]
    for each in grades:
        points = [each.points, each.max_points, *(part.points for part in each.parts)]
        words = [each.note, *(part.feedback for part in each.parts)]
        about = [each.name, each.number, _LATE[each.late], each.file, each.similarity]
        rows.append([each.submission, each.variant or "", *points, *words, *about, _VERSION])
    write_text(path, "\ufeff" + _csv(rows))  # without the mark, Excel does not read UTF-8


class SiteImport:
    """The file that a site imports. It is planned before grading, so that a refusal comes first.

    Those who handed in nothing keep the grade that they have on the site.
    """

    def __init__(
        self, site: str, matches: Sequence[Match], roster: Roster | None, title: str
    ) -> None:
        self._site, self._rows = site, {}
        columns = _CANVAS if site == "Canvas" else _MOODLE
        own = ("ID", "SIS User ID", "SIS Login ID") if site == "Canvas" else ("Identifier",)
        export = roster if roster and roster.column(*own) is not None else None
        if site == "Canvas" and export and export.column("Section") is None:
            export = None  # an ID in any other table need not be Canvas's
        self._header = [*columns, _heading(export, title) if site == "Canvas" else "Grade"]
        self.left_out: list[str] = []
        for place, match in enumerate(matches):
            if export and match.row:
                row = [export.cell(match.row, name) for name in self._header]
                self._rows[place] = [match.name, *row[1:]] if site == "Canvas" else [*row[:-1], ""]
            elif (match.row or not roster) and _has_number(match, site):
                self._rows[place] = {
                    "Canvas": [match.name, match.number, "", "", "", ""],
                    "Moodle": [f"Participant {match.number}", match.name, "", ""],
                }[site]
            elif match.submission:
                self.left_out.append(printable(match.submission.title))
        if not self._rows:
            source = "gradebook's export" if site == "Canvas" else "grading worksheet"
            raise ValueError(
                f"--{site.lower()} needs a download from {site}, or its {source} as --roster."
            )
        students = [tuple(row[1:4] if site == "Canvas" else row[:1]) for row in self._rows.values()]
        if len(set(students)) < len(students):
            twice = max(students, key=students.count)[0]
            raise ValueError(f"Two submissions have the number {twice!r:.60}; remove one of them.")

    def write(self, path: PathLike, grades: Sequence[Grade]) -> None:
        rows: list[Cells] = [self._header]
        if self._site == "Canvas":
            rows.append(["Points Possible", "", "", "", "", grades[0].max_points])
        for place, (*who, present) in self._rows.items():
            if self._site == "Moodle" and who[-1] == "-":  # never graded, and so is a blank
                who[-1] = ""
            rows.append([*who, grades[place].points if grades[place].handed_in else present])
        write_text(path, _csv(rows))


def _has_number(match: Match, site: str) -> bool:
    return match.submission is not None and match.submission.site == site and match.number.isdigit()


def _heading(export: Roster | None, title: str) -> str:
    """Canvas heads an assignment's column with its title and its number, as in Storage (4711)."""
    pattern = re.compile(rf"{re.escape(title)}( \(\d+\))?", re.IGNORECASE)
    found = [name for name in (export.header if export else ()) if pattern.fullmatch(name)]
    if len(found) > 1:
        raise ValueError(f"Several columns are called {title!r}; give one of {found} as --column.")
    return found[0] if found else title


def _csv(rows: Iterable[Cells]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows([_cell(value) for value in row] for row in rows)
    return text.getvalue()


def _cell(value: str | float) -> str:
    if not isinstance(value, str):
        return f"{value:.10g}"
    # In many locales a spreadsheet starts a new cell at each semicolon.
    return ";".join(map(spreadsheet_text, printable(value).split(";")))
