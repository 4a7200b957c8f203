import numpy as np
import pytest

from storage_baselines import ModelPredictive, evaluate
from storage_baselines.planning.forecast import Forecast
from storage_env import StorageEnv
from storage_env.sources import Replay

HOURS = np.arange(240)
SWING = 20 * np.cos(2 * np.pi * HOURS / 24) - 5


def played(env, slots):
    agent, (observation, _) = ModelPredictive(env), env.reset(seed=0, options={"start": 0})
    actions, cost = [], 0.0
    for _ in range(slots):
        actions.append(agent.predict(observation)[0])
        observation, reward, *_ = env.step(actions[-1])
        cost -= reward / slots
    return np.ravel(actions), cost


def noisy(seed):
    generator = np.random.default_rng(seed)
    return SWING + generator.laplace(0, 5, 240), 2 - SWING / 10 + generator.normal(0, 1, 240)


def test_changing_the_future_does_not_change_its_action():
    def actions(nets, prices):
        source = Replay(nets, slot_hours=1, prices=prices, test_start=80)
        return played(StorageEnv(source=source, split="test", charge_limit=20), 160)[0]

    first = noisy(0)
    second = [np.r_[old[:180], 3 * new[180:]] for old, new in zip(first, noisy(1), strict=True)]
    one, other = actions(*first), actions(*second)
    assert one[:100].tolist() == other[:100].tolist()
    assert one[100:].tolist() != other[100:].tolist()


@pytest.mark.parametrize(
    "system",
    [
        {},
        {"action": "target", "generation_capacity": 15, "loss_weight": 50},
        {"levels": 9},
        {"ramp_limit": 4, "generation_capacity": 30, "action": "generation", "loss_weight": 50},
    ],
)
def test_its_score_on_a_series_is_that_of_the_loop(system):
    nets, prices = noisy(0)
    env = StorageEnv(source=Replay(nets, slot_hours=1, prices=prices), **system)
    assert evaluate("mpc", env).cost == pytest.approx(played(env, 240)[1], rel=1e-9)


def test_with_nothing_to_foresee_it_is_theorem_1():
    assert evaluate("mpc:4", "RateLimited-v0", slots=1000).gap == pytest.approx(0, abs=1e-4)


def test_with_a_certain_future_it_reaches_the_optimum():
    source = {"kind": "daily-cycle", "amplitude": 20, "scale": 1e-3, "mean": -15}
    # Planning on the mean is then exact, and the solver is a second method.
    assert evaluate("mpc", "Tariff-v0", source=source, slots=1000).gap < 1e-3


def test_the_forecast_learns_a_daily_shape():
    forecast = Forecast(24)
    for value in SWING[:99]:
        forecast.ahead(1, [value])
    assert forecast.ahead(48, [SWING[99]]) == pytest.approx(SWING[99:147], abs=1)


@pytest.mark.parametrize("name", ["mpc:0", "mpc:x", "mpc:99999999", "mpc:"])
def test_a_bad_horizon_is_refused(name):
    with pytest.raises(ValueError, match="horizon"):
        evaluate(name, "Tariff-v0")
