"""Selling, wear, self-discharge, prices known ahead and the other arguments of real batteries."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from storage_agents import StorageVecEnv
from storage_env import StorageEnv, power_to_action
from storage_env.problem import problem_of
from storage_env.rollout import Thresholds, rollout
from storage_env.sources import Replay

BATTERY = {
    "storage_capacity": 40,
    "charge_efficiency": 1,
    "discharge_efficiency": 0.5,
    "slot_hours": 1,
    "price": 3,
    "wear_cost": 0.25,
}


def one_slot(net, power, storage=20, **overrides):
    env = StorageEnv(source=[net], initial_storage=storage, **BATTERY | overrides)
    observation, _ = env.reset()
    _, reward, _, _, info = env.step(power_to_action(env, power, observation))
    return -reward, info


@pytest.mark.parametrize("action", ["power", "target"])
@pytest.mark.parametrize(
    ("net", "power", "overrides", "cost", "exported", "curtailed"),
    [
        (8, 0, {"export_price": 2}, -16, 8, 0),
        (8, -5, {"export_price": 2}, -26 + 1.25, 13, 0),
        (-3, -5, {"export_price": "price"}, -6 + 1.25, 2, 0),
        (-8, -5, {"export_price": 2}, 9 + 1.25, 0, 0),
        (8, 5, {"export_price": 2, "generation_weight": 0.5}, -3, 3, 0),
        (30, 20, {"export_price": 2, "export_limit": 4}, -8, 4, 6),
        (8, 0, {"export_price": -2}, 0, 0, 8),  # renewables are curtailed for nothing
        (8, -5, {"export_price": -2}, 10 + 1.25, 5, 8),
        (0, -5, {"export_price": 2, "storage": 0}, 0, 0, 0),  # an empty store sells nothing
    ],
)
def test_a_slot_worked_by_hand(net, power, overrides, cost, exported, curtailed, action):
    found, info = one_slot(net, power, action=action, **overrides)
    assert (found, info["exported"], info["curtailed"]) == pytest.approx(
        (cost, exported, curtailed)
    )
    assert info["generation"] * info["exported"] == 0


def test_unserved_load_is_charged_by_the_mw():
    cost, info = one_slot(-30, 0, generation_capacity=5, unserved_cost=7, loss_weight=100)
    assert info["unserved"] == 15
    assert cost == 3 * 5 + 0.25 * 10 + 7 * 15 + 100
    assert "exported" not in info


def test_self_discharge_is_a_share_an_hour_taken_at_the_slots_end():
    _, info = one_slot(10, 10, self_discharge=0.19, slot_hours=0.5)
    assert (info["charge"], info["storage"]) == pytest.approx((10, 30 * 0.9))


ALL_ON = {
    "price": [1, 3, -1, 2],
    "export_price": [0.5, 4, -2],
    "export_limit": 9,
    "wear_cost": 0.1,
    "unserved_cost": 4,
    "self_discharge": 0.03,
    "lookahead": 3,
    "episode_slots": 50,
}


@pytest.mark.parametrize(
    ("task", "overrides"),
    [
        ("Tradeoff-v0", ALL_ON),
        ("Tradeoff-v0", {"export_price": 0.4, "episode_slots": 50}),
        ("Ramping-v0", ALL_ON | {"initial_generation": 12}),
        ("WindFarm-v0", {"episode_slots": 1100, "history": 2}),
        ("Island-v0", {"episode_slots": 30, "export_price": [1, 2]}),
    ],
)
def test_every_environment_plays_the_same(task, overrides):
    name, steps = f"Storage/{task}", overrides["episode_slots"] + 9
    envs = [gym.make_vec(name, 2, mode, **overrides) for mode in ("sync", "vector_entry_point")]
    np.testing.assert_equal(*(env.reset(seed=3) for env in envs))
    for actions in np.random.default_rng(0).uniform(-0.6, 0.6, (steps, 2, 1)):
        one, many = (env.step(actions) for env in envs)
        np.testing.assert_equal(one, many)
        assert one[0] in envs[0].observation_space
    single, theirs = gym.make(name, **overrides), StorageVecEnv(task, 1, **overrides)
    single.reset(seed=3)
    theirs.seed(3)
    theirs.reset()
    assert single.step([-0.5])[4].items() <= theirs.step(np.array([[-0.5]]))[3][0].items()


def test_the_rollout_costs_what_the_loop_does():
    nets = np.random.default_rng(0).laplace(0, 14, 50)
    env = StorageEnv("Tradeoff-v0", source=nets, **ALL_ON)
    env.reset()
    costs = [-env.step(power_to_action(env, net))[1] for net in nets]
    assert rollout(env, Thresholds(0, 0)).cost == pytest.approx(np.mean(costs), rel=1e-5)


def observations(source, **overrides):
    env = StorageEnv(source=source, split="train", **overrides)
    first = env.reset(options={"start": 0})[0]
    return np.array([first, *(env.step([0.0])[0] for _ in env.problem.series[1:])])


def test_lookahead_shows_the_coming_prices_and_no_others():
    prices = np.arange(1.0, 9)
    seen = observations(Replay(np.zeros(8), prices=prices, test_start=5), lookahead=2)
    # The mean price of the train split is 3, and its last stands for those of the test split.
    assert 3 * seen[:, 4:] == pytest.approx(np.minimum(np.add.outer(range(1, 6), range(3)), 5))
    prices[[3, 4]] = 5, 4
    later = observations(Replay(np.zeros(8), prices=prices, test_start=5), lookahead=2)
    assert (later != seen).any(axis=1).tolist() == [False, True, True, True, True]


def test_lookahead_goes_round_a_daily_tariff():
    env = StorageEnv(price=[1, 2, 3], slot_hours=8, lookahead=4)
    assert 2 * env.reset()[0][4:] == pytest.approx([1, 2, 3, 1, 2])


@pytest.mark.parametrize(
    ("export_price", "columns"), [(0.5, 0), ("price", 0), ([1, 1], 0), ([1, 2], 1)]
)
def test_the_export_price_is_observed_only_if_it_says_something(export_price, columns):
    found = problem_of("Tariff-v0", export_price=export_price)
    assert found.observation_size == problem_of("Tariff-v0").observation_size + columns


def test_a_price_takes_any_count_that_divides_the_day():
    assert problem_of("Generation-v0", price=[1, 5], slot_hours=8).prices == pytest.approx(
        [1, 3, 5]
    )
    assert problem_of("Generation-v0", price=range(48), slot_hours=1).prices[:2].tolist() == [
        0.5,
        2.5,
    ]
    flat = problem_of("Generation-v0", price=7)
    assert (flat.prices.tolist(), flat.first_hour) == ([7], None)


def test_a_tariff_follows_the_local_clock():
    times = pd.date_range("2023-01-01", periods=8760, freq="h", tz="Europe/Berlin")
    source = Replay(np.ones(8760), slot_hours=1, start_hour=0, hours=times.hour)
    assert problem_of("Generation-v0", source=source, price=range(24)).prices.tolist() == list(
        times.hour
    )
    seen = observations(source, price=range(24), episode_slots=8760)
    assert seen[:, 2] == pytest.approx(np.sin(2 * np.pi * times.hour / 24), abs=1e-6)


@pytest.mark.parametrize(
    ("overrides", "capacity"),
    [
        ({"storage_kwh": 6, "power_unit": "kW"}, 12),
        ({"storage_mwh": 6, "power_unit": "kW"}, 12_000),
        ({"storage_kwh": 6000}, 12),
    ],
)
def test_energy_is_converted_to_the_unit_of_power(overrides, capacity):
    assert problem_of("Generation-v0", slot_hours=0.5, **overrides).storage_capacity == capacity


def test_any_spelling_replaces_a_tasks_own():
    assert problem_of("Arbitrage-v0", storage_capacity=7).storage_capacity == 7
    assert problem_of("Arbitrage-v0", round_trip_efficiency=0.25).system.charge_efficiency == 0.5
    assert problem_of("Arbitrage-v0", charge_efficiency=1).system.discharge_efficiency == 0.92


def test_a_generator_can_start_at_the_load():
    def losses(**overrides):
        system = {"generation_capacity": 2000, "ramp_limit": 100, "storage_capacity": 0}
        env = StorageEnv(source=[-1000.0] * 48, **system, **overrides)
        env.reset()
        return sum(env.step([0.0])[4]["loss_of_load"] for _ in range(48))

    assert (losses(), losses(initial_generation=1000)) == (9, 0)


def test_a_scaling_can_be_kept_for_other_data():
    def source(size):
        return Replay([size, -size], prices=[size, 3 * size], observed={"sun": [0, size]})

    kept = problem_of("Generation-v0", source=source(2)).scaling
    assert kept == {"net": 2, "price": 4, "observed": {"sun": [1, 1]}}
    assert observations(source(8), scaling=kept)[:, [1, 4, 5]].tolist() == [[4, 2, -1], [-4, 6, 7]]


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"export_price": "retail"}, "export_price must be"),
        ({"export_price": [1] * 7}, "divide a day"),
        ({"export_limit": 5}, "needs an export_price"),
        ({"export_limit": -1, "export_price": 1}, "export_limit must be"),
        ({"wear_cost": -1}, "wear_cost must be"),
        ({"unserved_cost": float("nan")}, "unserved_cost must be"),
        ({"self_discharge": 2}, "for 2% write 0.02"),
        ({"lookahead": 2}, "needs a price"),
        ({"lookahead": 1.5, "price": 1}, "lookahead must be"),
        ({"power_unit": "W"}, "MW, kW"),
        ({"storage_kwh": 1, "storage_mwh": 1}, "not both"),
        ({"initial_generation": 5}, "needs a finite ramp_limit"),
        ({"initial_generation": 500, "ramp_limit": 1}, "initial_generation must be"),
        ({"scaling": {"net": 0}}, "scaling of net"),
        ({"scaling": 3}, "scaling must be a dict"),
        ({"source": Replay([1.0], power_unit="kW")}, "source is in kW"),
    ],
)
def test_a_bad_value_gets_one_sentence(overrides, cause):
    with pytest.raises(ValueError, match=cause):
        StorageEnv(**overrides)
