"""A new cost term reaches every method, or is refused by those that would misread it."""

import ast
import json
import os
import shutil
import subprocess
import sys
from collections import namedtuple
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from storage_baselines import ModelPredictive
from storage_baselines.sizing.meter import meter_of
from storage_baselines.solving import reference
from storage_baselines.solving.hindsight.bound import least_cost
from storage_baselines.theory import two_slot_thresholds
from storage_env.physics import System
from storage_env.problem import problem_of
from storage_env.sources import Replay

ROOT = Path(__file__).parents[2]
Leaky = namedtuple(
    "Leaky", [*System._fields, "leak"], defaults=[*System._field_defaults.values(), 0.0]
)


def leaky(rate=0.01, **overrides):
    problem = problem_of("Generation-v0", **overrides)
    return replace(problem, system=Leaky(*problem.system, rate))


@pytest.mark.parametrize(
    ("task", "overrides", "extensions"),
    [
        ("Tradeoff-v0", {"charge_limit": 5}, []),
        ("Ramping-v0", {}, ["ramp_limit"]),
        ("Tariff-v0", {"ramp_limit": 0, "generation_capacity": 99}, ["ramp_limit", "price"]),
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
        lambda: least_cost(leaky(source=Replay(np.arange(-5.0, 5))), 0.0),
    ],
    ids=["proposition 7", "sizing", "mpc", "hindsight"],
)
def test_a_method_with_its_own_model_refuses_a_new_constant(method):
    with pytest.raises(ValueError, match=r"cannot take a leak; set leak=0\.0"):
        method()


TRIAL = """
import json
from storage_baselines import evaluate, solve
from storage_env import StorageEnv
from storage_env.sources import Empirical

system = dict(storage_capacity=30, generation_capacity=10, round_trip_efficiency=1, loss_weight=40)
env = StorageEnv(source=[10.0], **system)
env.reset()
law, series = Empirical([-30, -10, 0, 20]), [20.0, -20.0, 20.0]
print(json.dumps([
    env.step([1 / 3])[1],
    solve("Tradeoff-v0", source=law, **system).cost,
    evaluate("min-generation", "Tradeoff-v0", source=series, **system).reference_cost,
]))
"""


def small_table(charging_rate):
    """The optimum of TRIAL's law, by value iteration over the levels 0, 10, 20 and 30."""
    values = dict.fromkeys(range(0, 31, 10), 0.0)
    for _ in range(2000):
        new = dict.fromkeys(values, 0.0)
        for level in values:
            for net in (-30, -10, 0, 20):
                moves = [
                    max(after - level - net, 0) + charging_rate * max(after - level, 0) + value
                    for after, value in values.items()
                    if after - level - net <= 10
                ]
                new[level] += min(moves, default=10 + 40 + values[0]) / 4
        gain, values = new[0] - values[0], {key: each - new[0] for key, each in new.items()}
    return gain


def test_a_term_written_once_in_the_physics_reaches_the_solver_and_the_bound(tmp_path):
    for package in (ROOT / "storage_env", ROOT / "baselines/storage_baselines"):
        shutil.copytree(package, tmp_path / package.name, ignore=shutil.ignore_patterns("__py*"))
    physics, old = tmp_path / "storage_env/physics.py", "system.loss_weight * loss"
    source = physics.read_text(encoding="utf-8")
    assert source.count(old) == 1
    physics.write_text(source.replace(old, f"{old} + 1.5 * flows.charge"), encoding="utf-8")
    environment = os.environ | {"NUMBA_DISABLE_JIT": "1", "PYTHONPATH": str(tmp_path)}
    printed = subprocess.check_output([sys.executable, "-c", TRIAL], env=environment, cwd=tmp_path)
    reward, optimum, bound = json.loads(printed)
    assert reward == pytest.approx(-1.5 * 10)
    assert optimum == pytest.approx(small_table(1.5), rel=1e-6)
    assert small_table(1.5) > 1.1 * small_table(0)
    # Storing 10 averts the loss, and generating the other 10 is cheaper than storing them.
    assert bound == pytest.approx((1.5 * 10 + 10) / 3)


def test_the_encoding_is_read_only_where_it_is_stored_or_compared():
    readers = {
        path.relative_to(ROOT / folder).as_posix()
        for folder in ("baselines", "agents")
        for path in (ROOT / folder).rglob("*.py")
        if path.parent.name != "value"  # its policy files hold an encoding
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and node.attr == "encoding"
    }
    assert readers == {
        "storage_baselines/policies.py",
        "storage_baselines/planning/stochastic.py",  # which only hands it back to storage_env
        "storage_baselines/scoring/fit.py",
        "storage_agents/portable/file.py",
    }
