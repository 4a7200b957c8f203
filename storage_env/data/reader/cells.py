"""A column of text, grouped by shape so that a million cells need only a few regex matches."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Mask = NDArray[np.bool_]
Integers = NDArray[np.int64]

# No cell holds this character: decoding refuses it, and a workbook cannot store it.
JOINER = "\x00"
_DIGITS_TO_ZERO = str.maketrans("123456789", "0" * 9)


def shape_of(text: str) -> str:
    """Return the text with every digit as 0: the shape of "12,5" is "00,0"."""
    return text.translate(_DIGITS_TO_ZERO)


def shorten(text: str, length: int = 60) -> str:
    """Quote a cell or a line for a message."""
    text = text.strip()
    return repr(text if len(text) <= length else text[: length - 1] + "…")


@dataclass(frozen=True)
class Cells:
    """Cell i reads `text[i]`, stands on line `lines[i]`, and has the shape `shapes[codes[i]]`."""

    text: NDArray[np.object_]
    lines: Integers
    codes: Integers
    shapes: list[str]

    @classmethod
    def of(cls, text: Sequence[str] | NDArray[np.object_], lines: Integers) -> Self:
        """Group the cells by shape."""
        cells = np.asarray(text, dtype=object)
        shaped = shape_of(JOINER.join(cells.tolist())).split(JOINER)[: cells.size]
        codes, shapes = pd.factorize(np.array(shaped, dtype=object))
        return cls(cells, lines, codes, list(shapes))

    def __len__(self) -> int:
        return self.text.size

    def __getitem__(self, rows: Mask | Integers | slice) -> Self:
        codes, used = pd.factorize(self.codes[rows])
        return type(self)(self.text[rows], self.lines[rows], codes, [self.shapes[i] for i in used])

    def where(self, test: Callable[[str], Any]) -> Mask:
        """Return which cells pass a test that does not depend on the value of a digit."""
        return np.array([bool(test(shape)) for shape in self.shapes], dtype=bool)[self.codes]

    def by_shape(self) -> Iterator[tuple[str, Integers]]:
        """Yield each shape with the rows that have it."""
        rows = np.argsort(self.codes, kind="stable")
        ends = np.cumsum(np.bincount(self.codes))
        yield from zip(self.shapes, np.split(rows, ends[:-1]), strict=False)

    def cite(self, row: int | np.integer) -> str:
        """Describe one cell for a message."""
        return f"{shorten(self.text[row])} on line {self.lines[row]}"
