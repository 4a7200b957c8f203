"""Right answers earn everything, starters nothing, and typical slips something between."""

import dataclasses
import re
import runpy

import numpy as np
import pytest

from storage_agents import load_policy, save_policy
from storage_agents.course import ASSIGNMENTS, Settings, grade, write_folder
from storage_baselines import solve
from storage_env.problem import problem_of
from storage_env.rollout import Table

CASES = [(name, key) for name in ASSIGNMENTS for key in (None, "s1234567")]
CASES += [("policies", "Zoë # O'Neil")]


@pytest.mark.parametrize(("name", "variant"), CASES)
def test_the_solution_earns_full_marks(solved, name, variant):
    settings = Settings(seed=len(variant or ""))
    result = grade(name, solved(name, variant=variant), variant=variant, settings=settings)
    assert (result.points, result.max_points, result.note) == (100, 100, ""), result


@pytest.mark.parametrize(("name", "variant"), CASES[:8])
def test_the_starter_earns_nothing(tmp_path, name, variant):
    write_folder(name, tmp_path, variant=variant)
    result = grade(name, tmp_path, variant=variant)
    assert result.points == 0
    assert all(re.search("not written yet|is missing", part.feedback) for part in result.parts)


@pytest.mark.parametrize("name", ["policies", "dynamic-programming", "deep-rl"])
def test_a_copied_folder_loses_most_marks_and_is_pointed_out(solved, name):
    result = grade(name, solved(name, variant="s1234567"))
    assert result.points < 60
    assert "written for variant 's1234567', but is graded on the default system" in result.note


@pytest.mark.parametrize("key", ["a", "b", "20261234"])
def test_variants_are_the_same_problem_in_other_units(key):
    problem = ASSIGNMENTS["dynamic-programming"].problem(key)
    factor, best = problem.system.generation_capacity / 20, solve(problem)
    assert abs(factor - 1) > 0.01
    assert problem.system.charge_efficiency != problem.system.discharge_efficiency
    # Tradeoff-v0's figures, from a separate implementation.
    assert best.cost / factor == pytest.approx(4.3968, rel=2e-4)
    assert best.no_storage_cost / factor == pytest.approx(17.2907, rel=1e-4)
    assert best.charge_threshold / problem.system.storage_capacity == pytest.approx(0.305, abs=2e-3)


def test_keys_differ_by_their_text_but_not_by_case_or_composition():
    def system(key):
        return ASSIGNMENTS["policies"].problem(key).system

    assert len({system(f"s{number}") for number in range(100)}) == 100
    assert system(" ZOE\u0308\n") == system("zo\u00eb")


def test_efficiency_applied_twice(solved, parts_of):
    folder = solved(replace=[("0.0, min(net, (", "0.0, min(net * CHARGE_EFFICIENCY, (")])
    table, cost = parts_of("policies", folder, "generation-table", "generation-cost")
    assert 10 < table.points < 17
    assert "0 ≤ Δ < (Smax − S)/ηc" in table.feedback
    assert "Δ < 0" not in table.feedback
    assert 10 < cost.points < 19
    assert float(re.search(r"with Δ from \S+ to (\S+) MW", cost.feedback)[1]) > 0


def test_never_discharging(solved, parts_of):
    folder = solved(replace=[("min(-net, DISCHARGE_EFFICIENCY * storage)", "0.0")])
    table, cost = parts_of("policies", folder, "generation-table", "generation-cost")
    assert table.value == pytest.approx(2 / 5, abs=0.01)  # the two rows of surplus
    assert "−ηd·S ≤ Δ < 0" in table.feedback
    assert cost.value == pytest.approx(0, abs=0.05)
    assert re.search(r"S from 75 to 100 MW with Δ from -", cost.feedback)


def test_a_false_generation_or_an_impossible_discharge_gains_nothing(solved, parts_of):
    folder = solved(append="def least_generation(storage, net): return 0, 0, 1e9")
    (cost,) = parts_of("policies", folder, "generation-cost")
    assert cost.value == pytest.approx(0, abs=1e-9)


@pytest.mark.parametrize(
    ("old", "new", "constraint"),
    [
        ("return GENERATION_CAPACITY, 0.0,", "return -net, 0.0,", "G ≤ Gmax"),
        ("return max(charge - net, 0.0),", "return charge - net,", "G, C, D ≥ 0"),
        ("min(-spare, DISCHARGE_EFFICIENCY * storage)", "-spare", "0 ≤ S' ≤ Smax"),
        ("return max(charge - net, 0.0),", "return 0,", "Δ + G + D − C ≥ 0"),
    ],
)
def test_a_policy_that_breaks_a_constraint_scores_nothing(solved, parts_of, old, new, constraint):
    (cost,) = parts_of("policies", solved(replace=[(old, new)]), "loss-cost")
    assert (cost.points, f"against {constraint}." in cost.feedback) == (0, True)


