import gymnasium as gym
import numpy as np
import pytest

from storage_env.data import Timescale, linear_prediction, split_timescales

WALK = np.random.default_rng(0).normal(size=6000).cumsum()
CHAIN = [
    Timescale("day-ahead", 1, lead_hours=24),
    Timescale("hour-ahead", 1, over_provision=3),
    Timescale("minutes-ahead", 1 / 6),
]


def split(values, timescales=CHAIN, test_start=3600):
    return split_timescales(values, timescales, slot_hours=1 / 12, test_start=test_start)


@pytest.mark.parametrize("lead", [1, 5])
def test_the_predictor_is_exact_on_a_shifted_sine(lead):
    # A sine obeys a linear recurrence of order two at every lead.
    values = 7 + np.sin(0.3 * np.arange(100))
    predicted = linear_prediction(values, 50, lead=lead, lags=2)
    assert np.isnan(predicted[: lead + 1]).all()
    np.testing.assert_allclose(predicted[lead + 1 :], values[lead + 1 :], atol=1e-9)


def test_a_prediction_depends_on_neither_the_test_split_nor_the_future():
    changed = np.concatenate([WALK[:3600], WALK[3600:] + 100])
    before, after = (linear_prediction(values, 3600, lead=4) for values in (WALK, changed))
    np.testing.assert_array_equal(before[:3604], after[:3604])
    assert abs(before[3604] - after[3604]) > 50


def test_the_parts_add_up_and_each_keeps_its_own_slot_length():
    parts = split(WALK[:-5])
    held = [
        part.values.repeat(size) for part, size in zip(parts.values(), (12, 12, 2, 1), strict=True)
    ]
    # The day-ahead predictor first has its 6 hours at a lead of 24 in hour 29.
    np.testing.assert_allclose(sum(held), WALK[29 * 12 : -12], atol=1e-9)
    for part, hours in zip(parts.values(), (1, 1, 1 / 6, 1 / 12), strict=True):
        assert part.test_start * hours == pytest.approx(300 - 29)
        gym.make("Storage/SingleBus-v0", source=part, slot_hours=hours).reset(seed=0)


def test_no_schedule_in_a_chain_sees_its_own_slot():
    changed = np.concatenate([WALK[:3600], WALK[3600:] + 100])
    before, after = split(WALK), split(changed)
    for name in ("day-ahead", "hour-ahead", "minutes-ahead"):
        known = before[name].test_start + 1
        np.testing.assert_array_equal(before[name].values[:known], after[name].values[:known])


def test_a_forecast_with_over_provisioning_by_hand():
    timescale = Timescale("plan", 1 / 6, forecast=[10, 20], over_provision=1)
    parts = split([11, 8, 20, 25], [timescale], test_start=2)
    assert parts["plan"].values.tolist() == [9, 19]
    assert parts["real-time"].values.tolist() == [2, -1, 1, 6]


@pytest.mark.parametrize(
    ("timescales", "test_start", "message"),
    [
        ([Timescale("a", 0.1)], 3600, "whole number of slots of 5 minutes, not 6"),
        (CHAIN[::-1], 3600, "whole number of slots of 60 minutes, not 10"),
        ([Timescale("a", 1, lead_hours=1.5)], 3600, "lead must be a whole number"),
        ([Timescale("a", 1, forecast=[1, 2])], 3600, "must have 500 values"),
        ([Timescale("a", 1), Timescale("a", 1)], 3600, "distinct names"),
        (CHAIN, 3601, "multiple of 12"),
        (CHAIN, 360, "needs 43 slots to train on"),
    ],
)
def test_an_impossible_chain_is_refused(timescales, test_start, message):
    with pytest.raises(ValueError, match=message):
        split(WALK, timescales, test_start)
