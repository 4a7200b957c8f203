"""One table's part of the columns that were asked for: its numbers, its times and its units."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace

import numpy as np

from storage_env.checks import Floats
from storage_env.data.reader.cells import Cells, Mask, counted, describe_lines, shorten
from storage_env.data.reader.clocks import clocks
from storage_env.data.reader.column_units import labels_of, unit_of
from storage_env.data.reader.grids import SEPARATORS
from storage_env.data.reader.layout import Layout, text_of
from storage_env.data.reader.matrix import Row
from storage_env.data.reader.numbers import parse_numbers
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.roles import time_columns
from storage_env.data.reader.rows import data_rows, what_tells_apart
from storage_env.data.reader.series import Series
from storage_env.data.reader.spread import gather, spread_roles
from storage_env.data.reader.stamps import HOUR
from storage_env.data.reader.timeline import RepeatedTimeError, Timeline, find_timeline, untimed
from storage_env.data.reader.units import Unit


@dataclass
class Piece:
    """`wanted` gives the table's column for each name that it has, by the name's position.

    `file` is empty if only one is read. `siblings` are all the tables of the file.
    """

    layout: Layout
    wanted: Mapping[int, int]
    options: ReadOptions
    file: str
    siblings: Sequence[Layout]
    notes: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        layout, options, values = self.layout, self.options, list(self.wanted.values())
        with self._faults_placed():
            self._describe()
            spread = bool(set(values) & set(layout.spread))
            roles = (
                spread_roles(layout, options) if spread else time_columns(layout, values, options)
            )
            self._data, self._remarks = data_rows(
                layout, layout.spread if spread else values, list(roles), options, self.notes
            )
            self._names = layout.names
            if spread:
                if set(values) != {layout.spread[0]} or not roles:
                    raise ValueError(
                        "A table of days by slots gives only 'readings', by its dates."
                    )
                rows = np.flatnonzero(self._data)
                self._columns, roles, self._names, self.options = gather(
                    layout, rows, roles, options, self.notes
                )
            else:
                self._columns = {i: layout.body.column(i)[self._data] for i in {*values, *roles}}
            self._roles, self._lines = roles, self._columns[values[0]].lines
            self._numbers = {i: self._parse(i, self._columns[i]) for i in dict.fromkeys(values)}
        self._missing = np.isnan([numbers for numbers, _ in self._numbers.values()])

    def timeline(self, **settings: str | None) -> Timeline:
        """Put the rows on a clock, with these options changed."""
        options, present = replace(self.options, **settings), np.asarray(~self._missing.all(axis=0))  # type: ignore[arg-type]
        with self._faults_placed():
            if not present.any():
                raise ValueError(f"Column {self._names[min(self._numbers)]!r} holds no readings.")
            if not self._roles:
                return untimed(present, options)
            titles = [row.cells[0] for row in self.layout.titles]
            ways = clocks(self._roles, self._columns, self._names, titles, options)
            try:
                return find_timeline(ways, present, self._lines, options)
            except RepeatedTimeError as repeat:
                first, second = self._lines[list(repeat.args)]
                advice = what_tells_apart(self.layout, self._data, self._columns, first, second)
                raise ValueError(
                    f"Lines {first} and {second} have the same time; {advice}."
                ) from None

    def series(self, timeline: Timeline, powers: int) -> dict[int, Series]:
        """Return each wanted column. Only those before position `powers` get a unit."""
        clock, step, rows = timeline.clock, timeline.step, timeline.rows
        self.notes += timeline.notes
        if timeline.date_orders:
            self.notes.append("Another order of day and month would give the same series.")
        self._report_trimming()
        instants = starts = timeline.slots
        if timed := bool(clock and clock.measured and (step or rows.size == 1)):
            assert clock is not None
            early = clock.ending * (step or 0)
            instants = timeline.origin - early + timeline.slots * (step or 0)
            starts = clock.times[rows] - early
            if early and clock.offsets is not None:
                # A slot that ends as the clocks change began under the earlier offset.
                starts[1:] -= np.diff(clock.offsets[rows]) * (np.diff(timeline.slots) == 1)
        offsets, zone = clock.offsets if clock else None, timeline.zone
        if offsets is not None and not offsets.any():
            zone = self.options.timezone
        found = {}
        for position, column in self.wanted.items():
            (values, codes), unit = self._numbers[column], Unit(None)
            labels = []
            if position < powers:
                unit, factors = self._unit(column, step / HOUR if step else None)
                values = values * factors
            else:
                labels = [labels_of(self.layout, column, self._data, self._remarks)]
            series = Series(
                name=self._names[column],
                unit=unit,
                step=step,
                timed=timed,
                dated=timed and bool(clock and clock.dated),
                ending=bool(clock and clock.ending),
                zone=zone,
                in_utc=offsets is not None or bool(zone and self.options.timezone),
                labels=tuple(labels),
                codes=codes,
                values=values[rows],
                instants=instants,
                starts=starts,
                lines=self._lines[rows],
                files=np.broadcast_to(np.array(self.file, dtype=object), rows.shape),
            )
            known = ~np.isnan(series.values)
            if not known.any():
                raise ValueError(f"Column {series.name!r} holds no readings.")
            found[position] = series if known.all() else series[known]
        return found

    def worded(self, message: str) -> str:
        """Reword a message for a transposed table, whose rows are the file's columns."""
        if not self.layout.transposed or "(above the table)" in message:
            return message
        return re.sub(
            r"\b([Ll])ine(s? \d)", lambda m: f"{'C' if m[1] == 'L' else 'c'}olumn{m[2]}", message
        )

    @contextmanager
    def _faults_placed(self) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            place = f"{self.file}: " if self.file else ""
            raise ValueError(place + self.worded(str(error))) from error

    def _unit(self, column: int, slot_hours: float | None) -> tuple[Unit, Floats | float]:
        others = [
            row for table in self.siblings if table is not self.layout for row in table.titles
        ]
        unit, factors = unit_of(
            self.layout,
            column,
            self._data,
            list(self._roles),
            self._remarks,
            others,
            slot_hours,
            self.options,
            self.notes,
        )
        if self.layout.spread and not isinstance(factors, float):
            factors = factors[np.searchsorted(self.layout.body.lines[self._data], self._lines)]
        return unit, factors

    def _parse(self, column: int, cells: Cells) -> tuple[Floats, tuple[float, ...]]:
        layout, names = self.layout, self._names
        others = (i for i in range(len(names)) if i not in self._roles)
        neighbours = (cell for i in others for cell in layout.sample_of(i))
        separator = layout.grid.separator if len(names) > 1 else None
        return parse_numbers(cells, names[column], neighbours, separator, self.options, self.notes)

    def _report_trimming(self) -> None:
        empty: Mask = np.asarray(self._missing.all(axis=0))
        for end, rows in (("top", empty), ("bottom", empty[::-1])):
            if count := rows.argmin():
                self.notes.append(
                    f"Trimmed {counted(count, 'row')} with missing values at the {end}."
                )

    def _describe(self) -> None:
        layout, grid, notes = self.layout, self.layout.grid, self.notes
        if grid.sheet is not None:
            notes.append(f"Read the sheet {grid.sheet!r}.")
        elif grid.separator and len(layout.names) > 1:
            marks = SEPARATORS.get(grid.separator, grid.separator)
            notes.append(f"Cells are separated by {'runs of ' * grid.aligned}{marks}.")
        if layout.transposed and not layout.spread:
            notes.append("The table is transposed: each series is a row.")
        if not layout.header.line:
            notes.append("There is no header, so the columns are named #1, #2 and so on.")
        elif layout.header not in grid.head:
            notes.append(
                "The header is one cell short, so each row's first cell is taken as its name."
            )
        below: list[Row] = [
            row for row in grid.head if 0 < layout.header.line < row.line < layout.sample[0].line
        ]
        for place, rows in (("above the table", layout.titles), ("under the header", below)):
            if rows:
                lines = describe_lines([row.line for row in rows])
                notes.append(f"Skipped {lines} ({place}): {shorten(text_of(rows[0]))}.")
