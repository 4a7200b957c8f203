"""Finding the table in a file: its separator or sheet, its header, and which way it runs."""

import re
import unicodedata
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import islice, zip_longest
from statistics import fmean
from typing import NamedTuple

from storage_env.data.reader.cells import shorten
from storage_env.data.reader.grids import Grid, ListGrid, Row
from storage_env.data.reader.numbers import is_missing, is_number
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.stamps import is_stamp
from storage_env.data.reader.units import is_unit

_MOST_SUBHEADERS = 3
_SAMPLE_ROWS = 100
# A first cell such as #N/A or #DIV/0! is a spreadsheet's error, and opens no comment.
_COMMENT = re.compile(r"\s*(?!#(N/A|NV|[A-Z/0]+[!?]|#{3,})\s*$)(#|//)")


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
    """Tell whether a row that starts with this cell is a comment."""
    return bool(_COMMENT.match(first_cell))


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
    return max((i for i, cell in enumerate(row.cells, 1) if cell), default=0)


def _under(grid: Grid, index: int) -> Layout | None:
    """Return the table that has row `index` of the head as its header, if data follows it."""
    below = (row for row in grid.head[index + 1 :] if not is_comment(row.cells[0]))
    subheaders: list[Row] = []
    for row in islice(below, _MOST_SUBHEADERS + 1):
        if not _is_subheader(row):
            return Layout(grid, grid.head[index], subheaders, [row, *islice(below, _SAMPLE_ROWS)])
        subheaders.append(row)
    return None


def _is_subheader(row: Row) -> bool:
    """Tell a row of units, rules or further names from the first row of data."""
    if any(map(_is_value, row.cells)) or all(map(is_missing, row.cells)):
        return False
    # In a single column, any other word could be a faulty reading.
    return len(row.cells) > 1 or is_unit(row.cells[0]) or not row.cells[0].strip("-=_ ")


def _strength(layout: Layout) -> int:
    """Count the columns that have a label above values."""
    starts = zip_longest(*(row.cells for row in layout.sample[:20]), fillvalue="")
    count = 0
    for label, cells in zip(layout.header.cells, starts, strict=False):
        if _is_label(label):
            count += sum(map(_is_value, cells)) >= sum(map(_is_label, cells))
    return count


def _fitting_share(layout: Layout) -> float:
    """Return the share of the first rows that are no wider than the header."""
    rows, width = layout.sample, len(layout.header.cells)
    if not layout.header.line:
        return 0
    if layout.grid.separator == " ":
        return fmean(len(row.cells) == width for row in rows)
    # A title padded with separators is wide enough, but leaves most of the values unnamed.
    widest = min(width, 2 * _filled_width(layout.header))
    return fmean(_filled_width(row) <= widest for row in rows)


class _Rank(NamedTuple):
    """What speaks for a layout, weightiest first."""

    named: int
    fits: bool
    not_units: bool
    strength: int
    fitting_share: float
    closeness: int  # Less for each row of other names between the header and the data.


def _rank(layout: Layout, names: Sequence[str]) -> _Rank:
    labels = list(filter(None, layout.header.cells))
    fitting_share = _fitting_share(layout)
    return _Rank(
        named=sum(bool(_matches(name, layout.names)) for name in names),
        fits=fitting_share >= 0.5,
        not_units=2 * sum(map(is_unit, labels)) < len(labels),
        strength=_strength(layout),
        fitting_share=fitting_share,
        closeness=-sum(not any(map(is_unit, row.cells)) for row in layout.subheaders),
    )


def _headed(grid: Grid) -> list[Layout]:
    """Return the tables under every row that could be a header."""
    layouts = []
    data_rows = 0
    for index, row in enumerate(grid.head):
        if _is_all_values(row) or any(is_stamp(cell) and not is_number(cell) for cell in row.cells):
            data_rows += 1
            # A word further down a bare list of numbers is no header.
            bare_list = data_rows >= 2 and len(row.cells) == 1 and is_number(row.cells[0])
            if bare_list or data_rows > _SAMPLE_ROWS:
                break
            continue
        data_rows = 0
        if (layout := _under(grid, index)) and _strength(layout):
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
    return Layout(
        grid, Row(0, [""] * len(grid.head[start].cells)), [], grid.head[start:][:_SAMPLE_ROWS]
    )


def _best_in(grid: Grid, names: Sequence[str], header_line: int | None) -> Layout | None:
    if header_line == 0:
        return _headless(grid)
    if header_line is not None:
        lines = [row.line for row in grid.head]
        return _under(grid, lines.index(header_line)) if header_line in lines else None
    best = max(_headed(grid), key=lambda layout: _rank(layout, names), default=None)
    named, fits = _rank(best, names)[:2] if best else (0, False)
    if not (named and fits) and _runs_across(grid, names):
        return _transposed(grid)
    return best if named or fits else _headless(grid) or best


def find_layout(grids: Iterable[Grid], names: Sequence[str], options: ReadOptions) -> Layout:
    """Return the reading of the file that best makes a table with these columns."""
    ranked = []
    for grid in grids:
        if layout := _best_in(grid, names, options.header_line):
            rank = _rank(layout, names)
            ranked.append((rank, layout))
            if grid.sheet is None and rank.named == len(names) and rank.fits and rank.strength > 1:
                break  # No wrong separator gives a table this good.
    if not ranked:
        place = f" under line {options.header_line}" if options.header_line else ""
        raise ValueError(f"The file holds no table of numbers{place}.")
    top, best = max(ranked, key=lambda pair: pair[0])
    sheets = [one.grid.sheet for rank, one in ranked if one.grid.sheet and rank.named == top.named]
    if len(sheets) > 1:
        if names and not top.named and not names[0].startswith("#"):
            found = "; ".join(f"{one.grid.sheet!r} has {listed(one.names)}" for _, one in ranked)
            raise ValueError(f"No sheet has a column {names[0]!r}: {found}.")
        raise ValueError(f"The sheets {listed(sheets)} could all be meant; give --sheet.")
    if options.separator is None and _may_be_decimal_commas(best):
        raise ValueError(
            "The file has no header, and its commas could be decimal marks or separators; "
            "give --separator ';' for the first or --separator ',' for the second."
        )
    if options.header_line is None and not best.transposed:
        _refuse_a_table_above(best, names)
    return best


def _may_be_decimal_commas(layout: Layout) -> bool:
    split = layout.grid.separator == "," and any(len(row.cells) > 1 for row in layout.sample)
    joined = (",".join(row.cells) for row in layout.sample)
    return split and not layout.header.line and all(map(is_number, joined))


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
