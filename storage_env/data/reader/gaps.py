"""Missing readings: trimmed at the ends, and refused or filled inside."""

from collections.abc import Sequence

import numpy as np

from storage_env.checks import Floats
from storage_env.data.reader.cells import Integers, Mask
from storage_env.data.reader.timeline import Timeline, label

# Keeps one mistyped year from turning into a series that is nearly all filling.
_MOST_SLOTS_PER_READING = 10


def close_gaps(
    table: Floats,
    names: Sequence[str],
    timeline: Timeline,
    lines: Integers,
    fill: str | None,
    notes: list[str],
) -> tuple[Floats, Mask, Integers]:
    """Return each column of the table as an unbroken series, what was filled, and the slots."""
    ordered = table.take(timeline.rows, axis=1)
    if not timeline.absent and not np.isnan(table).any():
        return ordered, np.zeros(ordered.shape, dtype=bool), timeline.slots
    complete = np.flatnonzero(~np.isnan(ordered).any(axis=0))
    if not complete.size:
        raise ValueError(f"No row has a reading in all of {', '.join(map(repr, names))}.")
    span = slice(complete[0], complete[-1] + 1)
    rows, slots = timeline.rows[span], timeline.slots[span]
    _report_trimming(rows, table, notes)

    series, filled = [], []
    for name, values in zip(names, ordered[:, span], strict=True):
        known = ~np.isnan(values)
        places, values = slots[known] - slots[0], values[known]
        lengths = np.diff(places) - 1
        if lengths.any():
            _check_gaps(name, lengths, rows[known], timeline, lines, fill)
            where = f"{_count(np.count_nonzero(lengths), 'gap')} of {name!r}"
            notes.append(f"Filled {_count(lengths.sum(), 'slot')} in {where} ({fill}).")
        gaps = np.ones(places[-1] + 1, dtype=bool)
        gaps[places] = False
        whole = values[np.cumsum(~gaps) - 1]
        if fill == "linear":
            whole[gaps] = np.interp(np.flatnonzero(gaps), places, values)
        elif fill == "zero":
            whole[gaps] = 0
        series.append(whole)
        filled.append(gaps)
    return np.array(series), np.array(filled), np.arange(slots[0], slots[-1] + 1)


def _count(number: int | np.integer, noun: str) -> str:
    return f"{number} {noun}{'' if number == 1 else 's'}"


def _report_trimming(rows: Integers, table: Floats, notes: list[str]) -> None:
    incomplete = np.asarray(np.isnan(table).any(axis=0))
    for end, outside in (("top", incomplete[: rows.min()]), ("bottom", incomplete[rows.max() :])):
        if outside.any():
            notes.append(
                f"Trimmed {_count(outside.sum(), 'row')} with missing values at the {end}."
            )


def _check_gaps(
    name: str,
    lengths: Integers,
    rows: Integers,
    timeline: Timeline,
    lines: Integers,
    fill: str | None,
) -> None:
    mostly_gaps = lengths.sum() > (_MOST_SLOTS_PER_READING - 1) * rows.size
    if fill and not mostly_gaps:
        return
    gap = lengths.argmax() if mostly_gaps else lengths.astype(bool).argmax()
    clock, before = timeline.clock, rows[gap]
    place = f"between lines {lines[before]} and {lines[rows[gap + 1]]}"
    if clock and clock.measured and timeline.step:
        place = f"from {label(clock, clock.times[before] + timeline.step)}, {place}"
    gaps = np.count_nonzero(lengths)
    others = f", one of {gaps} gaps with {lengths.sum()} slots in all" if gaps > 1 else ""
    advice = "that is too much to fill" if mostly_gaps else "give --fill previous, linear or zero"
    raise ValueError(
        f"Column {name!r} has a gap of {_count(lengths[gap], 'slot')} {place}{others}; {advice}."
    )
