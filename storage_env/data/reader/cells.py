"""A column of text, grouped by shape so that a million cells need only a few regex matches.

Cells stay in the file's bytes. No Python string is made for one, which is what keeps reading fast.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]
Bytes = NDArray[np.uint8]

# Ends every text, so that any cell can be fetched in whole words of eight bytes.
PADDING = bytes(8)
UNREADABLE = "\ufffd"
_ROWS_IN_CACHE = 4096
_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"0" * 9)


def shape_of(text: str) -> str:
    """Return the text with every digit as 0: the shape of "12,5" is "00,0"."""
    return text.encode(errors="replace").translate(_DIGITS_TO_ZERO).decode()


def shorten(text: str, length: int = 60) -> str:
    """Quote a cell or a line for a message."""
    text = text.strip()
    if UNREADABLE in text:
        return UNREADABLE
    return repr(text if len(text) <= length else text[: length - 1] + "…")


def listed(names: Iterable[str]) -> str:
    """Quote names for a message."""
    return ", ".join(shorten(name, 100) for name in names)


def counted(number: int | np.integer, noun: str) -> str:
    """Write a number with its noun."""
    return f"{number} {noun}{'' if number == 1 else 's'}"


def describe_lines(lines: Integers | Sequence[int]) -> str:
    """Name a few lines, or count many."""
    if lines[0] == lines[-1]:
        return f"line {lines[0]}"
    if lines[-1] - lines[0] == len(lines) - 1:
        return f"lines {lines[0]} to {lines[-1]}"
    return f"{len(lines)} lines from line {lines[0]} to {lines[-1]}"


def text_at(text: bytes, start: int, length: int) -> str:
    """Return one cell, in which CSV doubles any quotation mark."""
    return text[start : start + length].decode().replace('""', '"')


def whole_numbers(block: Bytes, places: Iterable[int]) -> Integers:
    """Read the digits at these places of each row as one number."""
    numbers = np.zeros(len(block), dtype=np.int64)
    for place in places:
        numbers *= 10
        numbers += block[:, place] - np.uint8(ord("0"))
    return numbers


@dataclass(frozen=True)
class Cells:
    """Cell i has `lengths[i]` bytes of `text` from `starts[i]`, and the shape `codes[i]`."""

    text: bytes
    starts: Integers
    lengths: Integers
    lines: Integers
    codes: Integers
    shapes: list[str]

    @classmethod
    def at(cls, text: bytes, starts: Integers, lengths: Integers, lines: Integers) -> Self:
        """Group these stretches of a padded text by shape."""
        return cls(text, starts, lengths, lines, *_group(text, starts, lengths, as_shapes=True))

    @classmethod
    def of(cls, texts: Sequence[str], line: int) -> Self:
        """Take a few cells of one line."""
        encoded = [text.encode() for text in texts]
        lengths = np.array([len(cell) for cell in encoded], dtype=np.int64)
        starts = np.cumsum(lengths) - lengths
        return cls.at(b"".join(encoded) + PADDING, starts, lengths, np.full(len(texts), line))

    def __len__(self) -> int:
        return self.starts.size

    def __getitem__(self, rows: Mask | Integers | slice) -> Self:
        if isinstance(rows, np.ndarray) and rows.dtype == bool and rows.all():
            return self
        codes = self.codes[rows]
        used = np.bincount(codes, minlength=len(self.shapes)) > 0
        shapes = [self.shapes[i] for i in np.flatnonzero(used)]
        kept = self.starts[rows], self.lengths[rows], self.lines[rows]
        return type(self)(self.text, *kept, (np.cumsum(used) - 1)[codes], shapes)

    def cell(self, row: int | np.integer) -> str:
        """Return the text of one cell."""
        return text_at(self.text, self.starts[row], self.lengths[row])

    def cite(self, row: int | np.integer) -> str:
        """Describe one cell for a message."""
        return f"{shorten(self.cell(row))} on line {self.lines[row]}"

    def where(self, test: Callable[[str], Any]) -> Mask:
        """Return which cells pass a test that does not depend on the value of a digit."""
        return np.array([bool(test(shape)) for shape in self.shapes], dtype=bool)[self.codes]

    def distinct(self) -> tuple[Integers, list[str]]:
        """Return the different texts, after the place of each cell's among them."""
        return _group(self.text, self.starts, self.lengths, as_shapes=False)

    def by_shape(self) -> Iterator[tuple[str, Integers, Bytes]]:
        """Yield each shape with the rows that have it and their bytes, topmost shape first."""
        for rows in sorted(_rows_of_each(self.codes), key=lambda rows: rows[0]):
            block = _fetch(self.text, self.starts[rows], self.lengths[rows[0]])
            yield self.shapes[self.codes[rows[0]]], rows, block


def _rows_of_each(keys: Integers) -> list[Integers]:
    if not keys.size:
        return []
    # NumPy sorts small integers in linear time.
    counts = np.bincount(keys)
    if counts[-1] == keys.size:
        return [np.arange(keys.size)]
    rows = np.argsort(keys.astype(np.min_scalar_type(counts.size)), kind="stable")
    return np.split(rows, np.cumsum(counts[counts > 0])[:-1])


def _fetch(text: bytes, starts: Integers, length: int) -> Bytes:
    """Return cells of one length as the rows of a block, filled with zeros to whole words."""
    width = max(-(-length // 8), 1) * 8
    windows: Any = np.ndarray((len(text) - width + 1,), f"V{width}", text, strides=(1,))
    block = windows[starts].view(np.uint8).reshape(-1, width)
    block[:, length:] = 0
    return block


def _group(
    text: bytes, starts: Integers, lengths: Integers, as_shapes: bool
) -> tuple[Integers, list[str]]:
    codes = np.empty(starts.size, dtype=np.int64)
    found: list[str] = []
    for rows in _rows_of_each(lengths):
        length = lengths[rows[0]]
        block = _fetch(text, starts[rows], length)
        for first in range(0, rows.size if as_shapes else 0, _ROWS_IN_CACHE):
            part = block[first : first + _ROWS_IN_CACHE]
            digits = part - np.uint8(ord("0"))
            part -= digits * (digits < 10)
        kinds = np.zeros(rows.size, dtype=np.int64)
        for word in block.view(np.int64).T:
            if rows.size > 1 and (word != word[0]).any():
                kinds = pd.factorize(kinds * rows.size + pd.factorize(word)[0])[0]
        codes[rows] = kinds + len(found)
        # Kinds are numbered as they first appear.
        firsts = np.searchsorted(np.maximum.accumulate(kinds), np.arange(kinds.max() + 1))
        found += [text_at(block[first].tobytes(), 0, length) for first in firsts]
    return codes, found
