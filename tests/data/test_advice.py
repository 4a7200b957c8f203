"""Forms that are easy to mistake, and refusals whose advice leads on."""

import pytest

from storage_env.data import read

HOURS = [f"2021-05-20 0{hour}:00" for hour in range(4)]


@pytest.mark.parametrize(("separator", "number"), [(",", "{}.5"), (";", "{},5")])
def test_a_file_with_no_header_may_have_columns_of_text(write, separator, number):
    rows = [[time, "Upper Vale", number.format(n)] for n, time in enumerate(HOURS)]
    path = write("\n".join(map(separator.join, rows)))
    assert read(path, "#3").values.tolist() == read(path).values.tolist() == [0.5, 1.5, 2.5, 3.5]


def test_hourly_and_quarter_hourly_columns_side_by_side(write):
    lines = ["Holder,Someone,,,,,", "Site,Somewhere,,,,,", "Start,Use,Unit,Length,Use,Unit,Length"]
    for n in range(12):
        hourly = "-,-,-" if n % 4 else f"2.{10 + n},kwh,60min"
        lines.append(f"05/20/2021 0{n // 4}:{n % 4 * 15:02},{hourly},0.{30 + n},kwh,15min")
    path = write("\n".join(lines))
    assert read(path, "#2").power("kW").tolist() == [2.1, 2.14, 2.18]
    assert read(path, "#5").power("kW") == pytest.approx([4 * (30 + n) / 100 for n in range(12)])


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ('{\n "points": [{"time": "2021-05-20", "wind": 1}]}', "is JSON"),
        ('[{"time": "2021-05-20", "wind": 1}]', "is JSON"),
        ("100,NEM12,202105210000,A,B\n200,ABCD000001,E1,E1,E1,,1,KWH,30,\n", "is NEM12"),
        ("200,ABCD000001,E1,E1,E1,,1,KWH,30,\r\n300,20210520,1.5,2.5,A\r\n", "is NEM12"),
        ("Nothing but words\nand more words\n", "no table of numbers"),
    ],
)
def test_a_form_beyond_the_reader_points_to_pandas(read_text, content, cause):
    with pytest.raises(ValueError, match=f"{cause}.*from_pandas"):
        read_text(content)


def test_the_list_of_columns_shows_names_and_not_types(write):
    head = ",Box,Box\n,Yield,Output\n,Numeric,Numeric\nStamp,[Wh],[W]\n"
    with pytest.raises(ValueError, match="the columns are '#1', 'Yield', 'Output'"):
        read(write(head + "".join(f"{time},5,6\n" for time in HOURS)))


@pytest.mark.parametrize("zones", [("North", "South"), ("101", "102")])
def test_a_repeated_time_names_the_column_that_tells_series_apart(read_text, zones):
    rows = [f"{time},{zone}" for time in HOURS for zone in zones]
    content = "time,zone,wind,sun\n" + "".join(f"{row},{n},{n}\n" for n, row in enumerate(rows))
    advice = rf"'zone' tells the series apart \('{zones[0]}', '{zones[1]}'\).*--where zone="
    with pytest.raises(ValueError, match=advice):
        read_text(content)


@pytest.mark.parametrize("hours", [4, 400])
def test_the_header_line_chooses_among_tables_under_one_header(read_text, hours):
    times = [f"2021-05-{1 + n // 24:02} {n % 24:02}:00" for n in range(hours)]
    content = "All values in kW\n" + "".join(
        "time,wind\n" + "".join(f"{time},{value}\n" for time in times) for value in (5, 6, 7)
    )
    with pytest.raises(ValueError, match=f"--header-line 2 or {hours + 3}"):
        read_text(content)
    for n, value in enumerate((5, 6, 7)):
        reading = read_text(content, header_line=2 + n * (hours + 1))
        assert reading.power("kW").tolist() == [value] * hours


def test_the_header_line_still_joins_tables_that_follow_on_in_time(read_text):
    content = "time,wind\n{},1\n{},2\ntime,wind\n{},4\n{},3\n".format(*HOURS)
    assert read_text(content, header_line=1).values.tolist() == [1, 2, 4, 3]


@pytest.mark.parametrize(
    ("heading", "megawatts"), [("Wind (MW; SCADA 79687)", 2), ("Wind [kW, Site 4]", 0.002)]
)
def test_a_name_may_share_the_brackets_of_a_unit(read_text, heading, megawatts):
    assert read_text(f"time\t{heading}\n00:00\t2\n01:00\t2\n").megawatts[0] == megawatts


@pytest.mark.parametrize("heading", ["Wind (kW; Thousands)", "Wind (MW; Percent)", "Wind (kW; 10)"])
def test_but_not_a_word_that_may_change_its_size(read_text, heading):
    with pytest.raises(ValueError, match="--unit"):
        read_text(f"time\t{heading}\n00:00\t2\n01:00\t2\n").power("MW")
