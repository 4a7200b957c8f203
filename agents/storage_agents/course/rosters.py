"""A class list: a table from a course site or a spreadsheet, or just one key a line."""

import dataclasses
import itertools
import re
import warnings
from collections.abc import Iterable
from pathlib import Path

from storage_agents.course.collecting.submissions import MOST_STUDENTS
from storage_agents.course.variants import variant_key
from storage_env.data.reader.decoding import fold
from storage_env.data.reader.inputs import text_tables
from storage_env.files import PathLike

Row = tuple[str, ...]

_MOST_MB = 20
_TITLE_ROWS = 10
# Unless one is named, the key is the first of these columns that nobody lacks.
_KEYS = ["id", "username", "student number", "student id", "number", "id number", "sid", "key"]
_KEYS += ["email address", "email", "identifier"]
_NAMES = ("full name", "name", "student", "student name")
_HALVES = (("first name", "firstname", "given name"), ("last name", "lastname", "surname"))
_HEADINGS = {*_KEYS, *_NAMES, *_HALVES[0], *_HALVES[1]}
_PARTICIPANT = re.compile(r"\D{2,}\d+")
_DATE_OR_DASH = re.compile(r"-|.{0,40}\d{4}.{0,40}\d[:.]\d\d.{0,20}")


@dataclasses.dataclass(frozen=True)
class Roster:
    """A table of students.

    Attributes:
        key: The column that variants and folders' names come from, if there is one.
        points_possible: Canvas's row of each assignment's maximum.
        translated: In a Moodle worksheet of another language, the columns by their English names.
    """

    path: str
    header: Row
    rows: list[Row]
    key: int | None = None
    points_possible: Row = ()
    translated: dict[str, int] = dataclasses.field(default_factory=dict)

    def column(self, *names: str) -> int | None:
        """The position of the first of these columns that the roster has."""
        places = {fold(heading): i for i, heading in reversed(list(enumerate(self.header)))}
        places |= self.translated
        return next((places[fold(name)] for name in names if fold(name) in places), None)

    def cell(self, row: Row, *names: str) -> str:
        column = self.column(*names)
        return "" if column is None else row[column]

    def name_in(self, row: Row) -> str:
        halves = (self.cell(row, *names) for names in _HALVES)
        return self.cell(row, *_NAMES) or " ".join(halves).strip()

    def key_column(self) -> int:
        if self.key is None:
            raise ValueError(
                f"Name the column of {self.path} that tells students apart with --key; "
                f"the columns are {_listed(self.header)}."
            )
        return self.key

    def keys(self) -> list[str]:
        """Each student's key, with a warning about those who have none."""
        column = self.key_column()
        if lacking := [self.name_in(row) or max(row) for row in self.rows if not row[column]]:
            warnings.warn(
                f"These have no {self.header[column]}, and get no variant: {_listed(lacking)}.",
                stacklevel=2,
            )
        return list(self.by_key(row[column] for row in self.rows).values())

    def by_key(self, cells: Iterable[str]) -> dict[str, str]:
        """The cells that are not blank, by what they are as variants. None may come twice."""
        found: dict[str, str] = {}
        for cell in filter(None, cells):
            if (key := str(variant_key(cell))) in found:
                raise ValueError(f"{self.path} has {cell!r:.80} twice.")
            found[key] = cell
        return found


