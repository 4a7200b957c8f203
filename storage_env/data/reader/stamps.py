"""Dates and times of day as people write them.

A regex finds the fields of each shape once, and their digits are then read for all cells of that
shape together. `pandas.to_datetime` would guess the order of day and month, and refuses 24:00,
intervals and mixed forms.
"""

import re
from collections import defaultdict
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from storage_env.data.reader.cells import Bytes, Cells, Integers, Mask, shape_of, whole_numbers

# Times are whole milliseconds since 1970.
SECOND, MINUTE, HOUR, DAY = 1000, 60_000, 3_600_000, 86_400_000

# How the names of the months begin in English, German, French, Spanish, Italian and Dutch.
_MONTHS = (
    *("jan|jän|ene|gen", "f[eé][bv]", "m[aä]r|mrz|mrt|maa", "a[pvb]r", "ma[yig]|mei"),
    *("jun|juin|giu", "jul|juil|lug", "aug|ao[uû]|ago", "se[pt]", "o[ckt]t", "nov", "d[eéi][cz]"),
)
_MONTH = rf"(?P<name>(?:{'|'.join(_MONTHS)})[a-zéû]{{0,7}})\.?"
_YEAR = r"(?P<year>0000|00(?![0:]))"
_ORDINAL = r"(?:st|nd|rd|th)?"
_BETWEEN = r"(?: *[-/.年月년월] *| +)"
_DATES = (
    rf"(?P<year>0000){_BETWEEN}(?P<month>00?){_BETWEEN}(?P<day>00?)[.日일]?",
    # With spaces alone, a short year needs a time after it: 10 11 12 may be three numbers.
    rf"(?!0+ +0+ +00(?!00|\s+00?:))(?P<first>00?){_BETWEEN}(?P<second>00?){_BETWEEN}{_YEAR}",
    rf"(?P<day>00?){_ORDINAL}[-/. ]*{_MONTH}[-/, ]*{_YEAR}",
    rf"{_MONTH}[-/ ]*(?P<day>00?){_ORDINAL}[-/, ]+{_YEAR}",
    rf"(?P<year>0000)[-/ ]*{_MONTH}[-/ ]*(?P<day>00?)",
    r"(?P<year>0000)(?P<month>00)(?P<day>00)",
)
_WEEKDAY = r"(?:[a-z]{2,10}\.?,? +)??"
_HALF = r"(?:\s*(?P<half>[ap])\.?m\.?)?"
_SECONDS = r"(?P<seconds>00)(?:[.,](?P<fraction>0{1,3})0*)?"
_CLOCK = rf"(?P<hour>00?)(?:[:h](?P<minute>00)(?::{_SECONDS})?|(?=\s*[ap]\.?m)){_HALF}"
_CLOCK_AFTER_DATE = (
    rf"(?P<hour>00?)(?:[:.h時时]?(?P<minute>00)(?:[:.]?{_SECONDS})?)?[時时分]?{_HALF}"
)
_ZONE = (
    r"\s*(?P<utc>z|\(?(?:utc|gmt)\)?)?"
    r"(?:(?P<sign>[-+])(?P<offset_hour>00?)(?::?(?P<offset_minute>00))?)?"
    r"(?:\s*(?:\(?[a-z]{1,3}t\)?|[ab*]|me[s]?z|uhr))?"
)

_INTERVAL_END = r"(?:\s*(?:[-–—/]|to|bis)\s*(?P<end>0[-0/.:+ a-z()]*))?"
_PATTERNS = [
    re.compile(rf"\s*'?{stamp}{_INTERVAL_END}\s*", re.IGNORECASE)
    for stamp in [
        *(
            rf"{_WEEKDAY}{date}(?:(?:[\s,t_:]+|(?<=0{{8}})|(?<=日)){_CLOCK_AFTER_DATE}{_ZONE})?"
            for date in _DATES
        ),
        _CLOCK + _ZONE,
    ]
]


@lru_cache(maxsize=4096)
def _match(shape: str) -> re.Match[str] | None:
    if len(shape) > 100 or "0" not in shape:
        return None
    return next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)), None)


def is_stamp(text: str) -> bool:
    """Tell whether the text has the form of a date, a time of day, or both."""
    return _match(shape_of(text)) is not None


def is_date(text: str) -> bool:
    """Tell whether the text has the form of a date, with or without a time of day."""
    match = _match(shape_of(text))
    return match is not None and "year" in match.groupdict()


def month_number(name: str) -> int | None:
    """Return the number of a month from its name."""
    matches = (n for n, start in enumerate(_MONTHS, 1) if re.match(start, name.strip().lower()))
    return next(matches, None)


def midnights(year: Integers, month: Integers, day: Integers) -> tuple[Integers, Mask]:
    """Return the start of each day, and whether the calendar has that day."""
    months = np.clip((year - 1970) * 12 + month - 1, -12 * 300, 12 * 300)
    # Converting each distinct month once is far quicker than converting every row.
    calendar = np.arange(months.min(), months.max() + 2).astype("datetime64[M]")
    firsts = calendar.astype("datetime64[D]").astype(np.int64)
    index = months - months.min()
    real = (month >= 1) & (month <= 12) & (day >= 1) & (day <= np.diff(firsts)[index])
    return (firsts[index] + day - 1) * DAY, real & (abs(year - 1970) < 300)


