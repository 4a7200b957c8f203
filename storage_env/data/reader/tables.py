"""Finding the tables in a file: its separator or sheet, and where one table ends."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import pairwise

import numpy as np

from storage_env.data.reader.cells import listed
from storage_env.data.reader.decoding import fold
from storage_env.data.reader.grids import Grid
from storage_env.data.reader.headers import best_in, headed, is_aligned, rank
from storage_env.data.reader.layout import (
    Layout,
    is_comment,
    is_label,
    is_value,
    is_written_time,
    matches,
    text_of,
)
from storage_env.data.reader.matrix import Row
from storage_env.data.reader.numbers import is_number
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.spread import spread_in
from storage_env.data.reader.units import sizes_in


def find_tables(
    grids: Iterable[Grid], names: Sequence[str], options: ReadOptions
) -> tuple[list[Layout], list[Layout]]:
    """Return the tables to read and all tables, cut in the way that best gives these columns."""
    ranked, line = [], options.header_line
    for grid in grids:
        if layout := _layout_of(grid, names, line and _first_copy(grid, line)):
            merit = rank(layout, names)
            ranked.append((merit, layout, grid))
            good = merit.named == len(names) and merit.fits and merit.strength > 1
            if grid.sheet is None and good:
                break  # No wrong separator gives a table this good.
    if not ranked:
        return [], []
    top, best, grid = max(ranked, key=lambda entry: entry[0])
    sheets = [each.sheet for merit, _, each in ranked if each.sheet and merit.named == top.named]
    if len(sheets) > 1:
        if names and not top.named and not names[0].startswith("#"):
            found = "; ".join(f"{each.sheet!r} has {one.listing}" for _, one, each in ranked)
            raise ValueError(f"No sheet has a column {names[0]!r}: {found}.")
        raise ValueError(f"The sheets {listed(sheets)} could all be meant; give --sheet.")
    if options.separator is None and _may_be_decimal_commas(best):
        raise ValueError(
            "The file has no header, and its commas could be decimal marks or separators; "
            "give --separator ';' for the first or --separator ',' for the second."
        )
    if line and not best.transposed:
        grid = _chosen_part(best, grid, line, whole=bool(options.repeated or options.where))
    tables = list(_tables_from(_layout_of(grid, names, line) if line else best, grid, names, line))
    return tables, tables if not line or best.header.line == line else [best, *tables]


def _first_copy(grid: Grid, line: int) -> int:
    """Return the first line that has the same cells as this one."""
    rows = grid.head if grid.head and line <= grid.head[-1].line else grid.between(line).head[:1]
    cells = next((row.cells for row in rows if row.line == line), None)
    return next((row.line for row in grid.head if row.cells == cells), line)


def _chosen_part(layout: Layout, grid: Grid, line: int, whole: bool) -> Grid:
    """Of tables under one header, keep those from this line until their times come again."""
    body, header = layout.body, _words(layout.header)
    times = [i for i, cell in enumerate(layout.sample[0].cells) if is_written_time(cell)]
    start = first_row = 0
    stamps = np.column_stack([body.column(i).distinct()[0] for i in times or [0]])
    for stretch in _stretches_of_words(layout):
        at = next((row.line for row in map(body.row, stretch) if _words(row) == header), 0)
        if at == line:
            start, first_row = body.lines[stretch[0]], stretch[-1] + 1
        elif at > line and not whole:
            seen = (stamps[first_row : stretch[0]] == stamps[stretch[-1] + 1]).all(axis=1)
            if times and seen.any():
                return grid.between(start, body.lines[stretch[0]])
    return grid.between(start) if start else grid


def _layout_of(grid: Grid, names: Sequence[str], header_line: int | None) -> Layout | None:
    def best(grid: Grid) -> Layout | None:
        found = filter(None, (best_in(grid, names, header_line), spread_in(grid, header_line)))
        return max(found, key=lambda layout: rank(layout, names), default=None)

    runs_of_tabs = grid.separator == "\t" and any("" in row.cells for row in grid.head)
    if runs_of_tabs and (layout := best(grid.closed_up())) and is_aligned(layout, grid):
        return layout
    return best(grid)


def _may_be_decimal_commas(layout: Layout) -> bool:
    split = layout.grid.separator == "," and any(len(row.cells) > 1 for row in layout.sample)
    joined = (",".join(row.cells) for row in layout.sample)
    return split and not layout.header.line and all(map(is_number, joined))


def _tables_from(
    layout: Layout | None, grid: Grid, names: Sequence[str], header_line: int | None
) -> Iterator[Layout]:
    """Yield the layout, or those of the grid's parts if other tables stand above or below it."""
    if layout is None:
        return
    above = [] if layout.transposed or header_line is not None else _cut_above(layout, names)
    cuts = [] if layout.transposed else above or list(_cuts_below(layout, names))
    if not cuts:
        yield layout
        return
    for first, stop in pairwise([0, *cuts, np.inf]):
        part, line = grid.between(int(first), stop), None if first else header_line
        yield from _tables_from(_layout_of(part, names, line), part, names, line)


