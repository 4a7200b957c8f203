"""The time that the time columns give each row."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from storage_env.data.reader.cells import Cells, Integers, Mask
from storage_env.data.reader.numbers import convert, is_number
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.roles import words_of
from storage_env.data.reader.stamps import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Stamps,
    is_date,
    is_stamp,
    midnights,
    month_number,
    parse_stamps,
)

_ENDING = re.compile(r"\b(end|ending|he|bis)\b|hourending")
_SIZES = {"hour": HOUR, "minute": MINUTE, "second": SECOND}
_COUNT = re.compile(r"\s*(?:HE?\s*)?(\d{1,9})(?:[.,]0+|\s*[-–]\s*\d+|\s*[a-z*]*)\s*", re.IGNORECASE)
_OTHER_TIME = "name other columns with --time, or give --time none and --slot-minutes"
_MOST_PERIODS_IN_AN_HOUR = 12
_EXCEL_EPOCH = -25_569 * DAY


@dataclass(frozen=True)
class Clock:
    """A time for each row, as the file writes it."""

    names: list[str]
    times: Integers
    dated: bool = True
    offsets: Integers | None = None  # From UTC, where the file gives them.
    counted: bool = False  # Hours or periods of a day are numbered, so a long day has more.
    days: Integers | None = None  # The midnight of each row's date.
    measured: bool = True  # False if `times` only counts rows, in a unit that the file omits.
    ending: bool = False  # Each time is the end of its slot.
    date_order: str | None = None
    interval: int | None = None  # The length of a slot, where times are written as intervals.


def _named_clock(names: list[str], times: Integers, *, utc: bool = False) -> Clock:
    """Return a clock with what its columns' names say: UTC, or the end of each slot."""
    words = words_of(" ".join(names))
    utc = utc or bool(re.search(r"\b(utc|gmt)\b|(utc|gmt)$", words))
    offsets = np.broadcast_to(np.int64(0), times.shape) if utc else None
    return Clock(names, times, offsets=offsets, ending=bool(_ENDING.search(words)))


def clocks(
    roles: Mapping[int, str],
    columns: Mapping[int, Cells],
    names: list[str],
    titles: list[str],
    options: ReadOptions,
) -> list[list[Callable[[], Clock]]]:
    """Return each way to tell the time, as one function for each order of day and month.

    A function raises ValueError if its reading is impossible. `titles` may date a single day.
    """
    stamps: dict[int, Stamps] = {}
    parts: dict[str, int] = {}
    faults = []
    for column, role in roles.items():
        if role == "written" or (role == "stamp" and _is_compact_date(columns[column])):
            try:
                stamps[column] = parse_stamps(_dates_carried_down(columns[column], len(roles) > 1))
            except ValueError as fault:
                faults.append(ValueError(f"In column {names[column]!r}, {fault}"))
        else:
            parts.setdefault(role, column)
    dated = [i for i, column in stamps.items() if column.has["year"].any()]
    full = [i for i in dated if np.ptp(stamps[i].times_of_day)]
    if faults and not full:
        raise faults[0]
    builder = _Builder(columns, names, stamps, parts, titles, options)
    if full:
        return [builder.from_stamps(i, None) for i in full]
    dials = [i for i in stamps if i not in dated]
    of_day = dials[0] if dials else None
    if dated:
        pairs = dials if len(dials) == len(dated) else [of_day] * len(dated)
        return list(map(builder.from_stamps, dated, pairs))
    if "day" in parts:
        return [[partial(builder.from_parts, of_day)]]
    return [builder.from_dial(i) for i in dials] or [builder.from_dial(None)]


def label(time: int, dated: bool) -> str:
    """Write a time for a message."""
    text = str(np.datetime64(int(time), "ms").astype("datetime64[s]")).replace("T", " ")
    return (text if dated else text[11:]).removesuffix(":00")


def _unwound(dial: Clock) -> Clock:
    """Count on past midnight, taking each step the short way round the dial."""
    steps = DAY // 2 - (DAY // 2 - np.diff(dial.times)) % DAY
    return replace(dial, times=dial.times[0] + np.cumsum(np.insert(steps, 0, 0)), dated=False)


def _is_compact_date(cells: Cells) -> bool:
    """Tell 2024013112 from a Unix time, which starts with 20 only from the year 2033."""
    return bool(cells.where(is_stamp).all()) and cells.cell(0).strip().startswith(("19", "20"))


