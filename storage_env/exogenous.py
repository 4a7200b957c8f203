"""The exogenous state: all that actions cannot change, as a Markov chain.

Each state has a distribution of Δ, its prices, and the columns that agents observe of it. An IID
law is a chain of one state, a day is a cycle of them, and a series is a path.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from storage_env import checks, limits
from storage_env.checks import Floats
from storage_env.physics import Prices, prices_in
from storage_env.processes.base import Law, Slots, Source
from storage_env.processes.replay import Replay
from storage_env.processes.tabulated import Empirical

_HOURS = 24
_EDGE = 1e-6  # of an hour: keeps a slot that starts on the hour in that hour, despite rounding


@dataclass(frozen=True, eq=False)
class Exogenous:
    """The states of a period, slot by slot, or those of one split of a series.

    Attributes:
        period: The slots after which the chain repeats, or 0 if it is a path.
        prices: A row for each field of `Prices`, and a column for each state.
        signals: A row for each state: its scaled price if there is one, then the observed columns.
        bounds: Of each column of `signals`, over both splits.
        price_scale: The price that is observed as 1, or 0 without a price.
    """

    source: Source
    period: int
    prices: Floats
    signals: Floats
    bounds: tuple[tuple[float, float], ...]
    price_scale: float
    observed: int
    first_hour: float

    width = 1
    """How many states each slot may be in."""

    def transitions(self, slot: int) -> Floats:
        """The probability of each state of the next slot, in a row for each state of this one."""
        return np.ones((1, 1))

    def distribution(self, slot: int) -> Floats:
        """The long-run probability of each state of a slot."""
        return np.ones(1)

    def draw(
        self, generators: Sequence[np.random.Generator], first: Slots, count: int
    ) -> tuple[Floats, np.ndarray]:
        """Δ and the branch in `count` slots: a row for each generator, from its slot in `first`."""
        nets = self.source.draw(generators, first, count)
        return nets, np.zeros(nets.shape, np.int32)

    def outcomes(self, slot: int) -> tuple[Floats, Floats]:
        """Under a discrete law, the values of Δ and their probabilities, a row for each state."""
        assert isinstance(self.source, Empirical)
        return self.source.values[None], self.source.weights[None] / self.source.weights.sum()

    def below(self, edge: Any, slot: Any = 0, branch: Any = 0) -> Any:
        """P(Δ < edge) in a state."""
        assert isinstance(self.source, Law)
        return self.source.below(edge, slot)

    def state(self, slot: Any, branch: Any = 0) -> Any:
        """The number of a state, from its slot and from which `branch` of that slot it is."""
        if self.period:
            return slot % self.period * self.width + branch
        return np.minimum(slot, len(self.signals) - 1)

    def prices_at(self, slot: Any, branch: Any = 0) -> Prices:
        return prices_in(self.prices, self.state(slot, branch))

    def without_price(self, period: int) -> "Exogenous":
        prices = np.tile(np.array(Prices())[:, None], period or len(self.signals))
        return replace(self, period=period, prices=prices, price_scale=0.0)


def exogenous_of(source: Source, split: str, price: Any, slot_hours: float) -> Exogenous:
    """Scale all on the train split. A source that has no time of day starts at midnight."""
    columns: list[Floats] = []
    if isinstance(source, Replay):
        slots, start_hour = source.values.size, source.start_hour or 0.0
        span, train = source.span(split), source.span("train")
        for name, (mean, spread) in source.observed_scaling.items():
            columns.append((source.observed[name] - mean) / spread)
    else:
        slots, start_hour = source.period, source.first_hour or 0.0
        span = train = slice(0, None)
    observed, scale = len(columns), 0.0
    prices = _slot_prices(price, source, start_hour, slot_hours)
    if prices is None:
        prices = np.ones(slots)
    else:
        scale = float(np.abs(prices[train]).mean()) or 1.0
        columns.insert(0, prices / scale)
    table = np.column_stack(columns) if columns else np.empty((slots, 0))
    return Exogenous(
        source=source,
        period=0 if isinstance(source, Replay) else prices.size,
        prices=np.array(Prices(prices[span])),
        signals=table[span].copy(),
        bounds=tuple((min(each.min(), -1.0), max(each.max(), 1.0)) for each in columns),
        price_scale=scale,
        observed=observed,
        first_hour=(start_hour + span.start * slot_hours) % _HOURS if span.start else start_hour,
    )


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
    if slots is None:
        slots = math.lcm(source.period, _slots_a_day(slot_hours))
    starts = first_hour + np.arange(slots) * slot_hours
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
