"""From the columns of a file to net generation Δ, with its train and test splits."""

import datetime
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from storage_env import checks
from storage_env.checks import Floats
from storage_env.data.predictor import PAPER_LAGS
from storage_env.data.prices import slot_prices
from storage_env.data.reader import Reading, read_columns
from storage_env.data.reader.cells import listed
from storage_env.data.reader.inputs import Paths
from storage_env.data.reader.options import Names, as_names
from storage_env.data.reader.units import POWER_UNITS
from storage_env.data.timescales import (
    REAL_TIME,
    Timescale,
    block_means,
    slots_in,
    split_timescales,
)
from storage_env.processes.replay import Replay, local_clock

TEST_FRACTION = 1 / 3
_COLUMN_OPTIONS = ("column", "renewable", "load", "forecast", "load_forecast")


@dataclass(frozen=True, kw_only=True)
class SeriesOptions:
    """Which columns make Δ, and what is done to it; see docs/data.md."""

    column: Names | None = None
    renewable: Names | None = None
    load: Names | None = None
    renewable_share: float | None = None
    resample_minutes: float | None = None
    residual: bool = False
    forecast: Names | None = None
    load_forecast: Names | None = None
    lead_minutes: float | None = None
    lags: int | None = None
    over_provision: float | None = None
    test_fraction: float | None = None
    test_from: str | None = None
    time_of_day: bool = False
    price: str | None = None
    export_price: str | None = None
    price_unit: str | None = None
    observe: Names | None = None

    def __post_init__(self) -> None:
        generation = self.column or self.renewable
        for wrong, message in (
            (
                self.column and (self.renewable or self.load),
                "Give --column, or --renewable and --load, but not both.",
            ),
            (
                self.renewable_share is not None and not (self.renewable and self.load),
                "--renewable-share needs both --renewable and --load.",
            ),
            (self.forecast and not generation, "--forecast needs --column or --renewable."),
            (self.load_forecast and not self.load, "--load-forecast needs --load."),
            (
                self.test_from and self.test_fraction is not None,
                "Give --test-from or --test-fraction, but not both.",
            ),
            (
                (self.lead_minutes, self.lags) != (None, None) and not self.predicted,
                "--lead-minutes and --lags need --residual, without a forecast column.",
            ),
            (
                self.over_provision is not None and not (self.residual or self.forecasted),
                "--over-provision needs --residual or a forecast column.",
            ),
            (
                not isinstance(self.price, str | None),
                "--price names one column of the file; give a list of prices to the task instead.",
            ),
            (
                not isinstance(self.export_price, str | None),
                "--export-price names one column of the file; give a number to the task instead.",
            ),
            (self.price_unit and not self.prices, "--price-unit needs --price or --export-price."),
        ):
            if wrong:
                raise ValueError(message)
        for name in ("renewable_share", "lead_minutes"):
            if getattr(self, name) is not None:
                checks.number(name, getattr(self, name), 0, above=True)
        if self.test_fraction is not None:
            checks.number("test_fraction", self.test_fraction, 0, 1)

    @property
    def prices(self) -> dict[str, str]:
        """The columns of prices, by what they are the price of."""
        named = {"price": self.price, "export price": self.export_price}
        return {role: name for role, name in named.items() if name is not None}

    @property
    def forecasted(self) -> bool:
        """Whether the schedule comes from the file."""
        return bool(self.forecast or self.load_forecast)

    @property
    def predicted(self) -> bool:
        """Whether the schedule comes from the linear predictor."""
        return self.residual and not self.forecasted


def scale_to_share(renewable: Floats, load: Floats, share: float, test_start: int | None) -> float:
    """Return k, with which mean renewable power is `share` of mean load on the train split."""
    means = renewable[:test_start].mean(), load[:test_start].mean()
    if min(means) <= 0:
        raise ValueError("renewable_share needs renewable power and load with positive means.")
    return float(share * means[1] / means[0])


def readings_per_slot(reading: Reading, resample_minutes: float | None) -> int:
    """Return how many readings are averaged into one slot."""
    if reading.slot_hours is None:
        raise ValueError("The file does not give the length of a slot; give --slot-minutes.")
    if resample_minutes is None:
        return 1
    minutes = checks.number("resample_minutes", resample_minutes, 0, above=True)
    size = slots_in("resample_minutes", minutes / 60, reading.slot_hours)
    if reading.values.size < size:
        raise ValueError(f"The series is shorter than one slot of {minutes:g} minutes.")
    return size


