"""Time stamps, their order and spacing, and daylight saving."""

import numpy as np
import pandas as pd
import pytest


def table(header, times):
    return "\n".join([f"{header};wind", *(f"{time};{n}" for n, time in enumerate(times))]) + "\n"


def assert_series(reading, count, slot_minutes, first=None):
    assert reading.values.tolist() == list(range(count))
    assert reading.slot_hours == pytest.approx(slot_minutes / 60)
    if first:
        assert reading.starts[0] == np.datetime64(first)


# Days up to the 12th, so that only the spacing tells day from month.
HALF_HOURS = pd.date_range("2021-02-03 22:00", periods=60, freq="30min")


@pytest.mark.parametrize(
    ("header", "form"),
    [
        ("when", "%Y-%m-%d %H:%M:%S"),
        ("when", "%Y-%m-%dT%H:%M:%S.000Z"),
        ("when", "%Y-%m-%dT%H:%M:%S-08:00"),
        ("when", "%Y/%m/%d %H:%M EST"),
        ("when", "%d.%m.%Y %H:%M"),
        ("when", "%d/%m/%y %H.%M"),
        ("when", "%m/%d/%Y %I:%M:%S %p"),
        ("when", "%d %B %Y %H:%M"),
        ("when", "%a, %b %d, %Y %H:%M"),
        ("when", "%d%b%Y:%H:%M:%S"),
        ("when", "%Y年%m月%d日 %H:%M"),
        ("timestamp", "%Y%m%d%H%M"),
        ("Date;Time", "%d.%m.%Y;%H:%M"),
        ("Date;Time", "%Y%m%d;%H%M"),
        ("Date;Time", "%Y-%m-%d 00:00:00;%H:%M"),
        ("Day;Date;Hour;Minute", "%A;%m/%d/%Y;%H;%M"),
        ("Year;Month;Day;Hour;Minute", "%Y;%b;%d;%H;%M"),
        ("Year;Day of year;Time", "%Y;%j;%H:%M"),
        ("issued;valid", "2021-02-01 06:00;%Y-%m-%d %H:%M"),
    ],
)
def test_forms_of_time(read_text, header, form):
    reading = read_text(table(header, HALF_HOURS.strftime(form)))
    assert_series(reading, 60, 30, "2021-02-03 22:00")


@pytest.mark.parametrize(
    ("header", "write_time"),
    [
        ("MTU", lambda t, end: f"{t:%d.%m.%Y %H:%M} - {end:%d.%m.%Y %H:%M} (CET)"),
        ("MTU", lambda t, end: f"{t:%Y-%m-%dT%H:%MZ}/{end:%Y-%m-%dT%H:%MZ}"),
        ("MTU", lambda t, end: f"{t:%Y-%m-%d %H:%M}-{end:%H:%M}"),
        ("date;slot", lambda t, end: f"{t:%Y-%m-%d;%H:%M}-{end:%H:%M}"),
        ("from;to", lambda t, end: f"{t};{end}"),
        ("Interval End", lambda t, end: f"{end}"),
        ("t", lambda t, end: f"{t:%m/%d/%Y} {end:%H:%M}".replace("00:00", "24:00")),
        ("time", lambda t, end: f"{t.month}/{t.day}/{t.year} {t.hour}:{t.minute:02}"),
        ("date;time", lambda t, end: f"{t.date()};{end:%H:%M}"),
        ("time", lambda t, end: int(t.timestamp())),
        ("time", lambda t, end: int(t.timestamp() * 1000)),
        ("date", lambda t, end: round(25569 + t.timestamp() / 86400, 6)),
        (
            "Settlement Date;Settlement Period",
            lambda t, end: f"{t.date()};{t.hour * 2 + t.minute // 30 + 1}",
        ),
        (
            "date;Hour Ending;Interval",
            lambda t, end: f"{t.date()};{t.hour + 1};{t.minute // 30 + 1}",
        ),
        (
            "date;time",
            lambda t, end: (
                f"{t.date() if t.hour + t.minute == 0 or t == HALF_HOURS[0] else ''};{t:%H:%M}"
            ),
        ),
    ],
)
def test_intervals_periods_and_counts(read_text, header, write_time):
    times = [write_time(time, time + pd.Timedelta("30min")) for time in HALF_HOURS]
    assert_series(read_text(table(header, times)), 60, 30, "2021-02-03 22:00")


