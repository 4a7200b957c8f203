"""One series spread over a table: a row for each day and a column for each slot, or the reverse.

The headings of those columns become one more time column, and the usual clocks read the rest.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from storage_env.data.reader.cells import Cells, Integers
from storage_env.data.reader.grids import Grid
from storage_env.data.reader.headers import turned, under
from storage_env.data.reader.layout import Layout, cell_of, is_written_time
from storage_env.data.reader.numbers import is_number
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.roles import time_columns
from storage_env.data.reader.stamps import is_date, is_stamp

_SLOTS_A_DAY = (24, 48, 96, 144, 288)
_NUMBERED = re.compile(r"(\D*)(\d{1,4})(\D*|\s*[-–]\s*\d+\D*)")
_TIME_INSIDE = re.compile(r"(\D*)(\d\d?)[:.h_](\d\d)(?!\d).*")


def _slot_of(heading: str) -> tuple[str, str] | None:
    """Split the heading of a slot into the words before it and its number or time."""
    if is_stamp(heading):
        return None if is_date(heading) else ("", heading)
    if match := _TIME_INSIDE.fullmatch(heading):
        return match[1], f"{match[2]}:{match[3]}"
    match = _NUMBERED.fullmatch(heading)
    return (match[1], match[2]) if match else None


def _slots_a_day(slots: Sequence[str]) -> int | None:
    """Return how many of these slots make a day, allowing for the extra hour of a long one."""
    count = len(set(slots))
    usual = next((size for size in _SLOTS_A_DAY if size <= count <= size * 25 // 24), None)
    if not all(map(str.isdecimal, slots)):
        return usual or (count if count >= 4 else None)
    numbers = sorted(set(map(int, slots)))
    counts_on = numbers[0] <= 1 and numbers[-1] - numbers[0] == len(numbers) - 1
    return usual if counts_on or 2300 <= numbers[-1] <= 2500 else None


def _slot_runs(headings: Sequence[str]) -> list[tuple[int, ...]]:
    """Return each set of like headings that covers a day."""
    if len(headings) < 4:
        return []
    alike: dict[str, dict[int, str]] = defaultdict(dict)
    for column, slot in enumerate(map(_slot_of, headings)):
        if slot:
            alike[slot[0].strip().lower()][column] = slot[1]
    return [tuple(run) for run in alike.values() if _slots_a_day(list(run.values()))]


def _spread_over(layout: Layout | None, runs: Sequence[tuple[int, ...]]) -> Layout | None:
    """Return the table with one of these runs as its series, if its other columns tell the time."""
    runs = [run for run in runs if layout and any(map(is_number, layout.sample_of(run[0])))]
    if layout is None or len(runs) != 1:
        return None
    layout = replace(layout, spread=runs[0])
    return layout if spread_roles(layout, ReadOptions()) else None


def spread_in(grid: Grid, header_line: int | None) -> Layout | None:
    """Return the table of days by slots in a grid, if it has one."""
    first_cells = [row.cells[0] for row in grid.head]
    for index, row in enumerate(grid.head[:50]):
        if header_line not in (None, row.line):
            continue
        # Beside a date, 2.30 is a reading and no time of day.
        dated = any(is_date(cell) and not is_number(cell) for cell in row.cells)
        runs = [] if dated else _slot_runs(row.cells)
        if runs and (found := _spread_over(under(grid, index), runs)):
            return found
        days = tuple(i for i, cell in enumerate(row.cells) if i and is_date(cell))
        is_header = len(days) > 1 and not any(
            map(is_number, set(row.cells) - {row.cells[i] for i in days})
        )
        if (
            is_header
            and not is_written_time(row.cells[0])
            and (found := _spread_over(under(grid, index), [days]))
        ):
            return found
    if any(
        len(set(first_cells[run[0] : run[-1] + 1])) >= len(run) - 12
        for run in _slot_runs(first_cells)
    ):
        width = max(len(row.cells) for row in grid.head)
        rows = [row for row in grid.rows() if any(row.cells[1:]) and 2 * len(row.cells) > width]
        if len(rows) <= len(grid.head) and (layout := turned(grid, rows)):
            return _spread_over(layout, _slot_runs(layout.header.cells))
    return None


def _by_day(layout: Layout) -> bool:
    return is_date(layout.header.cells[layout.spread[0]])


def spread_roles(layout: Layout, options: ReadOptions) -> dict[int, str]:
    """Return the columns that give the part of the time that the headings do not."""
    roles = time_columns(layout, list(layout.spread), options)
    dates = {
        i: role
        for i, role in roles.items()
        if role in ("year", "month", "day") or any(map(is_date, layout.sample_of(i)[:1]))
    }
    if _by_day(layout):
        return {} if dates else roles
    return dates if set(dates.values()) - {"year", "month"} else {}


def gather(
    layout: Layout, rows: Integers, roles: dict[int, str], options: ReadOptions, notes: list[str]
) -> tuple[dict[int, Cells], dict[int, str], list[str], ReadOptions]:
    """Return the table as one row for each reading: its columns, their roles and their names."""
    spread, names = layout.spread, list(layout.names)
    headings = [cell_of(layout.header, column) for column in spread]
    pairs = np.indices((rows.size, len(spread)))
    row, place = (
        pairs.transpose(0, 2, 1).reshape(2, -1) if _by_day(layout) else pairs.reshape(2, -1)
    )
    columns = {i: layout.body.column(i)[rows[row]] for i in roles}
    columns[spread[0]] = layout.body.cells(rows[row], np.array(spread)[place])
    slots = [slot[1] for slot in map(_slot_of, headings) if slot] or headings
    role = "written"
    if all(map(str.isdecimal, slots)) and not _by_day(layout):
        role = "period" if max(map(int, slots)) < 2300 else "hour"
        if role == "period" and options.slot_minutes is None:
            options = replace(options, slot_minutes=1440 / (_slots_a_day(slots) or len(slots)))
    columns[spread[1]] = Cells.of(slots, layout.header.line)[place]
    names[spread[1]] = f"{headings[0]} … {headings[-1]}"
    across, down = ("day", "slot") if _by_day(layout) != layout.transposed else ("slot", "day")
    notes.append(
        f"The table has a row for each {down} and a column for each {across}; {names[spread[1]]!r} "
        f"make one series, {names[spread[0]]!r}."
    )
    return columns, {**roles, spread[1]: role}, names, options
