"""A recorded series, played back."""

import inspect
from collections.abc import Mapping, Sequence
from datetime import datetime, timedelta, timezone
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env import checks
from storage_env.checks import Floats
from storage_env.processes.base import Slots, Source


class Replay(Source):
    """A series of Δ, in MW unless `power_unit` says kW.

    Args:
        values: The whole series.
        slot_hours: The length of a slot in hours, if known.
        test_start: The index where the test split begins. Without it, both splits are the whole.
        first_hour: The hour of day of the first value, if agents are to observe the time of day.
        recipe: The JSON-able form that rebuilds the series, in place of its values.
        prices: The price of generation in each slot, per MWh or kWh.
        observed: Further series by name, which agents see. Each must be known at a slot's start.
        start_hour: The hour of day of the first value, where agents see it only beside a price.
        export_prices: What surplus earns in each slot, per MWh or kWh.
        hours: The hour on the local clock at each slot's start, where daylight saving moves it.
        power_unit: `"MW"` or `"kW"`, if the unit of the values is known.
        currency: The sign or code of the prices' currency, if known.
        start: When the first slot begins on the local clock, in ISO form, with any UTC offset.
    """

    def __init__(
        self,
        values: Any,
        *,
        slot_hours: float | None = None,
        test_start: int | None = None,
        first_hour: float | None = None,
        recipe: Mapping[str, Any] | None = None,
        prices: Any = None,
        observed: Mapping[str, Any] | None = None,
        start_hour: float | None = None,
        export_prices: Any = None,
        hours: Any = None,
        power_unit: str | None = None,
        currency: str | None = None,
        start: str | None = None,
    ) -> None:
        self.values = checks.series("source", values)
        self.values.flags.writeable = False
        if slot_hours is not None:
            self.slot_hours = checks.number("slot_hours", slot_hours, 0, above=True)
        if first_hour is not None:
            if slot_hours is None:
                raise ValueError("first_hour needs slot_hours, to tell the time of later slots.")
            self.first_hour = checks.number("first_hour", first_hour, 0, 24)
        self.currency, self.start = currency, start
        if start is not None:
            moment = _moment(start)
            if slot_hours is None:
                raise ValueError("start needs slot_hours, to tell the time of later slots.")
            if start_hour is None:
                start_hour = moment.hour + moment.minute / 60 + moment.second / 3600
        self.start_hour = self.first_hour
        if start_hour is not None and first_hour is None:
            self.start_hour = checks.number("start_hour", start_hour, 0, 24)
        if test_start is not None:
            test_start = checks.integer("test_start", test_start, 1, self.values.size - 1)
        self.test_start = test_start
        self.std = float(self.values[:test_start].std())
        self.lowest, self.highest = float(self.values.min()), float(self.values.max())
        self._recipe = recipe
        self.hours: Floats | None = None
        if hours is not None:
            self.hours = self._beside("hours", hours)
        self.prices, self.export_prices = (
            None if each is None else self._beside(name, each)
            for name, each in (("price", prices), ("export_price", export_prices))
        )
        self.power_unit = power_unit and checks.choice("power_unit", power_unit, ("MW", "kW"))
        if not isinstance(observed, Mapping | None):
            raise ValueError("observed must map each name to a series, as a dict does.")
        self.observed = {
            str(name): self._beside(str(name), each) for name, each in (observed or {}).items()
        }

    def check_times(self, name: str, values: Any) -> None:
        """Refuse a pandas Series, one value a slot, whose times are not those of the slots."""
        index, times = _index_of(values), None
        if index is not None and index.dtype.kind == "M" and len(index) == self.values.size:
            times = self.times()
        if times is None or self.start is None:
            return
        ours, theirs = times, index.tz_localize(None)
        if index.tz and (offset := _moment(self.start).utcoffset()) is not None:
            shifts = np.rint(self._clock_shifts() * 3600).astype("timedelta64[s]")
            ours, theirs = times - shifts - np.timedelta64(offset), index.tz_convert(None)
        if (differ := ~(np.abs(theirs.to_numpy() - ours) <= np.timedelta64(1, "s"))).any():
            slot = differ.argmax()
            raise ValueError(
                f"{name} must have the times of the source, but has {index[slot]} where the source "
                f"has {times[slot].item()}; match them with reindex, or pass its values alone."
            )

    def _beside(self, name: str, values: Any) -> Floats:
        self.check_times(name, values)
        values = checks.series(name, values, unit="")
        if values.size != self.values.size:
            raise ValueError(
                f"{name} must hold one value for each of {self.values.size:,} slots, "
                f"not {values.size:,}."
            )
        values.flags.writeable = False
        return values

    @property
    def observed_scaling(self) -> dict[str, tuple[float, float]]:
        """The mean and the spread of each observed series on the train split."""
        scaling = {}
        for name, values in self.observed.items():
            train = values[: self.test_start]
            mean, spread = float(train.mean()), float(train.std())
            scaling[name] = mean, spread if spread > 1e-12 * abs(mean) else abs(mean) or 1.0
        return scaling

    def span(self, name: str) -> slice:
        """Return the slice of slots in the split called `name`, `"train"` or `"test"`."""
        checks.choice("split", name, ("train", "test"))
        return slice(0, self.test_start) if name == "train" else slice(self.test_start or 0, None)

    def split(self, name: str) -> "Replay":
        """Return the split called `name`, `"train"` or `"test"`, as a series of its own."""
        span = self.span(name)
        if self.test_start is None:
            return self
        hour = None
        if self.start_hour is not None and self.slot_hours is not None:
            hour = (self.start_hour + span.start * self.slot_hours) % 24
            hour = hour if self.hours is None else self.hours[span.start]
        return Replay(
            self.values[span],
            slot_hours=self.slot_hours,
            first_hour=None if self.first_hour is None else hour,
            observed={name: values[span] for name, values in self.observed.items()},
            start_hour=hour,
            power_unit=self.power_unit,
            currency=self.currency,
            start=self._start_of(span.start),
            **{name: values[span] for name, values in self._columns().items()},
        )

    def times(self) -> NDArray[np.datetime64] | None:
        """When each slot begins on the local clock, or None if the series has no dates.

        Where daylight saving ends, the stamps of one hour come twice.
        """
        if self.start is None:
            return None
        assert self.slot_hours is not None
        elapsed = np.arange(self.values.size) * self.slot_hours + self._clock_shifts()
        first = np.datetime64(_moment(self.start).replace(tzinfo=None), "s")
        return first + np.rint(elapsed * 3600).astype("timedelta64[s]")

    def _clock_shifts(self) -> Floats:
        """By how many hours the clock has been put forward since the first slot."""
        if self.hours is None or self.slot_hours is None:
            return np.zeros(self.values.size)
        steady = self.hours[0] + np.arange(self.values.size) * self.slot_hours
        return np.asarray(np.rint(((self.hours - steady + 12) % 24 - 12) * 60) / 60)

    def _start_of(self, slot: int) -> str | None:
        if self.start is None or (times := self.times()) is None:
            return None
        moment: datetime = times[slot].item()
        if (offset := _moment(self.start).utcoffset()) is not None:
            shift = timedelta(hours=self._clock_shifts()[slot])
            moment = moment.replace(tzinfo=timezone(offset + shift))
        return moment.isoformat()

    @property
    def sells_at_price(self) -> bool:
        """Whether its own export prices are its prices."""
        buy, sell = self.prices, self.export_prices
        return buy is not None and sell is not None and np.array_equal(buy, sell)

    def _columns(self) -> dict[str, Any]:
        named = {"prices": self.prices, "export_prices": self.export_prices, "hours": self.hours}
        return {name: values for name, values in named.items() if values is not None}

    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        # Past the end, the last value is shown again.
        return self.values.take(first[:, None] + np.arange(count), mode="clip")

    def recipe(self) -> dict[str, Any]:
        if self._recipe is not None:
            return dict(self._recipe)
        optional = {
            **{name: values.tolist() for name, values in self._columns().items()},
            "power_unit": self.power_unit,
            "currency": self.currency,
            "start": self.start,
            "observed": {name: values.tolist() for name, values in self.observed.items()},
            "start_hour": self.start_hour if self.first_hour is None else None,
        }
        return {
            "kind": "series",
            "values": self.values.tolist(),
            "slot_hours": self.slot_hours,
            "test_start": self.test_start,
            "first_hour": self.first_hour,
        } | {name: value for name, value in optional.items() if value}


