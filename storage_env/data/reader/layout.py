"""Finding the table in a file: its separator or sheet, its header, and which way it runs."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import zip_longest

from storage_env.data.reader.cells import shorten
from storage_env.data.reader.grids import Grid, ListGrid, Row
from storage_env.data.reader.numbers import is_missing, is_number
from storage_env.data.reader.stamps import is_stamp
from storage_env.data.reader.units import is_unit

_MOST_SUBHEADERS = 3


@dataclass(frozen=True)
class Layout:
    """A table in a grid. `header` has line 0 if the file names no columns."""

    grid: Grid
    header: Row
    subheaders: list[Row]
    sample: list[Row]
    transposed: bool = False

    @property
    def names(self) -> list[str]:
        """The name of each column, or its position such as #2 if it has none."""
        cells = self.header.cells
        if cells and is_comment(cells[0]):
            cells = [cells[0].lstrip("#/ "), *cells[1:]]
        return [" ".join(cell.split()) or f"#{i}" for i, cell in enumerate(cells, 1)]

    @property
    def first_line(self) -> int:
        """The line of the first row of data."""
        return self.sample[0].line

    @property
    def titles(self) -> list[Row]:
        """The rows above the table."""
        top = self.header.line or self.first_line
        return [row for row in self.grid.head if row.line < top]

    def sample_of(self, column: int) -> list[str]:
        """Return the first cells of a column that hold something."""
        cells = (row.cells[column] for row in self.sample if column < len(row.cells))
        return [cell for cell in cells if not is_missing(cell)]

    def find(self, name: str) -> int:
        """Return the position of the column that the user means by `name`."""
        names = self.names
        found = _matches(name, names)
        if not found and re.fullmatch(r"#\d+", name) and 1 <= int(name[1:]) <= len(names):
            return int(name[1:]) - 1
        if not found:
            raise ValueError(f"There is no column {name!r}; the columns are {listed(names)}.")
        if len(found) > 1:
            options = ", ".join(f"#{i + 1} {names[i]!r}" for i in found)
            raise ValueError(
                f"Several columns match {name!r}: {options}; give the full name or the position, "
                f"such as '#{found[0] + 1}'."
            )
        return found[0]


def listed(names: Iterable[str]) -> str:
    """Quote names for a message."""
    return ", ".join(shorten(name, 100) for name in names)


def fold(name: str) -> str:
    """Return a name without what does not matter: letter case, padding and Unicode form."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("\u200b", "").split())


def is_comment(first_cell: str) -> bool:
    """Tell whether a row that starts with this cell is a comment, and not an error like #N/A."""
    error_value = r"#(N/A|NV|[A-Z/0]+[!?]|#+)$"
    return bool(re.match(rf"(?!{error_value})(#|//)", first_cell.strip()))


def _matches(name: str, names: Sequence[str]) -> list[int]:
    """Return the names that match as written, or else more and more loosely."""

    def squeezed(text: str) -> str:
        return re.sub(r"[\s_]", "", fold(text))

    def before_unit(text: str) -> str:
        return squeezed(re.split(r"[(\[]", text)[0])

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


def _is_value(cell: str) -> bool:
    return is_number(cell) or is_stamp(cell)


def _is_label(cell: str) -> bool:
    return not is_missing(cell) and not _is_value(cell)


def _is_all_values(row: Row) -> bool:
    return any(map(_is_value, row.cells)) and not any(map(_is_label, row.cells))


def _filled_width(row: Row) -> int:
    return max(i for i, cell in enumerate(row.cells, 1) if cell)


def _under(grid: Grid, index: int) -> Layout | None:
    """Return the table that has row `index` of the head as its header, if data follows it."""
    header = grid.head[index]
    below = [row for row in grid.head[index + 1 :] if not is_comment(row.cells[0])]
    for depth, row in enumerate(below[: _MOST_SUBHEADERS + 1]):
        if any(map(_is_value, row.cells)) or all(map(is_missing, row.cells)):
            return Layout(grid, header, below[:depth], below[depth:])
    return None


def _strength(layout: Layout) -> int:
    """Count the columns that have a label above values."""
    starts = zip_longest(*(row.cells for row in layout.sample[:20]), fillvalue="")
    count = 0
    for label, cells in zip(layout.header.cells, starts, strict=False):
        if _is_label(label):
            count += sum(map(_is_value, cells)) >= sum(map(_is_label, cells))
    return count


def _fits(layout: Layout) -> bool:
    """Tell whether the header is as wide as most of the data."""
    rows, width = layout.sample[:20], len(layout.header.cells)
    named = _filled_width(layout.header)
    if layout.grid.separator == " ":
        return 2 * sum(len(row.cells) == width for row in rows) >= len(rows)
    # A title padded with separators is wide enough, but leaves most of the values unnamed.
    return 2 * sum(_filled_width(row) <= min(width, 2 * named) for row in rows) >= len(rows)


