"""Columns as series in time: joining the parts of one, and lining several up."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from storage_env.checks import Floats
from storage_env.data.reader.cells import Integers, Mask, counted
from storage_env.data.reader.clocks import label
from storage_env.data.reader.stamps import MINUTE
from storage_env.data.reader.units import Unit

_ARRAYS = ("values", "instants", "starts", "lines", "files")


@dataclass(frozen=True)
class Series:
    """The readings of one column, oldest first and perhaps with gaps.

    `instants` tell when each slot begins on a clock that never jumps, and `starts` by the file's
    own. Without a clock (`timed` is False), both count slots.
    """

    name: str
    unit: Unit
    step: int | None
    timed: bool
    dated: bool
    ending: bool  # The file stamps each slot with its end.
    zone: str | None  # The time zone of the local clock, if it is given or shows.
    in_utc: bool  # `instants` are known to be UTC.
    labels: tuple[tuple[str, ...], ...]  # What each table says of a column that is no power.
    codes: tuple[float, ...]  # Numbers that were taken to mark a missing value.
    values: Floats
    instants: Integers
    starts: Integers
    lines: Integers
    files: NDArray[np.object_]  # Each reading's file, or "" if there is only one.

    def __getitem__(self, rows: Mask | Integers | slice) -> Self:
        return replace(self, **{name: getattr(self, name)[rows] for name in _ARRAYS})

    @property
    def stride(self) -> int:
        """How far the instants of neighbouring slots are apart."""
        return self.step if self.timed and self.step else 1

    def place(self, row: int | np.integer) -> str:
        """Say where a reading stands, after the word "line"."""
        return f"{self.lines[row]}{f' of {self.files[row]}' if self.files[row] else ''}"

    def span(self) -> str:
        """Say what time the series covers."""
        return f"from {label(self.starts[0], self.dated)} to {label(self.starts[-1], self.dated)}"


def join(parts: Sequence[Series], repeated: str | None, notes: list[str]) -> Series:
    """Make one series of its parts from several tables, which may come in any order."""
    first = parts[0]
    if len(parts) == 1:
        return first
    steps = [part for part in parts if part.step] or [first]
    for part in parts:
        both = (
            f"Column {first.name!r} is in the tables at lines {first.place(0)} and {part.place(0)}"
        )
        if (not part.dated and part is not first) or not (first.dated or part is first):
            raise ValueError(f"{both}, with no dates to join them by; keep one of them.")
        if part.step not in (None, steps[0].step) or (
            (part.instants[0] - first.instants[0]) % steps[0].stride
        ):
            raise ValueError(f"{both}, whose slots differ in length or phase; keep one spacing.")
    step = steps[0].step
    parts = _in_one_unit(parts, step, notes)
    arrays: dict[str, Any] = {
        name: np.concatenate([getattr(part, name) for part in parts]) for name in _ARRAYS
    }
    labels = tuple(each for part in parts for each in part.labels)
    whole = replace(parts[0], step=step, timed=step is not None, labels=labels, **arrays)
    whole = whole[np.argsort(whole.instants, kind="stable")]
    notes.append(f"Joined {len(parts)} parts of {first.name!r} by time, {whole.span()}.")
    if step is None:
        raise ValueError("No table gives the length of a slot; give --slot-minutes.")
    again = np.diff(whole.instants) == 0
    if not again.any():
        return whole
    differ = again & ~np.isclose(whole.values[:-1], whole.values[1:], rtol=1e-12, atol=0)
    if differ.any() and repeated is None:
        row = differ.argmax()
        raise ValueError(
            f"Lines {whole.place(row)} and {whole.place(row + 1)} overlap in time with different "
            f"values of {first.name!r}; keep one with --repeated first or last, or name a single "
            "file's column as FILE:COLUMN."
        )
    kept = f"{differ.sum()} differ, and the {repeated} was kept" if differ.any() else "they agree"
    overlap = whole[np.flatnonzero(again)].span()
    notes.append(f"The parts overlap in {counted(again.sum(), 'slot')} {overlap}; {kept}.")
    return whole[np.append(~again, True) if repeated == "last" else np.insert(~again, 0, True)]


def _in_one_unit(parts: Sequence[Series], step: int | None, notes: list[str]) -> list[Series]:
    first = parts[0]
    if len({part.unit.name for part in parts}) == 1:
        unit = next((part.unit for part in parts if part.unit.doubt), first.unit)
        return [replace(part, unit=unit) for part in parts]
    names = " and ".join(dict.fromkeys(part.unit.name or "no clear unit" for part in parts))
    if not all(part.unit.name and not part.unit.doubt for part in parts):
        raise ValueError(
            f"The parts of {first.name!r} give {names}; name the unit in every header, or give "
            "--unit if all have the same."
        )
    notes.append(f"The parts of {first.name!r} are in {names}, and were converted to the first.")
    hours = step and step / (60 * MINUTE)
    factors = [part.unit.to_megawatts(hours) / first.unit.to_megawatts(hours) for part in parts]
    return [
        replace(part, unit=first.unit, values=part.values * factor)
        for part, factor in zip(parts, factors, strict=True)
    ]


def line_up(columns: Sequence[Series], notes: list[str]) -> list[Series]:
    """Cut the columns to the span from the first to the last slot that all of them have."""
    first = columns[0]
    if all(np.array_equal(first.instants, other.instants) for other in columns[1:]):
        return list(columns)
    longest = max(columns, key=lambda column: column.stride)
    columns = [_in_slots_of(longest, column, notes) for column in columns]
    shared = reduce(
        lambda ours, theirs: np.intersect1d(ours, theirs, assume_unique=True),
        (column.instants for column in columns),
    )
    if not shared.size:
        spans = [
            f"{one.name!r}{f' {one.span()}' * one.timed}" for one in columns if one.values.size
        ]
        raise ValueError(f"No slot has a reading in all of these: {', '.join(spans)}.")
    cut = [one[(one.instants >= shared[0]) & (one.instants <= shared[-1])] for one in columns]
    for whole, part in zip(columns, cut, strict=True):
        if lost := whole.values.size - part.values.size:
            span = f", {cut[0].span()}" * first.timed
            notes.append(
                f"Left out {counted(lost, 'reading')} of {whole.name!r} beyond the time that all "
                f"columns share{span}."
            )
    return cut


def _in_slots_of(coarse: Series, fine: Series, notes: list[str]) -> Series:
    """Gather shorter slots into longer ones, of which any with a part missing is left out."""
    since = fine.instants - coarse.instants[0]
    if fine.step is None:
        return replace(fine, step=coarse.step, timed=coarse.timed)
    if coarse.stride % fine.stride or since[0] % fine.stride:
        raise ValueError(
            f"The slots of {fine.name!r} ({fine.span()}) do not line up with those of "
            f"{coarse.name!r} ({coarse.span()}); export both with the same times."
        )
    if (size := coarse.stride // fine.stride) == 1:
        return fine
    _, firsts, counts = np.unique(since // coarse.stride, return_index=True, return_counts=True)
    sums = np.add.reduceat(fine.values, firsts)
    energy = fine.unit.size.energy
    notes.append(
        f"{'Summed' if energy else 'Averaged'} each {size} readings of {fine.name!r}, to match "
        f"the slots of {coarse.stride / MINUTE:g} minutes in {coarse.name!r}."
    )
    values = sums if energy else sums / size
    return replace(fine[firsts], step=coarse.step, values=values)[counts == size]
