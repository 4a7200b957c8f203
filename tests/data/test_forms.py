"""Files as operators and meters publish them. Each is read rightly, or refused with its cause."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pytest
import xlwt

from storage_env.data import from_file, read
from storage_env.data.reader import inputs
from storage_env.sources import as_source


def hours(values, first=0, day=15, separator=","):
    rows = enumerate(values, first)
    return "".join(f"2031-06-{day} {hour:02}:00{separator}{value}\n" for hour, value in rows)


TABLE = "time,wind\n" + hours([5, 9, 7])


@pytest.mark.parametrize("between", ["", "\n", "\nAfternoon\n"])
def test_a_second_table_is_matched_by_name(read_text, between):
    text = "time,wind,load\n" + hours(["1,50", "4,60"])
    text += between + "time,load,wind\n" + hours(["70,2", "80,3"], first=2)
    assert read_text(text).values.tolist() == [1, 4, 2, 3]


def test_a_second_table_of_other_things_is_not_joined(read_text):
    reading = read_text(TABLE + "\ntime,solar\n" + hours([100, 300, 200], first=3))
    assert reading.values.tolist() == [5, 9, 7]
    assert "solar" in " ".join(reading.notes)


def test_runs_of_tabs_only_align(read_text):
    text = "Hour\t\tsolar\twind\n1\t\t10\t\t5\n2\t\t2000\t9\n3\t\t30\t\t7\n"
    assert read_text(text).values.tolist() == [5, 9, 7]


@pytest.mark.parametrize(
    ("unit", "megawatts"),
    [
        ("万kW", 10),
        ("千kW", 1),
        ("万千瓦", 10),
        ("10^3 kW", 1),
        ("10³ MW", 1000),
        ("x100 kW", 0.1),
        ("thousand kWh", 1),
        ("тыс. кВт", 1),
        ("MWh/day", 1 / 24),
        ("kWh per 15 min", 0.004),
    ],
)
def test_a_unit_counts_in_full(read_text, unit, megawatts):
    found = read_text(TABLE.replace("wind", f"wind ({unit})"), "#2").megawatts
    assert found == pytest.approx(np.array([5, 9, 7]) * megawatts)


@pytest.mark.parametrize("unit", ["zillion kW", "lakh units", "kW x factor", "MVA", "p.u."])
def test_a_unit_not_fully_understood_is_asked_for(read_text, unit):
    text = TABLE.replace("wind", f"wind ({unit})")
    with pytest.raises(ValueError, match="--unit"):
        _ = read_text(text, "#2").megawatts
    assert read_text(text, "#2", unit="GW").megawatts.tolist() == [5000, 9000, 7000]


@pytest.mark.parametrize(
    "text",
    [
        "Unit: kW\n" + TABLE,
        "All values in kilowatts\n\n" + TABLE,
        "time,wind,unit\n" + hours(["5,kW", "9,kW", "7,kW"]),
        "time,wind,unit\n" + hours(["5,kW", "0.009,MW", "7,kW"]),
    ],
)
def test_a_unit_above_the_header_or_in_a_column(read_text, text):
    assert read_text(text).megawatts == pytest.approx([0.005, 0.009, 0.007])


@pytest.fixture
def parts(write):
    late = write("time,wind\n" + hours([7, 2, 6], first=2), "a.csv")
    return late, write(TABLE, "b.csv")


def test_files_join_by_time_in_any_order(parts, tmp_path):
    for given in (list(parts), tmp_path, tmp_path / "*.csv"):
        reading = read(given, "wind")
        assert reading.values.tolist() == [5, 9, 7, 2, 6]
        assert "overlap" in " ".join(reading.notes)


def test_a_gap_or_a_disagreement_between_files_is_named(write):
    first = write(TABLE, "first.csv")
    with pytest.raises(ValueError, match="--fill"):
        read([first, write("time,wind\n" + hours([4, 1], first=5))], "wind")
    with pytest.raises(ValueError, match="--repeated"):
        read([first, write("time,wind\n" + hours([4, 1], first=2))], "wind")


def test_columns_of_different_files_line_up_and_are_remembered(parts, write):
    load = write("time;load (kW)\n" + hours([1000, 3000, 2000], 1, separator=";"), "load.csv")
    source = from_file([*parts, load], renewable="wind", load="load", test_fraction=0)
    assert source.values.tolist() == as_source(source.recipe()).values.tolist() == [8, 4, 0]


def test_a_name_that_two_files_use_is_told_apart_by_its_file(write):
    north = write("time,power\n" + hours([5, 9, 7], 0), "north.csv")
    city = write("time,power\n" + hours([1, 3, 2], 0), "city.csv")
    names = {"renewable": "north.csv:power", "load": "city.csv:power"}
    assert from_file([north, city], **names, test_fraction=0).values.tolist() == [4, 6, 5]


def test_data_may_be_given_twice(parts, cli):
    line = "score min-generation --column wind --test-fraction 0 --json"
    found = cli(line, "--data", parts[0], "--data", parts[1], "--set", "storage_capacity=1").json()
    assert found["method"] == "replayed"
    assert cli("inspect --column wind --json", *parts).json()["count"] == 5


@pytest.mark.parametrize("slots", [24, 48, 96])
@pytest.mark.parametrize("on_its_side", [False, True])
def test_a_row_a_day_and_a_column_a_slot(read_text, slots, on_its_side):
    values = np.random.default_rng(0).integers(100, 900, (3, slots))
    minutes = np.arange(slots) * 1440 // slots
    rows = [["date", *(f"{each // 60:02}:{each % 60:02}" for each in minutes)]]
    rows += [[f"2031-06-{15 + day}", *map(str, values[day])] for day in range(3)]
    text = "\n".join(map(",".join, zip(*rows, strict=True) if on_its_side else rows))
    reading = read_text(text, "readings")
    assert (reading.values.tolist(), reading.slot_hours) == (values.ravel().tolist(), 24 / slots)


def test_where_picks_among_sites_and_keeps_any_of_several_values(read_text):
    text = "time,wind,site\n" + hours(["1,a", "5,b", "3,a"]) + hours(["7,c", "9,c", "8,c"])
    assert read_text(text, where=["site=a", "site=b"]).values.tolist() == [1, 5, 3]


def test_the_autumn_hour_sorted_by_stamp(read_text):
    stamps = ["01:00", "01:30", "02:00", "02:00", "02:30", "02:30", "03:00"]
    rows = [f"2031-10-26 {stamp},{value}" for stamp, value in zip(stamps, "9132465", strict=True)]
    assert read_text("\n".join(["time,wind", *rows])).values.tolist() == [9, 1, 3, 4, 2, 6, 5]


def test_extra_rows_are_dropped_and_late_stamps_rounded(read_text):
    values = [5, 9, 7, 1, 8, 2, 6, 3, 9, 4]
    text = "time,wind\n" + hours(values[:4]) + "2031-06-15 03:17,500\n" + hours(values[4:], 4)
    reading = read_text(text)
    assert reading.values.tolist() == values
    assert "Dropped 1" in " ".join(reading.notes)
    rows = [f"2031-06-15 {hour:02}:00:0{hour * 7 % 5},{each}" for hour, each in enumerate(values)]
    reading = read_text("\n".join(["time,wind", *rows]))
    assert (reading.values.tolist(), reading.slot_hours) == (values, 1)


@pytest.mark.parametrize("day", ["15 06 2031 ", "2031- 6-15 ", "15JUN2031:", "15JUN2031 "])
def test_unusual_dates(read_text, day):
    reading = read_text(TABLE.replace("2031-06-15 ", day))
    assert str(reading.starts[1]).startswith("2031-06-15T01:00")


def test_a_running_total_is_named_and_can_be_differenced(read_text):
    used = np.random.default_rng(0).integers(1, 9, 23)
    text = "time,meter (kWh)\n" + hours(np.cumsum([52_000, *used]))
    with pytest.raises(ValueError, match=r"running total.*--differences"):
        read_text(text, "meter")
    assert read_text(text, "meter", differences=True).megawatts == pytest.approx(used / 1000)


def test_a_header_one_cell_short(read_text):
    text = '"load" "wind"\n"1" 50 5\n"2" 60 9\n"3" 55 7\n'
    assert read_text(text).values.tolist() == [5, 9, 7]


@pytest.mark.parametrize(
    ("encoding", "name"), [("shift_jis", "風力"), ("gbk", "风电"), ("cp1251", "Ветер")]
)
def test_other_encodings_are_read_or_asked_for(read_text, encoding, name):
    content = TABLE.replace("wind", name).encode(encoding)
    assert read_text(content, name).values.tolist() == [5, 9, 7]
    with pytest.raises(ValueError, match="--encoding"):
        read_text(content, "solar")


def zipped(content):
    with zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("export.csv", content)
    return file.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_archives_are_unpacked_within_the_limit(read_text, monkeypatch, pack):
    assert read_text(pack(TABLE.encode())).values.tolist() == [5, 9, 7]
    monkeypatch.setattr(inputs, "MAX_BYTES", 10_000)
    with pytest.raises(ValueError, match="unpacks to more than the limit"):
        read_text(pack(TABLE.encode() + b"\n" * 20_000))


def test_an_old_excel_workbook(read_text):
    sheet = (book := xlwt.Workbook()).add_sheet("Data")
    for row, line in enumerate(TABLE.splitlines()):
        time, value = line.split(",")
        sheet.write(row, 0, time)
        sheet.write(row, 1, float(value) if row else value)
    book.save(file := io.BytesIO())
    assert read_text(file.getvalue()).values.tolist() == [5, 9, 7]
