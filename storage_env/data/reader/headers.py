"""Finding a table's header in a grid, and which way the table runs."""

import re
from collections.abc import Sequence
from dataclasses import replace
from itertools import islice, zip_longest
from statistics import fmean
from typing import NamedTuple

from storage_env.data.reader.grids import Grid
from storage_env.data.reader.layout import (
    Layout,
    cell_of,
    is_comment,
    is_label,
    is_value,
    is_written_time,
    matches,
)
from storage_env.data.reader.matrix import Row
from storage_env.data.reader.numbers import is_missing, is_number
from storage_env.data.reader.roles import named_role
from storage_env.data.reader.units import is_unit, sizes_in

_MOST_SUBHEADERS = 3
_SAMPLE_ROWS = 100


def under(grid: Grid, index: int) -> Layout | None:
    """Return the table that has row `index` of the head as its header, if data follows it."""
    below = (row for row in grid.head[index + 1 :] if not is_comment(row.cells[0]))
    subheaders: list[Row] = []
    for row in islice(below, _MOST_SUBHEADERS + 1):
        if not _is_subheader(row):
            header, sample = grid.head[index], [row, *islice(below, _SAMPLE_ROWS)]
            if _has_row_names(header.cells, sample, grid):
                header = Row(header.line, ["", *header.cells])
            return Layout(grid, grid.head[:index], header, subheaders, sample)
        subheaders.append(row)
    return None


def _is_subheader(row: Row) -> bool:
    """Tell a row of units, rules or further names from the first row of data."""
    if any(map(is_value, row.cells)) or all(map(is_missing, row.cells)):
        return False
    # In a single column, any other word could be a faulty reading.
    return len(row.cells) > 1 or is_unit(row.cells[0]) or not row.cells[0].strip("-=_ ")


def _has_row_names(header: list[str], sample: list[Row], grid: Grid) -> bool:
    """Tell R's unnamed first column from an unnamed last one, and from decimal commas."""
    if len(sample[0].cells) != len(header) + 1 or not all(map(is_label, header[:1])):
        return False
    rows = [row.cells for row in sample if len(row.cells) == len(header) + 1]
    firsts = [cells[0] for cells in rows]
    if len(set(firsts)) < max(len(rows), len(sample) / 2) or not any(row[-1] for row in rows):
        return False
    if named_role(header[0]) or re.fullmatch(r"(?i)id|n[or]?\.?|index|row|#", header[0]):
        return is_written_time(rows[0][1]) > is_written_time(firsts[0]) or (
            grid.quoted and all(map(str.isdigit, firsts))
        )
    if grid.quoted or (is_written_time(firsts[0]) and sizes_in(header[0])):
        return True
    counts = [int(first) for first in firsts if first.isdecimal() and len(first) < 9]
    halves = grid.separator == "," and all(is_number(",".join(cells[-2:])) for cells in rows)
    rising = len(counts) == len(rows) > 1 and counts == sorted(counts)
    return rising and (not halves or is_written_time(rows[0][1]))


def _is_all_values(row: Row) -> bool:
    return any(map(is_value, row.cells)) and not any(map(is_label, row.cells))


def _filled_width(row: Row) -> int:
    return max((i for i, cell in enumerate(row.cells, 1) if cell), default=0)


def _strength(layout: Layout) -> int:
    """Count the columns that have a label above values."""
    starts = zip_longest(*(row.cells for row in layout.sample[:20]), fillvalue="")
    count = 0
    for label, cells in zip(layout.header.cells, starts, strict=False):
        if is_label(label):
            count += sum(map(is_value, cells)) >= sum(map(is_label, cells))
    return count


def _fitting_share(layout: Layout) -> float:
    """Return the share of the first rows that are no wider than the header."""
    rows, width = layout.sample, len(layout.header.cells)
    if not layout.header.line:
        return 0
    if layout.grid.aligned:
        return fmean(len(row.cells) == width for row in rows)
    # A title padded with separators is wide enough, but leaves most of the values unnamed.
    widest = min(width, 2 * _filled_width(layout.header))
    return fmean(_filled_width(row) <= widest for row in rows)


class Rank(NamedTuple):
    """What speaks for a layout, weightiest first."""

    named: int
    spread: bool
    fits: bool
    not_units: bool
    strength: int
    fitting_share: float
    distinct: bool  # No name stands twice, as one does in a row of types.
    closeness: int  # Less for each row of other names between the header and the data.


