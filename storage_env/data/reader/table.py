"""Telling the rows of data from blank rows, comments, repeated headers and footers."""

import re
from collections.abc import Sequence

import numpy as np

from storage_env.data.reader.cells import Cells, Integers, Mask, shape_of, shorten
from storage_env.data.reader.grids import Body
from storage_env.data.reader.layout import Layout, fold, is_comment, listed
from storage_env.data.reader.numbers import is_missing, is_number
from storage_env.data.reader.options import ReadOptions, as_names
from storage_env.data.reader.stamps import is_stamp

_SUMMARY = re.compile(
    r"\W*(grand |sub)?(totals?|sum(me)?|gesamt|mean|average|avg|min(imum)?|max(imum)?|count)\b",
    re.IGNORECASE,
)


def data_rows(
    layout: Layout,
    values: Sequence[int],
    times: Sequence[int],
    options: ReadOptions,
    notes: list[str],
) -> dict[int, Cells]:
    """Return the value and time columns, with only the rows that are data."""
    conditions = [_condition(layout, text) for text in as_names(options.where)]
    overflow = len(layout.names)
    wanted = {0, overflow, *values, *times, *(column for column, _ in conditions)}
    body = layout.grid.body(layout.first_line, sorted(wanted))
    columns, lines = body.columns, body.columns[0].lines

    blank = ~_any([columns[i].where(str.strip) for i in {0, *values, *times}])
    comments = columns[0].where(is_comment)
    headers = _repeats_of_header(layout, columns, values[0])
    numbered = _any([columns[i].where(is_number) for i in values])
    if times:
        timed = _any([columns[i].where(_is_time) for i in times])
        data = (timed | numbered) & ~comments & ~headers
        footer = _timed_footer(columns[0], columns[times[0]], data, timed)
        remarks = ~data & ~blank & ~comments & ~headers
    else:
        data = ~blank & ~comments & ~headers
        footer = _untimed_footer(columns[0], columns[values[0]], data, numbered)
        remarks = np.zeros_like(data)
    data &= ~footer
    if not data.any():
        raise ValueError(f"Column {layout.names[values[0]]!r} holds no readings.")
    _check_widths(layout, body, data, numbered, notes)
    if not times:
        data |= _blank_readings(blank, data, lines, options)

    for kind, rows in (
        ("comment", comments & ~headers),
        ("repeated header", headers),
        ("footer or remark", footer | remarks),
    ):
        if rows.any():
            example = next(filter(str.strip, (c.text[rows.argmax()] for c in columns.values())))
            notes.append(f"Skipped {describe_lines(lines[rows])} ({kind}): {shorten(example)}.")
    if (blank & ~data).any():
        notes.append(f"Skipped {describe_lines(lines[blank & ~data])} (blank).")
    for column, value in conditions:
        data = _select(columns[column], data, layout.names[column], value, notes)
    return {i: columns[i] if data.all() else columns[i][data] for i in {*values, *times}}


def describe_lines(lines: Integers | Sequence[int]) -> str:
    """Name a few lines, or count many."""
    if len(lines) == 1:
        return f"line {lines[0]}"
    if lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    return f"{len(lines)} lines from line {lines[0]} to {lines[-1]}"


def _any(masks: Sequence[Mask]) -> Mask:
    return np.asarray(np.logical_or.reduce(masks))


def _is_time(shape: str) -> bool:
    return (
        is_stamp(shape) or is_number(shape) or bool(re.fullmatch(r"\s*(HE?\s*)?00?\W*0*\w?", shape))
    )


def _repeats_of_header(layout: Layout, columns: dict[int, Cells], column: int) -> Mask:
    """Find the header again further down, as in exports that were joined end to end."""
    cells = columns[column]
    repeats = np.zeros(len(cells), dtype=bool)
    for row in [layout.header, *layout.subheaders]:
        label = row.cells[column] if column < len(row.cells) else ""
        if label and not is_number(label) and not is_missing(label):
            same = cells.where(lambda shape: shape.strip() == shape_of(label))  # noqa: B023
            same[same] = [text.strip() == row.cells[0] for text in columns[0].text[same]]
            repeats |= same
    return repeats


