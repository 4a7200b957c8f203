"""Which columns tell the time, and what time they give each row."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace

import numpy as np

from storage_env.data.reader.cells import Cells, Integers
from storage_env.data.reader.layout import Layout, fold
from storage_env.data.reader.numbers import is_number
from storage_env.data.reader.options import ReadOptions, as_names
from storage_env.data.reader.stamps import (
    DAY,
    HOUR,
    MINUTE,
    SECOND,
    Stamps,
    is_stamp,
    midnights,
    month_number,
    parse_stamps,
)

_QUALIFIER = r"(?:(?:delivery|settlement|trading|trade|opr|operating|dispatch|local|utc) ?)?"
_SUFFIX = (
    r"(?: ?(?:number|no|id|index|of day|of year|ending|end|beginning|start|utc|local|\(.*\)))*"
)
# What a column of plain numbers counts, by its name.
_ROLES = {
    role: re.compile(f"{_QUALIFIER}(?:{names}){_SUFFIX}")
    for role, names in {
        "year": "year|yr|yyyy|jahr|année|año",
        "month": "month|mo|mon|monat|mois|mes",
        "day": "day|dy|dd|tag|jour|día",
        "hour": "hours?|hr|hh|he|stunde|heure|hora",
        "minute": "minutes?|min",
        "second": "seconds?|sec",
        "period": "period|interval|slot|step|time ?step|periode|isp",
        "stamp": r"(?:date|time|stamp|datum|zeit|uhrzeit|fecha|epoch|unix|ts|t|ms|s| )+",
    }.items()
}
_ENDING = re.compile(r"\b(end|ending|he|bis)\b|hourending")
_EXCEL_EPOCH = -25_569 * DAY


@dataclass(frozen=True)
class Clock:
    """A time for each row, as the file writes it."""

    names: list[str]
    times: Integers
    dated: bool = True
    offsets: Integers | None = None  # From UTC, where the file gives them.
    counted: bool = False  # Hours or periods of a day are numbered, so a long day has more.
    measured: bool = True  # False if `times` only counts rows, in a unit that the file omits.
    ending: bool = False  # Each time is the end of its slot.
    date_order: str | None = None


def time_columns(layout: Layout, values: list[int], options: ReadOptions) -> dict[int, str]:
    """Return the role of each column that bears on the time, judging by the first rows."""
    chosen = as_names(options.time)
    if chosen == ("none",):
        return {}
    roles = {}
    for column in [layout.find(name) for name in chosen] or range(len(layout.names)):
        role = None if column in values else _role(layout.names[column], layout.sample_of(column))
        if role or chosen:
            roles[column] = role or "stamp"
    written = {i: role for i, role in roles.items() if role == "written"}
    if not chosen and any(re.search(r"\d[-/. ].*\d:\d\d", layout.sample_of(i)[0]) for i in written):
        # Beside full stamps, only an hour or a period can add anything: the dates may be midnights.
        return {i: role for i, role in roles.items() if role in ("written", "hour", "period")}
    return roles


def _words(name: str) -> str:
    return fold(re.sub(r"[_/&.-]", " ", name))


def _role(name: str, sample: list[str]) -> str | None:
    if not sample:
        return None
    if 2 * sum(is_stamp(cell) and not is_number(cell) for cell in sample) >= len(sample):
        return "written"
    role = next((role for role, names in _ROLES.items() if names.fullmatch(_words(name))), None)
    # A column "Day" may hold the names of weekdays, and "Period" may say peak or off-peak.
    return role if role == "month" or any(map(str.isdigit, "".join(sample[:3]))) else None


def clocks(
    roles: Mapping[int, str], columns: Mapping[int, Cells], names: list[str], options: ReadOptions
) -> list[list[Callable[[], Clock]]]:
    """Return each way to tell the time, as one function for each order of day and month.

    A function raises ValueError if its reading is impossible.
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
    full = [i for i in dated if stamps[i].times_of_day().any() and np.ptp(stamps[i].times_of_day())]
    if faults and not full:
        raise faults[0]
    builder = _Builder(columns, names, stamps, parts, options)
    if full:
        return [builder.from_stamps(i, None) for i in full]
    of_day = next((i for i in stamps if i not in dated), None)
    if dated:
        return [builder.from_stamps(i, of_day) for i in dated]
    return [[lambda: builder.from_parts(of_day)]]


