"""When each slot begins: stamps at a slot's end, the local clock, and Series from pandas."""

import json

import numpy as np
import pandas as pd
import pytest

from storage_env.data import from_file, from_pandas, load, read
from storage_env.sources import as_source

# Both changes of the clocks, and a test split that begins in summer time.
BERLIN = pd.date_range("2021-03-27", "2021-11-01", freq="h", tz="Europe/Berlin", inclusive="left")
NAIVE, OFFSET = "%Y-%m-%d %H:%M", "%Y-%m-%dT%H:%M%z"


def table(header, times):
    return "\n".join([header, *(f"{time},{n % 7}" for n, time in enumerate(times))]) + "\n"


def assert_on_the_berlin_clock(source, offsets=True):
    for one, times in ((source, BERLIN), (source.split("test"), BERLIN[source.test_start :])):
        assert one.hours.tolist() == times.hour.tolist()
        assert (one.times() == times.tz_localize(None)).all()
        assert one.start == (times[0] if offsets else times[0].tz_localize(None)).isoformat()
        assert one.start_hour == times[0].hour


@pytest.mark.parametrize(
    ("heading", "times", "timezone", "offsets"),
    [
        ("time", BERLIN.strftime(OFFSET), None, True),
        ("time", BERLIN.strftime(NAIVE), "Europe/Berlin", True),
        ("time", BERLIN.strftime(NAIVE), None, False),
        ("time", BERLIN.tz_convert("UTC").strftime(OFFSET), "Europe/Berlin", True),
        ("end", (BERLIN + pd.Timedelta("1h")).strftime(OFFSET), None, True),
        ("end", (BERLIN.tz_localize(None) + pd.Timedelta("1h")).strftime(NAIVE), None, False),
    ],
    ids=["offsets", "zone", "plain", "utc", "ends with offsets", "hour ending"],
)
def test_a_file_keeps_the_local_clock(write, heading, times, timezone, offsets):
    source = from_file(write(table(f"{heading},wind", times)), timezone=timezone)
    assert_on_the_berlin_clock(source, offsets)


def test_the_clock_survives_the_predictor_longer_slots_and_a_second_file_in_utc(write):
    halves = pd.date_range(BERLIN[0], periods=200, freq="30min")
    files = [
        write(table("time,wind", halves.tz_convert("UTC").strftime(OFFSET)), "a.csv"),
        write(table("time,price", halves.strftime(OFFSET)), "b.csv"),
    ]
    options = {"resample_minutes": 60, "residual": True, "lags": 2, "lead_minutes": 29 * 60}
    source = from_file(files, "wind", price="price", **options)
    assert source.start == "2021-03-28T07:00:00+02:00"
    assert (source.times() == BERLIN[30:100].tz_localize(None)).all()


def test_an_even_clock_needs_no_hours_and_a_series_without_dates_has_no_times(write):
    source = from_file(write(table("time,wind", BERLIN[:6].strftime(NAIVE))))
    assert (source.hours, source.split("test").start) == (None, "2021-03-27T04:00:00")
    undated = from_file(write(table("time,wind", BERLIN[:6].strftime("%H:%M"))))
    assert (undated.start, undated.times()) == (None, None)


def test_an_earlier_recipe_keeps_the_clock_of_a_file_in_utc(write):
    path = write(table("time,wind", BERLIN[:48].tz_convert("UTC").strftime(OFFSET)))
    recipe = from_file(path, timezone="Europe/Berlin", time_of_day=True).recipe()
    assert (load(recipe).first_hour, load(recipe | {"version": 2}).first_hour) == (0, 23)


def day_of_load_and_prices(write, step):
    starts = pd.date_range("2021-05-20", "2021-05-21", freq=step)
    return [
        write(table("time,load", starts[:-1]), "home.csv"),
        write(table("time,price", starts[1:]), "market.csv"),
    ]


def test_half_hours_that_run_up_to_midnight_are_ends_unless_the_user_says_not(write):
    files = day_of_load_and_prices(write, "30min")
    source = from_file(files, "load", price="price")
    assert source.prices.tolist() == source.values.tolist() == [n % 7 for n in range(48)]
    source = from_file(files, "load", price="price", stamps="market.csv:start")
    assert (source.values[0], source.prices[0], source.start) == (1, 0, "2021-05-20T00:30:00")


def test_hours_that_run_up_to_midnight_could_be_either_so_the_reader_asks(write):
    files = day_of_load_and_prices(write, "1h")
    with pytest.raises(ValueError, match=r"--stamps market\.csv:end or --stamps market\.csv:start"):
        from_file(files, "load", price="price")
    for stamps in ("market.csv:end", ["end", "home.csv:start"]):
        source = from_file(files, "load", price="price", stamps=stamps)
        assert source.prices.tolist() == source.values.tolist() == [n % 7 for n in range(24)]
    old = {name: value for name, value in source.recipe().items() if name != "stamps"}
    assert load(old | {"version": 2}).values.size == 23
    assert "if so, give --stamps end" in " ".join(read(files[1]).notes)
    with pytest.raises(ValueError, match="names none of"):
        from_file(files, "load", price="price", stamps="prices.csv:end")


@pytest.mark.parametrize("day", ["2021-03-28", "2021-10-31"])
def test_an_hourly_series_on_quarter_hour_rows_loses_no_hour(read_text, day):
    times = pd.date_range(day, periods=24, freq="15min", tz="Europe/Berlin")
    rows = [f"{time:{NAIVE}},{'-' if n % 4 else n // 4}\n" for n, time in enumerate(times)]
    content = "time,wind\n" + "".join(rows)
    reading = read_text(content)
    assert (reading.values.tolist(), reading.slot_hours) == ([0, 1, 2, 3, 4, 5], 1)
    assert read_text(content, fill="previous").values.tolist() == [n // 4 for n in range(21)]


def test_series_from_pandas_keep_their_clock_and_their_prices():
    net = pd.Series(np.arange(BERLIN.size) % 7, BERLIN)
    source = from_pandas(net, prices=2 * net.tz_convert("UTC"), export_prices=net, test_start=3000)
    for one in (source, as_source(json.loads(json.dumps(source.recipe())))):
        assert_on_the_berlin_clock(one)
        assert one.prices.tolist() == (2 * net).tolist()
    assert as_source(net).hours.tolist() == BERLIN.hour.tolist()


@pytest.mark.parametrize(
    ("index", "other", "message"),
    [
        (BERLIN[:4], BERLIN[1:5], r"has 2021-03-27 01:00:00\+01:00 where the source has"),
        (BERLIN[:4], BERLIN[:4][::-1], "must have the times of the source"),
        (BERLIN[:4], BERLIN[:4].tz_localize(None).tz_localize("UTC"), "must have the times"),
        (BERLIN[:4], BERLIN[:3], "each of 4 slots, not 3"),
        ([0, 1, 2], [2, 1, 0], "must have the index of the source"),
    ],
)
def test_prices_with_another_index_are_refused(index, other, message):
    with pytest.raises(ValueError, match=message):
        from_pandas(pd.Series(1.0, index), prices=pd.Series(1.0, other))
