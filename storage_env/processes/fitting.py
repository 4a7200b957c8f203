"""Fitting a Markov chain to a series.

At each time of day, Δ and the price are each cut into equally likely bins, and a state is a pair of
bins. Moves between states are counted at each time of day, and smoothed toward those of the whole
day. The counts are then scaled so that each state is as likely in the chain as in the series.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from storage_env import limits
from storage_env.checks import Floats
from storage_env.processes.base import Slots
from storage_env.processes.replay import Replay

_POOLED_MOVES = 5.0  # added to each state's own
_ANY_MOVE = 0.01  # likewise, to wherever the next slot may be, which leaves one closed class
_SCALINGS = 200
_APART = 1e-4  # of a value's size: enough for an observation to tell two bins apart


class Bins(NamedTuple):
    """One quantity, cut at each time of day.

    Attributes:
        labels: The bin of each slot of the series.
        centres: The mean in each bin, in a row for each time of day. Those that are `used` rise.
        used: Equal values share a bin, which may leave others empty. The chain never enters those.
    """

    labels: Slots
    centres: Floats
    used: np.ndarray


class Fit(NamedTuple):
    """State i·(price bins) + j has the i-th bin of Δ and the j-th of the price."""

    nets: Bins
    prices: Bins
    transitions: Floats

    def by_state(self, nets: Floats, prices: Floats) -> tuple[Floats, Floats]:
        """From a value for each bin of Δ and one for each bin of the price, those of each state."""
        return nets.repeat(prices.shape[1], axis=1), np.tile(prices, nets.shape[1])


def slots_in_cycle(slot_hours: float) -> int:
    """The slots of a day, or 1 if they do not divide it."""
    slots = 24 / slot_hours
    return round(slots) if math.isclose(slots, round(slots), rel_tol=1e-9) else 1


def phases_at(hours: Floats, period: int) -> Slots:
    """In which of `period` equal parts of the day each hour lies."""
    return np.floor(hours / 24 * period + 1e-3).astype(np.int64) % period


def phases_of(series: Replay) -> tuple[Slots, int]:
    """The part of the day of each slot on the local clock, and how many parts there are."""
    if series.start_hour is None or series.slot_hours is None:
        return np.zeros(series.values.size, np.int64), 1
    period, hours = slots_in_cycle(series.slot_hours), series.hours
    if hours is None:
        hours = series.start_hour + np.arange(series.values.size) * series.slot_hours
    return phases_at(hours, period), period


def most_bins(values: Floats, phases: Slots) -> int:
    """The most values that a quantity takes at any one time of day."""
    return int(np.bincount(np.unique(phases + 1j * values).real.astype(np.int64)).max())


def bin_counts(states: Any, most: tuple[int, int]) -> tuple[int, int]:
    """The bins of Δ and of the price: as given, or sharing a number of states evenly."""
    pair = isinstance(states, list | tuple) and len(states) == 2
    given = [
        limits.size("states", each, 1, limits.CHAIN_STATES)
        for each in (states if pair else [states])
    ]
    if pair:
        return min(given[0], most[0]), min(given[1], most[1])
    nets = min(given[0] // min(math.isqrt(given[0]), most[1]), most[0])
    return nets, min(given[0] // nets, most[1])


def fit(nets: Floats, prices: Floats, phases: Slots, period: int, counts: tuple[int, int]) -> Fit:
    """Fit a series whose slots lie in these `phases` of a day, each of which must occur."""
    states = math.prod(counts)
    limits.chain_size(period, states)
    bins = _bins(nets, phases, period, counts[0]), _bins(prices, phases, period, counts[1])
    labels = bins[0].labels * counts[1] + bins[1].labels
    return Fit(*bins, _transitions(labels, phases, period, states))


def means_in(labels: Slots, phases: Slots, values: Floats, shape: tuple[int, ...]) -> Floats:
    """The mean value at each time of day in each bin, or 0 in an empty one."""
    cells, size = phases * shape[1] + labels, math.prod(shape)
    totals, counts = np.bincount(cells, values, size), np.bincount(cells, minlength=size)
    return (totals / np.maximum(counts, 1)).reshape(shape)


def _bins(values: Floats, phases: Slots, period: int, count: int) -> Bins:
    labels, used = np.empty_like(phases), np.zeros((period, count), bool)
    step = _APART * np.abs(values).max()
    for phase in range(period):
        now = phases == phase
        labels[now] = _labels(values[now], count)
    used[phases, labels] = True
    centres = means_in(labels, phases, values, used.shape)
    # An empty bin still needs a value of its own.
    highest = np.where(used, centres, -np.inf).max(axis=1, keepdims=True)
    return Bins(labels, np.where(used, centres, highest + step * (~used).cumsum(axis=1)), used)


def _labels(values: Floats, count: int) -> Slots:
    distinct, places, repeats = np.unique(values, return_inverse=True, return_counts=True)
    ranks = (np.cumsum(repeats) - repeats / 2) / values.size
    labels = np.arange(distinct.size) if distinct.size <= count else (ranks * count).astype(int)
    names, members = np.unique(labels[places], return_inverse=True)
    means = np.bincount(members, values) / np.bincount(members)
    apart = np.diff(means, prepend=-np.inf) > _APART / 2 * np.abs(means)
    return np.maximum.accumulate(names * apart)[members]


def _transitions(labels: Slots, phases: Slots, period: int, states: int) -> Floats:
    moves, shares = np.zeros((period, states, states)), np.zeros((period, states, 1))
    np.add.at(moves, (phases[:-1], labels[:-1], labels[1:]), 1.0)
    np.add.at(shares, (phases, labels), 1.0)
    shares = _normalised(shares, axis=1)
    coming = np.roll(shares, -1, axis=0).swapaxes(1, 2)
    possible = coming > 0
    pooled = _normalised(moves.sum(axis=0) * possible)
    rows = _normalised(moves * possible + _POOLED_MOVES * pooled + _ANY_MOVE * coming)
    return _reaching(rows, shares.swapaxes(1, 2), coming)


def _reaching(rows: Floats, present: Floats, coming: Floats) -> Floats:
    """Transitions near `rows` that turn each slot's `present` shares into the `coming` ones."""

    def ratios(rows: Floats) -> Floats:
        return coming / np.where(coming > 0, present @ rows, 1.0)

    for _ in range(_SCALINGS):  # Sinkhorn's iteration
        rows = _normalised(rows * ratios(rows))
    # That is slow where states persist, so what still arrives in excess goes to where it lacks.
    rows = rows * np.minimum(ratios(rows), 1.0)
    spare = np.maximum(1 - rows.sum(axis=2, keepdims=True), 0.0)
    return rows + spare * _normalised(np.maximum(coming - present @ rows, 0.0) + 1e-18 * coming)


def _normalised(counts: Floats, axis: int = -1) -> Floats:
    totals = counts.sum(axis=axis, keepdims=True)
    return counts / np.where(totals > 0, totals, 1.0)