def _is_compact_date(cells: Cells) -> bool:
    """Tell 2024013112 from a Unix time, which starts with 20 only from the year 2033."""
    return bool(cells.where(is_stamp).all()) and cells.text[0].strip().startswith(("19", "20"))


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
    options: ReadOptions

    def from_stamps(self, column: int, of_day: int | None) -> list[Callable[[], Clock]]:
        """Tell the time by a column of dates, which may hold the time of day as well."""
        stamps = self.stamps[column]
        orders = stamps.date_orders()
        if self.options.date_order and len(orders) > 1:
            orders = [self.options.date_order]

        def build(order: str) -> Clock:
            own = self._written(column)
            if np.ptp(own.times) == 0:
                own = self._time_of_day(of_day, stamps.dates(order), [column]) or own
            said = order if stamps.has["first"].any() else None
            return replace(own, times=stamps.dates(order) + own.times, date_order=said)

        return [lambda order=order: build(order) for order in orders]  # type: ignore[misc]

    def from_parts(self, of_day: int | None) -> Clock:
        """Tell the time by columns of plain numbers, or by the time of day alone."""
        if "day" in self.parts:
            days, used = self._days()
            clock = self._time_of_day(of_day, days, used) or self._clock(used, np.zeros_like(days))
            return replace(
                clock, times=days + clock.times, dated="year" in self.parts and len(used) > 1
            )
        hours_of_day = "hour" in self.parts and self._count("hour").max() <= 25
        if of_day is not None or hours_of_day:
            clock = self._time_of_day(of_day, None, [])
            assert clock is not None
            # Each step is taken the short way round the dial.
            steps = (np.diff(clock.times) + DAY // 2 - 1) % DAY - DAY // 2 + 1
            times = clock.times[0] + np.concatenate([[0], np.cumsum(steps)])
            return replace(clock, times=times, dated=False)
        return self._running_count()

    def _clock(self, used: list[int], times: Integers) -> Clock:
        names = [self.names[i] for i in used]
        words = _words(" ".join(names))
        utc = re.search(r"\b(utc|gmt)\b|(utc|gmt)$", words)
        ending = bool(_ENDING.search(words)) or times.max() == DAY
        return Clock(names, times, offsets=np.zeros_like(times) if utc else None, ending=ending)

    def _written(self, column: int, dates: list[int] | None = None) -> Clock:
        stamps = self.stamps[column]
        clock = self._clock([*(dates or []), column], stamps.times_of_day())
        offsets = stamps.offsets()
        return clock if offsets is None else replace(clock, offsets=offsets)

    def _count(self, role: str) -> Integers:
        """Read a column of whole numbers, which may be written as HE01, 02* or 00 - 01."""
        cells = self.columns[self.parts[role]]
        counts = {}
        for text in dict.fromkeys(cells.text):
            match = re.fullmatch(
                r"\s*(?:HE?\s*)?(\d{1,15})(?:[.,]0+|\s*[-–]\s*\d+|\s*[a-z*]*)\s*", text, re.I
            )
            count = int(match[1]) if match else month_number(text) if role == "month" else None
            if count is None:
                raise ValueError(
                    f"In column {self.names[self.parts[role]]!r}, "
                    f"{cells.cite((cells.text == text).argmax())} is not understood as a time; "
                    "name other columns with --time, or give --time none and --slot-minutes."
                )
            counts[text] = count
        return np.array([counts[text] for text in cells.text], dtype=np.int64)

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
        parts = self.parts
        role = next((role for role in ("hour", "period", "stamp") if role in parts), None)
        if role is None:
            return None
        count, used = self._count(role), [*used, parts[role]]
        if role == "period":
            return self._periods(count, days, DAY, used)
        if count.max() >= 100 and (count % 100 < 60).all():
            return self._clock(used, count // 100 * HOUR + count % 100 * MINUTE)
        if role == "stamp":
            return self._periods(count, days, DAY, used)
        clock = replace(self._clock(used, count * HOUR), counted=True)
        from_one = clock.ending or count.max() == 25
        if "minute" in parts:
            finer = [
                (role, size)
                for role, size in (("minute", MINUTE), ("second", SECOND))
                if role in parts
            ]
            times = clock.times + sum(self._count(role) * size for role, size in finer)
            return self._clock([*used, *(parts[role] for role, _ in finer)], times)
        starts = clock.times - HOUR * from_one
        if "period" in parts and (np.diff(count) == 0).mean() >= 0.4:
            periods, used = self._count("period"), [*used, parts["period"]]
            if (
                periods.max() > 12
                or np.unique(periods[count == count[0]]).size < np.unique(periods).size / 4
            ):
                return self._periods(periods, days, DAY, used)
            inner = self._periods(periods, starts, HOUR, used)
            return replace(inner, times=starts + inner.times)
        return replace(clock, times=starts, ending=False)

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
        roles = ("stamp", "hour", "minute", "second", "period")
        role = next((role for role in roles if role in self.parts), None)
        if role is None:
            raise ValueError(
                f"Column {self.names[min(self.parts.values())]!r} gives no even spacing; "
                "name other columns with --time, or give --time none and --slot-minutes."
            )
        column = self.parts[role]
        try:
            count = np.array([text.replace(",", ".") for text in self.columns[column].text], float)
        except ValueError:
            count = self._count(role).astype(float)
        if not (np.abs(count) < 1e14).all():
            raise ValueError(f"Column {self.names[column]!r} is not a time; give --time.")
        clock = Clock([self.names[column]], np.rint(count * SECOND).astype(np.int64), dated=False)
        if role == "stamp" and count.min() > 1e8:
            times = clock.times if count.min() < 1e11 else clock.times // SECOND
            return replace(clock, times=times, dated=True, offsets=np.zeros_like(times))
        if (
            role == "stamp"
            and 25_000 < count.min() < 60_000
            and "dat" in fold(clock.names[0]) + "dat" * bool((count % 1).any())
        ):
            seconds = np.rint(count * DAY / SECOND).astype(np.int64)
            return replace(clock, times=_EXCEL_EPOCH + seconds * SECOND, dated=True)
        size = {"hour": HOUR, "minute": MINUTE, "second": SECOND}.get(role)
        if size is None:
            return replace(clock, measured=False)
        return replace(clock, times=np.rint(count * size / SECOND).astype(np.int64) * SECOND)