def _dates_carried_down(cells: Cells, has_other_time_columns: bool) -> Cells:
    """Fill in a date that is written only on its day's first row, as merged cells leave it."""
    filled = cells.where(str.strip)
    if filled.all() or not has_other_time_columns or filled.mean() > 0.5:
        return cells
    above = np.maximum.accumulate(np.where(filled, np.arange(len(cells)), 0))
    return replace(cells[above], lines=cells.lines)


@dataclass(frozen=True)
class _Builder:
    columns: Mapping[int, Cells]
    names: list[str]
    stamps: Mapping[int, Stamps]
    parts: Mapping[str, int]
    titles: list[str]
    options: ReadOptions

    def from_stamps(self, column: int, of_day: int | None) -> list[Callable[[], Clock]]:
        """Tell the time by a column of dates, which may hold the time of day as well."""
        orders = self._orders(self.stamps[column])
        return [partial(self._dated, column, of_day, order) for order in orders]

    def _dated(self, column: int, of_day: int | None, order: str) -> Clock:
        stamps = self.stamps[column]
        days, clock = stamps.dates(order), self._written(column)
        if np.ptp(clock.times) == 0:
            clock = self._time_of_day(of_day, days, [column]) or clock
        date_order = order if stamps.has["first"].any() else None
        return replace(clock, times=days + clock.times, days=days, date_order=date_order)

    def from_dial(self, column: int | None) -> list[Callable[[], Clock]]:
        """Tell the time without a column of dates, from any date in a name or a title."""
        if column is None and not self._has_hours_of_day():
            return [self._running_count]
        dial = _unwound(self._time_of_day(column, None, []) or self._running_count())
        found = re.findall(r"\d{1,4}[-/.]\d\d?[-/.]\d{2,4}", dial.names[0]) or self.titles
        if len(found := list(filter(is_date, found))) != 1 or not dial.measured:
            return [lambda: dial]
        date = parse_stamps(Cells.of(found, 1))

        def build(order: str) -> Clock:
            days = date.dates(order)
            names = list(dict.fromkeys([*dial.names, *found]))
            order_given = order if date.has["first"].any() else None
            return replace(
                dial, names=names, times=days + dial.times, dated=True, date_order=order_given
            )

        return [partial(build, order) for order in self._orders(date)]

    def _orders(self, stamps: Stamps) -> list[str]:
        orders = stamps.date_orders()
        return [self.options.date_order] if self.options.date_order and len(orders) > 1 else orders

    def from_parts(self, of_day: int | None) -> Clock:
        """Tell the time by a numbered day, and any column with the time of day."""
        days, used = self._days()
        clock = self._time_of_day(of_day, days, used) or self._clock(used, np.zeros_like(days))
        dated = "year" in self.parts and len(used) > 1
        return replace(clock, times=days + clock.times, days=days, dated=dated)

    def _has_hours_of_day(self) -> bool:
        """Tell hours on a dial from hours elapsed, such as 0.25 or 8760."""
        texts = self.columns[self.parts["hour"]].distinct()[1] if "hour" in self.parts else []
        return bool(texts) and all(map(_COUNT.fullmatch, texts)) and self._count("hour").max() <= 25

    def _clock(self, used: list[int], times_of_day: Integers) -> Clock:
        clock = _named_clock([self.names[i] for i in used], times_of_day)
        return replace(clock, ending=clock.ending or times_of_day.max() == DAY)

    def _written(self, column: int, dates: list[int] | None = None) -> Clock:
        stamps = self.stamps[column]
        clock = self._clock([*(dates or []), column], stamps.times_of_day)
        offsets = stamps.offsets()
        offsets = clock.offsets if offsets is None else offsets
        return replace(clock, offsets=offsets, interval=stamps.interval_length())

    def _count(self, role: str) -> Integers:
        """Read a column of whole numbers, which may be written as HE01, 02* or 00 - 01."""
        codes, texts = self.columns[self.parts[role]].distinct()
        names = (month_number(text) if role == "month" else None for text in texts)
        matches = map(_COUNT.fullmatch, texts)
        counts = [
            int(match[1]) if match else name or -1
            for match, name in zip(matches, names, strict=True)
        ]
        count = np.array(counts, dtype=np.int64)[codes]
        self._require(role, count >= 0)
        return np.asarray(count)

    def _require(self, role: str, understood: Mask) -> None:
        if not understood.all():
            column = self.parts[role]
            cell = self.columns[column].cite(understood.argmin())
            raise ValueError(f"In column {self.names[column]!r}, {cell} is no time; {_OTHER_TIME}.")

    def _days(self) -> tuple[Integers, list[int]]:
        used = [self.parts[role] for role in ("year", "month", "day") if role in self.parts]
        day = self._count("day")
        month = self._count("month") if "month" in self.parts else None
        if "year" in self.parts:
            year = self._count("year")
            year = np.where(year < 100, year + 2000, year)
        else:
            leap = month is not None and ((month == 2) & (day == 29)).any()
            year = np.full_like(day, 2000 if leap else 2001)
        if month is None:
            return midnights(year, np.ones_like(day), np.ones_like(day))[0] + (day - 1) * DAY, used
        days, real = midnights(year, month, day)
        if not real.all():
            line = self.columns[used[0]].lines[real.argmin()]
            raise ValueError(f"The year, month and day on line {line} are not a date.")
        return days, used

    def _time_of_day(
        self, of_day: int | None, days: Integers | None, used: list[int]
    ) -> Clock | None:
        if of_day is not None:
            return self._written(of_day, used)
        role = next((role for role in ("hour", "period", "stamp") if role in self.parts), None)
        if role is None:
            return None
        count, used = self._count(role), [*used, self.parts[role]]
        if role != "period" and count.max() >= 100 and (count % 100 < 60).all():
            return self._clock(used, count // 100 * HOUR + count % 100 * MINUTE)
        if role == "hour":
            return self._hours(count, days, used)
        return self._periods(count, days, DAY, used)

    def _hours(self, hours: Integers, days: Integers | None, used: list[int]) -> Clock:
        """Tell the time by a column of hours, and any finer column beside it."""
        parts, times = self.parts, hours * HOUR
        if "minute" in parts:
            for role in filter(parts.__contains__, ("minute", "second")):
                times, used = times + self._count(role) * _SIZES[role], [*used, parts[role]]
            return self._clock(used, times)
        clock = self._clock(used, times)
        starts = times - HOUR * (clock.ending or hours.max() == 25)
        if "period" not in parts or np.diff(hours).all():
            return replace(clock, times=starts, counted=True, ending=False)
        periods, used = self._count("period"), [*used, parts["period"]]
        if periods.max() > _MOST_PERIODS_IN_AN_HOUR:
            return self._periods(periods, days, DAY, used)
        within = self._periods(periods, starts, HOUR, used)
        return replace(within, times=starts + within.times)

    def _periods(
        self, count: Integers, starts: Integers | None, span: int, used: list[int]
    ) -> Clock:
        """Share a day or an hour out among its numbered periods."""
        count = count - min(count.min(), 1)
        clock = replace(self._clock(used, count), counted=True, ending=False)
        if self.options.slot_minutes is not None:
            return replace(clock, times=count * round(self.options.slot_minutes * MINUTE))
        turns = np.flatnonzero(np.diff(starts)) if starts is not None else np.array([], dtype=int)
        if not turns.size:
            return replace(clock, times=count * SECOND, measured=False)
        lengths, often = np.unique(
            np.maximum(count[turns], count[turns + 1]) + 1, return_counts=True
        )
        periods = int(lengths[often == often.max()].max())
        if span % (periods * MINUTE):
            raise ValueError(
                f"Column {clock.names[-1]!r} counts up to {periods}, which gives no whole number "
                "of minutes for a slot; give --slot-minutes."
            )
        return replace(clock, times=count * (span // periods))

    def _running_count(self) -> Clock:
        """Read one rising number: a Unix time, a spreadsheet's day number, or a plain count."""
        role = next((role for role in ("stamp", *_SIZES, "period") if role in self.parts), None)
        if role is None:
            name = self.names[min(self.parts.values())]
            raise ValueError(f"Column {name!r} gives no even spacing; {_OTHER_TIME}.")
        name, cells = self.names[self.parts[role]], self.columns[self.parts[role]]
        self._require(role, cells.where(is_number))
        count = convert(cells, "comma" if "," in "".join(cells.shapes) else "point")
        self._require(role, np.abs(count) < 1e14)

        def in_seconds(size: int) -> Integers:
            return np.rint(count * size / SECOND).astype(np.int64) * SECOND

        if role in _SIZES:
            return Clock([name], in_seconds(_SIZES[role]), dated=False)
        if role == "stamp" and count.min() > 1e8:
            return _named_clock([name], in_seconds(SECOND if count.min() < 1e11 else 1), utc=True)
        if role == "stamp" and 25_000 < count.min() < 60_000 and (count % 1).any():
            return _named_clock([name], _EXCEL_EPOCH + in_seconds(DAY))
        return Clock([name], np.rint(count * SECOND).astype(np.int64), dated=False, measured=False)
