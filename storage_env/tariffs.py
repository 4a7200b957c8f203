"""From a price as a user gives it, to the price in each slot."""

import math
from typing import Any

import numpy as np

from storage_env import checks, limits
from storage_env.checks import Floats

_HOURS, _MINUTES = 24, 24 * 60
_EDGE = 1e-6  # keeps a slot that starts with a price's period in that period, despite rounding


def checked_price(name: str, price: Any, slots: int | None) -> Floats:
    """One number, a day's values, or one for each of a series' `slots`."""
    if isinstance(price, str) or np.isscalar(price):
        return np.array([checks.number(name, price)])
    values = checks.series(name, price, unit="")
    if values.size != slots and _MINUTES % values.size:
        series = f", or one for each of {slots:,} slots" if slots else ""
        raise ValueError(
            f"{name} must hold one number, values that divide a day evenly such as 24 hourly "
            f"ones{series}, not {values.size:,}."
        )
    return values


def slots_a_day(slot_hours: float) -> int:
    slots = _HOURS / slot_hours
    if slots > limits.SLOTS_A_DAY or not math.isclose(slots, round(slots), rel_tol=1e-9):
        raise ValueError(
            f"price needs a day of at most {limits.SLOTS_A_DAY:,} whole slots, "
            f"but slot_hours={slot_hours:g} makes {slots:.10g}."
        )
    return round(slots)


def by_time_of_day(values: Floats, hours: Floats, slot_hours: float) -> Floats:
    """A day's price in the slots that start at `hours`: its mean, where a slot spans several."""
    count, totals = values.size, np.concatenate([[0.0], np.cumsum(values)])
    starts, ends = hours * (count / _HOURS), (hours + slot_hours) * (count / _HOURS)

    def integral(places: Floats) -> Floats:
        days, rest = np.divmod(places, count)
        return days * totals[-1] + np.interp(rest, np.arange(count + 1), totals)

    first, last = np.floor(starts + _EDGE), np.floor(ends - _EDGE)
    spanning = (integral(ends) - integral(starts)) / (ends - starts)
    return np.where(
        (last <= first) | (count == 1), values[first.astype(np.int64) % count], spanning
    )
