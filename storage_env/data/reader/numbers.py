"""Numbers as people write them, and the marks for a missing one."""

import re
from collections.abc import Callable, Collection, Iterable
from functools import lru_cache

import numpy as np

from storage_env.checks import Floats
from storage_env.data.reader.cells import Cells, Mask, shape_of, whole_numbers
from storage_env.data.reader.options import ReadOptions, as_names

MISSING_MARKS = frozenset(
    {"", "-", "--", "---", "–", "—", ".", "..", "...", "?", "*", "\\n", "<na>", "#n/a", "#nv"}
    | {"n/a", "n/e", "n/d", "na", "nd", "n.a.", "n.d.", "k.a.", "nan", "null", "none", "nil"}
    | {"missing", "empty", "no data", "not available"}
)
_SENTINELS = (999, 999.9, 999.99, 9999, 9999.9, 9999.99, 99999, 999999)
_CURRENCY = "[$€£¥₹₩]"
_SPACES = " '’\xa0\u202f\u2009"
_DECIMAL_MARKS = {"point": ".", "comma": ","}
_EXACT_DIGITS = 15
_GROUP_MARKS = {"point": ",", "comma": "."}


def _pattern(decimal: str) -> re.Pattern[str]:
    mark, group = re.escape(_DECIMAL_MARKS[decimal]), _GROUP_MARKS[decimal]
    whole = rf"(?:0+|0{{1,3}}(?:[{group}{_SPACES}]000)+|00?(?:[{group}]00)+[{group}]000)"
    size = rf"(?:{whole}(?:{mark}0*)?|{mark}0+)(?:[eE][-+]?0+)?"
    padding = r"[^\S\x1c-\x1f]*"  # The white space that float() strips.
    size = rf"(?:{_CURRENCY}\s*)?{size}(?:\s?{_CURRENCY})?"
    signed = rf"(?:{_CURRENCY}\s*)?(?:[-+−–]?{size}|\({size}\)|{size}-)"
    return re.compile(rf"{padding}'?{signed}{padding}")


_PATTERNS = {decimal: _pattern(decimal) for decimal in _DECIMAL_MARKS}


@lru_cache(maxsize=4096)
def _readings(shape: str) -> frozenset[str]:
    """Return the decimal marks under which a shape is a number."""
    return frozenset(name for name, pattern in _PATTERNS.items() if pattern.fullmatch(shape))


def is_number(text: str) -> bool:
    """Tell whether the text is a number under either decimal mark."""
    return bool(_readings(shape_of(text)))


def currency_signs(cells: Iterable[str]) -> list[str]:
    """Return the different currency signs in these cells."""
    return sorted(set(re.findall(_CURRENCY, "".join(cells))))


def is_missing(text: str) -> bool:
    """Tell whether the text is one of the usual marks for a missing value."""
    return text.strip().lower() in MISSING_MARKS


def _missing_cells(cells: Cells, options: ReadOptions) -> Mask:
    """Return which cells hold a usual mark for a missing value, or one of the user's."""
    missing = cells.where(is_missing)
    if marks := as_names(options.missing):
        rows = cells.where(lambda shape: shape.strip() in map(shape_of, marks))
        codes, texts = cells[rows].distinct()
        missing[rows] |= np.array([text.strip() in marks for text in texts], dtype=bool)[codes]
    return missing


def parse_numbers(
    cells: Cells,
    name: str,
    neighbours: Iterable[str],
    separator: str | None,
    options: ReadOptions,
    notes: list[str],
) -> tuple[Floats, tuple[float, ...]]:
    """Return a column's values, with NaN where one is missing, and the codes taken for that.

    `neighbours` are cells of other columns, which may show what the decimal mark is.
    """
    present = ~_missing_cells(cells, options)
    written = cells[present]
    if (stray := ~written.where(_readings)).any():
        more = f" (and {stray.sum() - 1} more)" if stray.sum() > 1 else ""
        raise ValueError(
            f"Column {name!r} has {written.cite(stray.argmax())}{more}, which is not a number; "
            "correct it, or name it with --missing if it stands for a missing value."
        )
    if not len(written):
        raise ValueError(f"Column {name!r} holds no readings.")
    decimal = options.decimal or _find_decimal(written, name, neighbours, separator, notes)
    if (wrong := written.where(lambda shape: decimal not in _readings(shape))).any():
        raise ValueError(
            f"Column {name!r} has {written.cite(wrong.argmax())}, which is not a number with a "
            f"decimal {decimal}; correct it, or check --decimal."
        )
    values = np.full(len(cells), np.nan)
    values[present] = convert(written, decimal)
    if (endless := np.isinf(values)).any():
        raise ValueError(f"Column {name!r} has {cells.cite(endless.argmax())}, which is too large.")
    return _without_sentinels(values, cells, name, options, notes)


