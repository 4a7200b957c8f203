import json

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def size(command):
    def run(*arguments, status=0):
        result = command("size", *arguments)
        assert result.status == status, result.err
        return result

    return run


def test_the_papers_goals(size):
    goals = ("--max-generation", 3.6, "--max-loss", 2e-6)
    document = json.loads(size("--task", "Generation-v0", *goals, "--json").out)
    assert document["storage_mwh"] == pytest.approx(document["storage_capacity"] / 6)
    assert 0 <= document["charge_threshold"] <= document["discharge_threshold"]
    best = min(document["curves"]["generation-capacity"], key=lambda row: row["storage_capacity"])
    assert best["storage_capacity"] == pytest.approx(53.7, abs=0.05)
    assert best["generation_capacity"] == pytest.approx(164.6, abs=0.05)


def test_unreachable_goals_are_an_answer_in_strict_json(size):
    arguments = ("--task", "Generation-v0", "--max-generation", 0.1, "--max-loss", 1e-6)
    assert "No amount of storage" in size(*arguments).out
    document = json.loads(size(*arguments, "--json").out, parse_constant=pytest.fail)
    assert (document["feasible"], document["storage_capacity"]) == (False, None)
    assert document["curves"]["generation-capacity"][0]["storage_capacity"] is None


def test_a_users_file(size, tmp_path):
    net = np.random.default_rng(0).laplace(0, 14, 600).round(3)
    times = pd.date_range("2024-01-01", periods=net.size, freq="15min")
    pd.DataFrame({"time": times, "net MW": net}).to_csv(tmp_path / "net.csv", index=False)
    data = ("--data", tmp_path / "net.csv", "--column", "net MW")

    size(*data, "--out", tmp_path)
    curve = pd.read_csv(tmp_path / "capacity.csv")
    assert curve.least_generation[0] == pytest.approx(np.maximum(-net, 0).mean())
    assert curve.storage_mwh.tolist() == pytest.approx((curve.storage_capacity / 4).tolist())
    assert {each.stem for each in tmp_path.glob("*.png")} == {"capacity", "rates", "frontier"}

    goal = ("--max-loss", 1e-7, "--curve", "none")
    assert "too short" in size(*data, *goal).out
    assert "too short" not in size(*data, *goal, "--fitted-tail").out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(("--curve", "generation-capacity"), "--max-loss"), (("--curve", "rate"), "'rates'")],
)
def test_mistakes(size, arguments, message):
    printed = size("--task", "Generation-v0", *arguments, status=2)
    assert message in printed.err
    assert not printed.out
