"""Telling the rows of data from blank rows, comments, repeated headers and footers."""

import re
import shlex
from collections.abc import Container, Sequence

import numpy as np

from storage_env.data.reader.cells import Cells, Integers, Mask, describe_lines, listed, shorten
from storage_env.data.reader.decoding import BY_PANDAS, fold
from storage_env.data.reader.layout import Layout, cell_of, is_comment, is_label, text_of
from storage_env.data.reader.matrix import Row
from storage_env.data.reader.numbers import is_number
from storage_env.data.reader.options import ReadOptions
from storage_env.data.reader.stamps import is_stamp

_MOST_REMARKS = 1000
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
) -> tuple[Mask, list[Row]]:
    """Return which rows of the body are data to be read, and the remarks between and below them."""
    body = layout.body
    column, lines = body.column, body.lines
    blank = ~_any([column(i).where(str.strip) for i in {0, *values, *times}])
    comments = column(0).where(is_comment)
    numbered = _any([column(i).where(is_number) for i in values])
    timed = _any([column(i).where(_is_time) for i in times]) if times else numbered
    headers = _repeats_of_header(layout, ~blank & ~timed, values[0])
    data = ~blank & ~comments & ~headers
    if times:
        data &= timed | numbered
        data &= ~_timed_footer(column(0), column(times[0]), data, timed)
    else:
        data &= ~_untimed_footer(column(0), data, numbered)
    if not data.any():
        raise ValueError(f"Column {layout.names[values[0]]!r} holds no readings.")
    _check_widths(layout, data, numbered, {*values, *times}, notes)
    remarks = ~data & ~blank & ~headers
    if not times:
        data |= _blank_readings(blank, data, lines, options)

    for kind, rows in (
        ("comment", remarks & comments),
        ("repeated header", headers),
        ("footer or remark", remarks & ~comments),
    ):
        if rows.any():
            example = next(filter(str.strip, body.row(rows.argmax()).cells))
            notes.append(f"Skipped {describe_lines(lines[rows])} ({kind}): {shorten(example)}.")
    if (blank & ~data).any():
        notes.append(f"Skipped {describe_lines(lines[blank & ~data])} (blank).")
    wanted: dict[int, list[str]] = {}
    for name, value in options.conditions:
        wanted.setdefault(layout.find(name), []).append(value)
    for i, choices in wanted.items():
        data = _select(column(i), data, layout.names[i], choices, notes)
    return data, [body.row(row) for row in np.flatnonzero(remarks)[-_MOST_REMARKS:]]


def what_tells_apart(layout: Layout, data: Mask, read: Container[int], *lines: int) -> str:
    """Say how to keep one of two rows that have the same time."""
    body = layout.body
    first, second = np.searchsorted(body.lines, lines)
    found = []
    for i in set(range(len(layout.names))) - set(layout.spread):
        cells = body.column(i)
        codes, texts = cells[data].distinct()
        # A column of numbers names the series only if each number has as many rows.
        names = is_label(cells.cell(first)) or not np.ptp(np.bincount(codes))
        differs = cells.cell(first) != cells.cell(second)
        if i not in read and names and differs and 2 * len(texts) <= codes.size:
            found.append((len(texts), layout.names[i], sorted(texts)))
    if found:
        count, name, texts = min(found)
        return (
            f"column {name!r} tells the series apart ({listed(texts[:12])}{', …' * (count > 12)}), "
            f"so pick one, as with --where {shlex.quote(f'{name}={texts[0].strip()}')}"
        )
    for row in map(body.row, first + np.flatnonzero(~data[first:second])):
        if text_of(row) == text_of(layout.header):
            return f"choose a table with --header-line {layout.header.line} or {row.line}"
    return (
        "give --timezone if the clocks go back then, --time if other columns give the time, or "
        "--repeated first or last to drop one row"
    )


def _any(masks: Sequence[Mask]) -> Mask:
    return np.asarray(np.logical_or.reduce(masks))


def _is_time(shape: str) -> bool:
    return (
        is_stamp(shape) or is_number(shape) or bool(re.fullmatch(r"\s*(HE?\s*)?00?\W*0*\w?", shape))
    )


def _repeats_of_header(layout: Layout, suspects: Mask, column: int) -> Mask:
    """Find the header again further down, as in exports that were joined end to end."""
    headers = [layout.header, *layout.subheaders]
    texts = {
        fold(text_of(row)) for row in headers if layout.spread or is_label(cell_of(row, column))
    }
    rows = np.flatnonzero(suspects & layout.body.column(column).where(str.strip))
    repeats = np.zeros_like(suspects)
    repeats[rows] = [fold(text_of(layout.body.row(row))) in texts for row in rows]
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


def _untimed_footer(first: Cells, data: Mask, numbered: Mask) -> Mask:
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


def _check_widths(
    layout: Layout, data: Mask, numbered: Mask, wanted: set[int], notes: list[str]
) -> None:
    """Refuse rows whose cells may have slipped into the wrong column."""
    if layout.grid.sheet is not None or layout.transposed:
        return
    body, named = layout.body, len(layout.names)
    widths, usual = body.widths, int(np.bincount(body.widths[data]).argmax())
    wrong = data & (widths > max(usual, named))
    unnamed = [i for i, name in enumerate(layout.header.cells) if layout.header.line and not name]
    spacers = [i for i in unnamed if layout.grid.separator == "\t" and not layout.sample_of(i)]
    for column in [named, *spacers]:
        rows = np.flatnonzero(data & (widths > column))
        wrong[rows] |= body.cells(rows, column).where(str.strip)
    short = data & numbered & (widths < min(usual, named))
    if layout.grid.aligned:
        wrong |= short
    # A download that broke off leaves a short last row, whose last number may be cut.
    wrong[-1] |= short[-1] and widths[-1] - 1 in wanted and not layout.spread
    if wrong.any():
        row = wrong.argmax()
        raise ValueError(
            f"Line {body.lines[row]} has {widths[row]} cells where the header has {named}, so its "
            "values cannot be matched to columns; correct the line or the header, check "
            f"--separator, {BY_PANDAS}."
        )
    if short.any():
        notes.append(
            f"Took the cells absent from {describe_lines(body.lines[short])} as the last ones."
        )


def _select(cells: Cells, data: Mask, name: str, choices: list[str], notes: list[str]) -> Mask:
    codes, texts = cells[data].distinct()
    # A spreadsheet keeps the zeros of a code by writing ="0042".
    held = [fold(re.sub(r'^="(.*)"$', r"\1", text.strip())) for text in texts]
    absent = [choice for choice in choices if fold(choice) not in held]
    if absent:
        lack = (
            f"No row has {name} = {' or '.join(map(repr, absent))}; it holds {listed(texts[:20])}."
        )
        if absent == choices:
            raise ValueError(lack)
        notes.append(lack)
    kept = data.copy()
    kept[data] = np.isin(held, list(map(fold, choices)))[codes]
    either = " or ".join(map(repr, choices))
    notes.append(f"Kept the {kept.sum()} of {data.sum()} rows where {name} is {either}.")
    return kept