def rank(layout: Layout, names: Sequence[str]) -> Rank:
    """Weigh a layout as the table that holds these columns."""
    labels = list(filter(None, layout.header.cells))
    fitting_share = _fitting_share(layout)
    # The empty cells of a padded title go by their positions too, but head no columns.
    title = layout.header.line and fitting_share < 0.5
    known = [name for name in layout.names if not (title and re.fullmatch(r"#\d+", name))]
    return Rank(
        named=sum(bool(matches(name, known)) for name in names),
        spread=bool(layout.spread),
        fits=fitting_share >= 0.5,
        not_units=2 * sum(map(is_unit, labels)) < len(labels),
        strength=_strength(layout),
        fitting_share=fitting_share,
        distinct=len(set(labels)) == len(labels),
        closeness=-sum(not any(map(is_unit, row.cells)) for row in layout.subheaders),
    )


def headed(grid: Grid) -> list[Layout]:
    """Return the tables under every row that could be a header."""
    layouts = []
    data_rows = 0
    for index, row in enumerate(grid.head):
        if _is_all_values(row) or any(map(is_written_time, row.cells)):
            data_rows += 1
            # A word further down a bare list of numbers is no header.
            bare_list = data_rows >= 2 and len(row.cells) == 1 and is_number(row.cells[0])
            if bare_list or data_rows > _SAMPLE_ROWS:
                break
            continue
        data_rows = 0
        if (layout := under(grid, index)) and _strength(layout):
            layouts.append(layout)
    return layouts


def is_aligned(layout: Layout, plain: Grid) -> bool:
    """Tell whether runs of tabs only align a table: one by one, they put values under no name."""
    rows = {row.line: row for row in plain.head}
    if layout.transposed or layout.header.line not in rows:
        return False
    header, width = rows[layout.header.line], len(layout.header.cells)
    first = next(i for i, cell in enumerate(header.cells) if cell)
    whole = [rows[row.line] for row in layout.sample[:20] if len(row.cells) == width]
    return 2 * len(whole) >= len(layout.sample[:20]) and any(
        len(row.cells) < _filled_width(header)
        or any(cell and not cell_of(header, i) for i, cell in enumerate(row.cells) if i > first)
        for row in whole
        if "" in row.cells[: _filled_width(row)] + header.cells[: _filled_width(header)]
    )


def _runs_across(grid: Grid, names: Sequence[str]) -> bool:
    """Tell whether each series is a row: its name, then its values."""
    for _, (label, *cells) in grid.head:
        filled = [cell for cell in cells[:50] if not is_missing(cell) and not is_unit(cell)]
        if len(filled) < 2 or is_value(label):
            continue
        if all(map(is_written_time, filled)):
            return True
        if any(matches(name, [label]) for name in names) and all(map(is_number, filled)):
            return True
    return False


def turned(grid: Grid, series: list[Row]) -> Layout | None:
    """Return the table whose columns are these rows of the grid."""
    columns = zip_longest(*(row.cells for row in series), fillvalue="")
    rows = [Row(number, list(cells)) for number, cells in enumerate(columns, 1)]
    across = Grid(rows.__iter__, grid.separator, grid.sheet)
    layout = under(across, 0) if across.head else None
    lines = {row.line for row in series}
    others = [row for row in grid.head if row.line not in lines]
    return layout and replace(layout, titles=others, transposed=True)


def _headless(grid: Grid) -> Layout | None:
    def is_data(row: Row, following: Row) -> bool:
        times, later = (list(map(is_written_time, each.cells)) for each in (row, following))
        return _is_all_values(row) or (
            any(times) and times == later and any(map(is_number, row.cells))
        )

    pairs = zip_longest(grid.head, grid.head[1:], fillvalue=Row(0, []))
    start = next((i for i, pair in enumerate(pairs) if is_data(*pair)), None)
    if start is None:
        return None
    header = Row(0, [""] * len(grid.head[start].cells))
    return Layout(grid, grid.head[:start], header, [], grid.head[start:][:_SAMPLE_ROWS])


def best_in(grid: Grid, names: Sequence[str], header_line: int | None) -> Layout | None:
    """Return the likeliest table with one column for each series."""
    if header_line == 0:
        return _headless(grid)
    if header_line is not None:
        lines = [row.line for row in grid.head]
        return under(grid, lines.index(header_line)) if header_line in lines else None
    best = max(headed(grid), key=lambda layout: rank(layout, names), default=None)
    named, _, fits = rank(best, names)[:3] if best else (0, False, False)
    if not (named and fits) and _runs_across(grid, names):
        series = [row for row in grid.rows() if any(map(is_value, row.cells[1:]))]
        return turned(grid, [row for row in series if not is_comment(row.cells[0])])
    return best if named or fits else _headless(grid) or best
