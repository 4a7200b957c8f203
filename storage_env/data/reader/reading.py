"""The reader's entry points, and what they return."""

import re
from collections.abc import Collection, Iterable, Sequence
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env import checks
from storage_env.checks import Floats
from storage_env.data.reader import workbook
from storage_env.data.reader.cells import Cells, Integers, shorten
from storage_env.data.reader.clean import read_clean
from storage_env.data.reader.clocks import clocks
from storage_env.data.reader.decoding import read_bytes, to_utf8
from storage_env.data.reader.gaps import close_gaps
from storage_env.data.reader.grids import SEPARATORS, Grid, text_grids
from storage_env.data.reader.layout import Layout, find_layout, listed
from storage_env.data.reader.numbers import is_number, parse_numbers
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.roles import time_columns
from storage_env.data.reader.stamps import DAY, HOUR
from storage_env.data.reader.table import data_rows, describe_lines
from storage_env.data.reader.timeline import Timeline, find_timeline, untimed
from storage_env.data.reader.units import Unit, find_unit
from storage_env.files import PathLike


@dataclass(frozen=True, eq=False)
class Reading:
    """One column of a file: evenly spaced, oldest first, and with no gaps.

    `values` are as the file writes them, and `filled` marks those that were filled in. `starts`
    holds when each slot begins by the file's own clock, if it has dates. `notes` say what was
    understood and what was skipped.
    """

    column: str
    values: Floats
    filled: NDArray[np.bool_]
    unit: Unit
    slot_hours: float | None
    starts: NDArray[np.datetime64] | None
    first_hour: float | None
    notes: tuple[str, ...]

    @property
    def count(self) -> int:
        """How many readings the file gives."""
        return int((~self.filled).sum())

    @property
    def total(self) -> float:
        """The sum of those readings, in the file's unit."""
        return float(self.values[~self.filled].sum())

    @property
    def megawatts(self) -> Floats:
        """The mean power of each slot in MW."""
        return self.values * self.unit.to_megawatts(self.slot_hours)


def read(path: PathLike, column: str | None = None, **options: Any) -> Reading:
    """Read one column of a CSV, text or .xlsx file; see `ReadOptions` for the options.

    The name may be left out if the file has only one column of numbers.
    """
    return read_columns(path, [] if column is None else [column], **options)[0]


def read_columns(
    path: PathLike, names: Sequence[str], *, plain: Sequence[str] = (), **options: Any
) -> list[Reading]:
    """Read several columns, over the span in which all of them have readings.

    The `plain` columns come last. They are no power, so no unit is looked for.
    """
    for option in options:
        checks.choice("option", option, [field.name for field in fields(ReadOptions)])
    settings = ReadOptions(**options)
    notes: list[str] = []
    content = read_bytes(Path(path).expanduser())
    grids: Iterable[Grid]
    if content.startswith(workbook.SIGNATURE):
        grids = workbook.sheet_grids(content, settings.sheet)
    else:
        grids = text_grids(to_utf8(content, settings.encoding, notes), settings.separator)
    layout = find_layout(grids, [*names, *plain], settings)
    _describe(layout, notes)
    try:
        return _read_table(layout, names, plain, settings, notes)
    except ValueError as error:
        if layout.transposed:
            raise ValueError(_across(str(error))) from error
        raise


