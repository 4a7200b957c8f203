"""The built-in data against figures from a separate implementation."""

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
