"""A table in a grid: its header, its first rows, and the names of its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

from storage_env.data.reader.cells import listed
from storage_env.data.reader.decoding import fold
from storage_env.data.reader.grids import Grid
from storage_env.data.reader.matrix import Matrix, Row
from storage_env.data.reader.numbers import is_missing, is_number
from storage_env.data.reader.stamps import is_stamp

READINGS = "readings"
# A first cell such as #N/A or #DIV/0! is a spreadsheet's error, and opens no comment.
_COMMENT = re.compile(r"\s*(?!#(N/A|NV|[A-Z/0]+[!?]|#{3,})\s*$)(#|//)")


@dataclass(frozen=True)
class Layout:
    """`header` has line 0 if the file names no columns, and `titles` are the rows above it.

    `spread` holds the columns over which one series, `readings`, is spread by slot or by day.
    """

    grid: Grid
    titles: list[Row]
    header: Row
    subheaders: list[Row]
    sample: list[Row]
    transposed: bool = False
    spread: tuple[int, ...] = ()

    @cached_property
    def names(self) -> list[str]:
        """The name of each column, or its position such as #2 if it has none."""
        cells = list(self.header.cells)
        if cells and is_comment(cells[0]):
            cells[0] = cells[0].lstrip("#/ ")
        for column in self.spread:
            cells[column] = READINGS
        return [" ".join(cell.split()) or f"#{i}" for i, cell in enumerate(cells, 1)]

    @property
    def listing(self) -> str:
        """The names, for a message."""
        return listed(name for i, name in enumerate(self.names) if i not in self.spread[1:])

    @cached_property
    def body(self) -> Matrix:
        """Every row from the first row of data on."""
        return self.grid.matrix.between(self.sample[0].line)

    def sample_of(self, column: int) -> list[str]:
        """Return the first cells of a column that hold something."""
        cells = (cell_of(row, column) for row in self.sample)
        return [cell for cell in cells if not is_missing(cell)]

    def matches(self, name: str) -> list[int]:
        """Return the columns that the user may mean by `name`."""
        found = [i for i in matches(name, self.names) if i not in self.spread[1:]]
        if not found and re.fullmatch(r"#\d+", name) and 1 <= int(name[1:]) <= len(self.names):
            return [int(name[1:]) - 1]
        return found

    def find(self, name: str) -> int:
        """Return the one column that the user means by `name`."""
        found = self.matches(name)
        if not found:
            raise ValueError(f"There is no column {name!r}; the columns are {self.listing}.")
        if len(found) > 1:
            options = ", ".join(f"#{i + 1} {self.names[i]!r}" for i in found)
            raise ValueError(
                f"Several columns match {name!r}: {options}; give the full name or the position, "
                f"such as '#{found[0] + 1}'."
            )
        return found[0]


def cell_of(row: Row, column: int) -> str:
    """Return a cell, which is empty past the end of its row."""
    return row.cells[column] if column < len(row.cells) else ""


def text_of(row: Row) -> str:
    """Return what a row says, without its separators and padding."""
    return " ".join(" ".join(row.cells).split())


def is_comment(first_cell: str) -> bool:
    """Tell whether a row that starts with this cell is a comment."""
    return bool(_COMMENT.match(first_cell))


@lru_cache(maxsize=4096)  # each candidate header is tried on the same cells
def is_value(cell: str) -> bool:
    """Tell whether a cell holds a number, a date or a time."""
    return is_number(cell) or is_stamp(cell)


def is_written_time(cell: str) -> bool:
    """Tell whether a cell holds a date or a time that cannot be a number."""
    return is_stamp(cell) and not is_number(cell)


def is_label(cell: str) -> bool:
    """Tell whether a cell holds words."""
    return not is_missing(cell) and not is_value(cell)


def matches(name: str, names: Sequence[str]) -> list[int]:
    """Return the names that match as written, or else more and more loosely."""

    def squeezed(text: str) -> str:
        return re.sub(r"[\s_]", "", fold(text))

    def before_unit(text: str) -> str:
        return re.split(r"[(\[〔【]", squeezed(text))[0]

    for ours, theirs in (
        (str.strip, str),
        (fold, fold),
        (squeezed, squeezed),
        (squeezed, before_unit),
    ):
        wanted = ours(name)
        if found := [i for i, other in enumerate(names) if wanted and theirs(other) == wanted]:
            return found
    return []
