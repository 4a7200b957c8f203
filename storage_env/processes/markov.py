"""Δ and prices that persist: a finite Markov chain, which may follow the time of day."""

import math
from collections.abc import Sequence
from functools import cached_property, reduce
from typing import Any

import numpy as np

from storage_env import limits
from storage_env.checks import Floats
from storage_env.processes import fitting
from storage_env.processes.base import Law, Slots
from storage_env.processes.replay import Replay, from_pandas

_DISTINCT = 1e-5  # of a value's size: well above what float32 rounds away


class Markov(Law):
    """A finite Markov chain. An episode starts at midnight, in the stationary distribution.

    `cumulative` and `below` describe a slot's stationary distribution.

    Args:
        net: Δ in MW in each state, of shape (states,) or (slots of a day, states).
        transitions: The probability of each next state, in a row for each state: of shape
            (states, states), or one such matrix for each slot of the day.
        price: The price per MWh in each state, in either shape of `net`.

    Attributes:
        stationary: The probability of each state, in a row for each slot of the day.
        series: The series that it was fitted to, if any.
    """

    bounded = True
    series: Replay | None = None
    power_unit: str | None = None
    currency: str | None = None
    _fitted_states: list[int]

    def __init__(self, net: Any, transitions: Any, price: Any = None) -> None:
        given = {"net": net, "transitions": transitions} | (
            {} if price is None else {"price": price}
        )
        self._given = {name: _numbers(name, values) for name, values in given.items()}
        shape = _common_shape(self._given)
        self.period, self.states = shape
        if self.period > 1:
            self.slot_hours, self.first_hour = 24 / self.period, 0.0
        self.net = np.broadcast_to(self._given["net"], shape)
        self.price = None if price is None else np.broadcast_to(self._given["price"], shape)
        self._matrices = _stochastic(self._given["transitions"]).reshape(
            -1, self.states, self.states
        )
        self.transitions = np.broadcast_to(self._matrices, (*shape, self.states))
        check_distinct(self.net, self.price)
        self.stationary = _stationary(self.transitions)
        self.mean = float((self.stationary * self.net).sum() / self.period)
        self.std = math.sqrt((self.stationary * (self.net - self.mean) ** 2).sum() / self.period)
        self.lowest, self.highest = float(self.net.min()), float(self.net.max())

    @classmethod
    def fit(cls, series: Any, states: int | tuple[int, int] = 16) -> "Markov":
        """Return a chain fitted to the train split of a series, with its prices.

        The chain follows the time of day if the series has a clock. Its optimum is the model's,
        and no bound on the series.

        Args:
            series: A `Replay`, a pandas Series or an array of Δ in MW.
            states: The most states in a slot, which Δ and the price share if both vary; or the
                number of bins of each, as a pair.
        """
        if isinstance(series, Law):
            raise ValueError(
                "A chain is fitted to a series; a distribution can be solved as it is."
            )
        if not isinstance(series, Replay):
            series = from_pandas(series) if hasattr(series, "hasnans") else Replay(series)
        if series.export_prices is not None and not series.sells_at_price:
            raise ValueError(
                "A chain has no export price apart from its price; leave that column out, and set "
                "export_price to a number or a day's values."
            )
        train = series.split("train")
        nets, (phases, period) = train.values, fitting.phases_of(train)
        if np.bincount(phases, minlength=period).min() < 2:
            raise ValueError(
                "Fitting a chain needs each time of day at least twice, but the train split has "
                f"only {nets.size:,} slots, at {period:,} a day."
            )
        prices = np.ones(nets.size) if train.prices is None else train.prices
        most = fitting.most_bins(nets, phases), fitting.most_bins(prices, phases)
        fit = fitting.fit(nets, prices, phases, period, bins := fitting.bin_counts(states, most))
        net, price = fit.by_state(fit.nets.centres, fit.prices.centres)
        chain = cls(net, fit.transitions, None if train.prices is None else price)
        chain.series, chain._fitted_states, chain.slot_hours = series, list(bins), series.slot_hours
        chain.power_unit, chain.currency = series.power_unit, series.currency
        return chain

    @property
    def sells_at_price(self) -> bool:
        """Whether it was fitted to a series that sells as it buys."""
        return bool(self.series and self.series.sells_at_price)

    def draw_states(
        self, generators: Sequence[np.random.Generator], first: Slots, count: int, after: Any = None
    ) -> np.ndarray:
        """A row of states for each generator. `after` holds each row's state in the slot before."""
        from storage_env.processes.sampling import walk  # Numba loads only for a chain

        uniform = np.empty((len(generators), count))
        for generator, row in zip(generators, uniform, strict=True):
            generator.random(out=row)
        before = np.full(len(uniform), -1) if after is None else np.array(after, np.int64)
        starts = np.cumsum(self.stationary, axis=1)
        return walk(*self._search_tables, starts, first.astype(np.int64), before, uniform)

    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        return self.nets_along(first, self.draw_states(generators, first, count))

    def nets_along(self, first: Slots, states: np.ndarray) -> Floats:
        """Δ in each row of `states`, which begins in its slot of `first`."""
        starts = first[:1] if (first == first[0]).all() else first
        phases = (starts[:, None] + np.arange(states.shape[1])) % self.period
        return self.net.ravel().take(phases * self.states + states)

    @cached_property
    def _search_tables(self) -> tuple[Floats, np.ndarray]:
        from storage_env.processes.sampling import guide_table

        cumulative = np.cumsum(self._matrices, axis=2)
        cumulative /= cumulative[..., -1:]
        return cumulative, guide_table(cumulative)

    def cumulative(self, x: Any, slot: Any = 0) -> tuple[Any, Any]:
        gaps = np.asarray(x)[..., None] - self.net[slot % self.period]
        shares = self.stationary[slot % self.period] * (gaps > 0)
        return shares.sum(axis=-1), (shares * gaps).sum(axis=-1)

    def recipe(self) -> dict[str, Any]:
        if self.series:
            return {"kind": "fitted", "series": self.series.recipe(), "states": self._fitted_states}
        return {"kind": "markov"} | {name: each.tolist() for name, each in self._given.items()}


