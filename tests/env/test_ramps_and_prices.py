import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from storage_env import (
    StorageEnv,
    current_price,
    generation_to_action,
    last_generation,
    power_to_action,
)
from storage_env.rollout import Table, Thresholds, rollout
from storage_env.sources import Replay

TARIFF = [1] * 7 + [2] * 10 + [4] * 5 + [2, 1]


def test_a_worked_example_of_ramping():
    nets = [-1.0, -10.0, 5.0, 30.0, -9.0]
    env = StorageEnv(
        "Ramping-v0",
        source=nets,
        risk="realized",
        storage_capacity=10,
        charge_efficiency=0.5,
        discharge_efficiency=1,
    )
    env.reset(options={"start": 0})
    steps = [env.step([action]) for action in (1, -1, -1, 0.5, -1)]
    # Asked up; forced up, and still short; held by its floor; run into a full store; let down.
    expected = {
        "generation": [2, 4, 2, 3, 1],
        "storage": [0.5, 0, 3.5, 10, 2],
        "unserved": [0, 5.5, 0, 0, 0],
        "curtailed": [0, 0, 0, 20, 0],
    }
    for key, values in expected.items():
        assert [step[4][key] for step in steps] == pytest.approx(values), key
    assert [step[1] for step in steps] == pytest.approx([-2, -1004, -2, -3, -1])
    assert [step[0][-1] * 40 for step in steps] == pytest.approx(expected["generation"])
    assert env.reset()[0][-1] == 0


@given(
    mode=st.sampled_from(["power", "target", "generation"]),
    ramp=st.sampled_from([0, 0.5, 3, 100]),
    capacity=st.sampled_from([0, 7, 100]),
    limit=st.sampled_from([4, math.inf]),
    seed=st.integers(0, 99),
)
def test_the_generator_keeps_its_range_and_load_is_never_shed(mode, ramp, capacity, limit, seed):
    system = {"storage_capacity": capacity, "charge_limit": limit, "discharge_limit": limit}
    env = StorageEnv("Ramping-v0", action=mode, ramp_limit=ramp, risk="realized", **system)
    env.reset(seed=seed)
    storage = last = 0.0
    for action in np.random.default_rng(seed).uniform(-1.2, 1.2, 40):
        _, reward, _, _, info = env.step(action)
        net, generation = info["net_generation"], info["generation"]
        ceiling, reserve = min(last + ramp, 40), min(0.6**0.5 * storage, limit)
        assert max(last - ramp, 0) <= generation <= ceiling
        assert info["loss_of_load"] == (net < -ceiling - reserve)
        assert info["unserved"] == pytest.approx(max(-net - ceiling - reserve, 0), abs=1e-8)
        supplied = net + generation + info["discharge"] + info["unserved"]
        assert supplied == pytest.approx(info["charge"] + info["curtailed"], abs=1e-8)
        change = info["charge"] * 0.6**0.5 - info["discharge"] / 0.6**0.5
        assert info["storage"] == pytest.approx(storage + change, abs=1e-8)
        assert reward == pytest.approx(-generation - 1000 * info["loss_of_load"])
        if mode != "generation" and info["curtailed"]:
            assert generation == max(last - ramp, 0)
        storage, last = info["storage"], generation


def test_the_expected_risk_is_that_of_the_next_ceiling():
    env = gym.make("Storage/Ramping-v0")
    env.reset(seed=0)
    for _ in range(30):
        _, reward, _, _, info = env.step([0.7])
        supply = min(info["generation"] + 2, 40) + 0.6**0.5 * info["storage"]
        assert -reward == pytest.approx(info["generation"] + 500 * math.exp(-supply / 13.99))


@pytest.mark.parametrize("action", ["power", "target"])
def test_a_ramp_limit_that_never_binds_changes_no_flow(action):
    free, ramped = (StorageEnv("Tradeoff-v0", action=action, ramp_limit=r) for r in (None, 20))
    free.reset(seed=1), ramped.reset(seed=1)
    for each in np.random.default_rng(0).uniform(-1, 1, 300):
        assert free.step(each)[1:] == ramped.step(each)[1:]


def test_the_tariff_prices_each_hour_and_shows_it_first():
    env = gym.make("Storage/Tariff-v0")
    observation, _ = env.reset(seed=0)
    for slot in range(50):
        assert current_price(env, observation) == pytest.approx(TARIFF[slot % 24])
        observation, reward, _, _, info = env.step([0.3])
        assert info["price"] == TARIFF[slot % 24]
        assert reward == -TARIFF[slot % 24] * info["generation"]


