import datetime
import zipfile

import openpyxl
import pytest

from storage_env.data import read
from storage_env.data.reader import inputs

DAY = datetime.datetime(2021, 5, 20)
HOUR = datetime.timedelta(hours=1)
TABLE = [["time", "wind"], [DAY, 1.234], [DAY + HOUR, 5.678]]


@pytest.fixture
def workbook(tmp_path):
    def save(**sheets):
        book = openpyxl.Workbook()
        book.remove(book.active)
        for title, rows in sheets.items():
            sheet = book.create_sheet(title)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "export.xlsx")
        return tmp_path / "export.xlsx"

    return save


@pytest.mark.parametrize(
    "rows",
    [
        TABLE,
        [["Title"], [], *([None, *row] for row in TABLE), [None, "Total", 6.912]],
        [["date", "time", "wind"], [DAY, datetime.time(23), 1.234], [DAY, 24 * HOUR, 5.678]],
        [
            ["time", "wind"],
            [DAY, 1.234],
            [DAY + HOUR - datetime.timedelta(milliseconds=3), "5.678"],
        ],
        list(zip(*TABLE, strict=True)),
    ],
)
def test_stored_numbers_and_times_are_exact(workbook, rows):
    reading = read(workbook(About=[["Notes", "none"], ["Version", 2]], Data=rows), "wind")
    assert (reading.values.tolist(), reading.slot_hours) == ([1.234, 5.678], 1)


def test_two_sheets_with_the_column_need_the_option(workbook):
    path = workbook(North=TABLE, South=[["wind"], [7]])
    with pytest.raises(ValueError, match=r"'North', 'South'.*--sheet"):
        read(path, "wind")
    with pytest.raises(ValueError, match="'North' has 'time', 'wind'; 'South' has 'wind'"):
        read(path, "load")
    assert read(path, "wind", sheet="South").total == 7


def test_a_workbook_that_unpacks_past_the_limit_is_refused(workbook, monkeypatch):
    path = workbook(Data=TABLE)
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", " " * 1_000_000)
    monkeypatch.setattr(inputs, "MAX_BYTES", 500_000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        read(path, "wind")


def test_a_cut_workbook_is_refused(workbook, write):
    with pytest.raises(ValueError, match="damaged or cut short"):
        read(write(workbook(Data=TABLE).read_bytes()[:-100]), "wind")
