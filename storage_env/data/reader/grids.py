"""Rows and columns of text, before anything is known about what they mean."""

import csv
import io
import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import islice
from typing import Self

import numpy as np

from storage_env.data.reader.matrix import Matrix, Row

HEAD_ROWS = 300
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars", " ": "spaces"}

# Ways to read spaces as separators: two or more, any, or any but those inside a time stamp.
_SPACINGS = (r"[ \t]{2,}|\t", r"[ \t]+", r"[ \t]+(?![ \t]|\d\d?:\d\d|[AP]M\b|[\[(])")


@dataclass(frozen=True)
class Grid:
    """One way to cut a file into cells. `rows()` yields them one by one."""

    rows: Callable[[], Iterator[Row]]
    separator: str | None = None
    sheet: str | None = None
    quoted: bool = False  # Most lines open with a quotation mark.
    aligned: bool = False  # Runs of separators only line the cells up.
    at_once: Callable[[], Matrix | None] | None = None  # A quicker way to all cells, if any.

    @cached_property
    def head(self) -> list[Row]:
        """The first rows that are not blank, stripped of padding."""
        stripped = (Row(line, [cell.strip() for cell in cells]) for line, cells in self.rows())
        return list(islice((row for row in stripped if any(row.cells)), HEAD_ROWS))

    @cached_property
    def matrix(self) -> Matrix:
        """All cells."""
        return (self.at_once and self.at_once()) or Matrix.of(self.rows())

    def between(self, first_line: int, stop_line: float = np.inf) -> Self:
        """Return the rows from one line up to another."""
        part = self.matrix.between(first_line, stop_line)
        return replace(self, rows=part.rows, at_once=lambda: part)

    def closed_up(self) -> Self:
        """Return the grid with each run of separators taken as one."""
        return replace(
            self,
            rows=lambda: (Row(line, list(filter(None, cells))) for line, cells in self.rows()),
            at_once=lambda: self.matrix.without_empty_cells(),
            aligned=True,
        )


def text_grids(content: bytes, separator: str | None) -> Iterator[Grid]:
    """Yield UTF-8 text cut at each separator that it might have."""
    if declared := re.match(rb'"?sep=([,;|\t])"?[,;\t]*(?=\n)', content, re.IGNORECASE):
        separator, content = separator or declared[1].decode(), content[declared.end() :]
    quoted = 2 * content.count(b'\n"', 0, 10_000) >= content.count(b"\n", 0, 10_000)
    named = {"tab": "\t", "space": " "}
    for mark in [named.get(separator, separator)] if separator else SEPARATORS:
        if mark == " ":
            for spacing in _SPACINGS:
                yield Grid(partial(_rows, content, "\t", spacing), mark, None, quoted, aligned=True)
        else:
            split = partial(Matrix.split, content, mark)
            yield Grid(partial(_rows, content, mark), mark, None, quoted, at_once=split)


def _rows(content: bytes, delimiter: str, spacing: str | None = None) -> Iterator[Row]:
    """With `spacing`, the runs of spaces that match it stand for the delimiter."""
    lines: Iterator[str] = io.TextIOWrapper(io.BytesIO(content), encoding="utf-8", newline="\n")
    if spacing:
        runs = re.compile(f'("[^"]*")|{spacing}')
        lines = (runs.sub(lambda run: run[1] or delimiter, line.strip()) + "\n" for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    swallowed_rows = re.compile(rf"\n\d.*{re.escape(delimiter)}|\n[-\d.,]+\n")
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(map(swallowed_rows.search, cells)):
                raise ValueError(f"A quotation mark on line {line} is not closed on that line.")
            yield Row(line, cells)
            line = reader.line_num + 1
    except csv.Error as error:
        raise ValueError(
            f"The file cannot be cut into cells ({error}); look for an unclosed quotation mark."
        ) from error