@pytest.mark.parametrize(
    ("header", "times", "minutes"),
    [
        ("time", ["23:30", "23:45", "00:00", "00:15"], 15),
        ("hour", [23, 24, 1, 2], 60),
        ("hour", [100, 101, 102, 103], 60),
        ("hour", [0, 0.25, 0.5, 0.75], 15),
        ("seconds", [0, 30, 60, 90], 0.5),
        (
            "date;HE",
            ["2021-02-03;HE23", "2021-02-03;HE24", "2021-02-04;HE01", "2021-02-04;HE02"],
            60,
        ),
        ("date", ["30. Mär 2021", "31. Mär 2021", "1. Apr 2021", "2. Apr 2021"], 1440),
        ("date", ["30/01/2021", "31/01/2021", "01/02/2021", "02/02/2021"], 1440),
        ("month;day;hour", ["2;28;22", "2;28;23", "3;1;0", "3;1;1"], 60),
    ],
)
def test_partial_clocks_still_give_the_spacing(read_text, header, times, minutes):
    assert_series(read_text(table(header, times)), 4, minutes)


@pytest.mark.parametrize(
    "content",
    [
        "wind\n0\n1\n2\n",
        "step,wind\n3,2\n2,1\n1,0\n",
        "date,period,wind\n2021-02-03,1,0\n2021-02-03,2,1\n2021-02-03,3,2\n",
    ],
)
def test_an_unknown_slot_length_is_not_guessed(read_text, content):
    assert read_text(content).slot_hours is None
    assert_series(read_text(content, slot_minutes=5), 3, 5)


def test_dates_are_ambiguous_only_if_it_changes_the_series(read_text):
    one_day = read_text(table("time", ["01/02/2021 00:00", "01/02/2021 01:00"]))
    assert "day first" in " ".join(one_day.notes)
    days_or_months = table("date", ["01/02/2021", "02/02/2021", "03/02/2021"])
    with pytest.raises(ValueError, match="--date-order dmy or --date-order mdy"):
        read_text(days_or_months)
    assert_series(read_text(days_or_months, date_order="dmy"), 3, 1440, "2021-02-01")


def test_a_mistyped_date_is_blamed_and_not_the_first_one_that_the_other_order_refuses(read_text):
    with pytest.raises(ValueError, match="'03/32/2021' on line 4"):
        read_text(table("date", ["03/30/2021", "03/31/2021", "03/32/2021"]))


def test_a_gap_is_placed_rightly_among_ambiguous_dates(read_text):
    with pytest.raises(ValueError, match="gap of 2 slots from 2021-02-04 03:00"):
        read_text(table("time", HALF_HOURS.delete([10, 11]).strftime("%m/%d/%Y %H:%M")))