def test_generation_without_its_cap_is_wrong_in_every_slot_that_loses_load(solved, parts_of):
    slip = ("np.clip(power - net, 0, GENERATION_CAPACITY)", "np.maximum(power - net, 0)")
    name = "dynamic-programming"
    (part,) = parts_of(name, solved(name, replace=[slip]), "slot-cost")
    assert (part.points, "in which load is lost" in part.feedback) == (0, True)


def test_discounting_in_value_iteration(solved, parts_of):
    name = "dynamic-programming"
    folder = solved(name, replace=[("costs + np.interp", "costs + 0.85 * np.interp")])
    values, policy = parts_of(name, folder, "values", "policy")
    assert values.points < 20
    assert "It is at S = 0 MW" in values.feedback
    assert 0 < policy.points < 20
    assert "The region that loses the most" in policy.feedback


@pytest.mark.parametrize(
    ("returned", "reason"),
    [
        ("np.zeros((3, 3)), np.zeros(3), 1", "not of shape (3, 3)"),
        ("np.linspace(0, 100, 5), np.zeros(4), 1", "one length"),
        ("np.linspace(0, 1, 5), np.zeros(5), 1", "must rise from 0 to Smax"),
        (
            "np.linspace(0, 100, 5), np.full(5, np.nan), 1",
            "Value 2 from value_iteration() holds NaN",
        ),
        ("None", "must return 3 values"),
    ],
)
def test_a_malformed_value_function(solved, parts_of, returned, reason):
    folder = solved("dynamic-programming", append=f"def value_iteration(): return {returned}")
    (part,) = parts_of("dynamic-programming", folder, "values")
    assert part.points == 0
    assert reason in part.feedback


def test_exploration_that_leaves_out_the_best_action(solved, parts_of):
    other = "(values.argmax() + 1 + random.integers(6)) % 7"
    folder = solved("q-learning", replace=[("random.integers(len(values))", other)])
    (part,) = parts_of("q-learning", folder, "exploration")
    assert part.value == pytest.approx(1 / 7, abs=0.01)
    assert "At ε = 1 you chose the best action in 0%" in part.feedback


WRITTEN_DOWN = """
def act(self, storage, net): return self.cell(storage, net)[1]
Learner.act, Learner.learn = act, lambda *_: None
Learner.__init__ = lambda self: None
Learner.storage_edges, Learner.net_edges = [], np.linspace(-50 / 3, 50 / 3, 6).tolist()
Learner.table = lambda self: ([], self.net_edges, [list(range(7))])
"""


def test_a_policy_that_is_written_down_and_not_learnt_fails(solved, parts_of):
    parts = parts_of(
        "q-learning", solved("q-learning", append=WRITTEN_DOWN), "learning-regret", "final-regret"
    )
    assert all(part.value > 0.95 for part in parts)


def test_a_policy_that_ignores_the_clock_does_not_beat_the_thresholds(solved):
    folder = solved("deep-rl")
    policy = load_policy(folder / "policy.npz")
    first, *rest = policy.function.layers
    blind = first._replace(weight=first.weight * [[1], [1], [0], [0]])
    network = dataclasses.replace(policy.function, layers=(blind, *rest))
    save_policy(dataclasses.replace(policy, function=network), folder / "policy.npz")
    _, beats = grade("deep-rl", folder).parts
    assert beats.points == 0
    assert "thresholds cost 7.0" in beats.feedback
    assert "The region that loses the most" in beats.feedback


@pytest.mark.parametrize(
    ("fault", "reason"),
    [
        ("text", "policy.npz is not a readable policy file"),
        ("large", "more than 1 MB"),
        ("guided", "action='target'"),
    ],
)
def test_a_policy_file_that_cannot_be_used(tmp_path, fault, reason):
    file = tmp_path / "policy.npz"
    if fault == "text":
        file.write_text("not an archive")
    elif fault == "large":
        np.savez_compressed(file, weights=np.zeros(2**18))
    else:
        guided = problem_of("DailyCycle-v0", action="target")
        save_policy(Table([], [], np.zeros((1, 1, 1))), file, guided)
    result = grade("deep-rl", tmp_path)
    assert result.points == 0
    assert reason in result.parts[0].feedback
    assert str(tmp_path) not in result.parts[0].feedback


def test_the_deep_solution_trains_on_the_system_that_is_graded(solved):
    pytest.importorskip("stable_baselines3")
    script = runpy.run_path(str(solved("deep-rl", variant="a") / "deep_rl.py"))
    model = script["train"](script["training_env"](), steps=5200)
    ours, graded = problem_of(model.env), ASSIGNMENTS["deep-rl"].problem("a")
    assert (ours.system, ours.source.recipe()) == (graded.system, graded.source.recipe())
    assert model._n_updates > 0
