import inspect
import re

import pytest
import typer

from storage_agents.cli.common import parse_overrides
from storage_agents.cli.main import app
from storage_baselines.proportions import warn_if_out_of_scale
from storage_baselines.solving.reference import reference_kind
from storage_env.problem import problem_of


def test_tasks_lists_each_with_its_reference(cli, task):
    listed = {each["id"]: each["reference_kind"] for each in cli("tasks --json").json()}
    assert listed[task] == reference_kind(problem_of(task))


def test_score_reports_the_documented_keys(cli):
    found = cli("score two-threshold:30.5,57.3 --task Storage/Tradeoff-v0 --json").json()
    keys = "generation loss_of_load_probability reference_cost no_storage_cost gap score_interval"
    assert set(keys.split()) < found.keys()
    assert (found["cost"], found["score"]) == pytest.approx((4.3968, 1), rel=2e-5)
    assert (found["method"], found["reference_kind"]) == ("exact", "computed")
    assert "4.3968" in cli("score optimal --task Tradeoff-v0").out


def test_set_reads_numbers_text_and_json(cli):
    line = "solve --task Generation-v0 --json --set generation_capacity=inf --set action=target"
    found = cli(
        line, "--set", "storage_mwh=0", "--set", 'source={"kind":"laplace","scale":8}'
    ).json()
    assert (found["cost"], found["charge_threshold"]) == pytest.approx((4, 0))


def test_a_function_that_prints_leaves_the_json_alone(cli, tmp_path):
    (tmp_path / "idle.py").write_text("print('hello')\ndef act(observation): return [0.0]\n")
    found = cli("score idle.py:act --task Generation-v0 --json --plot idle.svg").json()
    assert found["score"] == pytest.approx(0, abs=1e-9)
    assert "<svg" in (tmp_path / "idle.svg").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("score optimal --task Nope-v0", "Unknown task 'Nope-v0'"),
        ("score optimal", "Name a task"),
        ("score best --task Generation-v0", "Unknown agent 'best'"),
        ("score two-threshold:60,30 --task Generation-v0", "charge_threshold"),
        ("score optimal --task Generation-v0 --set charge_efficiency=80", "(0, 1]"),
        ("score optimal --task Generation-v0 --set seed=1", "Unknown argument 'seed'"),
        ("score optimal --task Generation-v0 --set levels", "NAME=VALUE"),
        ("score optimal --task Generation-v0 --method guess", "Unknown method"),
        ("score optimal --task Generation-v0 --plot plot.txt", "must end in"),
        ("score missing.zip --task Generation-v0", "no model"),
        ("score bad.zip --task Generation-v0", "not a model"),
        ("score . --task Generation-v0", "no training folder"),
        ("score bad.py --task Generation-v0", "Name the function"),
        ("score bad.py:other --task Generation-v0", "it defines act"),
        ("score bad.py:act --task Generation-v0", "line 2: ZeroDivisionError"),
        ("solve --task Tradeoff-v0 --tolerance nan", "--tolerance must be a number"),
        ("solve --task Tradeoff-v0 --max-levels 99999", "would not fit"),
        ("train --task Generation-v0 --algo a2c", "Unknown algorithm"),
        ("train --task Generation-v0 --steps 0", "steps must be"),
        ("train --task Generation-v0 --steps 2.5", "--steps must be a whole number"),
        ("train --task Generation-v0 --steps 1e999999999", "--steps must be a whole number"),
        ("train --task Generation-v0 --steps inf", "--steps must be a whole number"),
        ("train --task Generation-v0 --set levels=3", "sac needs continuous"),
        ("train --task Generation-v0 --out bad.py", "Cannot use"),
        ("benchmark --agent sacc", "did you mean 'sac'"),
    ],
)
def test_a_mistake_gets_one_sentence_and_status_2(cli, tmp_path, line, cause):
    (tmp_path / "bad.py").write_text("def act(observation):\n    return 1 / 0\n")
    (tmp_path / "bad.zip").write_text("text")
    result = cli(line)
    assert (result.status, result.out, result.err.count("\n")) == (2, "", 1)
    assert cause in result.err


def test_a_file_far_larger_than_the_system_gets_a_hint(cli, tmp_path):
    (tmp_path / "net.csv").write_text("Net (MW)\n" + "4000\n-5000\n" * 9)
    line = "score min-generation --data net.csv --column net --slot-minutes 60"
    assert "160 MW in 50% of slots" in cli(line).err
    assert "Warning" not in cli(f"{line} --set generation_capacity=inf").err


def numeric_options():
    for name, verb in typer.main.get_command(app).commands.items():
        parameters = inspect.signature(verb.callback).parameters
        for option in verb.params:
            if re.match(r"[\w.\[]*\b(int|float)\b", str(parameters[option.name].annotation)):
                yield name, option.opts[0]


def test_every_number_of_every_command_follows_one_rule(cli):
    options = set(numeric_options())
    assert {("train", "--steps"), ("score", "--lags"), ("solve", "--tolerance")} <= options
    for flag, verb in {flag: verb for verb, flag in sorted(options)}.items():
        result = cli(f"{verb} {flag} 12x")
        assert (result.status, result.err.count("\n")) == (2, 1)
        assert result.err.startswith(f"{flag} must be a ")


@pytest.mark.parametrize("steps", ["1024", "1.024e3", "1_024", "1024.0"])
def test_a_whole_number_may_have_an_exponent(cli, steps):
    line = f"train --task Generation-v0 --algo q-learning --seed 1e1 --json --steps {steps}"
    found = cli(line).json()
    assert (found["steps"], found["out"][-3:]) == (1024, "-10")


@pytest.mark.parametrize("text", ["[1, 2.5, -4]", "1,2.5,-4", "(1, 2.5, -4.)"])
def test_set_reads_a_list(text):
    assert parse_overrides([f"price={text}"]) == {"price": [1, 2.5, -4]}


@pytest.mark.parametrize(
    ("size", "overrides", "hint"),
    [
        (50_000, {"generation_capacity": "inf"}, "100 MWh is tiny"),
        (0.002, {}, "100 MWh is vast"),
        (4000, {"storage_mwh": 9000, "generation_capacity": 4}, "4 MW in 50% of slots"),
        (4000, {"generation_capacity": 5000, "charge_limit": 20}, "charge_limit of 20 MW"),
        (30, {"generation_capacity": 20}, None),
    ],
)
def test_a_system_out_of_scale_is_named(recwarn, size, overrides, hint):
    warn_if_out_of_scale(
        problem_of("SingleBus-v0", source=[size, -size] * 9, slot_hours=1, **overrides)
    )
    assert [hint in str(each.message) for each in recwarn] == [True] * bool(hint)
