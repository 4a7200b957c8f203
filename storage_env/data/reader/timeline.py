"""Putting the rows in order, each in its slot of an even clock."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import TypeVar

import numpy as np

from storage_env.data.reader.cells import Integers, Mask, listed
from storage_env.data.reader.clocks import Clock, label
from storage_env.data.reader.daylight import COMMON_ZONES, clock_shifts
from storage_env.data.reader.options import DATE_ORDERS, ReadOptions
from storage_env.data.reader.spacing import on_grid, usual_step
from storage_env.data.reader.stamps import DAY, HOUR, MINUTE

Result = TypeVar("Result")

_AS_THEY_COME = "give --time none and --slot-minutes to take the rows as they come"


class RepeatedTimeError(ValueError):
    """Two rows have one time. The arguments are their places among the rows of data."""


@dataclass(frozen=True)
class Timeline:
    """Row `rows[i]` of the table belongs in slot `slots[i]`. Only rows with a reading are here."""

    rows: Integers
    slots: Integers
    step: int | None  # The length of a slot, if it is known.
    clock: Clock | None = None
    notes: list[str] = field(default_factory=list)
    origin: int = 0  # The time of slot 0, in UTC if the file or `zone` tells that.
    zone: str | None = None  # Whose daylight saving was undone.
    mended: bool = False  # Stamps were rounded, or rows off the grid were dropped.
    date_orders: tuple[str, ...] = ()  # All that fit, if this table alone cannot tell.

    @property
    def absent(self) -> int:
        """How many slots have no row."""
        return int(self.slots[-1]) + 1 - self.slots.size

    def agrees_with(self, other: "Timeline") -> bool:
        """Tell whether both give the same order and spacing."""
        same_order = np.array_equal(self.rows, other.rows)
        return same_order and self.step == other.step and np.array_equal(self.slots, other.slots)


def untimed(present: Mask, options: ReadOptions) -> Timeline:
    """Take the rows as they come."""
    rows = np.flatnonzero(present)
    note = "There is no time column, so rows are taken in the file's order."
    return Timeline(rows, rows - rows[0], _given_step(options), notes=[note])


def find_timeline(
    ways: Sequence[Sequence[Callable[[], Clock]]],
    present: Mask,
    lines: Integers,
    options: ReadOptions,
) -> Timeline:
    """Follow every way to tell the time, and go on only if those that work agree."""
    timelines = _those_that_work(
        partial(_settle_date_order, orders, present, lines, options) for orders in ways
    )
    timelines = [one for one in timelines if not one.mended] or timelines
    # Times in UTC need no guess about daylight saving.
    timelines = [
        one for one in timelines if one.clock and one.clock.offsets is not None
    ] or timelines
    if not all(map(timelines[0].agrees_with, timelines[1:])):
        names = listed(one.clock.names[0] for one in timelines if one.clock)
        raise ValueError(f"The time columns {names} disagree; choose one with --time.")
    return timelines[0] if options.fill or options.slot_minutes else _widened(timelines[0])


def _widened(timeline: Timeline) -> Timeline:
    """Read an hourly series that stands on the first of every four quarter-hour rows as hourly."""
    clock, rows, size = timeline.clock, timeline.rows, int(np.gcd.reduce(timeline.slots))
    step = size * (timeline.step or 0)
    if size < 2 or rows.size < 3 or not (clock and clock.measured and 0 < step <= HOUR):
        return timeline
    if (clock.times[rows] % step).any():
        return timeline
    note = f"Only one row in {size} has a reading, which is taken to cover all {size}."
    return replace(timeline, slots=timeline.slots // size, step=step, notes=[*timeline.notes, note])


def _those_that_work(attempts: Iterable[Callable[[], Result]]) -> list[Result]:
    """Return the results of the attempts that succeed, or raise the first fault if none does."""
    results, faults = [], []
    for attempt in attempts:
        try:
            results.append(attempt())
        except ValueError as fault:
            faults.append(fault)
    if not results:
        raise faults[0]
    return results


def _settle_date_order(
    orders: Sequence[Callable[[], Clock]], present: Mask, lines: Integers, options: ReadOptions
) -> Timeline:
    clocks = _those_that_work(orders)
    if len(clocks) > 1:
        # Swapping day and month tears a run of days into pieces a month apart.
        clocks = [clock for clock in clocks if _is_compact(clock.times)] or clocks
    placed = _those_that_work(partial(_place, clock, present, lines, options) for clock in clocks)
    placed = [one for one in placed if not one.absent] or placed
    # Months are uneven and so never placed, yet the first of each may be what the file means.
    monthly = len(clocks) > 1 and any(_is_monthly(clock.times) for clock in clocks)
    if monthly or not all(map(placed[0].agrees_with, placed[1:])):
        choices = " or ".join(f"--date-order {clock.date_order}" for clock in clocks)
        raise ValueError(
            f"The dates in {clocks[0].names[0]!r} can be read in more than one order, with "
            f"different spacing; give {choices}."
        )
    fitting = tuple(str(one.clock.date_order) for one in placed if one.clock)
    return replace(placed[0], date_orders=fitting) if len(placed) > 1 else placed[0]


def _is_compact(times: Integers) -> bool:
    """Tell whether about half of the days spanned have a row, or the rows are evenly apart."""
    days = np.unique(times // DAY)
    if np.ptp(days) < 2 * days.size + 7:
        return True
    return days.size == times.size and (_is_monthly(times) or np.ptp(np.diff(days)) == 0)


def _is_monthly(times: Integers) -> bool:
    steps = np.abs(np.diff(times))
    return bool(steps.size and ((steps >= 28 * DAY) & (steps <= 31 * DAY)).all())


def _given_step(options: ReadOptions) -> int | None:
    return None if options.slot_minutes is None else round(options.slot_minutes * MINUTE)


def _with_late_midnights(clock: Clock) -> Clock:
    """Read 00:00 as 24:00 where it follows the late evening of its own date."""
    steps = np.diff(clock.times)
    if not steps.size or np.ptp(steps) < DAY // 2:
        return clock
    forwards = np.sign(steps).sum() >= 0
    since_previous = np.insert(steps, 0, 0) if forwards else np.append(-steps, 0)
    late = (
        (clock.times % DAY == 0)
        & (since_previous == (usual_step(clock.times) or 0) - DAY)
        & (since_previous < 0)
    )
    return replace(clock, times=clock.times + DAY * late, ending=True) if late.any() else clock


def _place(clock: Clock, present: Mask, lines: Integers, options: ReadOptions) -> Timeline:
    clock = _with_late_midnights(clock)
    order = f", {DATE_ORDERS[clock.date_order]}" if clock.date_order else ""
    notes = [f"Time is read from {listed(clock.names)}{order}."]
    times = clock.times if clock.offsets is None else clock.times - clock.offsets
    rows, steps = np.arange(times.size), np.diff(times)
    even = steps.size and steps.min() == steps.max() > 0 and not times[0] % MINUTE
    if even and present.all() and not options.timezone:
        step = _slot_length(clock, int(steps[0]), options)
        return Timeline(rows, rows, step, clock, notes, int(times[0]))

    mended = on_grid(times, present, lines, notes) if clock.measured else None
    if mended:
        clock, rows = replace(clock, times=clock.times + mended[0] - times), rows[mended[1]]
        times = mended[0][rows]
    if np.sign(steps).sum() < 0:
        rows, times = rows[::-1], times[::-1]
        notes.append("The newest row comes first, so the order was reversed.")
    zone = None
    if clock.offsets is None and clock.dated and clock.measured:
        times, zone = _without_daylight_saving(clock, rows, present[rows], options.timezone, notes)
    step = usual_step(np.sort(times, kind="stable"))
    rows, times = rows[present[rows]], times[present[rows]]
    if (backwards := np.diff(times) < 0).any():
        if not clock.dated:
            raise ValueError(
                f"The time goes back on line {lines[rows[backwards.argmax() + 1]]}, and no date "
                f"shows where that row belongs; {_AS_THEY_COME}."
            )
        by_time = np.argsort(times, kind="stable")
        rows, times = rows[by_time], times[by_time]
        notes.append("The rows were out of order, and were sorted by time.")
    single = _without_repeats(rows, times, options, notes)
    rows, times = rows[single], times[single]
    slots, rest = np.divmod(times - times[0], step or 1)
    if step and rest.any():
        length = f" of {step / MINUTE:g} minutes" if clock.measured else ""
        raise ValueError(
            f"The times are not evenly spaced: line {lines[rows[rest.astype(bool).argmax()]]} is "
            f"off the usual step{length}; keep one spacing, or {_AS_THEY_COME}."
        )
    step = _slot_length(clock, step, options)
    return Timeline(rows, slots, step, clock, notes, int(times[0]), zone, bool(mended))


def _slot_length(clock: Clock, step: int | None, options: ReadOptions) -> int | None:
    """Return the step between rows as the length of a slot, unless something contradicts it."""
    given = _given_step(options)
    if not (clock.measured and step):
        return given or clock.interval
    apart = f"the file's times are {step / MINUTE:g} minutes apart"
    if given not in (None, step):
        raise ValueError(
            f"slot_minutes is {options.slot_minutes:g}, but {apart}; "
            "for longer slots, use --resample-minutes."
        )
    if clock.interval and 2 * clock.interval <= step:
        raise ValueError(
            f"The first interval is {clock.interval / MINUTE:g} minutes long, but {apart}; "
            f"export every interval, or {_AS_THEY_COME}."
        )
    return step


def _without_daylight_saving(
    clock: Clock, rows: Integers, present: Mask, timezone: str | None, notes: list[str]
) -> tuple[Integers, str | None]:
    """Return the times of these rows in UTC and the zone, if its rule makes them more even."""
    times = clock.times[rows]
    step = usual_step(np.sort(times, kind="stable"))
    if (step or 0) > HOUR:
        return times, None
    step = min(usual_step(np.sort(times[present], kind="stable")) or HOUR, HOUR)

    def uneven(candidate: Integers) -> int:
        return int(np.count_nonzero(np.diff(np.sort(candidate[present], kind="stable")) != step))

    best, fewest = times, uneven(times) if timezone is None else times.size + 1
    found = None
    numbered_days = [clock.days[rows]] if clock.counted and clock.days is not None else []
    for zone in [timezone] if timezone else COMMON_ZONES:
        for days in [None, *numbered_days]:
            if fewest:
                steady = times - clock_shifts(times, present, zone, days)
                if (count := uneven(steady)) < fewest:
                    best, fewest, found = steady, count, zone
    shifts = (times - best)[present]
    if (moved := np.flatnonzero(np.diff(shifts[order := np.argsort(best[present])]))).size:
        dates = [label(time, True)[:10] for time in times[present][order[moved[:4]]]]
        notes.append(
            f"The clock changes for daylight saving on {', '.join(dates)}"
            f"{' and later' * (moved.size > 4)}, by the rule of {found}; if it does not, give "
            "--timezone UTC."
        )
        if (np.diff(shifts)[np.diff(times[present]) == 0] < 0).any():
            notes.append(
                "Of two rows with one time in the repeated hour, the first is the earlier."
            )
    return best, found


def _without_repeats(
    rows: Integers, times: Integers, options: ReadOptions, notes: list[str]
) -> Mask:
    differs = np.diff(times) != 0
    if differs.all():
        return np.ones(times.size, dtype=bool)
    if options.repeated is None:
        raise RepeatedTimeError(*sorted(rows[differs.argmin() :][:2]))
    notes.append(
        f"Dropped {(~differs).sum()} rows with a repeated time, keeping the {options.repeated}."
    )
    starts = np.flatnonzero(np.concatenate([[True], differs]))
    pick = np.minimum if options.repeated == "first" else np.maximum
    return np.isin(rows, pick.reduceat(rows, starts))
