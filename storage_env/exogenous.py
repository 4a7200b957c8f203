"""The exogenous state: all that actions cannot change, as a Markov chain.

Each state has a distribution of Δ, its prices, and the columns that agents observe of it. An IID
law is a chain of one state, a day is a cycle, and a series is a path. Under a `Markov` source each
slot has several states, which are called its branches.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from storage_env import limits, tariffs
from storage_env.checks import Floats
from storage_env.physics import Prices, prices_in
from storage_env.processes.base import Law, Slots, Source
from storage_env.processes.markov import Markov, check_distinct
from storage_env.processes.replay import Replay
from storage_env.processes.tabulated import Empirical


@dataclass(frozen=True, eq=False)
class Exogenous:
    """The states of a period, slot by slot, or those of one split of a series.

    Attributes:
        period: The slots after which the chain repeats, or 0 if it is a path.
        prices: A row for each field of `Prices`, and a column for each state.
        signals: A row for each state: its scaled prices and observed columns, as `Layout` has them.
        bounds: Of each column of `signals`, over both splits.
        scaling: What each of those is divided by, or for observed columns their mean and spread.
        timed: Whether prices follow the time of day or a series, so that agents see the clock.
        clock_shifts: In each state, the hours by which daylight saving has moved a tariff's clock.
    """

    source: Source
    period: int
    prices: Floats
    signals: Floats
    bounds: tuple[tuple[float, float], ...]
    scaling: dict[str, Any]
    timed: bool
    first_hour: float
    clock_shifts: Floats

    @cached_property
    def chain(self) -> Markov | None:
        return self.source if isinstance(self.source, Markov) else None

    @property
    def width(self) -> int:
        """How many branches each slot has."""
        return _width(self.source)

    def state(self, slot: Any, branch: Any = 0) -> Any:
        """The number of a state. Past a series' end, the last stays."""
        if self.period:
            return slot % self.period * self.width + branch
        return np.minimum(slot, len(self.signals) - 1)

    def transitions(self, slot: int) -> Floats:
        """The probability of each branch of the next slot, in a row for each of this one."""
        return self.chain.transitions[slot % self.chain.period] if self.chain else np.ones((1, 1))

    def distribution(self, slot: int) -> Floats:
        """The long-run probability of each branch of a slot."""
        return self.chain.stationary[slot % self.chain.period] if self.chain else np.ones(1)

    def draw(
        self, generators: Sequence[np.random.Generator], first: Slots, count: int, after: Any = None
    ) -> tuple[Floats, np.ndarray]:
        """Δ and the branch in `count` slots: a row for each generator, from its slot in `first`.

        `after` holds each row's branch in the slot before, unless the rows begin here.
        """
        if not self.chain:
            nets = self.source.draw(generators, first, count)
            return nets, np.zeros(nets.shape, np.int32)
        branches = self.chain.draw_states(generators, first, count, after)
        return self.chain.nets_along(first, branches), branches

    def outcomes(self, slot: int) -> tuple[Floats, Floats]:
        """Under a discrete law, the values of Δ and their probabilities, a row for each branch."""
        if self.chain:
            return self.chain.net[slot % self.chain.period, :, None], np.ones((self.width, 1))
        assert isinstance(self.source, Empirical)
        return self.source.values[None], self.source.weights[None] / self.source.weights.sum()

    def below(self, edge: Any, slot: Any = 0, branch: Any = 0) -> Any:
        """P(Δ < edge) in a state."""
        if self.chain:
            return 1.0 * (self.chain.net[slot % self.chain.period, branch] < edge)
        assert isinstance(self.source, Law)
        return self.source.below(edge, slot)

    def prices_at(self, slot: Any, branch: Any = 0) -> Prices:
        return prices_in(self.prices, self.state(slot, branch))

    def branch_of(self, slot: int, net: Floats, price: Floats) -> np.ndarray:
        """The branch of a slot that is nearest to each Δ and price."""
        if not self.chain:
            return np.zeros(net.size, np.int32)
        known = self.outcomes(slot)[0][:, 0], self.prices_at(slot, np.arange(self.width)).buy
        distances = (
            np.abs(seen[:, None] - values) / (np.abs(values).max() or 1.0)
            for seen, values in zip((net, price), known, strict=True)
        )
        return np.add(*distances).argmin(axis=1).astype(np.int32)

    def without_price(self, period: int) -> "Exogenous":
        prices = np.tile(np.array(Prices())[:, None], period * self.width or len(self.signals))
        return replace(self, period=period, prices=prices)


