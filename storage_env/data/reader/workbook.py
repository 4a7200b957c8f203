"""The sheets of an .xlsx workbook as grids of text."""

import datetime
import io
import warnings
import zipfile
import zlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import openpyxl

from storage_env import checks
from storage_env.data.reader.decoding import check_size
from storage_env.data.reader.grids import Body, Row, body_of, head_of

SIGNATURE = b"PK\x03\x04"
_DAMAGE = (zipfile.BadZipFile, zlib.error, EOFError, LookupError, SyntaxError, TypeError, OSError)


class SheetGrid:
    """One sheet, streamed so that only the wanted columns are held."""

    separator: str | None = None

    def __init__(self, worksheet: Any) -> None:
        # Many programs store a wrong size, at which openpyxl would cut the sheet off.
        worksheet.reset_dimensions()
        self._worksheet = worksheet
        self.sheet: str | None = worksheet.title
        self.head = head_of(self.rows())

    def rows(self) -> Iterator[Row]:
        with _damage_reported():
            for line, values in enumerate(self._worksheet.iter_rows(values_only=True), 1):
                cells = [_as_text(value) for value in values]
                while cells and not cells[-1]:
                    cells.pop()
                yield Row(line, cells)

    def body(self, first_line: int, columns: Sequence[int]) -> Body:
        return body_of(self.rows(), first_line, columns)


def sheet_grids(content: bytes, sheet: str | None) -> list[SheetGrid]:
    """Return the named sheet, or all of them."""
    with _damage_reported(), zipfile.ZipFile(io.BytesIO(content)) as archive:
        members = archive.infolist()
    # zipfile never unpacks more than a member's stated size, so these sizes can be trusted.
    check_size(sum(member.file_size for member in members), "The workbook unpacks to")
    if not any(member.filename.startswith("xl/") for member in members):
        raise ValueError("The file is a zip archive but no .xlsx workbook; unpack or convert it.")
    with _damage_reported(), warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which do not bear on the values.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    sheets = {worksheet.title: worksheet for worksheet in book.worksheets}
    titles = list(sheets) if sheet is None else [checks.choice("sheet", sheet, sheets)]
    return [SheetGrid(sheets[title]) for title in titles]


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except (*_DAMAGE, ValueError) as error:
        raise ValueError("The workbook is damaged or cut short; download it again.") from error


def _as_text(value: Any) -> str:
    match value:
        case None:
            return ""
        case float() if value.is_integer():
            return str(int(value))
        case float():
            # A fourth decimal keeps a stored 1.234 from looking like a thousands mark.
            text = repr(value)
            return text + "0" if text[-4:-3] == "." else text
        case datetime.datetime() if value.year <= 1900:
            # Excel stores the time 24:00 as the first day of its calendar.
            return _as_text(value - datetime.datetime(1899, 12, 31))
        case datetime.datetime():
            # A stored time is a float, and often falls just short of the second that was meant.
            return (value + datetime.timedelta(seconds=0.5)).isoformat(" ", "seconds")
        case datetime.time():
            day = datetime.date.min
            return _as_text(datetime.datetime.combine(day, value) - datetime.datetime.min)
        case datetime.timedelta():
            minutes, seconds = divmod(round(value.total_seconds()), 60)
            return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return str(value)
