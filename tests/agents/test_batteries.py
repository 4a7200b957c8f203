"""A battery as its owner meets it: money, next month's file, and setpoints."""

import dataclasses

import numpy as np
import pandas as pd
import pytest

from storage_agents import load_agent, save_policy, setpoint
from storage_agents.portable.network import Layer, Network
from storage_baselines import evaluate
from storage_env import StorageEnv
from storage_env.sources import Replay

SLOTS = 48
SYSTEM = {"power_unit": "kW", "storage_kwh": 3, "charge_limit": 2, "generation_capacity": 9}
SEES_ALL = SYSTEM | {"lookahead": 2, "history": 2, "ramp_limit": 4, "self_discharge": 0.1}


def month(seed, size=1.0):
    net, buy, sell, heat = size * np.random.default_rng(seed).normal(0.3, 1, (4, SLOTS))
    columns = {"prices": buy, "export_prices": sell, "observed": {"heat": heat}}
    return Replay(net, slot_hours=0.5, start="2025-03-01T22:30", **columns)


def saved(path, env):
    """A network whose action depends on every entry of the observation."""
    size = env.problem.observation_size
    layer = Layer(np.random.default_rng(0).normal(0, 0.2, (size, 1)), np.zeros(1), "tanh")
    save_policy(Network((layer,), np.zeros(size), np.ones(size)), path, env)
    return load_agent(path)


def write_file(path, seed, size):
    source = month(seed, size)
    columns = {"Time": source.times(), "Net (MW)": source.values, "Price": source.prices}
    pd.DataFrame(columns).to_csv(path, index=False)
    return {"kind": "file", "path": str(path), "column": "Net", "price": "Price"}


@pytest.mark.parametrize("action", ["power", "target", "generation"])
def test_setpoints_are_the_plain_loop_on_other_data(tmp_path, action):
    trained_on = StorageEnv(source=month(0), action=action, **SEES_ALL)
    agent, source = saved(tmp_path / "agent.npz", trained_on), month(1, size=3)
    env = StorageEnv(source=source, action=action, scaling=trained_on.problem.scaling, **SEES_ALL)
    observation, info = env.reset(options={"start": 0})
    earlier = [0.0, 0.0]
    for slot, time in enumerate(source.times()[:-2]):
        power = setpoint(
            agent,
            level=info["storage"] / 2,
            net=source.values[slot],
            time=time,
            price=source.prices[slot:],
            export_price=source.export_prices[slot:],
            history=earlier,
            observed={"heat": source.observed["heat"][slot]},
            last_generation=info["generation"],
        )
        observation, *_, info = env.step(agent.predict(observation)[0])
        assert power == pytest.approx(info["charge"] - info["discharge"], abs=1e-6)
        earlier.insert(0, source.values[slot])


@pytest.mark.parametrize(
    ("readings", "message"),
    [
        ({"time": None, "observed": {}}, r"observes time, observed\['heat'\],"),
        ({"price": 0.3}, "3 values of price, but got 1"),
        ({"level": 3.5}, r"level must be a number in \[0, 3"),
        ({"net": np.nan}, "net must be a number"),
        ({"time": "noon"}, "time must be a datetime"),
    ],
)
def test_a_missing_or_bad_reading_is_refused_by_name(tmp_path, readings, message):
    agent = saved(tmp_path / "agent.npz", StorageEnv(source=month(0), lookahead=2, **SYSTEM))
    sound = {"level": 1, "net": 0, "time": 12, "price": [1, 2, 3], "export_price": [1, 2, 3]}
    with pytest.raises(ValueError, match=message):
        setpoint(agent, **sound | {"observed": {"heat": 0}} | readings)


def test_an_agent_saved_without_its_system_gives_setpoints_too():
    # Theorem 1: a deficit is met from the store. 10 MWh is 60 MW for one slot.
    agent = load_agent("pretrained", "Generation-v0")
    assert setpoint(agent, level=10, net=-5) == pytest.approx(-5, abs=1e-3)