@pytest.mark.parametrize(
    ("slot_hours", "expected"), [(0.5, [0, 0, 1, 1, 2]), (2, [0.5, 2.5, 4.5, 6.5, 8.5])]
)
def test_hourly_prices_follow_slots_of_any_length(slot_hours, expected):
    env = StorageEnv(price=range(24), slot_hours=slot_hours)
    env.reset(seed=0)
    assert [env.step(0)[4]["price"] for _ in expected] == pytest.approx(expected)


def test_a_negative_price_pays_for_charging_and_never_for_waste():
    env = StorageEnv(source=[0.0, 0, 0], price=[-2, -2, 5], round_trip_efficiency=1)
    env.reset()
    assert [env.step(1)[1] for _ in range(3)] == [200, 0, 0]


def test_signals_are_scaled_on_the_train_split_and_follow_the_test_split():
    source = Replay(
        [1.0, -1, 2, 3], test_start=2, prices=[1, -3, 10, 20], observed={"heat": [4, 8, 10, 0]}
    )
    env = StorageEnv(source=source, split="test")
    seen = [env.reset()[0], env.step(0)[0]]
    assert [each[-2:].tolist() for each in seen] == [[5, 2], [10, -3]]
    assert all(each in env.observation_space for each in seen)


@pytest.mark.parametrize("action", ["power", "target", "generation"])
def test_the_unit_helpers_give_the_generation_and_power_asked_for(action):
    env = StorageEnv("Ramping-v0", action=action, source=[-1.0] * 5, risk="realized")
    observation, _ = env.reset()
    observation, *_ = env.step(generation_to_action(env, 1.5, observation))
    assert last_generation(env, observation) == pytest.approx(1.5, abs=1e-4)
    assert env.step(power_to_action(env, 2.0, observation))[4]["charge"] == pytest.approx(2, 1e-4)


@pytest.mark.parametrize("action", ["power", "target", "generation"])
def test_a_rolled_out_table_earns_what_it_does_in_the_loop(action):
    generator = np.random.default_rng(0)
    settings = {"source": generator.laplace(0, 14, 400), "price": generator.normal(1, 1, 400)}
    env = StorageEnv("Ramping-v0", action=action, risk="realized", **settings)
    table = Table([0.3, 0.6], [-0.5, 0.5], generator.uniform(-1, 1, (2, 3, 3)))
    observation, total = env.reset()[0], 0.0
    for _ in range(400):
        observation, reward, *_ = env.step(table.predict(observation)[0])
        total -= reward
    assert rollout(env, table).cost == pytest.approx(total / 400, 1e-12)


def test_rolled_out_thresholds_cost_the_designs_figures():
    assert rollout("Ramping-v0", Thresholds(98, 100), slots=10**7).cost == pytest.approx(15.9, 0.02)
    assert rollout("Ramping-v0", Thresholds(0, 0), slots=10**6).cost == pytest.approx(162, 0.02)
    assert rollout("Tariff-v0", Thresholds(0, 0), slots=10**6).cost == pytest.approx(27.9, 0.01)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"ramp_limit": -1}, "ramp_limit must be a number"),
        ({"ramp_limit": 2, "generation_capacity": "inf"}, "finite generation_capacity"),
        ({"action": "generation"}, "needs a finite ramp_limit"),
        ({"price": [1] * 23}, "such as 24 hourly ones, not 23"),
        ({"price": [1] * 23 + [None]}, "NaN at position 23"),
        ({"price": "dear"}, "price must be a number"),
        ({"price": [1] * 24, "slot_hours": 0.7}, "whole slots"),
        ({"price": [1] * 7, "source": [1.0, 2, 3]}, "each of 3 slots"),
    ],
)
def test_a_bad_value_is_named(overrides, words):
    with pytest.raises(ValueError, match=words):
        StorageEnv(**overrides)


@pytest.mark.parametrize(("task", "name"), [("Tariff-v0", "price"), ("Ramping-v0", "ramp_limit")])
def test_none_keeps_a_tasks_own_setting_and_says_how_to_switch_it_off(task, name):
    with pytest.warns(UserWarning, match=f"{name}=None keeps .* give {name}="):
        assert name in StorageEnv(task, **{name: None}).problem.extensions
