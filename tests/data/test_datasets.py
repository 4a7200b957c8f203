"""The built-in data against figures from a separate implementation."""

import numpy as np
import pandas as pd
import pytest

from storage_env.data import datasets, load
from storage_env.rollout import Thresholds, rollout

pytestmark = pytest.mark.usefixtures("real_data")


@pytest.mark.parametrize(
    ("task", "slots", "least", "without_storage", "half_digit"),
    [("Wind-v0", 17_568, 3.847115, 7.810944, 5e-7), ("Caiso-v0", 4368, 5418.245, 6705.452, 5e-4)],
)
def test_costs_on_the_test_split(task, slots, least, without_storage, half_digit):
    totals = rollout(task, Thresholds(0, 0), split="test")
    bare = rollout(task, Thresholds(0, 0), split="test", storage_capacity=0)
    assert totals.slots == slots
    assert (totals.cost, bare.cost) == pytest.approx((least, without_storage), abs=half_digit)


def test_caiso_is_scaled_on_2019_and_has_a_clock():
    assert datasets.caiso_series().wind_scale == pytest.approx(12.70955, abs=5e-6)
    source = load({"kind": "caiso"})
    assert (source.test_start, source.first_hour) == (365 * 24, 0)


def test_the_day_ahead_forecast_covers_the_leap_year_by_the_hour():
    forecast = datasets.wind_day_ahead()
    assert (forecast.power.size, forecast.slot_hours, forecast.test_start) == (
        366 * 24,
        1,
        244 * 24,
    )


def test_the_bill_of_the_home_without_storage():
    test = load({"kind": "home"}).split("test")
    bought, sold = np.maximum(-test.values, 0), np.maximum(test.values, 0)
    assert np.mean(test.prices * bought - 0.05 * sold) == pytest.approx(0.197347, abs=5e-7)
    assert (test.start, test.first_hour, test.values.size) == ("2017-04-01T07:00:00", 7, 2920)
    assert (test.power_unit, test.currency) == ("kW", "$")


def test_the_market_has_every_row_of_its_file_on_the_berlin_clock(real_data):
    source = load({"kind": "market"})
    table = pd.read_csv(real_data / datasets.MARKET_PRICES.name, sep=";")
    assert source.prices.tolist() == table.iloc[:, 2].tolist()
    assert not source.values.any()
    berlin = pd.date_range("2023", "2025", freq="h", tz="Europe/Berlin", inclusive="left")
    assert source.hours.tolist() == berlin.hour.tolist()
    assert (source.times() == berlin.tz_localize(None)).all()
    assert (source.test_start, source.split("test").start) == (8760, "2024-01-01T00:00:00+01:00")


@pytest.mark.parametrize(("kind", "date"), [("wind", "2020-09-01"), ("caiso", "2020-01-01")])
def test_a_test_split_is_dated(kind, date):
    assert load({"kind": kind}).split("test").times()[0] == np.datetime64(date)
