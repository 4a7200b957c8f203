"""Where every cell of a file lies in its bytes."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from storage_env.data.reader.cells import PADDING, Cells, Integers, text_at

_QUOTE, _NEWLINE = ord('"'), ord("\n")


class Row(NamedTuple):
    """A row with the line that it starts on."""

    line: int
    cells: list[str]


@dataclass(frozen=True)
class Matrix:
    """Row i has `widths[i]` cells, whose `starts` and `lengths` follow on from `firsts[i]`."""

    text: bytes
    starts: Integers
    lengths: Integers
    firsts: Integers
    widths: Integers
    lines: Integers
    _columns: dict[int, Cells] = field(default_factory=dict, init=False)

    @classmethod
    def of(cls, rows: Iterable[Row]) -> Self:
        """Collect rows that are already cut into cells."""
        lines, widths, texts = [], [], []
        for line, cells in rows:
            lines.append(line)
            widths.append(len(cells) or 1)
            # No cell holds a zero byte: decoding refuses it, and the workbook drops it.
            texts.append("\0".join(cells).encode(errors="replace") + b"\0")
        text = b"".join([*texts, PADDING])
        ends = np.flatnonzero(np.frombuffer(text, dtype=np.uint8) == 0)[: -len(PADDING)]
        starts = np.concatenate([[0], ends[:-1] + 1])
        firsts = np.cumsum(widths) - widths
        return cls(text, starts, ends - starts, firsts, np.array(widths), np.array(lines))

    @classmethod
    def split(cls, content: bytes, separator: str) -> Self | None:
        """Cut delimited text all at once, or return None unless every line is plainly one row."""
        text = content + (PADDING if content.endswith(b"\n") else b"\n" + PADDING)
        codes = np.frombuffer(text, dtype=np.uint8)
        marks = (codes == ord(separator)) | (codes == _NEWLINE)
        if quoted := b'"' in text:
            ends = np.flatnonzero(marks | (codes == _QUOTE))
            quotes = codes[ends] == _QUOTE
            inside = np.logical_xor.accumulate(quotes)
            hidden, ends = ends[inside & ~quotes], ends[~inside & ~quotes]
            if (codes[hidden] == _NEWLINE).any() or f'{separator} "'.encode() in text:
                return None
        else:
            ends = np.flatnonzero(marks)
        starts = np.concatenate([[0], ends[:-1] + 1])
        lengths = ends - starts
        if quoted:
            enclosed = codes[starts] == _QUOTE
            closed = codes[ends[enclosed] - 1] == _QUOTE
            if not (closed.all() and enclosed[np.searchsorted(ends, hidden)].all()):
                return None
            starts += enclosed
            lengths[enclosed] -= 2
        lasts = np.flatnonzero(codes[ends] == _NEWLINE)
        widths = np.diff(lasts, prepend=-1)
        return cls(text, starts, lengths, lasts + 1 - widths, widths, np.arange(lasts.size) + 1)

    def between(self, first_line: int, stop_line: float = np.inf) -> Self:
        """Return the rows from one line up to another."""
        span = slice(*np.searchsorted(self.lines, [first_line, int(min(stop_line, 2**62))]))
        return replace(
            self, firsts=self.firsts[span], widths=self.widths[span], lines=self.lines[span]
        )

    def without_empty_cells(self) -> Self:
        """Close each row up to the left."""
        filled = self.lengths > 0
        before = np.concatenate([[0], np.cumsum(filled)])
        firsts = before[self.firsts]
        widths = before[self.firsts + self.widths] - firsts
        return type(self)(
            self.text, self.starts[filled], self.lengths[filled], firsts, widths, self.lines
        )

    def cells(self, rows: Integers | slice, columns: Integers | int) -> Cells:
        """Return the cell at each row and column, which is empty past the end of its row."""
        places = self.firsts[rows] + columns
        lengths = self.lengths.take(places, mode="clip") * (columns < self.widths[rows])
        return Cells.at(self.text, self.starts.take(places, mode="clip"), lengths, self.lines[rows])

    def column(self, column: int) -> Cells:
        """Return one cell of every row."""
        if column not in self._columns:
            self._columns[column] = self.cells(slice(None), column)
        return self._columns[column]

    def row(self, row: int | np.integer) -> Row:
        """Return one row."""
        span = slice(self.firsts[row], self.firsts[row] + self.widths[row])
        places = zip(self.starts[span].tolist(), self.lengths[span].tolist(), strict=True)
        return Row(int(self.lines[row]), [text_at(self.text, *place) for place in places])

    def rows(self) -> Iterator[Row]:
        """Yield every row."""
        return map(self.row, range(self.lines.size))