def _after_last(rows: Mask) -> Mask:
    return ~np.logical_or.accumulate(rows[::-1])[::-1]


def _timed_footer(first: Cells, time: Cells, data: Mask, timed: Mask) -> Mask:
    """Find totals under the table. A row that starts like a time is a faulty row, not a footer."""
    like_a_time = time.where(lambda shape: re.match(r"\s*(0|\w+\.? 00?\b)", shape))
    footer = data & _after_last(data & (timed | like_a_time) & ~first.where(_SUMMARY.match))
    # One row without a label is a total, but more are readings that have lost their times.
    unlabelled = footer & ~first.where(str.strip)
    return footer if unlabelled.sum() <= 1 else np.zeros_like(footer)


def _untimed_footer(first: Cells, value: Cells, data: Mask, numbered: Mask) -> Mask:
    """Find totals and sentences under the table. A lone word there may be a faulty reading."""
    summary = first.where(_SUMMARY.match)
    prose = first.where(
        lambda shape: re.search(r"[^\W\d]{2}.*[ :]|[ :].*[^\W\d]{4}|[-=_*`]{3}", shape)
    )
    return data & _after_last(data & ~summary & (numbered | ~prose))


def _blank_readings(blank: Mask, data: Mask, lines: Integers, options: ReadOptions) -> Mask:
    """Without a clock, a blank row inside may be a missing reading or mere layout."""
    inside = blank & ~_after_last(data) & np.logical_or.accumulate(data)
    double_spaced = data.sum() > 2 and (np.diff(np.flatnonzero(data)) == 2).all()
    if options.blank_rows is None and inside.any() and not double_spaced:
        raise ValueError(
            f"Line {lines[inside.argmax()]} is blank, and no time column shows whether a reading "
            "is missing there; give --blank-rows skip or --blank-rows missing."
        )
    return inside & (options.blank_rows == "missing")


def _check_widths(layout: Layout, body: Body, data: Mask, numbered: Mask, notes: list[str]) -> None:
    """Refuse rows whose cells may have slipped into the wrong column."""
    if layout.grid.sheet is not None or layout.transposed:
        return
    widths, named = body.widths, len(layout.names)
    lines = body.columns[0].lines
    usual = int(np.bincount(widths[data]).argmax())
    spilled = body.columns[named].where(str.strip)
    wrong = data & (spilled | (widths > max(usual, named)))
    short = data & numbered & (widths < min(usual, named))
    if layout.grid.separator == " ":
        wrong |= short
    # A download that broke off leaves a short last row, whose last number may be cut.
    wrong[-1] |= short[-1] and widths[-1] - 1 in body.columns
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(
            f"Line {lines[row]} has {widths[row]} cells where the header has {named}, so its "
            "values cannot be matched to columns; correct the line, or check --separator."
        )
    if short.any():
        notes.append(f"Took the cells absent from {describe_lines(lines[short])} as the last ones.")


def _condition(layout: Layout, text: str) -> tuple[int, str]:
    name, equals, value = text.partition("=")
    if not equals:
        raise ValueError(f"where must have the form COLUMN=VALUE, not {text!r}.")
    return layout.find(name), value


def _select(cells: Cells, data: Mask, name: str, value: str, notes: list[str]) -> Mask:
    present = dict.fromkeys(cells.text[data])
    equal = {text for text in present if fold(text) == fold(value)}
    if not equal:
        raise ValueError(f"No row has {name} = {value!r}; it holds {listed(list(present)[:20])}.")
    kept = data & np.array([text in equal for text in cells.text])
    notes.append(f"Kept the {kept.sum()} of {data.sum()} rows where {name} is {value!r}.")
    return kept