def net_generation(
    path: Paths,
    options: SeriesOptions,
    read_options: Mapping[str, Any],
    recipe: Mapping[str, Any],
    power_unit: str,
) -> tuple[Replay, list[str]]:
    """Return the source in `power_unit`, and notes on how it was made."""
    version = recipe.get("version", 1)
    if options.predicted and read_options.get("fill") == "linear":
        raise ValueError("--fill linear would show the predictor the future; use --fill previous.")
    groups = {name: as_names(getattr(options, name)) for name in _COLUMN_OPTIONS}
    readings = read_columns(
        path,
        [name for names in groups.values() for name in names],
        prices=list(options.prices.values()),
        plain=as_names(options.observe),
        asking=version >= 3,
        **read_options,
    )
    if version == 1:
        readings = list(map(_trusted, readings))
    first, notes = readings[0], list(readings[0].notes)
    if version >= 3:
        first = replace(first, starts=first.local_starts)
    if first.labels:
        if options.residual or options.forecasted or options.renewable or options.load:
            raise ValueError("Δ needs a column of power; name it with --column.")
        groups = {}
        notes.append("No --column, --renewable or --load names a power, so Δ is 0.")
    elif not any(groups.values()):
        groups["column"] = (first.column,)
        if options.prices:
            notes.append(f"Δ is {first.column!r}; for prices alone, give --column none.")
    size = readings_per_slot(first, options.resample_minutes)
    assert first.slot_hours is not None
    slot_hours = size * first.slot_hours
    if size > 1:
        notes.append(
            f"Averaged each {size} readings into a slot, with {first.values.size % size} left over."
        )
    columns = iter(readings)
    sums = {
        name: block_means(np.sum([next(columns).power(power_unit) for _ in names], axis=0), size)
        for name, names in groups.items()
        if names
    } or {"column": np.zeros(first.values.size // size)}
    test_start = _test_start(first, size, options)
    # What names no unit stays in the one that the recipe was made in.
    assumed = read_options["power_unit"]
    if options.over_provision and assumed != power_unit:
        ratio = POWER_UNITS[assumed].megawatts / POWER_UNITS[power_unit].megawatts
        options = replace(options, over_provision=options.over_provision * ratio)
    values, test_start = _combine(sums, slot_hours, test_start, options, notes)

    dropped = first.values.size // size - values.size
    hour = None if first.first_hour is None else (first.first_hour + dropped * slot_hours) % 24
    clock = _clock(first, size, dropped, values.size)
    if version >= 3:  # Earlier recipes count on from the first reading, past any change of clocks.
        hour = clock.get("start_hour", hour)
    clock["start_hour"] = hour
    if options.time_of_day and hour is None:
        raise ValueError("--time-of-day needs a file that gives the time of day.")
    beside = [
        replace(each, values=_signal(each, size, read_options.get("fill"))[dropped:])
        for each in columns
    ]
    prices, currency = slot_prices(
        {role: beside.pop(0) for role in options.prices},
        # Recipes before version 3 took a price as written.
        options.price_unit if version >= 3 else "per MWh",
        assumed,
        power_unit,
        notes,
    )
    observed = {each.column: each.values for each in beside}
    if len(observed) < len(beside):
        raise ValueError("--observe names one column twice.")
    if observed:
        notes.append(f"Agents see {listed(observed)}, taken as known at the start of each slot.")
    source = Replay(
        values,
        slot_hours=slot_hours,
        test_start=test_start,
        first_hour=hour if options.time_of_day else None,
        recipe=recipe,
        prices=prices.get("price"),
        export_prices=prices.get("export price"),
        currency=currency,
        observed=observed,
        power_unit=power_unit,
        **clock,
    )
    split = (
        "both splits are the whole series"
        if test_start is None
        else f"the last {values.size - test_start} are the test split"
    )
    span = f", from {values.min():g} to {values.max():g} {power_unit}" * bool(groups)
    notes.append(f"Δ has {values.size} slots of {slot_hours * 60:g} minutes{span}; {split}.")
    return source, notes


def _clock(reading: Reading, size: int, dropped: int, slots: int) -> dict[str, Any]:
    """Return the dates of the slots that are left, as arguments of `Replay`."""
    if reading.starts is None or reading.local_starts is None or reading.slot_hours is None:
        return {}
    starts, offset = reading.starts[dropped * size :: size][:slots], reading.utc_offset
    if offset is not None:
        by_the_clock = (starts[0] - reading.local_starts[0]) / np.timedelta64(1, "h")
        offset += by_the_clock - dropped * size * reading.slot_hours
    return local_clock(starts, size * reading.slot_hours, offset)


def _trusted(reading: Reading) -> Reading:
    if doubt := reading.unit.doubt:
        warnings.warn(f"{doubt} The saved run takes {reading.unit.size.name}.", stacklevel=2)
    return replace(reading, unit=replace(reading.unit, doubt=None))


def _signal(reading: Reading, size: int, fill: str | None) -> Floats:
    """Return a price or an observed column for each slot, which must not hold the future."""
    if fill == "linear" and reading.filled.any():
        raise ValueError(
            f"--fill linear would show agents the future of {reading.column!r}; "
            "use --fill previous."
        )
    return block_means(reading.values, size)


def _test_start(reading: Reading, size: int, options: SeriesOptions) -> int | None:
    slots = reading.values.size // size
    if options.test_from is not None:
        try:
            moment = datetime.datetime.fromisoformat(str(options.test_from)).replace(tzinfo=None)
        except ValueError:
            raise ValueError(
                f"test_from must be a date such as 2020-09-01, not {options.test_from!r}."
            ) from None
        if reading.starts is None:
            raise ValueError("--test-from needs a file with dates; use --test-fraction.")
        starts = reading.starts[::size][:slots]
        start = int((starts >= np.datetime64(moment)).argmax())
        if not start:
            first, last = starts[[0, -1]].astype("datetime64[m]")
            raise ValueError(
                f"test_from must be after {first} and by {last}, not {options.test_from}."
            )
        return start
    fraction = TEST_FRACTION if options.test_fraction is None else options.test_fraction
    if fraction == 0:
        return None
    start = slots - round(fraction * slots)
    if not 0 < start < slots:
        raise ValueError(
            f"A test_fraction of {fraction:g} leaves a split of these {slots} slots empty."
        )
    return start


def _combine(
    sums: Mapping[str, Floats],
    slot_hours: float,
    test_start: int | None,
    options: SeriesOptions,
    notes: list[str],
) -> tuple[Floats, int | None]:
    """Return Δ or its residual, and where the test split begins in it."""
    nothing = np.zeros_like(next(iter(sums.values())))
    renewable, load = sums.get("column", sums.get("renewable", nothing)), sums.get("load", nothing)
    scale = 1.0
    if options.renewable_share is not None:
        scale = scale_to_share(renewable, load, options.renewable_share, test_start)
        notes.append(f"Multiplied renewable power by {scale:.6g}.")
    net = scale * renewable - load
    if not (options.residual or options.forecasted):
        return net, test_start
    if test_start is None:
        raise ValueError("A residual needs a test split; give a test_fraction above 0.")
    forecast = None
    if options.forecasted:
        forecast = scale * sums.get("forecast", renewable) - sums.get("load_forecast", load)
        if options.renewable and options.load and not (options.forecast and options.load_forecast):
            known = "Load" if options.forecast else "Renewable power"
            notes.append(f"{known} has no forecast, so it counts as known in advance.")
    timescale = Timescale(
        "scheduled",
        slot_hours,
        forecast=forecast,
        lead_hours=None if options.lead_minutes is None else options.lead_minutes / 60,
        lags=PAPER_LAGS if options.lags is None else options.lags,
        over_provision=options.over_provision or 0,
    )
    residual = split_timescales(net, [timescale], slot_hours=slot_hours, test_start=test_start)[
        REAL_TIME
    ]
    schedule = "forecast" if options.forecasted else "linearly predicted"
    notes.append(f"Δ is actual less {schedule} net generation.")
    return residual.values, residual.test_start
