"""Missing readings inside a series: refused, or filled."""

import numpy as np

from storage_env.checks import Floats
from storage_env.data.reader.cells import Integers, Mask, counted
from storage_env.data.reader.clocks import label
from storage_env.data.reader.series import Series

# Keeps one mistyped year from turning into a series that is nearly all filling.
_MOST_SLOTS_PER_READING = 10


def close_gaps(series: Series, fill: str | None, notes: list[str]) -> tuple[Floats, Mask, Integers]:
    """Return a value for every slot, which were filled, and when each slot begins."""
    places = (series.instants - series.instants[0]) // series.stride
    lengths = np.diff(places) - 1
    if not lengths.any():
        return series.values, np.zeros(places.size, dtype=bool), series.starts
    mostly_gaps = lengths.sum() > (_MOST_SLOTS_PER_READING - 1) * places.size
    gap = lengths.argmax() if mostly_gaps else lengths.astype(bool).argmax()
    place = f"between lines {series.place(gap)} and {series.place(gap + 1)}"
    if series.timed:
        place = f"from {label(series.starts[gap] + series.stride, series.dated)}, {place}"
    count = np.count_nonzero(lengths)
    if mostly_gaps or not fill:
        others = f", one of {count} gaps with {lengths.sum()} slots in all" if count > 1 else ""
        advice = (
            "that is too much to fill" if mostly_gaps else "give --fill previous, linear or zero"
        )
        for code in series.codes:
            advice += f", or --missing none if its {code:g} is a reading and marks no gap"
        raise ValueError(
            f"Column {series.name!r} has a gap of {counted(lengths[gap], 'slot')} {place}{others}; "
            f"{advice}."
        )
    notes.append(
        f"Filled {counted(lengths.sum(), 'slot')} in {counted(count, 'gap')} of {series.name!r} "
        f"({fill}), the first {place}."
    )
    gaps = np.ones(places[-1] + 1, dtype=bool)
    gaps[places] = False
    before = np.cumsum(~gaps) - 1
    values = series.values[before]
    if fill == "linear":
        values[gaps] = np.interp(np.flatnonzero(gaps), places, series.values)
    elif fill == "zero":
        values[gaps] = 0
    since = np.arange(gaps.size) - places[before]
    return values, gaps, series.starts[before] + since * series.stride
