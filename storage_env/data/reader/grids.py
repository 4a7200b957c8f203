"""Rows and columns of text, before anything is known about what they mean."""

import csv
import io
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import islice
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from storage_env.data.reader.cells import Cells, Integers

HEAD_ROWS = 300
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

# Ways to read spaces as separators: two or more, any, or any but those inside a time stamp.
_SPACINGS = (r"[ \t]{2,}|\t", r"[ \t]+", r"[ \t]+(?![ \t]|\d\d?:\d\d|[AP]M\b|[\[(])")


class Row(NamedTuple):
    """A row with the line that it starts on."""

    line: int
    cells: list[str]


class Body(NamedTuple):
    """The rows under a header: how many cells each has, and the columns asked for."""

    widths: Integers
    columns: dict[int, Cells]


class Grid(Protocol):
    """One way to cut a file into cells. `head` holds its first rows, stripped of padding."""

    head: list[Row]
    separator: str | None
    sheet: str | None

    def body(self, first_line: int, columns: Sequence[int]) -> Body:
        """Return every row from `first_line` on."""

    def rows(self) -> Iterator[Row]:
        """Yield every row."""


def head_of(rows: Iterator[Row]) -> list[Row]:
    """Return the first rows that are not blank."""
    stripped = (Row(line, [cell.strip() for cell in cells]) for line, cells in rows)
    return list(islice((row for row in stripped if any(row.cells)), HEAD_ROWS))


class ListGrid:
    """A grid whose rows are all at hand."""

    def __init__(self, rows: list[Row], separator: str | None, sheet: str | None) -> None:
        self._rows, self.separator, self.sheet = rows, separator, sheet
        self.head = head_of(self.rows())

    def rows(self) -> Iterator[Row]:
        return iter(self._rows)

    def body(self, first_line: int, columns: Sequence[int]) -> Body:
        return body_of(self.rows(), first_line, columns)


def body_of(rows: Iterator[Row], first_line: int, columns: Sequence[int]) -> Body:
    """Collect the wanted columns, row by row."""
    lines, widths = [], []
    kept: dict[int, list[str]] = {column: [] for column in columns}
    for line, cells in rows:
        if line >= first_line:
            lines.append(line)
            widths.append(len(cells))
            for column, texts in kept.items():
                texts.append(cells[column] if column < len(cells) else "")
    return Body(
        np.array(widths, dtype=np.int64),
        {column: Cells.of(texts, np.array(lines)) for column, texts in kept.items()},
    )


class TextGrid:
    """Delimited text. With `spacing`, runs of spaces that match it are the separator."""

    sheet: str | None = None

    def __init__(self, content: bytes, separator: str, spacing: str | None = None) -> None:
        self.separator: str | None = separator
        self._content, self._spacing = content, spacing
        self._delimiter = "\t" if spacing else separator
        self.head = head_of(self.rows())

    def _lines(self) -> Iterator[str]:
        lines = io.TextIOWrapper(io.BytesIO(self._content), encoding="utf-8", newline="\n")
        if self._spacing is None:
            return lines
        spacing = re.compile(f'("[^"]*")|{self._spacing}')
        return (spacing.sub(lambda match: match[1] or "\t", line.strip()) + "\n" for line in lines)

    def rows(self) -> Iterator[Row]:
        reader = csv.reader(self._lines(), delimiter=self._delimiter, skipinitialspace=True)
        line = 1
        with _unclosed_quotes():
            for cells in reader:
                if reader.line_num > line:
                    _check_line_breaks(cells, line, self._delimiter)
                yield Row(line, cells)
                line = reader.line_num + 1

    def text_from(self, first_line: int) -> bytes:
        """Return the text from that line on."""
        return self._content.split(b"\n", first_line - 1)[-1]

    def body(self, first_line: int, columns: Sequence[int]) -> Body:
        text = self.text_from(first_line)
        widths = None if self._spacing else _plain_widths(text, self._delimiter)
        if widths is None:
            return body_of(self.rows(), first_line, columns)
        # A made-up header as wide as any row lets pandas accept rows of any length.
        names = map(str, range(max(widths.max(), max(columns)) + 1))
        frame = pd.read_csv(
            io.BytesIO(f"{self._delimiter.join(names)}\n".encode() + text),
            sep=self._delimiter,
            usecols=list(columns),
            dtype=object,
            na_filter=False,
            skip_blank_lines=False,
            skipinitialspace=True,
        )
        lines = first_line + np.arange(widths.size)
        return Body(widths, {i: Cells.of(frame[str(i)].to_numpy(), lines) for i in columns})


def text_grids(content: bytes, separator: str | None) -> Iterator[TextGrid]:
    """Yield UTF-8 text cut at each separator that it might have."""
    if declared := re.match(rb'"?sep=([,;|\t])"?[,;\t]*(?=\n)', content, re.IGNORECASE):
        separator, content = separator or declared[1].decode(), content[declared.end() :]
    named = {"tab": "\t", "space": " "}
    for mark in [named.get(separator, separator)] if separator else SEPARATORS:
        for spacing in _SPACINGS if mark == " " else [None]:
            yield TextGrid(content, mark, spacing)


def _plain_widths(text: bytes, delimiter: str) -> Integers | None:
    """Count the cells on each line, or return None unless every line is plainly one row.

    pandas cannot tell a short row from one with empty cells, nor give a row's line.
    """
    codes = np.frombuffer(text if text.endswith(b"\n") else text + b"\n", dtype=np.uint8)
    ends, marks = np.flatnonzero(codes == ord("\n")), np.flatnonzero(codes == ord(delimiter))
    if b'"' in text:
        quotes = np.flatnonzero(codes == ord('"'))
        opens_a_cell = np.isin(codes[quotes[::2] - 1], [ord(delimiter), ord("\n"), ord('"')])
        if not opens_a_cell.all() or (np.searchsorted(quotes, ends) % 2).any():
            return None
        marks = marks[np.searchsorted(quotes, marks) % 2 == 0]
    widths = np.diff(np.searchsorted(marks, ends), prepend=0) + 1
    # pandas pads every row to the widest, so one very long line would cost dearly.
    return widths if text and widths.max() <= 100 + 4 * np.median(widths) else None


def _check_line_breaks(cells: list[str], line: int, delimiter: str) -> None:
    """Refuse a quoted cell that has swallowed what look like rows of data."""
    if any(re.search(rf"\n\d.*{re.escape(delimiter)}|\n[-\d.,]+\n", cell) for cell in cells):
        raise ValueError(f"A quotation mark on line {line} is not closed on that line.")


@contextmanager
def _unclosed_quotes() -> Iterator[None]:
    try:
        yield
    except csv.Error as error:
        raise ValueError(
            f"The file cannot be cut into cells ({error}); look for an unclosed quotation mark."
        ) from error