def convert(cells: Cells, decimal: str) -> Floats:
    """Return the values of cells that are all numbers with this decimal mark."""
    values, mark = np.empty(len(cells)), _DECIMAL_MARKS[decimal]
    for shape, rows, block in cells.by_shape():
        written = shape.encode()
        digits = [digit.start() for digit in re.finditer(b"0", written)]
        if len(digits) <= _EXACT_DIGITS and "e" not in shape.lower():
            # Both are exact as floats, so their quotient is rounded as float() would round it.
            sizes = whole_numbers(block, digits) / 10 ** shape.partition(mark)[2].count("0")
        else:
            kept = re.finditer(rf"[0eE{mark}]|(?<=[eE])-".encode(), written)
            plain = block[:, [byte.start() for byte in kept]].tobytes().replace(b",", b".")
            with np.errstate(over="ignore"):
                sizes = np.frombuffer(plain, f"S{len(plain) // rows.size}").astype(np.float64)
        values[rows] = -sizes if re.search(r"(?<![eE])[-−–(]", shape) else sizes
    return values


def _proven(shapes: Iterable[str]) -> set[str]:
    """Return the decimal marks that at least one of these numbers must have."""
    return {mark for shape in shapes if len(marks := _readings(shape)) == 1 for mark in marks}


def _find_decimal(
    cells: Cells, name: str, neighbours: Iterable[str], separator: str | None, notes: list[str]
) -> str:
    proven = _proven(cells.shapes)
    if len(proven) == 2:
        point, comma = (
            cells.cite(cells.where(lambda shape: _readings(shape) == {mark}).argmax())  # noqa: B023
            for mark in _DECIMAL_MARKS
        )
        raise ValueError(f"Column {name!r} mixes decimal marks: it has {point} and {comma}.")
    if (spaced := cells.where(re.compile(f"0[{_SPACES}]0").search)).any():
        notes.append(
            f"{name!r} sets off thousands, so {cells.cite(spaced.argmax())} is one number."
        )
    marked = cells.where(lambda shape: "." in shape or "," in shape)
    if not marked.any():
        return "point"
    if proven:
        decimal = proven.pop()
    else:
        decimal = _settle(cells[marked], cells[~marked].shapes, name, neighbours, separator)
    if decimal == "comma" or any("," in shape for shape in cells.shapes):
        example = cells.cell(marked.argmax()).strip()
        value = convert(Cells.of([example], 0), decimal)[0]
        notes.append(f"{name!r} has a decimal {decimal}, so {example} is read as {value:.12g}.")
    return decimal


def _settle(
    marked: Cells,
    bare_shapes: Collection[str],
    name: str,
    neighbours: Iterable[str],
    separator: str | None,
) -> str:
    """Find the decimal mark of a column whose every mark has three digits after it."""
    text = "".join(marked.shapes)
    as_decimal, as_thousands = ("point", "comma") if "." in text else ("comma", "point")

    def has_zero(find: Callable[[bytes, bytes], int]) -> bool:
        ends = (block[:, find(shape.encode(), b"0")] for shape, _, block in marked.by_shape())
        return any(ord("0") in digits for digits in ends)

    if not ("." in text and "," in text):
        # No grouped number starts with 0.
        if (as_decimal == "point" and separator == ",") or has_zero(bytes.find):
            return as_decimal
        # No format for decimals writes both 990 and 1.060: it would be 990.000, or 1.06.
        if any(shape.count("0") == 3 for shape in bare_shapes) and has_zero(bytes.rfind):
            return as_thousands
    if len(elsewhere := _proven(map(shape_of, neighbours))) == 1:
        return elsewhere.pop()
    raise ValueError(
        f"In column {name!r}, the mark in {marked.cite(0)} could set off decimals or thousands; "
        "give --decimal point or --decimal comma."
    )


def _isolated_codes(values: Floats) -> dict[float, float]:
    """Return the codes such as −9999 that lie far from the other readings.

    With each goes how far the others reach towards it, as a share of the code.
    """
    suspects = np.isin(np.abs(values), _SENTINELS)
    if not suspects.any() or not (others := values[~suspects & ~np.isnan(values)]).size:
        return {}
    ends = np.array([others.min(), others.max()])
    reaches = {code: (ends / code).max() for code in np.unique(values[suspects])}
    return {code: reach for code, reach in reaches.items() if reach < 0.5}


def _without_sentinels(
    values: Floats, cells: Cells, name: str, options: ReadOptions, notes: list[str]
) -> tuple[Floats, tuple[float, ...]]:
    """Blank out codes such as −9999. They could be readings, so the others must rule that out."""
    if marks := as_names(options.missing):
        codes = [float(mark) for mark in marks if re.fullmatch(r"-?\d+(\.\d+)?", mark)]
        return np.where(np.isin(values, codes), np.nan, values), ()
    reaches = _isolated_codes(values)
    for code, reach in reaches.items():
        rows = values == code
        if code > 0 or reach > 0.02:
            raise ValueError(
                f"Column {name!r} has {cells.cite(rows.argmax())}, far from its other readings; "
                f"give --missing={code:g} if it marks a missing value, or --missing none if not."
            )
        notes.append(f"Took {code:g} in {name!r} as missing; --missing none keeps it.")
    return np.where(np.isin(values, list(reaches)), np.nan, values), tuple(reaches)
