"""Several tables read together: which gives which column, and the clock that they share."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from storage_env.data.reader.cells import UNREADABLE, listed
from storage_env.data.reader.decoding import UNKNOWN_ENCODING, fold
from storage_env.data.reader.inputs import File, grids_of
from storage_env.data.reader.layout import Layout
from storage_env.data.reader.numbers import is_number
from storage_env.data.reader.options import ReadOptions, as_names
from storage_env.data.reader.pieces import Piece
from storage_env.data.reader.roles import time_columns
from storage_env.data.reader.tables import find_tables
from storage_env.data.reader.timeline import Timeline


class _Table(NamedTuple):
    file: File
    layout: Layout
    siblings: list[Layout]


def find_pieces(
    files: Sequence[File],
    names: list[str],
    plain: list[str],
    options: ReadOptions,
    notes: list[str],
) -> list[Piece]:
    """Return the tables that hold any of the columns. Without `names`, the only one is meant."""
    tables, empty = [], []
    words = [
        *names,
        *plain,
        *as_names(options.time),
        *(w for pair in options.conditions for w in pair),
    ]
    for file in files:
        own = [_within(name, file) for name in names + plain]
        try:
            layouts = find_tables(grids_of(file.content, options, words, notes), own, options)
        except ValueError as error:
            raise ValueError(f"{file.name}: {error}" if files[1:] else str(error)) from error
        tables += [_Table(file, layout, layouts) for layout in layouts]
        empty += [] if layouts else [file]
    for file in empty:
        place = f" under line {options.header_line}" if options.header_line else ""
        if file.asked_for or not tables:
            raise ValueError(
                f"{file.name if files[1:] else 'The file'} holds no table of numbers{place}."
            )
        notes.append(f"Skipped {file.name}, which holds no table of numbers.")
    names = (names or [_only_number_column(tables, plain, options)]) + plain
    found = [
        {
            i: layout.find(column)
            for i, name in enumerate(names)
            if layout.matches(column := _within(name, file))
        }
        for file, layout, _ in tables
    ]
    for i, name in enumerate(names):
        headings = {
            fold(t.layout.names[w[i]]) for t, w in zip(tables, found, strict=True) if i in w
        }
        if not headings:
            raise ValueError(f"There is no column {name!r}; {_columns_of(tables)}.")
        if UNREADABLE in "".join(headings):
            raise ValueError(UNKNOWN_ENCODING)
        if name.startswith("#") and len(headings) > 1:
            raise ValueError(
                f"Column {name} is {listed(sorted(headings))} in different tables; give a name."
            )
    used = [(table, wanted) for table, wanted in zip(tables, found, strict=True) if wanted]
    used_files = {table.file.name for table, _ in used}
    for (file, layout, _), wanted in zip(tables, found, strict=True):
        if not wanted:
            where = f"the table on line {layout.header.line or layout.sample[0].line}"
            where += f" of {file.name}" * (len(files) > 1)
            lack = f"{where}, which has none of the columns asked for, only {layout.listing}"
            if file.asked_for and file.name not in used_files:
                raise ValueError(f"Nothing can be read from {lack}.")
            notes.append(f"Skipped {lack}.")
    layouts = [table.layout for table, _ in used]
    return [
        Piece(
            layout,
            wanted,
            _options_for(layout, layouts, options),
            file.name * (len(files) > 1),
            siblings,
        )
        for (file, layout, siblings), wanted in used
    ]


def _within(name: str, file: File) -> str:
    """Return the column of FILE:COLUMN, if this is that file."""
    prefix, _, column = name.partition(":")
    return column if column and f"/{file.name}".endswith(f"/{prefix}") else name


def _columns_of(tables: Sequence[_Table]) -> str:
    listings = {table.layout.listing: table for table in reversed(tables)}
    if len(listings) == 1:
        return f"the columns are {tables[0].layout.listing}"
    return "; ".join(
        f"line {table.layout.header.line} of {table.file.name} has {listing}"
        for listing, table in list(reversed(listings.items()))[:10]
    )


def _only_number_column(tables: Sequence[_Table], plain: list[str], options: ReadOptions) -> str:
    numeric = set()
    for _, layout, _ in tables:
        taken = {
            *time_columns(layout, [], options),
            *(i for name in plain for i in layout.matches(name)),
        }
        for i in layout.spread[:1] or set(range(len(layout.names))) - taken:
            if any(map(is_number, layout.sample_of(i))):
                numeric.add(
                    layout.names[i] if layout.matches(layout.names[i]) == [i] else f"#{i + 1}"
                )
    if len(numeric) != 1:
        raise ValueError(f"Name a column with --column; {_columns_of(tables)}.")
    return numeric.pop()


def _options_for(layout: Layout, layouts: Sequence[Layout], options: ReadOptions) -> ReadOptions:
    """Leave out each `where` and `time` that names a column which only other tables have."""

    def applies(text: str) -> bool:
        name = text.partition("=")[0]
        return bool(layout.matches(name)) or not any(other.matches(name) for other in layouts)

    where, time = (list(filter(applies, as_names(each))) for each in (options.where, options.time))
    return replace(options, where=where, time=time)


def joint_timelines(pieces: Sequence[Piece], notes: list[str]) -> list[Timeline]:
    """Return each piece's timeline, with one order of day and month and one daylight saving."""
    timelines = [piece.timeline() for piece in pieces]
    if len(pieces) == 1:
        return timelines
    places = [piece.file or f"the table on line {piece.layout.header.line}" for piece in pieces]
    clocks = [one.clock for one in timelines if one.clock and one.clock.measured]
    dated = [bool(one.clock and one.clock.dated) for one in timelines]
    if len(clocks) < len(pieces) or len(set(dated)) > 1:
        raise ValueError(
            f"There are no dates and times in {places[dated.index(False)]}, so it cannot be "
            f"matched with {places[not dated.index(False)]}; keep one of them, or put both in "
            "one table."
        )
    local = [clock.offsets is None for clock in clocks]
    if len(set(local)) > 1 and not pieces[0].options.timezone:
        raise ValueError(
            f"The times in {places[local.index(False)]} are tied to UTC, but those in "
            f"{places[local.index(True)]} are not; give their zone with --timezone."
        )
    if all(local) and not pieces[0].options.timezone:
        notes.append("No table gives an offset from UTC, so all are taken to keep the same clock.")
    order = _joint_date_order(pieces, timelines)
    zone = next(filter(None, (one.zone for one in timelines)), None)
    for i, (piece, one) in enumerate(zip(pieces, timelines, strict=True)):
        if one.date_orders or (local[i] and one.zone != zone):
            settings = {"date_order": order} if one.date_orders else {}
            try:
                timelines[i] = piece.timeline(timezone=zone, **settings)
            except ValueError as error:
                raise ValueError(
                    f"The clock of {places[i]} does not follow the daylight saving of the other "
                    "tables; export all with the same clock."
                ) from error
    return timelines


def _joint_date_order(pieces: Sequence[Piece], timelines: Sequence[Timeline]) -> str | None:
    """Settle dates such as 01/02 by the tables that show their order, or by keeping all close."""
    open_orders = [one.date_orders for one in timelines if one.date_orders]
    if not open_orders:
        return None
    orders = [order for order in open_orders[0] if all(order in each for each in open_orders)]
    shown = {one.clock.date_order for one in timelines if one.clock and not one.date_orders}
    if len(agreed := shown & set(orders)) == 1:
        return agreed.pop()
    origins = {
        order: np.array(
            [
                (piece.timeline(date_order=order) if one.date_orders else one).origin
                for piece, one in zip(pieces, timelines, strict=True)
            ]
        )
        for order in orders
    }
    closest = [
        order for order in orders if np.ptp(origins[order]) == min(map(np.ptp, origins.values()))
    ]
    if len({tuple(np.diff(origins[order])) for order in closest}) != 1:
        raise ValueError("The dates can be read in more than one order; give --date-order.")
    return closest[0]
