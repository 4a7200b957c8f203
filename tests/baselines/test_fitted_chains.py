"""`sdp`, what `solve` says of a series, and how a chain is compared with one."""

import warnings

import numpy as np
import pytest
from scipy.signal import lfilter

from storage_baselines import Optimal, StochasticDynamic, evaluate, solve
from storage_baselines.diagnostics import match
from storage_baselines.planning import stochastic
from storage_env import StorageEnv
from storage_env.sources import Markov, Replay

TRADER = {
    "storage_capacity": 4,
    "charge_limit": 1,
    "discharge_limit": 1,
    "round_trip_efficiency": 0.8,
    "generation_capacity": "inf",
}


def persistent(slots, seed=0, autocorrelation=0.8):
    return lfilter([1], [1, -autocorrelation], np.random.default_rng(seed).normal(size=slots))


def half_hourly(later):
    """Twenty days to train on, and enough after them for luck to average out."""
    swing = np.cos(2 * np.pi * np.arange(48 * 100) / 48)
    factor = np.where(np.arange(swing.size) < 960, 1.0, later)
    nets, prices = persistent(swing.size) / 3 - swing, 5 + swing + (persistent(swing.size, 1) > 0)
    clock = {"slot_hours": 0.5, "start_hour": 0, "test_start": 960}
    return Replay(nets * factor, prices=prices * factor, **clock)


@pytest.mark.parametrize("more", [{}, {"action": "target", "self_discharge": 0.001}])
def test_on_a_draw_from_a_chain_it_earns_what_the_fitted_optimum_does(more, monkeypatch):
    monkeypatch.setattr(stochastic, "_SPLITS", 32)  # as fine a grid as the solver ends on
    chain = Markov([0, 0, 0], [[0.8, 0.2, 0], [0.05, 0.7, 0.25], [0.3, 0, 0.7]], [10, 20, 40])
    states = chain.draw_states([np.random.default_rng(0)], np.zeros(1, np.int64), 4000)[0]
    series = Replay(np.zeros(4000), prices=chain.price[0, states], test_start=3500)
    system = TRADER | {"export_price": "price", "slot_hours": 24} | more
    law = StorageEnv(source=Markov.fit(series), **system).problem
    env, best, cost = StorageEnv(source=series, split="test", **system), Optimal(law), 0.0
    observation, _ = env.reset(options={"start": 0})
    for price in series.prices[3500:]:
        seen = np.array([*observation[:2], price / law.price_scale])
        observation, reward, *_ = env.step(best.predict(seen)[0])
        cost -= reward / 500
    assert cost < 0
    assert evaluate("sdp", env).cost == pytest.approx(cost, rel=1e-4)


def test_it_chooses_and_fits_on_the_train_split_of_a_half_hourly_month():
    envs = [StorageEnv(source=half_hourly(later), split="test", **TRADER) for later in (1.0, -3.0)]
    one, other = map(StochasticDynamic, envs)
    envs[0].observation_space.seed(0)
    seen = np.array([envs[0].observation_space.sample() for _ in range(50)])
    assert one.bins == other.bins != (1, 1)
    assert np.array_equal(one.predict(seen)[0], other.predict(seen)[0])
    np.testing.assert_allclose(one.predict(seen)[0], [one.predict(each)[0] for each in seen])
    assert evaluate("min-generation", envs[0]).score < evaluate(one, envs[0]).score < 1


def test_it_saves_its_store_for_the_hour_when_exports_pay():
    # Each day it buys 1 at a price of 1, and sells it at 3, in one of four slots.
    series = Replay(np.zeros(80), slot_hours=6, start_hour=6, export_prices=[0, 0.5, 3, 0] * 20)
    system = TRADER | {"round_trip_efficiency": 1, "price": 1}
    assert evaluate("sdp", "SingleBus-v0", source=series, **system).cost == pytest.approx(-0.5)


def test_it_keeps_a_ramped_generator_running_ahead_of_the_load():
    # To meet 2 in every second slot at a ramp of 1, it must run at 1 and then 2, with no store.
    series = Replay([0, -2] * 20, slot_hours=12, first_hour=0)
    system = {"ramp_limit": 1, "generation_capacity": 2, "storage_capacity": 0, "loss_weight": 50}
    result = evaluate("sdp", "SingleBus-v0", source=series, action="generation", **system)
    assert result.cost == pytest.approx(1.5)


def test_under_a_law_it_is_the_optimal_policy():
    assert evaluate("sdp", "Generation-v0").score == pytest.approx(1, abs=1e-3)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("laplace", "use Optimal"),
        (Replay(np.ones(70), slot_hours=1, first_hour=0), "at least 72"),
        (Replay(np.ones(70), slot_hours=1 / 60, first_hour=0), "at most 288"),
    ],
)
def test_what_it_cannot_fit_is_refused(source, message):
    with pytest.raises(ValueError, match=message):
        StochasticDynamic(StorageEnv(source=source))


def test_solve_says_what_stood_for_a_series_and_warns_if_it_persists():
    with pytest.warns(UserWarning, match=r"autocorrelation of 0\.[78]\d at lag 1"):
        assert "IID draws" in repr(solve("SingleBus-v0", source=persistent(400), **TRADER))
    with warnings.catch_warnings(action="error"):
        assert solve("SingleBus-v0", source=persistent(400, 0, 0.0), **TRADER).model
        fitted = solve("SingleBus-v0", source=Markov.fit(persistent(400), 4), **TRADER)
    assert "a chain fitted to the series and not for the series itself" in repr(fitted)
    assert solve("Generation-v0").model is None


def test_a_match_has_the_figures_of_a_worked_example():
    # Two equally likely states that stay with probability 0.9 have an autocorrelation of 0.8^lag.
    signs = np.cumprod(np.random.default_rng(0).choice([1, -1], 200_000, p=[0.9, 0.1]))
    values = signs + np.tile([0.0, 10.0], 100_000) + 100 * (np.arange(200_000) >= 150_000)
    series = Replay(values, slot_hours=12, start_hour=0, test_start=150_000)
    found = match(Markov.fit(series)).summary()
    assert "price" not in found
    for part, shift in (("chain", 0), ("train", 0), ("test", 100)):
        figures = found["net"][part]
        assert figures["autocorrelation"][:3] == pytest.approx([0.8, 0.64, 0.512], abs=0.02)
        assert figures["profile"] == pytest.approx([shift, shift + 10], abs=0.05)
        assert figures["profile_distance"] == pytest.approx(shift, abs=0.05)
        assert figures["std"] == pytest.approx(26**0.5, abs=0.01)
        assert figures["cdf_distance"] == pytest.approx(shift / 100, abs=1e-6)


def test_the_command_line_fits_a_chain_to_a_file_and_inspects_it(cli, tmp_path):
    times = np.datetime64("2024-01-01T00:00") + np.arange(90) * np.timedelta64(12, "h")
    rows = [f"{time},{net}" for time, net in zip(times, [4, -3] * 45, strict=True)]
    (tmp_path / "site.csv").write_text("\n".join(["time,net (MW)", *rows]))
    solved = cli("solve --data site.csv --markov 4 --set round_trip_efficiency=0.5 --json")
    # Of 4 stored 2 come back, so 1 is generated in every second slot.
    assert solved.json()["cost"] == pytest.approx(0.5, abs=1e-3)
    assert "no bound on the real series" in solved.err
    assert cli("inspect site.csv --markov 4 --json").json()["net"]["chain"]["profile"] == [4, -3]
    assert "Test split" in cli("inspect site.csv --markov 4 --plot match.png").out
    assert (tmp_path / "match.png").exists()
