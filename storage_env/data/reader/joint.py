"""Several tables read together: which gives which column, and the clock that they share."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain
from typing import NamedTuple

import numpy as np

from storage_env.data.reader.cells import UNREADABLE, listed
from storage_env.data.reader.decoding import BY_PANDAS, UNKNOWN_ENCODING, OtherFormatError, fold
from storage_env.data.reader.inputs import File, grids_of
from storage_env.data.reader.layout import Layout
from storage_env.data.reader.numbers import currency_signs, is_number
from storage_env.data.reader.options import ReadOptions, as_names
from storage_env.data.reader.pieces import Piece
from storage_env.data.reader.roles import time_columns
from storage_env.data.reader.tables import find_tables
from storage_env.data.reader.timeline import Timeline
from storage_env.data.reader.units import is_price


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
    needs_power: bool,
) -> list[Piece]:
    """Return the tables that hold any of the columns.

    Without `names`, the only column of numbers is meant. With the name "none", no column is.
    """
    tables, empty = [], []
    only = not names
    names = [] if names == ["none"] and not needs_power else names
    words = [*names, *plain, *as_names(options.time), *chain(*options.conditions)]
    for file in files:
        own = [_within(name, file) for name in names + plain]
        try:
            layouts, every = find_tables(
                grids_of(file.content, options, words, notes), own, options
            )
        except ValueError as error:
            other = isinstance(error, OtherFormatError)
            text = f"{str(error)[:-1]}, {BY_PANDAS}." if other else str(error)
            raise ValueError(f"{file.name}: {text}" if files[1:] else text) from error
        tables += [_Table(file, layout, every) for layout in layouts]
        empty += [] if layouts else [file]
    for file in empty:
        place = f" under line {options.header_line}" if options.header_line else ""
        if file.asked_for or not tables:
            raise ValueError(
                f"{file.name if files[1:] else 'The file'} holds no table of numbers{place}; "
                f"check --separator and --header-line, {BY_PANDAS}."
            )
        notes.append(f"Skipped {file.name}, which holds no table of numbers.")
    if only and len(names := _number_columns(tables, plain, options, needs_power)) != 1:
        if needs_power:
            raise ValueError(f"Name a column with --column; {_columns_of(tables)}.")
        names = []
    names = names + plain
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
    for text in as_names(options.stamps):
        if all(":" in _within(text, file) for file in files):
            raise ValueError(
                f"--stamps {text} names none of {listed(each.name for each in files)}."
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
            _options_for(file, layout, layouts, options),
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


def _number_columns(
    tables: Sequence[_Table], plain: list[str], options: ReadOptions, with_prices: bool
) -> list[str]:
    numeric = set()
    for file, layout, _ in tables:
        taken = {
            *time_columns(layout, [], options),
            *(i for name in plain for i in layout.matches(_within(name, file))),
        }
        for i in layout.spread[:1] or set(range(len(layout.names))) - taken:
            name, sample = layout.names[i], layout.sample_of(i)
            money = currency_signs(sample) or (is_price(name) and not with_prices)
            if any(map(is_number, sample)) and not money:
                numeric.add(name if layout.matches(name) == [i] else f"#{i + 1}")
    return list(numeric)


def _options_for(
    file: File, layout: Layout, layouts: Sequence[Layout], options: ReadOptions
) -> ReadOptions:
    """Leave out each `where`, `time` and `stamps` that is meant only for other tables."""

    def applies(text: str) -> bool:
        name = text.partition("=")[0]
        return bool(layout.matches(name)) or not any(other.matches(name) for other in layouts)

    where, time = (list(filter(applies, as_names(each))) for each in (options.where, options.time))
    stamps = [_within(text, file) for text in sorted(as_names(options.stamps), key=len)]
    return replace(options, where=where, time=time, stamps=[s for s in stamps if ":" not in s][-1:])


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
