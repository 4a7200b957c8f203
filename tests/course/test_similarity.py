"""Copies are noted through their disguises, and honest answers are not."""

import ast
import dataclasses
import re
from importlib import resources
from pathlib import Path

import numpy as np
import pytest

from storage_agents import load_agent, load_policy, save_policy, train
from storage_agents.course import ASSIGNMENTS, grade, gradescope_results
from storage_agents.course.assignments.deep_rl import largest_weights
from storage_agents.course.grading.similarity import Traits, from_classmates, from_shipped, shapes
from storage_agents.course.handouts import script_text
from storage_env.rollout import Table

from .made_up import own_work, script

POLICIES = ASSIGNMENTS["policies"]


def traits(text, name="policies"):
    return Traits(shapes(ast.parse(text), ASSIGNMENTS[name].script))


def disguised(text):
    """With other names, constants, comments and annotations, and a function more."""
    text = re.sub(r"\b(storage|net|values|visits|env|charge|power|[A-Z_]{8,})\b", r"my_\1", text)
    text = re.sub(r'""".*?"""', "print('here')", text.replace(": float", ""), flags=re.DOTALL)
    return text.replace("0.0", "1e-12") + "\ndef plot(a):\n    return [b * 2 for b in a if b]\n"


def with_functions(text, donor, *names):
    taken = [node for node in ast.parse(donor).body if getattr(node, "name", "") in names]
    return "\n".join([text, *map(ast.unparse, taken)])


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_the_solution_is_noted_in_disguise_and_the_starter_is_not(name):
    assignment = ASSIGNMENTS[name]
    solution, starter = (script_text(assignment.script, solved) for solved in (True, False))
    for copy in (disguised(solution), solution.replace("GENERATION_WEIGHT * ", "")):
        assert "shipped solution's" in from_shipped(assignment, traits(copy, name))
    starters = [traits(starter, name)] * 2
    assert not from_shipped(assignment, starters[0])
    assert list(from_classmates(assignment, starters, "ab")) == ["", ""]


def test_the_released_solution_is_noted():
    released = Path(__file__).parents[1] / "promises/release-1/student/policies.py"
    assert from_shipped(POLICIES, traits(released.read_text("utf-8")))


def test_short_functions_in_common_are_not_noted():
    solution = script(solved=True)
    mine = with_functions(own_work(), solution, "closed_form", "least_generation")
    assert not from_shipped(POLICIES, traits(mine))
    assert not from_shipped(POLICIES, traits(with_functions(script(), solution, "least_loss")))
    solution, starter = (script_text("q_learning.py", solved) for solved in (True, False))
    mine = with_functions(starter, solution, "updated", "epsilon_greedy")
    assert not from_shipped(ASSIGNMENTS["q-learning"], traits(mine, "q-learning"))


def test_classmates_are_named_unless_both_have_the_shipped_solution():
    solution = script(solved=True)
    half = with_functions(own_work(), solution, "least_loss", "closed_form")
    texts = [own_work("a"), disguised(own_work("b")), half, solution, solution]
    first, second, *rest = from_classmates(POLICIES, [traits(text) for text in texts], "abcde")
    assert ("that of b," in first, "that of a," in second, rest) == (True, True, [""] * 3)


@pytest.mark.usefixtures("one_check")
def test_the_note_changes_no_mark_and_is_only_for_staff_on_gradescope(solved):
    result = grade("policies", solved())
    assert (result.points, "shipped" in result.similarity) == (10, True)
    results = gradescope_results(result)
    assert "shipped" in results.pop("extra_data")["similarity"]
    assert "shipped" not in str(results)


def test_a_shipped_network_is_noted_and_another_is_not(solved):
    file, deep = solved("deep-rl", variant="a") / "policy.npz", ASSIGNMENTS["deep-rl"]
    policy, found = load_policy(file), []
    *first, last = policy.function.layers
    for noise in (1e-4, 0.1, 0.1):
        weight = last.weight * np.random.default_rng(0).normal(1, noise, last.weight.shape)
        layers = (*first, last._replace(weight=weight))
        network = dataclasses.replace(policy.function, layers=layers)
        save_policy(dataclasses.replace(policy, function=network), file)
        found.append(Traits({}, largest_weights(file.read_bytes())))
    assert [bool(from_shipped(deep, each)) for each in found] == [True, False, False]
    assert list(from_classmates(deep, found, "abc"))[:2] == ["", "The network is that of c."]


def test_the_pretrained_agent_is_refused_or_noted(tmp_path):
    shipped = resources.files("storage_agents") / "pretrained" / "DailyCycle-v0.npz"
    (tmp_path / "Policy (1).npz").write_bytes(shipped.read_bytes())
    result = grade("deep-rl", tmp_path)
    assert result.file == "Policy (1).npz"
    assert "ships with" in result.similarity or "another kind" in result.parts[0].feedback


@pytest.mark.filterwarnings("ignore::storage_agents.training.verdict.PoorResultWarning")
def test_a_policy_from_the_train_command_and_a_missing_script_are_noted(tmp_path):
    pytest.importorskip("stable_baselines3")
    train("DailyCycle-v0", "ppo", steps=1, out=tmp_path / "run")
    save_policy(load_agent(tmp_path / "run/model.zip"), tmp_path / "again.npz")
    assert load_policy(tmp_path / "again.npz").trained_by == "storage-env train"
    result = grade("deep-rl", tmp_path / "run/policy.npz")
    assert "written by `storage-env train`" in result.similarity
    assert all("deep_rl.py, is missing" in text for text in (result.note, result.review))


def test_a_table_is_not_the_network_that_is_taught(tmp_path):
    save_policy(Table([], [], np.zeros((1, 1, 1))), tmp_path / "policy.npz", "DailyCycle-v0")
    result = grade("deep-rl", tmp_path)
    assert (result.points, "another kind of policy" in result.parts[0].feedback) == (0, True)