def _cut_above(layout: Layout, names: Sequence[str]) -> list[int]:
    """Return the line after any table that would otherwise be skipped as titles."""
    for other in headed(layout.grid) if len(layout.titles) > 1 else []:
        rows = [row for row in other.sample if row.line < layout.header.line]
        rows = [row for row in rows if sum(map(is_value, row.cells)) > 1]
        named = any(matches(name, other.names) for name in names)
        if len(rows) > 1 or (rows and named and any(map(is_written_time, rows[0].cells))):
            return [rows[-1].line + 1]
    return []


def _cuts_below(layout: Layout, names: Sequence[str]) -> Iterator[int]:
    """Yield the first line of each stretch of words that brings another header or another unit."""
    body, header = layout.body, _words(layout.header)
    units = set().union(*(sizes_in(text_of(row)) for row in layout.titles + layout.subheaders))
    for stretch in _stretches_of_words(layout):
        rows = [row for row in map(body.row, stretch) if any(row.cells)]
        new = next((row for row in rows if _words(row) == header), None)
        if new is None:
            last = min(stretch[-1] + 6, body.lines.size - 1)
            part = layout.grid.between(rows[0].line, body.lines[last] + 1)
            if (new := _other_header(layout, part, rows, names)) is None:
                continue
        said = set().union(*(sizes_in(text_of(row)) for row in rows if row.line != new.line))
        if _words(new) != header or (said and said != units):
            header, units = _words(new), said
            yield rows[0].line


def _words(row: Row) -> list[str]:
    """Return a header's names in their places, for comparing it with another."""
    return [fold(cell).lstrip("#/ ") for cell in "\0".join(row.cells).strip("\0").split("\0")]


def _stretches_of_words(layout: Layout) -> list[np.ndarray]:
    """Return each run of rows that has words where the table has its values, and rows after it."""
    columns = [i for i in range(len(layout.names)) if any(map(is_value, layout.sample_of(i)[:1]))]
    if not columns or len(layout.names) < 2:
        return []
    body = layout.body
    rows = np.flatnonzero(~body.column(columns[0]).where(is_value))
    labels, values = np.zeros((2, rows.size), dtype=np.int64)
    for column in columns:
        cells = body.cells(rows, column)
        labels += cells.where(is_label)
        values += cells.where(is_value)
    rows, labels = rows[labels >= values], labels[labels >= values]
    starts = np.flatnonzero(np.diff(rows, prepend=-2) > 1)
    worded = np.add.reduceat(labels, starts) > 0 if rows.size else np.zeros(0, bool)
    runs = (
        rows[start:stop] for start, stop in np.c_[starts, np.append(starts, rows.size)[1:]][worded]
    )
    return [run for run in runs if run[-1] + 1 < body.lines.size]


def _other_header(layout: Layout, part: Grid, rows: list[Row], names: Sequence[str]) -> Row | None:
    """Return the row among these that heads a new table, or None if they are only remarks."""
    known = set(_words(layout.header)) - {""}
    for row in rows:
        words = _words(row)
        if len(words) > 1 and (known & set(words) or any(matches(name, words) for name in names)):
            return row
    rows = [
        row
        for row in rows
        if len(_words(row)) > 1
        and not is_comment(row.cells[0])
        and not any(map(is_number, row.cells))
    ]
    other = _layout_of(part, names, None) if rows else None
    if not (
        other and any(row.line == other.header.line for row in rows) and rank(other, names).fits
    ):
        return None
    ours, theirs = ([is_value(cell) for cell in one.sample[0].cells] for one in (layout, other))
    if ours == theirs:
        raise ValueError(
            f"Line {other.header.line} may head a second table with other names, or be a remark; "
            "delete it if the rows below it go on with the series, and delete them if not."
        )
    return other.header
