"""Undoing the daylight-saving changes in local times."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from storage_env.data.reader.cells import Integers
from storage_env.data.reader.stamps import DAY, HOUR, MINUTE

# One zone for each widespread rule. A jump counts as a change of clocks only where a rule has one.
COMMON_ZONES = (
    *("Europe/Berlin", "Europe/London", "Europe/Athens", "America/New_York", "Australia/Sydney"),
    *("Pacific/Auckland", "America/Mexico_City", "America/Santiago", "America/Sao_Paulo"),
    *("Asia/Jerusalem", "Africa/Cairo"),
)


def changes(zone: str, first: int, last: int) -> Iterator[tuple[int, int]]:
    """Yield what the clock reads as it is changed, and by how much it moves."""

    def offsets(instants: Integers) -> Integers:
        utc = pd.DatetimeIndex(instants.astype("datetime64[ms]"), tz="UTC")
        local = utc.tz_convert(zone).tz_localize(None).to_numpy().astype("datetime64[ms]")
        return np.asarray(local.astype(np.int64) - instants)

    days = np.arange(first // DAY - 2, last // DAY + 3) * DAY
    for day in days[np.flatnonzero(np.diff(offsets(days)))]:
        instants = day + np.arange(0, DAY + 1, 15 * MINUTE)
        ahead = offsets(instants)
        step = np.flatnonzero(np.diff(ahead))[0]
        yield int(instants[step + 1] + ahead[step]), int(ahead[step + 1] - ahead[step])


def clock_shifts(times: Integers, zone: str, at_midnight: bool) -> Integers:
    """Return how far the clock has been moved at each row, in a file that runs forwards.

    `at_midnight` is for numbered hours, where a short or long day shows only at its end.
    """
    moves = np.zeros(times.size + 1, dtype=np.int64)
    reached = np.maximum.accumulate(times)
    backwards = np.flatnonzero(np.diff(times) <= 0) + 1
    for reading, move in changes(zone, times.min(), times.max()):
        if at_midnight:
            reading = (reading - HOUR * (move < 0)) // DAY * DAY + DAY - move
        if move > 0:
            # Hour-ending files still stamp a row with the reading itself.
            row = np.searchsorted(reached, reading, side="right")
        else:
            repeats = backwards[
                (times[backwards] >= reading + move) & (times[backwards] <= reading)
            ]
            row = repeats[0] if repeats.size else np.searchsorted(reached, reading)
        moves[row] += move
    return np.cumsum(moves[:-1]) - moves[0]
