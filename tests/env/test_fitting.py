import json

import numpy as np
import pytest

from storage_env import StorageEnv
from storage_env.problem import problem_of
from storage_env.sources import Markov, Replay

HOURS = np.arange(24 * 40)


def solar(seed=0):
    """Exactly 0 at night."""
    clouds = np.random.default_rng(seed).uniform(0.2, 1, HOURS.size)
    return 50 * np.maximum(-np.cos(2 * np.pi * HOURS / 24) - 0.1, 0) * clouds


def test_a_long_draw_gives_back_the_chain_that_drew_it():
    by_day = [[0.9, 0.1, 0.0], [0.2, 0.5, 0.3], [0.0, 0.6, 0.4]]
    by_night = [[0.3, 0.3, 0.4], [0.8, 0.2, 0.0], [0.1, 0.1, 0.8]]
    true = Markov([[-5, 0, 9], [1, 2, 3]], [by_day, by_night])
    values = true.draw([np.random.default_rng(0)], np.zeros(1, np.int64), 200_001)[0]
    # It starts at noon, so the first value belongs to the second slot.
    fitted = Markov.fit(Replay(values[1:], slot_hours=12, start_hour=12), states=8)
    np.testing.assert_allclose(fitted.net, true.net)
    np.testing.assert_allclose(fitted.transitions, true.transitions, atol=0.01)


def test_bins_are_equally_likely_and_stand_at_their_means():
    chain = Markov.fit([1, 2, 10, 30, 3, 20], states=2)
    assert chain.net.tolist() == [[2, 20]]
    assert chain.stationary[0] == pytest.approx([0.5, 0.5])


def test_the_chain_keeps_the_daily_means_and_merges_equal_values():
    prices = np.random.default_rng(1).normal(30, 20, HOURS.size) - solar()
    chain = Markov.fit(Replay(solar(), slot_hours=1, start_hour=0, prices=prices), states=(4, 3))
    assert chain.states == 12
    for fitted, real in ((chain.net, solar()), (chain.price, prices)):
        means = (chain.stationary * fitted).sum(axis=1)
        np.testing.assert_allclose(means, real.reshape(-1, 24).mean(axis=0), atol=1e-9)
    assert set(chain.net[0, chain.stationary[0] > 0]) == {0.0}


def test_a_series_that_only_rises_keeps_its_distribution():
    assert Markov.fit(np.arange(1000), states=8).stationary[0] == pytest.approx([1 / 8] * 8)


def test_values_that_no_observation_tells_apart_share_a_state():
    chain = Markov.fit(np.tile([100, 100.00001, 7], 10), states=3)
    assert chain.net[chain.stationary > 0] == pytest.approx([7, 100.000005])


def test_the_time_of_day_is_that_of_the_local_clock():
    hours = (HOURS + (HOURS >= 500)) % 24
    chain = Markov.fit(Replay(hours, slot_hours=1, start_hour=0, hours=hours))
    assert chain.net.ravel().tolist() == list(range(24))


def test_the_test_split_is_never_read():
    def fitted(later):
        values = np.r_[solar()[:600], later]
        return Markov.fit(Replay(values, slot_hours=1, start_hour=0, test_start=600))

    one, other = fitted(np.zeros(50)), fitted(np.full(90, 1e4))
    assert np.array_equal(one.net, other.net)
    assert np.array_equal(one.transitions, other.transitions)


def test_a_saved_run_rebuilds_the_chain_with_its_unit_and_slots():
    series = Replay(solar(), slot_hours=7, start_hour=0, power_unit="kW")
    env = StorageEnv(source=Markov.fit(series, states=5), power_unit="kW")
    saved = json.loads(json.dumps(env.problem.saved_overrides()))
    rebuilt = problem_of("SingleBus-v0", **saved)
    assert rebuilt.slot_hours == 7
    assert np.array_equal(rebuilt.source.transitions, env.problem.source.transitions)
    with pytest.raises(ValueError, match="source is in kW"):
        StorageEnv(source=rebuilt.source)


def test_a_chain_sells_at_its_price_if_its_series_does():
    chain = Markov.fit(Replay(np.zeros(4), prices=[1, 5, 5, 1], export_prices=[1, 5, 5, 1]))
    assert StorageEnv(source=chain).problem.exogenous.prices.tolist() == [[1, 5], [1, 5]]
    with pytest.raises(ValueError, match="give export_price"):
        StorageEnv(source=chain, price=3)


@pytest.mark.parametrize(
    ("series", "states", "message"),
    [
        (solar(), 0, "states must"),
        (solar(), (2, 3, 4), "states must"),
        (solar(), 10**6, "at most 2,000"),
        (Replay(solar()[:40], slot_hours=1, start_hour=0), 4, "each time of day"),
        (Replay(solar(), export_prices=HOURS), 4, "no export price"),
    ],
)
def test_what_cannot_be_fitted_is_refused(series, states, message):
    with pytest.raises(ValueError, match=message):
        Markov.fit(series, states)
