"""Numbers, missing values, gaps and units."""

import pytest


def table(cells, separator=";", other="1"):
    quoted = [f'"{cell}"' if separator in cell else cell for cell in cells]
    rows = [(f"2021-05-20 {hour:02}:00", cell, other) for hour, cell in enumerate(quoted)]
    return "".join(separator.join(row) + "\n" for row in [("time", "wind", "other"), *rows])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        (table(["1.234,5", "7,25", "1.000"]), [1234.5, 7.25, 1000]),
        (table(["1,234.5", "1,000"], ","), [1234.5, 1000]),
        (table(["1 234,5", "2\u202f000"]), [1234.5, 2000]),
        (table(["1'234.5", "1,23,456"]), [1234.5, 123456]),
        (table(["1.234.567", "1.234"]), [1234567, 1234]),
        (table(["−5", "+5", "(5)", "5-", "1.5E3", ".5"]), [-5, 5, -5, -5, 1500, 0.5]),
        (table(["1,060", "990"], ","), [1060, 990]),
        (table(["1.060", "990"]), [1060, 990]),
        (table(["1.060", "990"], ","), [1.06, 990]),
        (table(["1,234", "0,567"]), [1.234, 0.567]),
        (table(["1,234", "5,678"], other="2,5"), [1.234, 5.678]),
        (table(["1.234", "5.678"], other="2,5"), [1234, 5678]),
        (table(["-990", "-999", "500"]), [-990, -999, 500]),
    ],
)
def test_numbers_as_people_write_them(read_text, content, expected):
    assert read_text(content).values.tolist() == expected


@pytest.mark.parametrize(("mark", "point", "comma"), [(".", 1.25, 1250), (",", 1250, 1.25)])
def test_a_mark_that_could_be_either_needs_the_option(read_text, mark, point, comma):
    content = table([f"1{mark}250", "0"])
    with pytest.raises(ValueError, match=r"line 2 could set off decimals or thousands.*--decimal"):
        read_text(content)
    assert read_text(content, decimal="point").values[0] == point
    assert read_text(content, decimal="comma").values[0] == comma


@pytest.mark.parametrize(
    ("cells", "options", "message"),
    [
        (["1", "calm", "3"], {}, "'calm' on line 3"),
        (["1", "2", "12 MW"], {}, "'12 MW' on line 4"),
        (["1", "inf"], {}, "'inf' on line 3"),
        (["1", "2\x1f"], {}, "line 3, which is not a number"),
        (["1", "True"], {}, "'True' on line 3"),
        (["1", "1e999"], {}, "line 3, which is too large"),
        (["1.5", "2,5"], {}, "mixes decimal marks.*line 2.*line 3"),
        (["1.5"], {"decimal": "comma"}, "line 2, which is not a number with a decimal comma"),
        (["-", ""], {}, "no readings"),
        (["5", "9999", "6"], {}, "line 3, far from.*--missing=9999"),
        (["-300", "-999", "6"], {}, "--missing=-999 "),
        (["1", "", "n/a", "4"], {}, "gap of 2 slots from 2021-05-20 01:00, between lines 2 and 5"),
    ],
)
@pytest.mark.parametrize("separator", ",;")
def test_a_faulty_column_is_refused_with_its_place(read_text, cells, options, message, separator):
    with pytest.raises(ValueError, match=message):
        read_text(table(cells, separator), **options)


@pytest.mark.parametrize(
    "mark", ["", " - ", "N/A", "n/e", "NaN", "null", "#N/A", "MISSING", "-9999"]
)
def test_missing_values_at_the_ends_are_trimmed_and_reported(read_text, mark):
    reading = read_text(table([mark, "5", "6", mark, mark], ","))
    assert (reading.values.tolist(), reading.first_hour) == ([5, 6], 1)
    assert "Trimmed 1 row with missing values at the top." in reading.notes
    assert "Trimmed 2 rows with missing values at the bottom." in reading.notes


def test_the_user_says_what_is_missing(read_text):
    assert read_text(table(["calm", "5", "-1.0"]), missing=["calm", "-1"]).values.tolist() == [5]
    assert read_text(table(["-9999", "5"]), missing="none").values.tolist() == [-9999, 5]


@pytest.mark.parametrize(
    ("fill", "expected"),
    [("previous", [3, 3, 3, 9]), ("linear", [3, 5, 7, 9]), ("zero", [3, 0, 0, 9])],
)
def test_filling_covers_empty_cells_and_absent_rows_but_not_the_total(read_text, fill, expected):
    reading = read_text("time,wind\n00:00,3\n01:00,\n03:00,9\n", fill=fill)
    assert reading.values.tolist() == expected
    assert (reading.count, reading.total) == (2, 12)


def test_a_mistyped_year_is_not_filled(read_text):
    with pytest.raises(ValueError, match=r"between lines 3 and 4.*too much to fill"):
        read_text(
            "time,wind\n2021-05-20 00:00,1\n2021-05-20 01:00,2\n2031-05-20 02:00,3\n", fill="zero"
        )


@pytest.mark.parametrize(
    ("header", "megawatts"),
    [
        ("time,wind", 8),
        ("time,Wind (kW)", 0.008),
        ("time,wind_gw", 8000),
        ("time,WindkW", 0.008),
        ("time,wind [W]", 8e-6),
        ("time,Wind [MWh]", 32),
        ("time,wind in kilowatt-hours", 0.032),
        ("time,Wind (MWh/h)", 8),
        ("time,wind\n,kW", 0.008),
        ("time,Darmwind", 8),
        ("Values in MW\ntime,wind", 8),
    ],
)
def test_units_become_megawatts_while_the_total_stays_as_written(read_text, header, megawatts):
    reading = read_text(f"{header}\n00:00,8\n00:15,8\n", None)
    assert reading.megawatts.tolist() == pytest.approx([megawatts] * 2, rel=1e-12)
    assert reading.total == 16


@pytest.mark.parametrize(
    "header",
    [
        "time,wind (m/s)",
        "time,wind [EUR/MWh]",
        "time,wind (MW or MWh)",
        "Capacity 500 kW\ntime,wind",
    ],
)
def test_a_doubtful_unit_is_read_but_not_used_as_power(read_text, header):
    content = f"{header}\n00:00,8\n00:15,8\n"
    reading = read_text(content)
    with pytest.raises(ValueError, match="--unit"):
        _ = reading.megawatts
    assert read_text(content, unit="GW").megawatts.tolist() == [8000, 8000]


def test_the_unit_may_have_a_column_of_its_own(read_text):
    content = "time,site,wind,unit\n00:00,a,8,kW\n00:00,b,1,kW\n00:15,a,8,kW\n"
    assert read_text(content, where="site=a").megawatts.tolist() == [0.008, 0.008]
