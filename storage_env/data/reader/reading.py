"""The reader's entry points, and what they return."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env import checks
from storage_env.checks import Floats
from storage_env.data.reader.cells import UNREADABLE, Integers
from storage_env.data.reader.daylight import utc_offsets
from storage_env.data.reader.decoding import UNKNOWN_ENCODING
from storage_env.data.reader.gaps import close_gaps
from storage_env.data.reader.inputs import Paths, find_files, open_files
from storage_env.data.reader.joint import find_pieces, joint_timelines
from storage_env.data.reader.meters import without_totals
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.pieces import Piece
from storage_env.data.reader.series import Series, join, line_up
from storage_env.data.reader.slot_ends import with_slot_ends
from storage_env.data.reader.stamps import DAY, HOUR
from storage_env.data.reader.units import POWER_UNITS, Unit


@dataclass(frozen=True, eq=False)
class Reading:
    """One column of a file: evenly spaced, oldest first, and with no gaps.

    Attributes:
        column, unit: Its name, and the unit that the file gives it.
        values, filled: The numbers in that unit, and whether each was filled in.
        slot_hours, first_hour: The length of a slot and the first one's hour of day, if known.
        starts: When each slot begins by the file's own clock, if it has dates.
        notes: What was understood and what was skipped.
        local_starts: `starts` by the local clock, which differs if a file in UTC is given a zone.
        utc_offset: That clock's first offset in hours, if known.
        labels: What each table says of a column that is no power.
    """

    column: str
    values: Floats
    filled: NDArray[np.bool_]
    unit: Unit
    slot_hours: float | None
    starts: NDArray[np.datetime64] | None
    first_hour: float | None
    notes: tuple[str, ...]
    local_starts: NDArray[np.datetime64] | None = None
    utc_offset: float | None = None
    labels: tuple[tuple[str, ...], ...] = ()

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
        return self.power("MW")

    def power(self, unit: str) -> Floats:
        """Return the mean power of each slot in a `unit`, `"MW"` or `"kW"`."""
        return self.values * (self.unit.to_megawatts(self.slot_hours) / POWER_UNITS[unit].megawatts)


def read(path: Paths, column: str | None = None, **options: Any) -> Reading:
    """Return the `Reading` of one column of a CSV, text or Excel file.

    Args:
        path: A file, or an archive, folder, pattern or list whose files are joined by time.
        column: Its name, which may be left out if there is only one column of numbers.
        options: Those of `ReadOptions`.
    """
    return read_columns(path, [] if column is None else [column], **options)[0]


def read_columns(
    path: Paths,
    names: Sequence[str],
    *,
    plain: Sequence[str] = (),
    prices: Sequence[str] = (),
    searched: bool = False,
    asking: bool = True,
    **options: Any,
) -> list[Reading]:
    """Return a `Reading` of each column, over the span in which all of them have readings.

    Args:
        path, options: As for `read`.
        names: The columns of power. Beside `prices` there need be none.
        prices, plain: Prices and other columns, which come last in that order, with no unit.
        searched: Whether `path` lists a folder, so that a file with none of the columns is skipped.
        asking: If False, times that may be the ends of slots are taken as their starts.
    """
    for option in options:
        checks.choice("option", option, [field.name for field in fields(ReadOptions)])
    settings = ReadOptions(**options)
    notes: list[str] = []
    paths, in_folder = find_files(path)
    files = open_files(paths, searched or in_folder, notes)
    try:
        pieces = find_pieces(files, list(names), [*prices, *plain], settings, notes, not prices)
        powers = 1 + max(max(piece.wanted) for piece in pieces) - len(prices) - len(plain)
        columns = _columns(pieces, powers, settings, asking, notes)
        # An inverter's empty night is 0, but a missing price is not.
        held = range(powers, powers + len(prices)) if settings.fill == "zero" else ()
        closed = [
            close_gaps(series, "previous" if i in held else settings.fill, notes)
            for i, series in enumerate(columns)
        ]
    except ValueError as error:
        if UNREADABLE in str(error):
            raise ValueError(UNKNOWN_ENCODING) from None
        raise
    first, starts = columns[0], closed[0][2]
    if first.step is None:
        notes.append("The file does not give the length of a slot; --slot-minutes does.")
    timed = first.timed and first.step is not None
    dated = timed and first.dated
    local, offset = _local_clock(columns, [each[2] for each in closed]) if dated else (starts, None)
    return [
        Reading(
            column=series.name,
            values=values,
            filled=filled,
            unit=series.unit,
            slot_hours=first.step / HOUR if first.step else None,
            starts=starts.view("datetime64[ms]") if dated else None,
            first_hour=float(starts[0] % DAY / HOUR) if timed else None,
            notes=tuple(
                dict.fromkeys(note.replace(UNREADABLE, "unreadable text") for note in notes)
            ),
            local_starts=local.view("datetime64[ms]") if dated else None,
            utc_offset=offset,
            labels=series.labels,
        )
        for series, (values, filled, _) in zip(columns, closed, strict=True)
    ]


def _local_clock(
    columns: Sequence[Series], starts: Sequence[Integers]
) -> tuple[Integers, float | None]:
    """Return the first clock that is not UTC, and by how many hours it starts ahead of UTC."""
    instants = columns[0].instants[0] + np.arange(starts[0].size) * columns[0].stride
    clocks = [
        instants + utc_offsets(series.zone, instants) if series.zone else own
        for series, own in zip(columns, starts, strict=True)
    ]
    local = next((clock for clock in clocks if (clock != instants).any()), instants)
    return local, float(local[0] - instants[0]) / HOUR if columns[0].in_utc else None


def _columns(
    pieces: Sequence[Piece], powers: int, options: ReadOptions, asking: bool, notes: list[str]
) -> list[Series]:
    """Return each column whole, from all the pieces that hold it."""
    parts: dict[int, list[Series]] = {}
    sayers: dict[str, list[str]] = {}
    timelines = with_slot_ends(pieces, joint_timelines(pieces, notes), asking)
    for piece, timeline in zip(pieces, timelines, strict=True):
        for position, series in piece.series(timeline, powers).items():
            parts.setdefault(position, []).append(series)
        for note in piece.notes:
            sayers.setdefault(piece.worded(note), []).append(piece.file)
    files = list(dict.fromkeys(piece.file for piece in pieces))
    if files[0]:
        notes.append(f"Read {', '.join(files)}.")
    for note, names in sayers.items():
        names = list(dict.fromkeys(names))
        more = f" and {len(names) - 1} more" if names[1:] else ""
        notes.append(note if names == files else f"{names[0]}{more}: {note}")
    columns = [join(parts[position], options.repeated, notes) for position in sorted(parts)]
    columns[:powers] = without_totals(columns[:powers], options.differences, notes)
    return line_up(columns, notes)
