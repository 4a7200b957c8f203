"""What an agent sees: the one table of an observation's columns, and the values in them."""

import itertools
import math
from typing import NamedTuple

import numpy as xp  # or jax.numpy, once `storage_env.arrays` has bound it

from storage_env.encoding import Encoding, share
from storage_env.physics import Amount, Prices, System, clip

STORAGE, NET, CLOCK = range(3)
"""The columns that are the same in every layout, for policies that are not told theirs."""


class Layout(NamedTuple):
    """The first column of each part of an observation. A part that is not shown has no width."""

    storage: int  # S/Smax
    net: int  # Δ/scale
    clock: int  # the sine and the cosine of the time of day
    history: int  # earlier Δ/scale, newest first
    price: int  # over its mean size
    export_price: int  # likewise
    coming_prices: int  # soonest first
    coming_export_prices: int
    observed: int  # further columns of a series, standardised
    last_generation: int  # G_last/Gmax
    size: int

    def columns(self, name: str) -> slice:
        part = self._fields.index(name)
        return slice(self[part], self[part + 1])


def layout_of(encoding: Encoding) -> Layout:
    widths = {
        "storage": 1,
        "net": 1,
        "clock": 2 * encoding.clock,
        "history": encoding.history,
        "price": int(encoding.price_scale > 0.0),
        "export_price": int(encoding.export_scale > 0.0),
        "coming_prices": encoding.lookahead * (encoding.price_scale > 0.0),
        "coming_export_prices": encoding.lookahead * (encoding.export_scale > 0.0),
        "observed": encoding.observed,
        "last_generation": int(encoding.ramped),
    }
    return Layout(*itertools.accumulate((widths[name] for name in Layout._fields[:-1]), initial=0))


def scaled(encoding: Encoding, net: Amount) -> Amount:
    return clip(net / encoding.scale, encoding.low, encoding.high)


def share_of_day(encoding: Encoding, slot: Amount, clock_shift: Amount) -> Amount:
    """The time of day. `clock_shift` is the hours by which daylight saving has moved the clock."""
    if encoding.price_scale and encoding.period > 1:  # whole days then repeat to the last bit
        slot = slot % encoding.period
    return (encoding.first_hour + slot * encoding.slot_hours + clock_shift) % 24.0 / 24.0


def prices_seen(encoding: Encoding, observations: Amount) -> Prices:
    """The prices of the slot that each observation is for."""
    layout, buy = layout_of(encoding), xp.ones(observations.shape[:-1])[()]
    sell = encoding.export_price * buy
    if encoding.price_scale:
        buy = observations[..., layout.price] * encoding.price_scale
    if encoding.export_scale:
        sell = observations[..., layout.export_price] * encoding.export_scale
    return Prices(buy, buy if encoding.sells_at_price else sell)


def observe(
    system: System,
    encoding: Encoding,
    signals: Amount,
    slot: Amount,
    clock_shift: Amount,
    storage: Amount,
    last_generation: Amount,
    nets: Amount,
) -> Amount:
    """Observations from arrays. The last axis of `nets` holds Δ and then its history, and that
    of `signals` the exogenous state's scaled prices and observed columns."""
    layout, nets = layout_of(encoding), scaled(encoding, nets)
    parts = {
        layout.storage: share(storage, system.storage_capacity)[..., None],
        layout.net: nets[..., :1],
    }
    if encoding.clock:
        angle = 2.0 * math.pi * share_of_day(encoding, slot, clock_shift)
        parts[layout.clock] = xp.stack([xp.sin(angle), xp.cos(angle)], axis=-1)
    if encoding.history:
        parts[layout.history] = nets[..., 1:]
    if signals.shape[-1]:
        parts[layout.price] = signals
    if encoding.ramped:
        output = share(last_generation, system.generation_capacity)
        parts[layout.last_generation] = output[..., None]
    return xp.concatenate([parts[first] for first in sorted(parts)], axis=-1)
