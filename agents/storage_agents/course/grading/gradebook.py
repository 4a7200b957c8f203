"""Grades as files: the gradebook, each student's feedback, and what Canvas and Moodle import."""

import csv
import io
import re
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from storage_agents.course.grading.marking import Grade, printable
from storage_agents.course.grading.roster_matching import Match
from storage_agents.course.rosters import Roster, maximum_in
from storage_env.files import PathLike, spreadsheet_text, write_text

Cells = Sequence[str | float]

_VERSION = 3  # each version only adds columns at the end
_LATE = {True: "yes", False: "no", None: ""}
_CANVAS = ("Student", "ID", "SIS User ID", "SIS Login ID", "Section")
_MOODLE = ("Identifier", "Full name", "Last modified (grade)")


def write_gradebook(path: PathLike, grades: Sequence[Grade]) -> None:
    """Write a CSV file at `path`, with the points and feedback of each of `grades` in a row."""
    names = [part.name for part in grades[0].parts] if grades else []
    header = ["submission", "variant", "points", "max_points", *names, "note"]
    header += [f"{name} feedback" for name in names]
    header += ["name", "number", "late", "file", "similarity", "format_version", "review"]
    rows: list[Cells] = [header]
    for each in grades:
        points = [each.points, each.max_points, *(part.points for part in each.parts)]
        words = [each.note, *(part.feedback for part in each.parts)]
        about = [each.name, each.number, _LATE[each.late], each.file, each.similarity]
        who = [each.submission, each.variant or ""]
        rows.append([*who, *points, *words, *about, _VERSION, each.review])
    write_text(path, "\ufeff" + _csv(rows))  # without the mark, Excel does not read UTF-8


def write_feedback(folder: PathLike, grades: Sequence[Grade]) -> None:
    """A text file for each submission, without the notes that are for the instructor."""
    taken: set[str] = set()
    for each in (grade for grade in grades if grade.handed_in):
        stem = re.sub(r"[^\w @-]", "_", each.submission).encode()[:200].decode(errors="ignore")
        while stem.casefold() in taken:
            stem += "_"
        taken.add(stem.casefold())
        who = f"{each.name} ({each.number})" if each.name else each.submission
        blocks = [f"{each.assignment}: {who}\nTotal: {each.points:g} of {each.max_points:g}"]
        blocks += filter(None, [each.note])
        blocks += [f"{p.name}: {p.points:g} of {p.max_points:g}\n{p.feedback}" for p in each.parts]
        write_text(Path(folder, f"{stem}-feedback.txt"), "\ufeff" + "\n\n".join(blocks) + "\n")


class SiteImport:
    """The file that a site imports. It is planned before grading, so that a refusal comes first.

    Grades are scaled to the site's maximum, where the roster gives one. Those who handed in nothing
    keep the grade that they have on the site.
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
        self._maximum = _maximum(site, export, self._header[-1]) if export else ""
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
        if export and export.translated:  # Moodle looks for the headings of the user's language
            self._header = [export.cell(export.header, name) or name for name in self._header]
        if not self._rows:
            source = "gradebook's export" if site == "Canvas" else "grading worksheet"
            raise ValueError(
                f"--{site.lower()} needs a download from {site}, or its {source} as --roster."
            )
        students = [tuple(row[1:4] if site == "Canvas" else row[:1]) for row in self._rows.values()]
        if len(set(students)) < len(students):
            twice = max(students, key=students.count)[0]
            raise ValueError(f"Two submissions have the number {twice!r:.60}; remove one of them.")

    def write(self, path: PathLike, grades: Sequence[Grade]) -> float:
        """Write the file, and return the maximum that its grades are out of."""
        ours, theirs = grades[0].max_points, maximum_in(self._maximum)
        mark = "," if re.search(r",\d+$", self._maximum) else "."

        def scaled(points: float) -> str:
            value = min(round(points * theirs / ours, 2), theirs) if theirs and ours else points
            return f"{value:.10g}".replace(".", mark)

        rows: list[Cells] = [self._header]
        if self._site == "Canvas":
            rows.append(["Points Possible", "", "", "", "", theirs or ours])
        for place, (*who, present) in self._rows.items():
            if self._site == "Moodle" and who[-1] == "-":  # never graded, and so is a blank
                who[-1] = ""
            rows.append(
                [*who, scaled(grades[place].points) if grades[place].handed_in else present]
            )
        write_text(path, _csv(rows))
        return theirs or ours


def _maximum(site: str, export: Roster, heading: str) -> str:
    if site == "Canvas":
        return export.cell(export.points_possible, heading) if export.points_possible else ""
    if export.column("Scale") is not None:
        raise ValueError(f"{export.path} grades on a scale; set Moodle's grade type to Point.")
    return export.cell(export.rows[0], "Maximum Grade")


def _has_number(match: Match, site: str) -> bool:
    return match.submission is not None and match.submission.site == site and match.number.isdigit()


def _heading(export: Roster | None, title: str) -> str:
    """Canvas heads an assignment's column with its title and its number, as in Storage (4711)."""
    pattern = re.compile(rf"{re.escape(title)}( \(\d+\))?", re.IGNORECASE)
    found = [name for name in (export.header if export else ()) if pattern.fullmatch(name)]
    if len(found) > 1:
        raise ValueError(f"Several columns are called {title!r}; give one of {found} as --column.")
    if export and not found:
        warnings.warn(
            f"{export.path} has no column {title!r}, so the grades are not scaled; name the "
            "assignment with --column.",
            stacklevel=2,
        )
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
