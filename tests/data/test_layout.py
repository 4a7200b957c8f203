"""Finding the table and its rows in a text file."""

import codecs

import pytest

from storage_env.data import read
from storage_env.data.reader import inputs, read_columns

T0, T1, T2 = (f"2021-05-20 0{hour}:00" for hour in range(3))
ROWS = f"{T0},1.5,7\n{T1},2,8\n{T2},30,9\n"
PLAIN = "time,wind,load\n" + ROWS
ACCENTED = PLAIN.replace("load", "Fläche")
WIND = [1.5, 2, 30]

SAME_TABLE = {
    "plain": PLAIN,
    "no final line end": PLAIN.rstrip(),
    "UTF-8 mark": codecs.BOM_UTF8 + b"wind,time\n1.5,00:00\n2,01:00\n30,02:00\n",
    "UTF-16": ACCENTED.encode("utf-16"),
    "UTF-16 unmarked": ACCENTED.encode("utf-16-be"),
    "UTF-32": ACCENTED.encode("utf-32"),
    "code page": ACCENTED.encode("cp1252"),
    "CRLF": PLAIN.replace("\n", "\r\n"),
    "CR": PLAIN.replace("\n", "\r"),
    "semicolons": PLAIN.replace(",", ";"),
    "tabs": PLAIN.replace(",", "\t"),
    "bars": PLAIN.replace(",", " | "),
    "single spaces": PLAIN.replace(",", " "),
    "aligned": PLAIN.replace(",", "    ").replace("load", "net load").replace("\n", "\n-----\n", 1),
    "declared separator": "sep=;\n" + PLAIN.replace(",", ";"),
    "commas in names": PLAIN.replace(",", ";").replace("load", "load, net, total"),
    "trailing separators": PLAIN.replace("\n", ",\n"),
    "trailing separators in data": "time,wind,load\n" + ROWS.replace("\n", ",\n"),
    "titles": "Wind\nExport of 2021-05-21, 3 rows\n\n" + PLAIN,
    "padded titles": "Report,,\n,,\n" + PLAIN,
    "metadata with the name": "series,wind\ncapacity,100\nheight,80\n" + PLAIN,
    "stray quote in a title": 'Rotor of 5" pitch\n' + PLAIN,
    "comments": "# a,b,c\n" + PLAIN.replace(f"\n{T1}", f"\n# checked,99,99\n{T1}"),
    "commented header": "# " + PLAIN,
    "row of units": "time,wind,load\nUTC,MW,MW\n" + ROWS,
    "second row of names": "time,wind,load\n,actual,actual\n" + ROWS,
    "row of groups above": "zone,north,north\n" + PLAIN,
    "blank rows": PLAIN.replace("\n", "\n\n").replace(f"{T2}", f",,\n  \n{T2}"),
    "footer": PLAIN + "\nTotal,33.5,24\n3 rows exported\nSource: the operator, 2021\n",
    "unlabelled total": PLAIN + ",33.5,24\n",
    "repeated header": PLAIN.replace(T2, f"\ufefftime,wind,load\n{T2}"),
    "padded, in capitals": PLAIN.replace("wind", "  WIND "),
    "unit after the name": PLAIN.replace("wind", "Wind [MW] actual"),
    "line break in a cell": PLAIN.replace("load", '"net\nload"').replace(",8", ',"a\nb"'),
    "very long remark": PLAIN + "remark" + "," * 500 + "\n",
    "transposed": "Today,00:00,01:00,02:00\nsolar,0,0,1\nwind,1.5,2,30\n",
    "transposed with a title": f"Report\n\ntime;;{T0};{T1};{T2}\nwind;MW;1,5;2;30\n",
    "transposed, time in parts": "day,20,20,20\nhour,0,1,2\nwind,1.5,2,30\n",
}


@pytest.mark.parametrize("content", SAME_TABLE.values(), ids=SAME_TABLE)
def test_every_form_of_one_table_reads_the_same(read_text, content):
    reading = read_text(content)
    assert reading.values.tolist() == WIND
    assert reading.slot_hours == 1