def _moment(start: str) -> datetime:
    try:
        return datetime.fromisoformat(start)
    except (TypeError, ValueError):
        raise ValueError(
            f"start must be a time in ISO form, such as '2024-01-01T00:00+01:00', not {start!r}."
        ) from None


def local_clock(
    starts: NDArray[np.datetime64], slot_hours: float, utc_offset: float | None
) -> dict[str, Any]:
    """Return the arguments of `Replay` for slots that begin at these local times."""
    hour = np.timedelta64(1, "h")
    hours = (starts - starts.astype("datetime64[D]")) / hour
    first: datetime = starts[0].astype("datetime64[us]").item()
    if utc_offset is not None:
        first = first.replace(tzinfo=timezone(timedelta(minutes=round(utc_offset * 60))))
    even = np.allclose(np.diff(starts) / hour, slot_hours, rtol=1e-9, atol=0)
    return {"start": first.isoformat(), "start_hour": hours[0], "hours": None if even else hours}


def _index_of(values: Any) -> Any:
    """Return the index of a pandas Series, with any periods as their starts, or else None."""
    index: Any = values.index if hasattr(values, "hasnans") and hasattr(values, "index") else None
    return index.to_timestamp() if hasattr(index, "to_timestamp") else index


def from_pandas(series: Any, **arguments: Any) -> Replay:
    """Return a `Replay` of a pandas `series` of Δ, with the slot length and clock of its index.

    The other `arguments` are those of `Replay`. Series given for `prices`, `export_prices` or in
    `observed` must have the same index.
    """
    index = _index_of(series)
    if index is None:
        raise ValueError(f"from_pandas needs one pandas Series, not a {type(series).__name__}.")
    for name in arguments:
        checks.choice("argument", name, list(inspect.signature(Replay).parameters)[1:])
    values = series.to_numpy(na_value=np.nan) if series.hasnans else series.to_numpy()
    if index.dtype.kind != "M":
        for name in ("prices", "export_prices"):
            if (other := _index_of(arguments.get(name))) is not None and not other.equals(index):
                raise ValueError(f"{name} must have the index of the source; use reindex.")
    if index.dtype.kind not in "mM" or len(index) < 2:
        return Replay(values, **arguments)
    hours = (index[1:] - index[:-1]).total_seconds().to_numpy() / 3600
    uneven = np.flatnonzero((hours != hours[0]) | (hours <= 0))
    if uneven.size:
        raise ValueError(
            f"source must have evenly rising times, but {index[uneven[0] + 1]} follows "
            f"{index[uneven[0]]}; sort and resample it, give it a time zone with tz_localize if "
            "the clocks change there, or pass its values alone."
        )
    clock: dict[str, Any] = {"slot_hours": hours[0]}
    if index.dtype.kind == "M":
        offset = index.tz and index[0].utcoffset() / timedelta(hours=1)
        clock |= local_clock(index.tz_localize(None).to_numpy(), hours[0], offset)
    return Replay(values, **clock | arguments)