def read_roster(path: PathLike, key: str | None = None, encoding: str | None = None) -> Roster:
    """Read a roster. `key` names a column, or gives its position as `#2`."""
    file = Path(path)
    if file.is_file() and file.stat().st_size > _MOST_MB * 2**20:
        raise ValueError(f"{path} is larger than the {_MOST_MB} MB that a roster may be.")
    header, rows = _header_and_rows(_tables(file, encoding), key, file.suffix.lower())
    width = max(map(len, [header, *rows]))
    header = tuple(name or f"#{i}" for i, name in enumerate(_padded(header, width), 1))
    roster = Roster(str(path), header, [_padded(row, width) for row in rows])
    if roster.column("section") is not None and roster.column("id") is not None:
        # Canvas puts rows about the assignments, such as Points Possible, among the students.
        possible = next((row for row in roster.rows if row[0] == "Points Possible"), ())
        rows = [
            row for row in roster.rows if roster.cell(row, "id") or (row[0] and row != possible)
        ]
        roster = dataclasses.replace(roster, rows=rows, points_possible=possible)
    if not roster.rows:
        raise ValueError(f"{path} is empty; give one student on each line.")
    if len(roster.rows) > MOST_STUDENTS:
        raise ValueError(f"{path} has more than {MOST_STUDENTS:,} students.")
    if roster.column("identifier") is None:
        roster.translated.update(_worksheet_columns(roster.rows))
    if key is None:
        # In German, ID heads Moodle's participant numbers, which change with each assignment.
        names = [name for name in _KEYS if name != "id" or not roster.translated]
        whole = (name for name in names if all(roster.cell(row, name) for row in roster.rows))
        return dataclasses.replace(roster, key=0 if width == 1 else roster.column(*whole))
    positions = {f"#{i + 1}": i for i in range(width)}
    column = positions.get(key, roster.column(key))
    if column is None:
        raise ValueError(f"{path} has no column {key!r}; the columns are {_listed(header)}.")
    if not any(row[column] for row in roster.rows):
        raise ValueError(f"The column {key!r} of {path} is empty.")
    return dataclasses.replace(roster, key=column)


def maximum_in(cell: str) -> float | None:
    """A positive number as a site writes it, with a decimal point or comma."""
    found = re.fullmatch(r"(\d[\d.,]*?)(?:[.,](\d+))?", cell)
    return (found and float(f"{re.sub('[.,]', '', found[1])}.{found[2] or 0}")) or None


def _worksheet_columns(rows: list[Row]) -> dict[str, int]:
    """Moodle translates a grading worksheet's headings, but keeps the order of its columns.

    The participant comes first, then the name unless marking is blind. The grade stands just before
    its maximum, which is the same in every row, and the last date is that of the grade.
    """
    columns = [set(cells) for cells in zip(*rows, strict=True)]
    dates = [i for i, cells in enumerate(columns) if all(map(_DATE_OR_DASH.fullmatch, cells))]
    before = range(3, max(dates, default=0))
    maxima = [i for i in before if len(columns[i]) == 1 and maximum_in(rows[0][i])]
    if not maxima or not all(map(_PARTICIPANT.fullmatch, columns[0])):
        return {}
    grade = maxima[-1] - 1
    found = {"identifier": 0, "grade": grade, "maximum grade": grade + 1}
    found |= {"full name": 1} if grade > 2 else {}
    for i in range(grade):
        if all("@" in cell for cell in columns[i]):
            found["email address"] = i
    return found | {fold("Last modified (grade)"): dates[-1]}


def _tables(file: Path, encoding: str | None) -> list[list[Row]]:
    """Each way to cut the file into cells. Names hold spaces, so those never separate."""
    tables = []
    for grid in text_tables(file, encoding):
        if grid.separator != " ":
            rows = (tuple(cell.strip() for cell in row.cells) for row in grid.rows())
            tables.append(list(itertools.islice(filter(any, rows), 2 * MOST_STUDENTS)))
    return [rows for rows in tables if rows]


def _header_and_rows(
    tables: list[list[Row]], key: str | None, suffix: str
) -> tuple[Row, list[Row]]:
    def likeness(row: Row) -> tuple[bool, int, int]:
        cells = [fold(cell) for cell in row]
        return fold(key or "\0") in cells, sum(cell in _HEADINGS for cell in cells), len(cells)

    # In a single column, only the first line can be a header.
    starts = [
        (likeness(row), -index, rows)
        for rows in tables
        for index, row in enumerate(rows[:_TITLE_ROWS])
        if index == 0 or len(row) > 1
    ]
    if not starts:
        return (), []
    (has_key, headings, _), above, rows = max(starts, key=lambda start: start[:2])
    if has_key or headings:
        return rows[-above], rows[1 - above :]
    if key is None and suffix not in (".csv", ".tsv", ".xlsx", ".xls"):
        return (), min(tables, key=lambda rows: max(map(len, rows)))  # a line is a key, whole
    # With no heading that is known, a first row without a digit is one if the others have digits.
    first, *others = [any(map(str.isdigit, "".join(row))) for row in rows]
    return (rows[0], rows[1:]) if others and all(others) and not first else ((), rows)


def _padded(row: Row, width: int) -> Row:
    return row + ("",) * (width - len(row))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"{name!r:.60}" for name in itertools.islice(names, 30))
