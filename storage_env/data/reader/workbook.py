"""The sheets of an .xlsx or .xls workbook as grids of text."""

import datetime
import io
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

from storage_env import checks
from storage_env.data.reader.grids import Grid
from storage_env.data.reader.matrix import Row

XLSX, XLS = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"

Sheet = Callable[[], Iterable[Iterable[Any]]]


def sheet_grids(content: bytes, sheet: str | None) -> list[Grid]:
    """Return the named sheet, or all of them."""
    with _damage_reported():
        sheets = _xls_sheets(content) if content.startswith(XLS) else _xlsx_sheets(content)
    titles = list(sheets) if sheet is None else [checks.choice("sheet", sheet, sheets)]
    return [Grid(partial(_rows, sheets[title]), sheet=title) for title in titles]


def _xlsx_sheets(content: bytes) -> dict[str, Sheet]:
    import openpyxl

    with warnings.catch_warnings():
        # openpyxl warns about styles and extensions, which do not bear on the values.
        warnings.simplefilter("ignore", UserWarning)
        book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    for sheet in book.worksheets:
        # Many programs store a wrong size, at which openpyxl would cut the sheet off.
        sheet.reset_dimensions()
    return {sheet.title: partial(sheet.iter_rows, values_only=True) for sheet in book.worksheets}


def _xls_sheets(content: bytes) -> dict[str, Sheet]:
    import xlrd

    book = xlrd.open_workbook(file_contents=content, logfile=io.StringIO(), ragged_rows=True)

    def value(cell: Any) -> Any:
        match cell.ctype:
            case xlrd.XL_CELL_DATE if cell.value < 2:
                return datetime.timedelta(days=cell.value)
            case xlrd.XL_CELL_DATE:
                return xlrd.xldate_as_datetime(cell.value, book.datemode)
            case xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[cell.value]
            case xlrd.XL_CELL_BOOLEAN:
                return bool(cell.value)
        return cell.value

    def values(sheet: Any) -> Iterator[Iterable[Any]]:
        return (map(value, row) for row in sheet.get_rows())

    return {sheet.name: partial(values, sheet) for sheet in book.sheets()}


def _rows(sheet: Sheet) -> Iterator[Row]:
    with _damage_reported():
        for line, values in enumerate(sheet(), 1):
            cells = [_as_text(value) for value in values]
            while cells and not cells[-1]:
                cells.pop()
            yield Row(line, cells)


@contextmanager
def _damage_reported() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # On a damaged file, both libraries raise errors of any kind.
        raise ValueError(
            "The workbook is damaged or cut short, or has a password; download or save it again."
        ) from error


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
    return str(value).replace("\0", "")
