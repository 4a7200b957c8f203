"""Everywhere that a table may give a column's unit."""

import re
from collections.abc import Sequence

import numpy as np

from storage_env.checks import Floats
from storage_env.data.reader.cells import Mask
from storage_env.data.reader.decoding import fold
from storage_env.data.reader.layout import Layout, cell_of, is_label, text_of
from storage_env.data.reader.matrix import Row
from storage_env.data.reader.numbers import currency_signs, is_missing, is_number
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.units import (
    POWER_UNITS,
    UNIT_HEADING,
    Unit,
    find_unit,
    is_unit,
    sizes_in,
    stated_size,
)

_FACTOR_HEADING = re.compile(r"(?i)multipl\w*|scal(e|ing)( factor)?|fa[ck]tor|乗率|倍率")
# A remark that gives an amount, such as a plant's size, does not say what the readings are in.
_AMOUNT = re.compile(
    r"(?i)capacity|rated|installed|peak|[:=] *\d+(?![\d^]|e\d)"
    r"|(?<![x×^e\d.,])(?<!in )[1-9]\d* ?[kmg]w"
)


def unit_of(
    layout: Layout,
    column: int,
    data: Mask,
    times: Sequence[int],
    remarks: Sequence[Row],
    other_titles: Sequence[Row],
    slot_hours: float | None,
    options: ReadOptions,
    notes: list[str],
) -> tuple[Unit, Floats | float]:
    """Return the unit, and what turns each row of data into it where a column mixes several."""
    if options.unit:
        size = stated_size(options.unit, slot_hours)
        if size is None:
            raise ValueError(f"The unit {options.unit!r} does not fit the length of a slot.")
        return Unit(size.name, size=size), 1.0
    name = layout.names[column]
    cells, factors = _in_a_column(layout, column, data, slot_hours, notes)
    texts = [value for _, value in options.conditions] + [layout.names[i] for i in times]
    texts += {re.sub(r"[\d:]+", " ", layout.header.cells[i]) for i in layout.spread}
    hints = _factor_columns(layout)
    # A later table with no title of its own falls under the file's.
    inherited = (
        [] if layout.titles else [row for row in other_titles if row.line < layout.header.line]
    )
    hints += [text_of(row) for row in other_titles]
    for row in [*layout.titles, *inherited, *layout.subheaders, *remarks]:
        cell, filled = cell_of(row, column), list(filter(str.strip, row.cells))
        of_units = any(map(is_unit, filled)) or UNIT_HEADING.match(filled[0])
        in_columns = row in layout.subheaders or (
            column and len(row.cells) == len(layout.names) and sum(map(is_unit, filled)) > 1
        )
        if not in_columns:
            declared = UNIT_HEADING.fullmatch(filled[0].strip()) and filled[1:]
            text = f"{filled[0]}: {filled[1]}" if declared else text_of(row)
            about_others = _mentions(text, layout.names) and not _mentions(text, [name])
            amount = not declared and (any(map(is_number, filled)) or _AMOUNT.search(text))
            (hints if amount or about_others else texts).append(text)
        elif of_units and is_label(cell) and cell.strip("-=_ "):
            cells.append(cell)
        else:
            texts.append(cell)
    cells += currency_signs(layout.sample_of(column))
    usual = POWER_UNITS[options.power_unit]
    return find_unit(name, cells, texts, hints, slot_hours, usual, notes), factors


def labels_of(layout: Layout, column: int, data: Mask, remarks: Sequence[Row]) -> tuple[str, ...]:
    """Return a column's whole heading, and then other text that may give its unit."""
    heading = [layout.names[column], *(cell_of(row, column) for row in layout.subheaders)]
    heading += currency_signs(layout.body.column(column)[data].shapes)
    beside = [
        cell
        for i in range(len(layout.names))
        if any(map(is_label, layout.sample_of(i)[:1]))
        for cell in layout.body.column(i)[data].shapes
    ]
    return " ".join(heading), *beside, *map(text_of, [*layout.titles, *remarks])


def _mentions(text: str, names: Sequence[str]) -> bool:
    words = set(re.findall(r"\w+", fold(text)))
    return any(fold(name) in words - {"time", "date", "hour", "day", "unit"} for name in names)


def _factor_columns(layout: Layout) -> list[str]:
    """Describe each column of multipliers other than 1, which may or may not be applied already."""
    columns = [i for i, name in enumerate(layout.names) if _FACTOR_HEADING.fullmatch(name)]
    return [
        f"multiplier {cell}" for i in columns for cell in set(layout.sample_of(i)) - {"1", "1.0"}
    ]


def _in_a_column(
    layout: Layout, column: int, data: Mask, slot_hours: float | None, notes: list[str]
) -> tuple[list[str], Floats | float]:
    """Read the nearest column of units, by preference the next one to the right."""
    names = layout.names
    found = [
        i
        for i, name in enumerate(names)
        if (sample := layout.sample_of(i)[:10])
        and (
            any(map(sizes_in, filter(is_unit, sample)))
            or (UNIT_HEADING.fullmatch(name) and not sizes_in(names[column]))
        )
    ]
    if not found:
        return [], 1.0
    nearest = min(
        found,
        key=lambda i: (
            i < column if found[-1] > column and found[0] > 1 else False,
            abs(i - column),
        ),
    )
    codes, texts = layout.body.column(nearest)[data].distinct()
    given = [text for text in texts if not is_missing(text)]
    between = range(min(nearest, column) + 1, max(nearest, column))
    if sizes_in(names[column]) and any(
        is_number(cell) for i in between for cell in layout.sample_of(i)[:1]
    ):
        return [], 1.0
    sizes = (
        [stated_size(text if text in given else given[0], slot_hours) for text in texts]
        if given
        else []
    )
    known = [size for size in sizes if size]
    if len(set(sizes)) < 2:
        return given[:1], 1.0
    if len(known) < len(sizes) or len({size.energy for size in known}) > 1:
        raise ValueError(
            f"Column {names[nearest]!r} mixes the units {', '.join(map(repr, given[:5]))}; pick "
            "one with --where, or give --unit if it holds no units."
        )
    notes.append(f"{names[nearest]!r} mixes units, so each row was converted to {known[0].name}.")
    return [known[0].name], np.array([size.megawatts / known[0].megawatts for size in known])[codes]
