"""What a slot brings besides Δ: its price, and the columns of a series that agents observe."""

import math
from typing import Any, NamedTuple

import numpy as np

from storage_env import checks, limits
from storage_env.checks import Floats
from storage_env.processes.base import Law, Source
from storage_env.processes.replay import Replay

_HOURS = 24
_EDGE = 1e-6  # of an hour: keeps a slot that starts on the hour in that hour, despite rounding


class Signals(NamedTuple):
    """The slots of a law's period, or of one split of a series."""

    prices: Floats
    table: Floats  # the scaled price if there is one, then the observed columns
    bounds: tuple[tuple[float, float], ...]  # of the table's columns, over both splits
    price_scale: float  # 0 without a price
    observed: int
    first_hour: float


def signals_of(source: Source, split: str, price: Any, slot_hours: float) -> Signals:
    """Scale all on the train split. A source that has no time of day starts at midnight."""
    columns: list[Floats] = []
    if isinstance(source, Replay):
        slots, start_hour = source.values.size, source.start_hour or 0.0
        span, train = source.span(split), source.span("train")
        for name, (mean, spread) in source.observed_scaling.items():
            columns.append((source.observed[name] - mean) / spread)
    else:
        slots, start_hour = getattr(source, "period", 1), source.first_hour or 0.0
        span = train = slice(0, None)
    observed, scale = len(columns), 0.0
    prices = _slot_prices(price, source, start_hour, slot_hours)
    if prices is None:
        prices = np.ones(slots)
    else:
        scale = float(np.abs(prices[train]).mean()) or 1.0
        columns.insert(0, prices / scale)
    table = np.column_stack(columns) if columns else np.empty((slots, 0))
    bounds = tuple((min(each.min(), -1.0), max(each.max(), 1.0)) for each in columns)
    hour = (start_hour + span.start * slot_hours) % _HOURS if span.start else start_hour
    return Signals(prices[span].copy(), table[span].copy(), bounds, scale, observed, hour)


def _slot_prices(price: Any, source: Source, first_hour: float, slot_hours: float) -> Floats | None:
    """The price in each slot of a whole series or of a law's day, or None if there is none."""
    if price is None:
        return source.prices if isinstance(source, Replay) else None
    slots = source.values.size if isinstance(source, Replay) else None
    wanted = "24 hourly values" + (f" or one for each of {slots:,} slots" if slots else "")
    if np.isscalar(price):
        raise ValueError(f"price must be a list of {wanted}, not {price!r}.")
    values = checks.series("price", price, unit="")
    if values.size == slots:
        return values
    if values.size != _HOURS:
        raise ValueError(f"price must hold {wanted}, not {values.size:,}.")
    if isinstance(source, Law):
        slots = math.lcm(source.period, _slots_a_day(slot_hours))
    starts = first_hour + np.arange(slots or 0) * slot_hours
    return _means_between(values, starts, starts + slot_hours)


def _slots_a_day(slot_hours: float) -> int:
    slots = _HOURS / slot_hours
    if slots > limits.SLOTS_A_DAY or not math.isclose(slots, round(slots), rel_tol=1e-9):
        raise ValueError(
            f"price needs a day of at most {limits.SLOTS_A_DAY:,} whole slots, "
            f"but slot_hours={slot_hours:g} makes {slots:.10g}."
        )
    return round(slots)


def _means_between(hourly: Floats, starts: Floats, ends: Floats) -> Floats:
    """The price of the hour that holds each slot, or its mean over a slot that spans several."""
    totals = np.concatenate([[0.0], np.cumsum(hourly)])

    def integral(hours: Floats) -> Floats:
        days, rest = np.divmod(hours, _HOURS)
        return days * totals[-1] + np.interp(rest, np.arange(_HOURS + 1), totals)

    first, last = np.floor(starts + _EDGE), np.floor(ends - _EDGE)
    spanning = (integral(ends) - integral(starts)) / (ends - starts)
    return np.where(last <= first, hourly[first.astype(np.int64) % _HOURS], spanning)