def _read_table(
    layout: Layout,
    names: Sequence[str],
    plain: Sequence[str],
    options: ReadOptions,
    notes: list[str],
) -> list[Reading]:
    others = [layout.find(name) for name in plain]
    powers = [layout.find(name) for name in names] or [_only_number_column(layout, others, options)]
    wanted = powers + others
    roles = time_columns(layout, wanted, options)
    headings = [layout.names[i] for i in wanted]
    if clean := read_clean(layout, wanted, roles, options):
        table, clock = clean
        lines, ways = layout.first_line + np.arange(clock.times.size), [[lambda: clock]]
    else:
        columns = data_rows(layout, wanted, list(roles), options, notes)
        lines = columns[wanted[0]].lines
        table = np.array([_numbers(layout, i, columns[i], roles, options, notes) for i in wanted])
        ways = clocks(roles, columns, layout.names, options) if roles else []
    present = np.asarray(~np.isnan(table).all(axis=0))
    if not present.any():
        raise ValueError(f"Column {headings[0]!r} holds no readings.")
    timeline = find_timeline(ways, present, lines, options) if ways else untimed(present, options)
    notes += timeline.notes
    if timeline.step is None:
        notes.append("The file does not give the length of a slot; --slot-minutes does.")
    series, filled, slots = close_gaps(table, headings, timeline, lines, options.fill, notes)
    starts = _slot_starts(timeline, slots)
    units = [_unit(layout, column, options, notes) for column in powers]
    units += [Unit(None)] * len(others)
    dated = starts is not None and timeline.clock is not None and timeline.clock.dated
    return [
        Reading(
            column=heading,
            values=values,
            filled=gaps,
            unit=unit,
            slot_hours=timeline.step / HOUR if timeline.step else None,
            starts=starts.view("datetime64[ms]") if starts is not None and dated else None,
            first_hour=None if starts is None else float(starts[0] % DAY / HOUR),
            notes=tuple(map(_across, notes) if layout.transposed else notes),
        )
        for heading, values, gaps, unit in zip(headings, series, filled, units, strict=True)
    ]


def _numbers(
    layout: Layout,
    column: int,
    cells: Cells,
    times: Collection[int],
    options: ReadOptions,
    notes: list[str],
) -> Floats:
    names = layout.names
    neighbours = (cell for i in range(len(names)) if i not in times for cell in layout.sample_of(i))
    separator = layout.grid.separator if len(names) > 1 else None
    return parse_numbers(cells, names[column], neighbours, separator, options, notes)


def _across(message: str) -> str:
    """Reword a message for a transposed table, whose rows are the file's columns."""
    return re.sub(
        r"\b([Ll])ine(s? \d)", lambda m: f"{'C' if m[1] == 'L' else 'c'}olumn{m[2]}", message
    )


def _describe(layout: Layout, notes: list[str]) -> None:
    grid = layout.grid
    if grid.sheet is not None:
        notes.append(f"Read the sheet {grid.sheet!r}.")
    elif grid.separator and len(layout.names) > 1:
        notes.append(f"Cells are separated by {SEPARATORS.get(grid.separator, grid.separator)}.")
    if layout.transposed:
        notes.append("The table is transposed: each series is a row.")
    if not layout.header.line:
        notes.append("There is no header, so the columns are named #1, #2 and so on.")
    below = [row for row in grid.head if 0 < layout.header.line < row.line < layout.first_line]
    for place, rows in (("above the table", layout.titles), ("under the header", below)):
        if rows:
            lines, text = describe_lines([row.line for row in rows]), " ".join(rows[0].cells)
            notes.append(f"Skipped {lines} ({place}): {shorten(text)}.")


def _only_number_column(layout: Layout, taken: list[int], options: ReadOptions) -> int:
    times = time_columns(layout, [], options)
    others = [i for i in range(len(layout.names)) if i not in {*times, *taken}]
    numeric = [i for i in others if any(map(is_number, layout.sample_of(i)))]
    if len(numeric) != 1:
        raise ValueError(f"Name a column with --column; the columns are {listed(layout.names)}.")
    return numeric[0]


def _unit(layout: Layout, column: int, options: ReadOptions, notes: list[str]) -> Unit:
    if options.unit:
        return Unit(options.unit)
    below = [row.cells[column] for row in layout.subheaders if column < len(row.cells)]
    names = layout.names
    below += [
        cell
        for i, name in enumerate(names)
        if name.lower() in ("unit", "units", "einheit", "value-units")
        for cell in layout.sample_of(i)
    ]
    return find_unit(names[column], below, [" ".join(row.cells) for row in layout.titles], notes)


def _slot_starts(timeline: Timeline, slots: Integers) -> Integers | None:
    """Return when each slot begins, counting on from the last row before it."""
    clock, step = timeline.clock, timeline.step
    if clock is None or step is None or not clock.measured:
        return None
    if slots.size == timeline.slots.size and not timeline.absent:
        return clock.times[timeline.rows] - clock.ending * step
    before = np.searchsorted(timeline.slots, slots, side="right") - 1
    steps = slots - timeline.slots[before] - clock.ending
    return clock.times[timeline.rows[before]] + steps * step