@dataclass(frozen=True)
class Stamps:
    """A parsed column. A field is 0 where a cell lacks it, and `has` tells where it does not."""

    cells: Cells
    fields: dict[str, Integers]
    has: dict[str, Mask]

    def date_orders(self) -> list[str]:
        """Return the orders of day, month and year that the form of the dates allows."""
        if not self.has["first"].any():
            return ["ymd"]
        short = self.fields["year"][self.has["first"]].max() < 100
        # The first is taken where all give the same series, and AM and PM go with month first.
        orders = ["mdy", "dmy"] if self.has["half"].any() else ["dmy", "mdy"]
        orders += ["ymd"] * bool(short)
        # With the fewest impossible dates first, a fault is blamed on the line that has it.
        return sorted(orders, key=lambda order: np.count_nonzero(~self._midnights(order)[1]))

    def dates(self, order: str) -> Integers:
        """Return each cell's midnight, reading dates such as 01/02/03 in the given order."""
        starts, real = self._midnights(order)
        advice = f" in the order {order}; correct it, or check --date-order"
        self._require(real, "a date" + (advice if self.has["first"].any() else ""))
        return starts

    def _midnights(self, order: str) -> tuple[Integers, Mask]:
        fields, unordered = self.fields, self.has["first"]
        year, month, day = fields["year"], fields["month"], fields["day"]
        if unordered.any():
            written = dict(zip(order, (fields["first"], fields["second"], year), strict=True))
            year, month, day = (
                np.where(unordered, written[letter], known)
                for letter, known in zip("ymd", (year, month, day), strict=True)
            )
        year = np.where(year < 100, year + np.where(year < 69, 2000, 1900), year)
        return midnights(year, month, day)

    @cached_property
    def times_of_day(self) -> Integers:
        """The time since midnight. 24:00 is a whole day."""
        fields = self.fields
        hour, minute, seconds = fields["hour"], fields["minute"], fields["seconds"]
        if self.has["half"].any():
            hour = np.where(self.has["half"] & (hour <= 12), hour % 12 + 12 * fields["half"], hour)
        self._require((hour <= 25) & (minute < 60) & (seconds < 60), "a time of day")
        return hour * HOUR + minute * MINUTE + seconds * SECOND + fields["fraction"]

    def offsets(self) -> Integers | None:
        """Return how far each time is ahead of UTC, if every cell says so."""
        if not (self.has["sign"] | self.has["utc"]).all():
            return None
        fields = self.fields
        offsets = fields["sign"] * (fields["offset_hour"] * HOUR + fields["offset_minute"] * MINUTE)
        # In "10:00-11:00" the second half is the end of an interval, and changes on every row.
        changes = np.count_nonzero(np.diff(offsets))
        if (fields["sign"] < 0).all() and changes > (offsets.size - 1) / 2:
            return None
        return offsets

    def interval_length(self) -> int | None:
        """Return the length of the first cell's interval, if it is one within a day."""
        first = self.cells[:1]
        match = _match(first.shapes[0])
        if not (match and match["end"] and is_stamp(match["end"])):
            return None
        end = Cells.of([first.cell(0)[match.start("end") :]], first.lines[0])
        length = parse_stamps(end).times_of_day - parse_stamps(first).times_of_day
        return int(length[0] % DAY) or None

    def _require(self, valid: Mask, what: str) -> None:
        if not valid.all():
            raise ValueError(f"{self.cells.cite(valid.argmin())} is not {what}.")


def parse_stamps(cells: Cells) -> Stamps:
    """Read the fields of every cell."""
    fields: dict[str, Integers] = defaultdict(lambda: np.zeros(len(cells), dtype=np.int64))
    has: dict[str, Mask] = defaultdict(lambda: np.zeros(len(cells), dtype=bool))
    for shape, rows, block in cells.by_shape():
        if (match := _match(shape)) is None:
            raise ValueError(f"{cells.cite(rows[0])} is not a date or a time.")
        place = slice(None) if rows.size == len(cells) else rows
        for group, written in match.groupdict().items():
            if written is not None and group != "end":
                field = "month" if group == "name" else group
                start = len(shape[: match.start(group)].encode())
                has[field][place] = True
                fields[field][place] = _value(group, written, block[:, start:])
    return Stamps(cells, fields, has)


def _value(group: str, written: str, block: Bytes) -> Integers | int:
    match group:
        case "name":
            return month_number(written) or 0
        case "half":
            return int(written.lower() == "p")
        case "sign":
            return -1 if written == "-" else 1
        case "utc":
            return 1
    numbers = whole_numbers(block, range(len(written)))
    return numbers * 10 ** (3 - len(written)) if group == "fraction" else numbers
