"""A meter's running total, which must not be read as the energy of each slot."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from storage_env.data.reader.cells import counted
from storage_env.data.reader.series import Series
from storage_env.data.reader.units import Unit

_NAMED = re.compile(
    r"(?i)meter(?!ed)|[ck]umul|running|lifetime|register|counter|z[äa]e?hler|stand\b|compteur|index"
    r"|累[計计积]|積算|показани"
)
# How often a column must rise before it is taken for a total.
_RISES_IF_NAMED, _RISES, _RISES_IF_POWER = 2, 8, 48


def _keeps_rising(series: Series) -> int:
    """Count the rises, or return 0 if the readings fall other than at a rare reset."""
    changes = np.diff(series.values)
    rises, falls = np.count_nonzero(changes > 0), changes < 0
    to_zero = (np.abs(series.values[1:][falls]) <= 0.2 * series.values[:-1][falls]).all()
    return int(rises) if falls.sum() * (6 if to_zero else 20) <= rises else 0


def _looks_like_a_total(series: Series) -> bool:
    if not (rises := _keeps_rising(series)):
        return False
    power = series.unit.name and not series.unit.size.energy
    if _NAMED.search(series.name) and not power:
        return rises >= _RISES_IF_NAMED
    changes = np.diff(series.values)
    rates = changes / np.diff(series.instants)
    # A straight line is more likely a made-up ramp than a meter.
    straight = any(np.allclose(each[each > 0], each.max(), atol=0) for each in (changes, rates))
    # A smooth series rises for long, too, but then falls in a run.
    smooth = ((rates[1:] < 0) & (rates[:-1] < 0)).any()
    return rises >= (_RISES_IF_POWER if power else _RISES) and not straight and not smooth


def without_totals(
    columns: Sequence[Series], differences: bool | None, notes: list[str]
) -> list[Series]:
    """Take the differences of running totals, or refuse them if not told what to do."""
    if differences is None:
        for series in filter(_looks_like_a_total, columns):
            raise ValueError(
                f"Column {series.name!r} keeps rising, as a meter's running total does; give "
                "--differences to use the rise in each slot, or --no-differences if it is none."
            )
    if not (differences and columns):
        return list(columns)
    totals = [bool(_keeps_rising(one)) or not np.ptp(one.values) for one in columns]
    if not any(totals):
        raise ValueError(
            f"--differences is for a meter's running total, but {columns[0].name!r} often falls."
        )
    return [
        _differences(one, notes) if total else one
        for one, total in zip(columns, totals, strict=True)
    ]


def _differences(series: Series, notes: list[str]) -> Series:
    """Give each slot the rise from its own reading to the next. A gap or a reset hides that."""
    rises = np.diff(series.values)
    known = (rises >= 0) & (np.diff(series.instants) == series.stride)
    if not known.any():
        raise ValueError(f"Column {series.name!r} has no two readings one slot apart.")
    notes.append(
        f"{series.name!r} is a running total, so each slot has its rise to the next reading."
    )
    if (falls := rises < 0).any():
        notes.append(
            f"It falls {counted(falls.sum(), 'time')}, first on line "
            f"{series.place(falls.argmax() + 1)}; the slot of such a reset is missing."
        )
    unit = series.unit
    if not (unit.size.energy or unit.doubt):
        doubt = f"The running total {series.name!r} needs a unit of energy, such as --unit kWh."
        unit = Unit(unit.name, doubt)
        notes.append(doubt)
    # Decimals that were exact in the file are so again after the subtraction.
    digits = 14 - int(np.log10(np.abs(series.values).max() + 1))
    late = series.stride * series.ending
    earlier = series[:-1]
    return replace(
        earlier,
        unit=unit,
        values=rises.round(digits),
        instants=earlier.instants + late,
        starts=earlier.starts + late,
    )[known]
