"""A year in money, an agent's schedule, and the best schedule in hindsight."""

import math

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

from storage_baselines import MinGeneration, evaluate
from storage_baselines.scoring import plot
from storage_baselines.solving.hindsight.bound import least_cost
from storage_baselines.solving.hindsight.schedule import best_levels
from storage_env import StorageEnv
from storage_env.encoding import action_for
from storage_env.sources import Markov, Replay

HOME = {
    "source": Replay(
        [6, -2, -3, 0],
        slot_hours=0.5,
        prices=[0.1, 0.2, 0.4, 0.1],
        currency="$",
        start="2024-06-01T11:00",
    ),
    "power_unit": "kW",
    "storage_kwh": 1,
    "charge_efficiency": 1,
    "discharge_efficiency": 0.5,
    "export_price": 0.05,
    "export_limit": 3,
    "wear_cost": 0.02,
}


def test_a_year_worked_by_hand():
    # The store takes 2 of the 6 kW, 3 are sold and 1 curtailed. It then gives 1 kW, at 0.2.
    # Each slot is a quarter of the time: 2,190 hours a year.
    year = evaluate("min-generation", "SingleBus-v0", **HOME).year
    assert year.no_storage_bill == pytest.approx(2190 * (-0.15 + 0.4 + 1.2))
    assert year.bill == pytest.approx(2190 * (-0.15 + 0.2 + 0.02 + 1.2))
    assert (year.saving, year.best_saving) == pytest.approx((2190 * 0.18, 2190 * 0.38))
    energies = year.imported, year.exported, year.curtailed
    assert energies == pytest.approx((2190 * 4, 2190 * 3, 2190))
    assert (year.wear, year.full_cycles, year.peak_import) == pytest.approx((43.8, 4380, 3))
    assert "0.08333 days replayed, whose bill was 0.635" in " ".join(year.notes)


def test_a_task_without_a_price_has_no_year():
    assert evaluate("min-generation", "SingleBus-v0", source=[1, -1]).year is None


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_exports_under_a_law_follow_the_sign_of_each_price(method):
    # Δ is 4 at a price of 2, 6 at a price of −1 and −2 at a price of 3, each a third of the time.
    chain = Markov([4, 6, -2], np.roll(np.eye(3), 1, axis=1), price=[2, -1, 3])
    system = {"source": chain, "export_price": "price", "storage_capacity": 0, "slot_hours": 1}
    year = evaluate("min-generation", "SingleBus-v0", method=method, slots=3072, **system).year
    assert (year.imported, year.exported, year.curtailed) == pytest.approx((5840, 11680, 17520))
    assert (year.bill, year.peak_import) == (pytest.approx(2920 * (6 - 8)), None)


class Alternating:
    """An agent with a memory that nothing resets, so that a second run would differ."""

    sign = 1.0

    def predict(self, observation):
        self.sign = -self.sign
        return np.array([self.sign]), None


@pytest.mark.parametrize("make", [Alternating, lambda: MinGeneration(StorageEnv(**SHORT))])
def test_the_schedule_is_the_plain_loop_that_was_scored(make):
    env, agent, rows = StorageEnv(**SHORT), make(), []
    observation, _ = env.reset(options={"start": 0})
    for _ in range(3):
        observation, reward, _, _, info = env.step(agent.predict(observation)[0])
        rows.append(info | {"cost": -reward})
    result = evaluate(make(), env, schedule=True)
    expected = pd.DataFrame(rows)
    table = result.schedule.drop(columns="time")
    pd.testing.assert_frame_equal(table, expected, check_like=True, atol=1e-6)
    assert table["cost"].mean() == pytest.approx(result.cost)
    assert result.schedule["time"].dt.strftime("%H:%M").tolist() == ["01:00", "03:00", "04:00"]


SHORT = HOME | {
    "source": Replay(
        [6, -2, -3], slot_hours=1, prices=[1, 2, 4], hours=[1, 3, 4], start="2024-03-31T01:00"
    ),
    "generation_capacity": 2.2,
}


def test_the_schedule_of_a_law_is_one_episode():
    table = evaluate("min-generation", "Generation-v0", schedule=True, episode_slots=7).schedule
    assert table["time"].tolist() == pytest.approx(np.arange(7) / 6)


@pytest.mark.parametrize("seed", range(60))
def test_the_best_schedule_earns_the_bound_in_the_plain_loop(seed):
    generator, slots = np.random.default_rng(seed), 40
    options = {
        "storage_capacity": [15, 40],
        "generation_capacity": [8, 20, math.inf],
        "charge_efficiency": [0.7, 1],
        "discharge_efficiency": [0.6, 1],
        "charge_limit": [math.inf, 10],
        "discharge_limit": [math.inf, 10],
        "loss_weight": [0, 300],
        "export_limit": [0, 6, math.inf],
        "wear_cost": [0, 0.4],
        "unserved_cost": [0, 5],
        "self_discharge": [0, 0.05],
        "action": ["power", "target"],
    }
    system = {name: generator.choice(each).item() for name, each in options.items()}
    nets = generator.laplace(-5, 15, slots).round(0 if seed % 2 else 9)  # whole numbers make ties
    buy, sell = generator.uniform(-1, 3, (2, slots))
    source = Replay(nets, slot_hours=1, prices=buy, export_prices=sell)
    env = gym.make("Storage/SingleBus-v0", source=source, initial_storage=5, **system)
    problem, total = env.unwrapped.problem, 0.0
    _, info = env.reset(options={"start": 0})
    for level in best_levels(problem, 5.0, slots):
        action = action_for(problem.system, problem.encoding, info["storage"], 0.0, level, 0.0)
        _, reward, _, _, info = env.step(action)
        total -= reward
    assert total / slots == pytest.approx(least_cost(problem, 5.0), abs=1e-5)


@pytest.mark.parametrize("ramp_limit", [math.inf, 1])
def test_the_plot_of_a_series_is_dated_and_shows_hindsight_if_it_can(monkeypatch, ramp_limit):
    drawn = []
    monkeypatch.setattr(plot, "save_figure", lambda figure, path: drawn.extend(figure.axes))
    system = HOME | {"ramp_limit": ramp_limit}
    plot.plot_score("min-generation", "SingleBus-v0", "week.png", **system)
    title, levels = drawn[0].get_title(), [each.get_ydata() for each in drawn[-1].lines]
    assert [each.get_ylabel() for each in drawn] == ["$ per kWh", "kW", "kW", "Stored (kWh)"]
    assert "Saturday 01 June 2024" in title
    if ramp_limit == 1:
        assert "no hindsight schedule" in title
    else:  # hindsight waits for the dearer slot
        assert np.array(levels) == pytest.approx(np.array([[0, 1, 1, 0, 0], [0, 1, 0, 0, 0]]))


@pytest.mark.parametrize("agent", ["min-generation", "optimal", lambda seen: 0 * seen[..., 0]])
def test_every_agent_meets_the_same_sample_episode(agent):
    env = gym.make("Storage/Tradeoff-v0")
    env.reset(seed=0)
    nets = [env.step([0.0])[4]["net_generation"] for _ in range(20)]
    assert (
        evaluate(agent, "Tradeoff-v0", schedule=True).schedule.net_generation[:20].tolist() == nets
    )
