"""The reader's entry points, and what they return."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env import checks
from storage_env.checks import Floats
from storage_env.data.reader.cells import UNREADABLE
from storage_env.data.reader.decoding import UNKNOWN_ENCODING
from storage_env.data.reader.gaps import close_gaps
from storage_env.data.reader.inputs import Paths, find_files, open_files
from storage_env.data.reader.joint import find_pieces, joint_timelines
from storage_env.data.reader.meters import without_totals
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.pieces import Piece
from storage_env.data.reader.series import Series, join, line_up
from storage_env.data.reader.stamps import DAY, HOUR
from storage_env.data.reader.units import Unit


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


def read(path: Paths, column: str | None = None, **options: Any) -> Reading:
    """Read one column of a CSV, text or Excel file; see `ReadOptions` for the options.

    `path` may also be an archive, a folder, a pattern or a list, whose files are joined by time.
    The name may be left out if there is only one column of numbers.
    """
    return read_columns(path, [] if column is None else [column], **options)[0]


def read_columns(
    path: Paths,
    names: Sequence[str],
    *,
    plain: Sequence[str] = (),
    searched: bool = False,
    **options: Any,
) -> list[Reading]:
    """Read several columns, over the span in which all of them have readings.

    The `plain` columns come last. They are no power, so no unit is looked for. With `searched`,
    the paths are what a folder held, and a file that has none of the columns is skipped.
    """
    for option in options:
        checks.choice("option", option, [field.name for field in fields(ReadOptions)])
    settings = ReadOptions(**options)
    notes: list[str] = []
    paths, in_folder = find_files(path)
    files = open_files(paths, searched or in_folder, notes)
    try:
        pieces = find_pieces(files, list(names), list(plain), settings, notes)
        columns = _columns(pieces, len(names) or 1, settings, notes)
        closed = [close_gaps(series, settings.fill, notes) for series in columns]
    except ValueError as error:
        if UNREADABLE in str(error):
            raise ValueError(UNKNOWN_ENCODING) from None
        raise
    first, starts = columns[0], closed[0][2]
    if first.step is None:
        notes.append("The file does not give the length of a slot; --slot-minutes does.")
    timed = first.timed and first.step is not None
    return [
        Reading(
            column=series.name,
            values=values,
            filled=filled,
            unit=series.unit,
            slot_hours=first.step / HOUR if first.step else None,
            starts=starts.view("datetime64[ms]") if timed and first.dated else None,
            first_hour=float(starts[0] % DAY / HOUR) if timed else None,
            notes=tuple(
                dict.fromkeys(note.replace(UNREADABLE, "unreadable text") for note in notes)
            ),
        )
        for series, (values, filled, _) in zip(columns, closed, strict=True)
    ]


def _columns(
    pieces: Sequence[Piece], powers: int, options: ReadOptions, notes: list[str]
) -> list[Series]:
    """Return each column whole, from all the pieces that hold it."""
    parts: dict[int, list[Series]] = {}
    sayers: dict[str, list[str]] = {}
    for piece, timeline in zip(pieces, joint_timelines(pieces, notes), strict=True):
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