def exogenous_of(
    source: Source,
    split: str,
    values: Mapping[str, Any],
    scaling: Mapping[str, Any],
    slot_hours: float,
) -> Exogenous:
    """Scale on the train split, unless `scaling` says how. Without a clock, start at midnight."""
    replay = source if isinstance(source, Replay) else None
    span, train = (replay.span(split), replay.span("train")) if replay else (slice(0, None),) * 2
    first_hour = (replay.start_hour if replay else source.first_hour) or 0.0
    given, shifts, timed = _slot_prices(source, values, first_hour, slot_hours)
    buy = given.get("price", np.ones(shifts.size))
    sell = buy if sells_at_price(values) else given.get("export_price", np.zeros(shifts.size))

    used: dict[str, Any] = {}
    shown = [name for name in given if name == "price" or np.ptp(sell) or name in scaling]
    weights = _weights(source, shifts.size)
    for name in shown:
        typical = np.average(np.abs(given[name][train]), weights=weights)
        used[name] = scaling.get(name) or float(typical) or 1.0
    scaled = [given[name] / used[name] for name in shown]
    lookahead = _checked_lookahead(source, values["lookahead"], scaled)
    columns = [(each, 0) for each in scaled]
    columns += [(each, 1 + later) for each in scaled for later in range(lookahead)]
    if replay and replay.observed:
        used["observed"] = {
            name: list(scaling.get("observed", {}).get(name, fitted))
            for name, fitted in replay.observed_scaling.items()
        }
        for name, (mean, spread) in used["observed"].items():
            columns.append(((replay.observed[name] - mean) / spread, 0))

    width, states = _width(source), np.arange(shifts[span].size)
    signals = np.empty((states.size, len(columns)))
    for column, (each, later) in enumerate(columns):  # a split never sees the prices of the next
        signals[:, column] = each[span].take(
            states + later * width, mode="clip" if replay else "wrap"
        )
    if isinstance(source, Markov):
        check_distinct(np.resize(source.net, (buy.size // width, width)), buy.reshape(-1, width))
    return Exogenous(
        source=replay.split(split) if replay else source,
        period=0 if replay else states.size // width,
        prices=np.array(Prices(buy[span], sell[span])),
        signals=signals,
        bounds=tuple((min(each.min(), -1.0), max(each.max(), 1.0)) for each, _ in columns),
        scaling=used,
        timed=timed,
        first_hour=(first_hour + span.start * slot_hours) % 24 if span.start else first_hour,
        clock_shifts=shifts[span].copy(),
    )


def sells_at_price(values: Mapping[str, Any]) -> bool:
    return isinstance(values["export_price"], str) and values["export_price"] == "price"


def _slot_prices(
    source: Source, values: Mapping[str, Any], first_hour: float, slot_hours: float
) -> tuple[dict[str, Floats], Floats, bool]:
    """The prices that there are, and the clock's shift, in each state of a whole series or of a
    period; and whether any price follows the time."""
    replay = source if isinstance(source, Replay) else None
    slots = replay.values.size if replay else None
    own = {"price": source.price if isinstance(source, Markov) else None, "export_price": None}
    if replay:
        own = {"price": replay.prices, "export_price": replay.export_prices}
    if sells_at_price(values):
        del own["export_price"]
    chosen = {
        name: tariffs.checked_price(name, values[name], slots)
        for name in own
        if values[name] is not None
    }
    if replay:
        for name in chosen:
            replay.check_times(name, values[name])
    daily = any(each.size not in (1, slots) for each in chosen.values())
    if slots is None:
        slots = math.lcm(source.period, tariffs.slots_a_day(slot_hours) if daily else 1)
    hours = even = first_hour + np.arange(slots) * slot_hours
    if replay and daily and replay.hours is not None:
        hours = replay.hours
    width, found = _width(source), {}
    for name, built_in in own.items():
        if name in chosen and replay and chosen[name].size == slots:
            found[name] = chosen[name]
        elif name in chosen:
            found[name] = tariffs.by_time_of_day(chosen[name], hours, slot_hours).repeat(width)
        elif built_in is not None:
            found[name] = np.resize(built_in, slots * width)
    by_slot = replay and any(name not in chosen or chosen[name].size > 1 for name in found)
    return found, ((hours - even) % 24).repeat(width), daily or bool(by_slot)


def _width(source: Source) -> int:
    return source.states if isinstance(source, Markov) else 1


def _weights(source: Source, states: int) -> Floats | None:
    """The long-run share of each state, where they differ."""
    return np.resize(source.stationary, states) if isinstance(source, Markov) else None


def _checked_lookahead(source: Source, lookahead: Any, prices: list[Floats]) -> int:
    lookahead = limits.size("lookahead", lookahead, 0, limits.LOOKAHEAD)
    if lookahead and not prices:
        raise ValueError("lookahead shows coming prices, so it needs a price.")
    width = _width(source)
    if lookahead and any(np.ptp(each.reshape(-1, width), axis=1).any() for each in prices):
        raise ValueError("lookahead needs prices known in advance, but this chain's are random.")
    return lookahead
