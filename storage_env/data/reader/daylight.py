"""Undoing the daylight-saving changes in local times."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from storage_env.data.reader.cells import Integers, Mask
from storage_env.data.reader.stamps import DAY, HOUR, MINUTE

# One zone for each widespread rule. A jump counts as a change of clocks only where a rule has one.
COMMON_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Asia/Jerusalem", "Africa/Cairo"),
)


def utc_offsets(zone: str, instants: Integers) -> Integers:
    """Return how far the zone's clock is ahead of UTC at each instant."""
    utc = pd.DatetimeIndex(instants.astype("datetime64[ms]"), tz="UTC")
    local = utc.tz_convert(zone).tz_localize(None).to_numpy().astype("datetime64[ms]")
    return np.asarray(local.astype(np.int64) - instants)


def _changes(zone: str, days: Integers) -> Iterator[tuple[int, int]]:
    """Yield what the clock reads as it is changed, and by how much it moves."""
    for day in days[np.flatnonzero(np.diff(utc_offsets(zone, days)))]:
        instants = day + np.arange(0, DAY + 1, 15 * MINUTE)
        ahead = utc_offsets(zone, instants)
        step = np.flatnonzero(np.diff(ahead))[0]
        yield int(instants[step + 1] + ahead[step]), int(ahead[step + 1] - ahead[step])


def clock_shifts(times: Integers, present: Mask, zone: str, days: Integers | None) -> Integers:
    """Return how far ahead of UTC the clock is at each row, in a file that runs forwards.

    `days` is for numbered hours, where a short or long day shows only at its end.
    """
    calendar = np.arange(times.min() // DAY - 2, times.max() // DAY + 3) * DAY
    order = np.argsort(times if days is None else days, kind="stable")
    ordered = (times if days is None else days)[order]
    moves = np.zeros(times.size + 1, dtype=np.int64)
    moves[0] = utc_offsets(zone, calendar[:1])[0]
    shifts = np.zeros(times.size, dtype=np.int64)
    for reading, move in _changes(zone, calendar):
        # Hour-ending files still stamp a row with the reading itself.
        last = reading if days is None else (reading - HOUR * (move < 0)) // DAY * DAY
        stop = np.searchsorted(ordered, last, side="right")
        moves[stop] += move
        if move < 0 and days is None:
            rows = np.sort(order[np.searchsorted(ordered, reading + move) : stop])
            rows = rows[present[rows]] if present[rows].any() else rows
            shifts[rows] += move * _second_time_round(times[rows], reading)
    shifts[order] += np.cumsum(moves[:-1])
    return shifts


def _second_time_round(times: Integers, reading: int) -> Mask:
    """Tell which rows of the repeated hour come after the change."""
    steps = np.diff(times, prepend=times[:1] - 1)
    if (steps < 0).any():
        return np.logical_or.accumulate(steps < 0)
    # Sorted by stamp, each time stands twice, and the earlier row is taken to come first.
    return (steps == 0) | (
        times > times[steps == 0].max(initial=0) if 0 in steps else times >= reading
    )
