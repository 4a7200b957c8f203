"""A class list: a table from a course site or a spreadsheet, or just one key a line."""

import dataclasses
import itertools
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


@dataclasses.dataclass(frozen=True)
class Roster:
    """`key` is the column that variants and folders' names come from, if there is one."""

    path: str
    header: Row
    rows: list[Row]
    key: int | None = None

    def column(self, *names: str) -> int | None:
        """The position of the first of these columns that the roster has."""
        headings = [fold(heading) for heading in self.header]
        return next((headings.index(fold(n)) for n in names if fold(n) in headings), None)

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
        roster.rows[:] = [row for row in roster.rows if roster.cell(row, "id") or _is_named(row)]
    if not roster.rows:
        raise ValueError(f"{path} is empty; give one student on each line.")
    if len(roster.rows) > MOST_STUDENTS:
        raise ValueError(f"{path} has more than {MOST_STUDENTS:,} students.")
    if key is None:
        whole = (name for name in _KEYS if all(roster.cell(row, name) for row in roster.rows))
        return dataclasses.replace(roster, key=0 if width == 1 else roster.column(*whole))
    positions = {f"#{i + 1}": i for i in range(width)}
    column = positions.get(key, roster.column(key))
    if column is None:
        raise ValueError(f"{path} has no column {key!r}; the columns are {_listed(header)}.")
    if not any(row[column] for row in roster.rows):
        raise ValueError(f"The column {key!r} of {path} is empty.")
    return dataclasses.replace(roster, key=column)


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


def _is_named(row: Row) -> bool:
    return row[0] not in ("", "Points Possible")


def _padded(row: Row, width: int) -> Row:
    return row + ("",) * (width - len(row))


def _listed(names: Iterable[str]) -> str:
    return ", ".join(f"{name!r:.60}" for name in itertools.islice(names, 30))