def _rank(layout: Layout, names: Sequence[str]) -> tuple[int, ...]:
    cells = layout.names
    named = sum(bool(_matches(name, cells)) for name in names)
    unexplained = sum(not any(map(is_unit, row.cells)) for row in layout.subheaders)
    units = (
        sum(map(is_unit, layout.header.cells)) >= len(list(filter(None, layout.header.cells))) / 2
    )
    return named, _fits(layout), not units, _strength(layout), -unexplained


def _headed(grid: Grid) -> list[Layout]:
    """Return the tables under every row that could be a header."""
    layouts = []
    in_data = 0
    for index, row in enumerate(grid.head):
        in_data = in_data + 1 if _is_all_values(row) else 0
        if in_data >= 2 and len(row.cells) == 1 and is_number(row.cells[0]):
            break  # A word further down a bare list of numbers is no header.
        dated = any(is_stamp(cell) and not is_number(cell) for cell in row.cells)
        layout = None if in_data or dated else _under(grid, index)
        if layout and _strength(layout):
            layouts.append(layout)
    return layouts


def _runs_across(grid: Grid, names: Sequence[str]) -> bool:
    """Tell whether each series is a row: its name, then its values."""
    for _, (label, *cells) in grid.head:
        filled = [cell for cell in cells[:50] if not is_missing(cell) and not is_unit(cell)]
        if len(filled) < 2 or _is_value(label):
            continue
        if all(is_stamp(cell) and not is_number(cell) for cell in filled):
            return True
        if any(_matches(name, [label]) for name in names) and all(map(is_number, filled)):
            return True
    return False


def _transposed(grid: Grid) -> Layout | None:
    series = [row.cells for row in grid.rows() if any(map(_is_value, row.cells[1:]))]
    columns = zip_longest(*(cells for cells in series if not is_comment(cells[0])), fillvalue="")
    rows = [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]
    turned = ListGrid(rows, grid.separator, grid.sheet)
    layout = _under(turned, 0) if turned.head else None
    return layout and Layout(turned, layout.header, layout.subheaders, layout.sample, True)


def _headless(grid: Grid) -> Layout | None:
    start = next((i for i, row in enumerate(grid.head) if _is_all_values(row)), None)
    if start is None:
        return None
    return Layout(grid, Row(0, [""] * len(grid.head[start].cells)), [], grid.head[start:])


def _best_in(grid: Grid, names: Sequence[str], header_line: int | None) -> Layout | None:
    if header_line == 0:
        return _headless(grid)
    if header_line is not None:
        lines = [row.line for row in grid.head]
        return _under(grid, lines.index(header_line)) if header_line in lines else None
    layouts = _headed(grid)
    best = max(layouts, key=lambda layout: _rank(layout, names), default=None)
    if not (best and _rank(best, names)[0] and _fits(best)) and _runs_across(grid, names):
        return _transposed(grid)
    if best is None or not (_rank(best, names)[0] or _fits(best)):
        return _headless(grid) or best
    return best


def find_layout(grids: Iterable[Grid], names: Sequence[str], header_line: int | None) -> Layout:
    """Return the reading of the file that best makes a table with these columns."""
    layouts = [layout for grid in grids if (layout := _best_in(grid, names, header_line))]
    if not layouts:
        place = f" under line {header_line}" if header_line else ""
        raise ValueError(f"The file holds no table of numbers{place}.")
    best = max(layouts, key=lambda layout: _rank(layout, names))
    if best.grid.sheet is not None:
        named = _rank(best, names)[0]
        sheets = [str(one.grid.sheet) for one in layouts if _rank(one, names)[0] == named]
        if len(sheets) > 1 and (named or not names or names[0].startswith("#")):
            raise ValueError(f"The sheets {listed(sheets)} could all be meant; give --sheet.")
    elif (
        not best.header.line and len({len(one.names) for one in layouts if not one.header.line}) > 1
    ):
        if best.grid.separator == "," and all(
            is_number(",".join(row.cells)) for row in best.sample
        ):
            raise ValueError(
                "The file has no header, and its commas could be decimal marks or separators; "
                "give --separator ';' for the first or --separator ',' for the second."
            )
    if header_line is None and not best.transposed:
        _refuse_a_table_above(best, names)
    return best


def _refuse_a_table_above(best: Layout, names: Sequence[str]) -> None:
    """Keep a first table with the same column from being skipped as a title."""
    for other in _headed(best.grid):
        above = [row for row in other.sample if row.line < best.header.line]
        named = any(_matches(name, other.names) for name in names)
        if named and sum(_is_value(row.cells[0]) for row in above) >= 2:
            raise ValueError(
                f"The file has tables on lines {other.header.line} and {best.header.line}; "
                "keep one of them, or give --header-line for the last."
            )