def check_distinct(net: Floats, price: Floats | None) -> None:
    """Refuse two states of one slot that an observation would not tell apart."""
    columns = [net] if price is None else [net, price]
    for slot in range(len(net)):
        alike = ~np.tri(net.shape[1], dtype=bool)
        for values in columns:
            alike &= np.abs(values[slot, :, None] - values[slot]) <= _DISTINCT * np.abs(
                values[slot]
            )
        if alike.any():
            first, second = np.argwhere(alike)[0]
            raise ValueError(
                f"States {first} and {second} of slot {slot} have the same Δ and price, so no "
                "agent could tell them apart or reach the optimum; merge them."
            )


def _numbers(name: str, values: Any) -> Floats:
    try:
        array = np.array(values, np.float64)
    except (TypeError, ValueError):
        array = np.array(np.nan)
    if not (array.size and np.isfinite(array).all()):
        raise ValueError(f"{name} must be a rectangular array of finite numbers.")
    return array


def _common_shape(given: dict[str, Floats]) -> tuple[int, int]:
    """The slots of a day, and the states of each."""
    states = given["net"].shape[-1] if given["net"].ndim else 0
    days = {
        each.shape[0] for name, each in given.items() if each.ndim > 1 + (name == "transitions")
    }
    slots = max(days, default=1)
    for name, array in given.items():
        one = (states, states) if name == "transitions" else (states,)
        if array.shape not in (one, (slots, *one)):
            raise ValueError(
                f"{name} must have the shape {one}, or {(slots, *one)} with the slots of a day "
                f"first, not {array.shape}."
            )
    limits.chain_size(slots, states)
    return slots, states


def _stochastic(transitions: Floats) -> Floats:
    sums = transitions.sum(axis=-1)
    wrong = (np.abs(sums - 1) > 1e-6) | (transitions < 0).any(axis=-1)
    if wrong.any():
        row = tuple(np.argwhere(wrong)[0].tolist())
        raise ValueError(
            f"Each row of transitions must hold probabilities that sum to 1, but transitions"
            f"{list(row)} sums to {sums[row]:.7g} and its least is {transitions[row].min():.3g}."
        )
    return transitions / sums[..., None]


def _stationary(transitions: Floats) -> Floats:
    """The probability of each state in each slot of the day."""
    from scipy.sparse.csgraph import connected_components

    day = reduce(np.matmul, transitions)
    count, classes = connected_components(day > 0, connection="strong")
    sources, targets = np.nonzero(day)
    closed = np.setdiff1d(np.arange(count), classes[sources[classes[sources] != classes[targets]]])
    if closed.size > 1:
        raise ValueError(
            f"The chain has {closed.size} closed classes, sets of states that it never leaves, so "
            "its long-run cost would depend on where it starts; connect them, or keep one."
        )
    inside = np.flatnonzero(classes == closed[0])
    equations = day[np.ix_(inside, inside)].T - np.eye(inside.size)
    equations[-1] = 1.0
    shares = [np.zeros(len(day))]
    shares[0][inside] = np.linalg.solve(equations, np.eye(inside.size)[-1]).clip(0)
    for matrix in transitions[:-1]:
        shares.append(shares[-1] @ matrix)
    return np.array(shares)