@pytest.mark.parametrize(
    ("content", "column", "options"),
    [
        ("wind\n1.5\n2\n30\n", None, {}),
        ("wind\n1,5\n2\n30\n", "wind", {}),
        ("wind\n1,5\n2,0\n30,0\n", None, {}),
        ("1.5\n2\n30\n", None, {}),
        ("1,5\n2,0\n30,0\n", None, {"separator": ";"}),
        ("wind\n\n1.5\n\n2\n\n30\n", "wind", {}),
        ("wind\n1.5\n\n2\n30\n", "wind", {"blank_rows": "skip"}),
        ("wind\n1.5\n2\n30\nSource: the operator\n", "wind", {}),
        ("site,wind\na,1.5\na,2\na,30\nTotal,33.5\n", "wind", {}),
        (ROWS, "#2", {}),
        ("A title\n" + ROWS, "#2", {}),
        (PLAIN.replace("load", "wind"), "#2", {}),
        ("time,1,2\n" + ROWS, "1", {}),
        ("time,Wind,wind\n" + ROWS, "Wind", {}),
        (PLAIN.replace(",", "~"), "wind", {"separator": "~"}),
        (PLAIN.replace("wind", "ветер").encode("cp1251"), "Ветер", {"encoding": "cp1251"}),
        (PLAIN.replace("wind", "Fläche").encode("cp1252"), "fläche", {}),
        (f"wind,x\n5,6\n7,8\n{PLAIN}", "wind", {"header_line": 4}),
        (
            f"time,fuel,MW\n{T0},Wind,1.5\n{T0},Sun,9\n{T1},Wind,2\n{T2},Wind,30\n",
            "MW",
            {"where": "fuel=wind"},
        ),
    ],
)
def test_tables_without_a_time_or_a_plain_name(read_text, content, column, options):
    assert read_text(content, column, **options).values.tolist() == WIND


@pytest.mark.parametrize(
    ("content", "column", "message"),
    [
        (PLAIN, "solar", "no column 'solar'; the columns are 'time', 'wind', 'load'"),
        ("Title\n" + PLAIN.replace(",", ";"), "solar", "the columns are 'time', 'wind', 'load'"),
        (SAME_TABLE["transposed"], "load", "the columns are 'Today', 'solar', 'wind'"),
        (SAME_TABLE["transposed"].replace(",2,", ",oops,"), "wind", "'oops' on column 3"),
        (PLAIN, None, "Name a column with --column"),
        (PLAIN.replace("load", "wind"), "wind", "Several columns match 'wind'.*'#2'"),
        (PLAIN.replace(",2,", ",1,060,"), "wind", "Line 3 has 4 cells where the header has 3"),
        (f"time,wind\n{T0},1,5\n{T1},2,5\n", "wind", "Line 2 has 3 cells"),
        (PLAIN[:-4], "wind", "Line 4 has 2 cells"),
        (PLAIN.replace(",2,", ",").replace(",", "  "), "wind", "Line 3 has 2 cells"),
        (PLAIN.replace(",7", ',"7'), "wind", "quotation mark on line 2"),
        ("wind\n1\n\n2\n3\n", "wind", "Line 3 is blank.*--blank-rows"),
        ("wind\noops\n1\n2\n", "wind", "'oops' on line 2"),
        ("wind\n1\n2\noops\n", "wind", "'oops' on line 4"),
        ("1\n2\noops\n3\n4\n", None, "'oops' on line 3"),
        ("1,5\n2,5\n", None, "--separator"),
        (f"time,wind\n{T0},4\n{T1},5\n\n{PLAIN}", "wind", "Lines 2 and 6 overlap in time"),
        ("time,wind\n", "wind", "no table"),
        ("", "wind", "no table"),
        ("<html><table><tr><td>wind</td></tr>", "wind", "HTML or XML"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "wind", "binary data"),
    ],
)
def test_a_doubtful_table_is_refused_with_its_cause(read_text, content, column, message):
    with pytest.raises(ValueError, match=message):
        read_text(content, column)


def test_what_was_skipped_is_reported_with_its_lines(read_text):
    notes = " ".join(read_text(f"My title\n{PLAIN}\n# note\nTotal,33.5,24\n").notes)
    for expected in ("line 1 (above the table): 'My title'", "line 6 (blank)", "line 7 (comment)"):
        assert expected in notes
    assert "line 8 (footer or remark): 'Total'" in notes


def test_columns_are_trimmed_to_the_span_that_all_of_them_cover(write):
    wind, load = read_columns(
        write(f"time,wind,load\n{T0},,7\n{T1},2,8\n{T2},3,\n"), ["wind", "load"]
    )
    assert (wind.values.tolist(), load.values.tolist()) == ([2], [8])
    assert str(wind.starts[0]).startswith("2021-05-20T01:00")


def test_a_file_past_the_limit_is_refused_before_it_is_opened(tmp_path, monkeypatch):
    path = tmp_path / "large.csv"
    with path.open("wb") as file:
        file.truncate(inputs.MAX_BYTES + 1)
    monkeypatch.setattr(type(path), "open", None)
    with pytest.raises(ValueError, match="limit of 500 MB"):
        read(path, "wind")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(ValueError, match=r"Cannot read .*absent\.csv"):
        read(tmp_path / "absent.csv", "wind")


@pytest.mark.parametrize(
    "options",
    [
        {"fil": "zero"},
        {"fill": "cubic"},
        {"encoding": "hex"},
        {"timezone": "Mars"},
        {"separator": "ab"},
        {"slot_minutes": 0},
        {"where": "x"},
    ],
)
def test_a_bad_option_is_named(read_text, options):
    with pytest.raises(ValueError, match=next(iter(options))):
        read_text(PLAIN, **options)
