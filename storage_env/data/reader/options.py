"""The options that settle what a file leaves open."""

import codecs
import zoneinfo
from collections.abc import Sequence
from dataclasses import dataclass

from storage_env import checks
from storage_env.data.reader.units import POWER_UNITS, stated_size

Names = str | Sequence[str]

DATE_ORDERS = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}
_CHOICES = {
    "decimal": ("point", "comma"),
    "date_order": DATE_ORDERS,
    "fill": ("previous", "linear", "zero"),
    "repeated": ("first", "last"),
    "blank_rows": ("skip", "missing"),
    "power_unit": POWER_UNITS,
}


def as_names(names: Names | None) -> tuple[str, ...]:
    """Return one name, several or none as a tuple."""
    if names is None:
        return ()
    if isinstance(names, str) or not isinstance(names, Sequence):
        return (str(names),)
    return tuple(map(str, names))


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """How to read a file. None leaves an option to the reader, which stops if it is in doubt.

    Attributes:
        sheet, encoding, separator: The sheet of a workbook, or how a text file is written.
        header_line: The header's line, counted from 1, or 0 if there is no header.
        where: `"COLUMN=VALUE"`, or several, to choose among rows with the same time.
        decimal: The decimal mark, `"point"` or `"comma"`.
        missing: Further marks of a missing value. `"none"` keeps codes such as -9999 as readings.
        unit: The unit of every column of power, such as `"kW"` or `"MWh"`.
        time: The column or columns of the time, or `"none"`.
        date_order: `"dmy"`, `"mdy"` or `"ymd"`.
        timezone: The local clock's zone, such as `"Europe/Berlin"`.
        slot_minutes: The length of a slot, if the file does not give it.
        repeated: Whether to keep the `"first"` or `"last"` of rows with the same time.
        blank_rows: Whether to `"skip"` them or count them as `"missing"`, in a file without times.
        fill: How to fill a gap: `"previous"`, `"linear"` or `"zero"`.
        differences: Whether a column is a running total, whose rise in each slot is wanted.
        stamps: Whether times mark a slot's `"start"` or `"end"`; `"FILE:end"` for one file.
        power_unit: `"MW"` or `"kW"`, for a column that names no unit.
    """

    sheet: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_line: int | None = None
    where: Names | None = None
    decimal: str | None = None
    missing: Names | None = None
    unit: str | None = None
    time: Names | None = None
    date_order: str | None = None
    timezone: str | None = None
    slot_minutes: float | None = None
    repeated: str | None = None
    blank_rows: str | None = None
    fill: str | None = None
    differences: bool | None = None
    stamps: Names | None = None
    power_unit: str = "MW"

    def __post_init__(self) -> None:
        for name, choices in _CHOICES.items():
            if getattr(self, name) is not None:
                checks.choice(name, getattr(self, name), choices)
        if self.unit is not None and not stated_size(str(self.unit)):
            raise ValueError(
                f"Unknown unit {self.unit!r}; give one such as kW, MWh, '10 MW' or 'kWh/day'."
            )
        if self.differences not in (None, True, False):
            raise ValueError(f"differences must be True or False, not {self.differences!r}.")
        for text in as_names(self.where):
            if "=" not in text:
                raise ValueError(f"where must have the form COLUMN=VALUE, not {text!r}.")
        for text in as_names(self.stamps):
            checks.choice("stamps", text.rpartition(":")[2], ("start", "end"))
        if self.header_line is not None:
            checks.integer("header_line", self.header_line, 0)
        if self.slot_minutes is not None:
            checks.number("slot_minutes", self.slot_minutes, 0.001, 1e6)
        if self.separator not in (None, "tab", "space") and not _is_mark(self.separator):
            raise ValueError(
                f"separator must be tab, space or one punctuation mark, not {self.separator!r}."
            )
        if self.timezone is not None and self.timezone not in zoneinfo.available_timezones():
            raise ValueError(
                f"Unknown timezone {self.timezone!r}; give a name such as Europe/Berlin, "
                "America/Chicago or UTC."
            )
        try:
            "".encode(codecs.lookup(self.encoding or "utf-8").name)
        except LookupError:
            raise ValueError(
                f"Unknown encoding {self.encoding!r}; give a name such as utf-8 or cp1250."
            ) from None

    @property
    def conditions(self) -> list[tuple[str, str]]:
        """The column and the value of each `where`."""
        return [text.partition("=")[::2] for text in as_names(self.where)]


def _is_mark(text: object) -> bool:
    return isinstance(text, str) and len(text) == 1 and text in "\t !#$%&*+,/:;=@\\^_|~"