def test_a_saved_agent_keeps_its_scaling_unless_the_environment_is_the_users(tmp_path):
    trained_on = StorageEnv(source=month(0), **SYSTEM)
    agent, later = saved(tmp_path / "agent.npz", trained_on), {"source": month(1, 3)} | SYSTEM
    kept = evaluate(agent, StorageEnv(scaling=trained_on.problem.scaling, **later)).cost
    assert evaluate(agent, "SingleBus-v0", **later).cost == kept
    with pytest.warns(UserWarning, match="give the environment scaling={'net'"):
        assert evaluate(agent, StorageEnv(**later)).cost != pytest.approx(kept)


def test_an_older_agent_keeps_its_scaling_in_another_unit(tmp_path):
    def system(watts, seed, size):
        source = month(seed, size)
        source = Replay(source.values * watts, slot_hours=1, prices=source.prices / watts)
        return {"source": source, "storage_mwh": 3, "generation_capacity": "inf"}

    agent = saved(tmp_path / "agent.npz", StorageEnv(**system(1, 0, 1)))
    cost = evaluate(agent, "SingleBus-v0", **system(1, 1, 3)).cost
    newer = ("scaling", "power_unit", "system", "encoding")
    known = {name: each for name, each in agent.trained_for.items() if name not in newer}
    older = dataclasses.replace(agent, trained_for=known)
    with pytest.warns(UserWarning, match="another size"):
        found = evaluate(older, "SingleBus-v0", power_unit="kW", **system(1000, 1, 3)).cost
    assert found == pytest.approx(cost)


def test_an_agent_outlives_its_file(cli, tmp_path):
    system = {"storage_mwh": 3, "lookahead": 1, "export_price": "price"}
    first = StorageEnv(source=write_file(tmp_path / "march.csv", 0, 1), **system)
    agent = saved(tmp_path / "agent.npz", first)
    (tmp_path / "march.csv").unlink()
    later = write_file(tmp_path / "april.csv", 1, 3)
    env = StorageEnv(source=later, split="test", scaling=first.problem.scaling, **system)
    line = "score agent.npz --data april.csv --column Net --price Price --schedule plan.csv --json"
    assert cli(line).json()["cost"] == evaluate(agent, env).cost
    plan = pd.read_csv(tmp_path / "plan.csv")
    readings = {"net": plan.net_generation[1], "time": plan.time[1], "price": plan.price[1:]}
    power = setpoint(agent, level=plan.storage[0] / 2, **readings)
    assert power == pytest.approx(plan.charge[1] - plan.discharge[1], abs=1e-6)


# A home in MW. Every two hours, it saves by moving 1 kWh from a price of 0 to one of 0.3 a kWh.
SMALL = (
    '--task SingleBus-v0 --set source={"kind":"series","values":[0.001,-0.002],"slot_hours":1,'
    '"prices":[100,300],"currency":"$"} --set storage_mwh=0.001 --set round_trip_efficiency=1'
)


def test_score_leads_with_money_and_prints_a_small_system_in_full(cli):
    rows = [" ".join(line.split()) for line in cli(f"score min-generation {SMALL}").out.split("\n")]
    assert rows[1:11] == [
        "Bill a year ($) 1,314 (replayed)",
        "Bill with no storage ($) 2,628",
        "Saving a year ($) 1,314",
        "Best possible saving ($) 1,314 (hindsight bound)",
        "Score 1.0000",
        "Import a year (MWh) 4.38",
        "Export a year (MWh) 0.00",
        "Curtailed a year (MWh) 0.00",
        "Full cycles a year 4,380",
        "Peak import (MW) 0.00100",
    ]
    assert cli(f"score min-generation {SMALL} --schedule plan.png").status == 2


def test_train_gives_each_agent_a_bill(cli):
    out = " ".join(cli(f"train {SMALL} --algo q-learning --steps 1").out.split())
    assert "no storage 2,628 0 0.0000 self-consumption 1,314 1,314 1.0000" in out
    assert "Gap" not in out


def test_a_small_system_renders_in_full():
    env = StorageEnv(source=[0.0012, -0.0034], storage_capacity=0.005, render_mode="ansi")
    env.reset(options={"start": 0})
    env.step([0.0])
    assert env.render().split()[-3:] == ["0.00120", "0.00000", "0.00000"]
