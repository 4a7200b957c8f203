"""The value learner, on a part of its budget."""

import numpy as np
import pytest

from storage_agents import load_policy, save_policy
from storage_agents.training.learner import Learner
from storage_agents.training.settings import tuned_settings
from storage_agents.value.learning import value_learning
from storage_baselines import evaluate
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.exact import rough_cost
from storage_env.problem import problem_of
from storage_env.sources import Laplace, Replay


def learned(task, share=0.1, **overrides):
    problem = problem_of(task, **overrides)
    settings = tuned_settings("value", problem)
    settings["steps"] = int(settings["steps"] * share)
    *_, (_, policy) = value_learning(problem, settings, seed=0)
    return policy, problem


@pytest.mark.parametrize(
    ("task", "overrides", "most"),
    [
        ("Tradeoff-v0", {}, 0.01),
        ("RareEvents-v0", {}, 0.01),
        ("Tariff-v0", {}, 0.01),
        ("Tradeoff-v0", {"action": "target"}, 0.01),
    ],
)
def test_it_comes_near_the_computed_optimum(task, overrides, most):
    result = evaluate(*learned(task, **overrides))
    assert result.method == "exact"
    assert -1e-3 < result.gap < most


def test_under_a_ramp_limit_it_beats_fixed_thresholds():
    # The design gives 13.733 for the optimum, and 15.9 for the best thresholds.
    assert rough_cost(Controller(*learned("Ramping-v0"))).cost < 1.03 * 13.733


def test_before_it_learns_it_is_theorem_1():
    assert evaluate(*learned("RateLimited-v0", 1e-5)).gap == pytest.approx(0, abs=1e-4)


def test_the_unit_of_power_does_not_matter():
    def score(unit):
        sizes = {"storage_capacity": 100, "generation_capacity": 20, "loss_weight": 100}
        sizes = {name: unit * size for name, size in sizes.items()}
        return evaluate(*learned("Tradeoff-v0", 0.03, source=Laplace(14 * unit), **sizes)).score

    assert [score(1e3), score(1e-3)] == pytest.approx([score(1)] * 2, abs=1e-4)


def test_the_test_split_teaches_it_nothing():
    nets = np.random.default_rng(0).laplace(0, 14, 3000)
    # Turned round, the test split keeps its range, which bounds the observations.
    first, second = (
        learned("Tradeoff-v0", 0.02, source=Replay(values, test_start=2000), split="test")[0]
        for values in (nets, np.r_[nets[:2000], nets[:1999:-1]])
    )
    assert first.weights[-1].any()
    assert all(map(np.array_equal, first.weights, second.weights))


def test_it_uses_an_observed_column():
    nets = np.random.default_rng(0).laplace(0, 14, 9000)

    def cost(**columns):
        source = Replay(nets, test_start=6000, observed=columns)
        return evaluate(*learned("Tradeoff-v0", source=source, storage_capacity=40)).cost

    assert cost(forecast=np.roll(nets, -1)) < 0.97 * cost()


def test_its_file_holds_only_arrays_and_gives_the_same_actions(tmp_path):
    learner = Learner(problem_of("DailyCycle-v0"), "value", 0, {"steps": 2000})
    learner.method.run(lambda steps: None)
    save_policy(learner.policy(), tmp_path / "policy.npz")
    with np.load(tmp_path / "policy.npz", allow_pickle=False) as arrays:
        assert all(arrays[name].dtype != object for name in arrays)
    seen = np.random.default_rng(0).random((50, 4)).astype(np.float32)
    loaded = load_policy(tmp_path / "policy.npz")
    alone = [loaded.predict(each)[0].tolist() for each in seen]
    assert np.allclose(alone, learner.policy().predict(seen)[0], atol=1e-6)