def local_times(zone, day, minutes, days=3):
    start = pd.Timestamp(day, tz=zone) - pd.Timedelta("1D")
    return pd.date_range(start, periods=days * 1440 // minutes, freq=f"{minutes}min")


CHANGES = [
    ("Europe/Berlin", "2021-03-28"),
    ("Europe/Berlin", "2021-10-31"),
    ("Europe/Dublin", "2021-10-31"),
    ("Europe/Helsinki", "2021-03-28"),
    ("America/Chicago", "2021-03-14"),
    ("America/Chicago", "2021-11-07"),
    ("Australia/Adelaide", "2021-04-04"),
]


@pytest.mark.parametrize(("zone", "day"), CHANGES)
@pytest.mark.parametrize("minutes", [15, 60])
def test_daylight_saving_neither_drops_nor_invents_a_slot(read_text, zone, day, minutes):
    times = local_times(zone, day, minutes)
    for form in ("%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M:%S%z", "%d/%m/%Y %H:%M"):
        header, *rows = table("time", times.strftime(form)).splitlines()
        for ordered in (rows, rows[::-1]):
            assert_series(read_text("\n".join([header, *ordered])), times.size, minutes)


@pytest.mark.parametrize("day", ["2021-03-14", "2021-11-07"])
def test_daylight_saving_in_hour_ending_and_numbered_hours(read_text, day):
    times = local_times("America/Chicago", day, 60, days=4)
    ending = [f"{time:%m/%d/%Y} {time.hour + 1:02}:00{' DST' * time.fold}" for time in times]
    numbers = pd.Series(1, times).groupby(times.date).cumsum()
    numbered = [f"{time.date()};{number}" for time, number in numbers.items()]
    for header, stamps in (
        ("Hour Ending", ending),
        ("date;hour", numbered),
        ("date;period", numbered),
    ):
        assert_series(read_text(table(header, stamps)), times.size, 60, str(times[0].date()))


def test_midnight_written_last_in_its_day_stays_last_when_the_newest_row_is_first(read_text):
    content = "time,wind\n2021-02-03 00:00,2\n2021-02-03 23:00,1\n2021-02-03 22:00,0\n"
    assert_series(read_text(content + "2021-02-03 21:00,\n"), 3, 60, "2021-02-03 21:00")


def test_a_date_in_the_corner_dates_a_transposed_day(read_text):
    reading = read_text("Supply 03/14/2021,01:00,01:30,03:00\nwind,0,1,2\n")
    assert_series(reading, 3, 30, "2021-03-14 01:00")


def test_an_empty_row_for_the_hour_that_does_not_exist_is_no_gap(read_text):
    content = "time,wind\n2021-03-28 01:00,0\n2021-03-28 02:00,\n2021-03-28 03:00,1\n"
    assert_series(read_text(content), 2, 60)


@pytest.mark.parametrize(
    ("header", "day", "options"),
    [
        ("time", "2021-06-13", {}),
        ("UTC time", "2021-03-28", {}),
        ("time", "2021-03-28", {"timezone": "UTC"}),
    ],
)
def test_a_missing_hour_is_a_gap_where_no_clock_changes(read_text, header, day, options):
    with pytest.raises(ValueError, match=f"gap of 1 slot from {day} 02:00"):
        read_text(table(header, [f"{day} 0{hour}:00" for hour in (0, 1, 3, 4)]), **options)


def test_a_named_zone_adds_its_rule_and_shows_a_dropped_hour(read_text):
    times = local_times("Asia/Tehran", "2021-03-21", 60).strftime("%Y-%m-%d %H:%M")
    assert_series(read_text(table("time", times), timezone="Asia/Tehran"), 72, 60)
    with pytest.raises(ValueError, match="gap of 1 slot"):
        read_text(
            table("time", [f"2021-10-31 0{hour}:00" for hour in range(5)]), timezone="Europe/Berlin"
        )


def test_shuffled_rows_are_sorted_and_repeats_need_the_option(read_text):
    rows = "time,wind\n2021-05-20 02:00,2\n2021-05-20 00:00,0\n2021-05-20 01:00,1\n"
    assert_series(read_text(rows), 3, 60)
    repeated = rows + "2021-05-20 01:00,9\n"
    with pytest.raises(ValueError, match=r"Lines 4 and 5 have the same time.*--repeated"):
        read_text(repeated)
    assert read_text(repeated, repeated="first").values.tolist() == [0, 1, 2]
    assert read_text(repeated, repeated="last").values.tolist() == [0, 9, 2]


@pytest.mark.parametrize(
    ("header", "times", "options", "message"),
    [
        ("time", ["00:00", "00:10", "00:20", "00:35"], {}, "line 5 is off the usual step of 10"),
        ("time", ["00:00", "00:10"], {"slot_minutes": 60}, "10 minutes apart"),
        ("time", ["2021-02-28 00:00", "2021-02-30 00:00"], {}, "line 3 is not a date"),
        ("time", ["2021-02-28 00:00", "2021-02-28 00:75"], {}, "line 3 is not a time of day"),
        ("time", ["00:00", "noon", "02:00", "03:00"], {}, "'noon' on line 3"),
        ("time", ["00:00", "01:00", "02:0x"], {}, "'02:0x' on line 4"),
        ("time", ["00:00", "01:00", "02:00", "22:00", "23:00"], {}, "goes back on line 5"),
        ("time", ["00:00", "01:00", "", ""], {}, "line 4 is not a date or a time"),
        ("time", ["week 1", "week 2"], {}, "--time none"),
        (
            "a;b",
            ["2021-02-03 00:00;2021-02-03 00:00", "2021-02-03 01:00;2021-02-03 02:00"],
            {},
            "disagree.*--time",
        ),
        ("a;b", ["00:00;00:00", "01:00;02:00"], {}, "disagree.*--time"),
        ("MTU (MWh)", ["00:00 - 00:15", "01:00 - 01:15", "02:00 - 02:15"], {}, "15 minutes long"),
    ],
)
def test_a_doubtful_clock_is_refused(read_text, header, times, options, message):
    with pytest.raises(ValueError, match=message):
        read_text(table(header, times), **options)


def test_the_user_chooses_or_ignores_the_time_column(read_text):
    content = table("a;b", ["00:00;00:00", "01:00;02:00"])
    assert_series(read_text(content, time="b"), 2, 120)
    assert_series(read_text(content, time="none", slot_minutes=5), 2, 5)
