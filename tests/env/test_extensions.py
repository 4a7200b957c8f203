"""A new piece of physics is refused by each method that would misread it."""

import ast
from collections import namedtuple
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from storage_baselines import ModelPredictive
from storage_baselines.sizing.meter import meter_of
from storage_baselines.solving import hindsight_bound, reference
from storage_baselines.theory import two_slot_thresholds
from storage_env.physics import System
from storage_env.problem import problem_of
from storage_env.sources import Empirical, Replay

ROOT = Path(__file__).parents[2]
Leaky = namedtuple("Leaky", [*System._fields, "self_discharge"], defaults=[np.inf, 0.0])


def leaky(rate=0.01, **overrides):
    problem = problem_of("Generation-v0", **overrides)
    return replace(problem, system=Leaky(*problem.system, rate))


@pytest.mark.parametrize(
    ("task", "overrides", "extensions"),
    [
        ("Tradeoff-v0", {"charge_limit": 5}, []),
        ("Ramping-v0", {}, ["ramp_limit"]),
        ("Tariff-v0", {"ramp_limit": 0, "generation_capacity": 99}, ["price", "ramp_limit"]),
    ],
)
def test_a_problem_names_what_is_not_in_the_paper(task, overrides, extensions):
    assert problem_of(task, **overrides).extensions == extensions


def test_a_new_constant_ends_the_proofs_only_when_it_is_on():
    assert reference.reference_kind(leaky(0.0)) == "proven"
    assert reference.reference_kind(leaky(0.01)) == "computed"


@pytest.mark.parametrize(
    "method",
    [
        lambda: two_slot_thresholds(leaky()),
        lambda: meter_of(leaky()),
        lambda: ModelPredictive(leaky()),
        lambda: hindsight_bound.least_cost(leaky(source=Replay(np.arange(-5.0, 5))), 0.0),
        lambda: reference.optimal_cost(leaky(source=Empirical([-200.0, 50.0]))),
    ],
    ids=["proposition 7", "sizing", "mpc", "hindsight", "few values"],
)
def test_a_method_with_its_own_model_refuses_a_new_constant(method):
    with pytest.raises(ValueError, match=r"cannot take a self_discharge; set self_discharge=0\.0"):
        method()


def test_the_encoding_is_read_only_where_it_is_stored_or_compared():
    readers = {
        path.relative_to(ROOT / folder).as_posix()
        for folder in ("baselines", "agents")
        for path in (ROOT / folder).rglob("*.py")
        if path.parent.name != "value"  # its policy files hold an encoding
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr == "encoding"
    }
    assert readers == {"storage_baselines/policies.py"}
