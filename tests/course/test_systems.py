"""An instructor's own system is followed everywhere, or refused with the reason."""

import runpy
from pathlib import Path

import pytest

from storage_agents.course import ASSIGNMENTS, grade, read_settings, write_folder

OWN = """
[policies.system]
storage_capacity = 60
charge_efficiency = 0.9
discharge_efficiency = 0.8
source = { scale = 10 }
"""


@pytest.mark.usefixtures("one_check")
def test_the_handout_the_solution_and_the_students_settings_follow(cli, settings_from, solved):
    settings = settings_from(OWN)
    assert cli("course policies --solution --settings course.toml").status == 0
    handout = Path("policies/handout.md").read_text("utf-8")
    assert (
        "| 60 | 20 | 0.9 | 0.8 | independent Laplace draws, of mean 0 and scale 1/λ = 10 |"
        in handout
    )
    # By hand: (1 − e⁻²)·5 · 0.28 / (1 − 0.72·exp(−60·(1/0.9 − 0.8)/20)).
    assert runpy.run_path("policies/policies.py")["closed_form"](60) == pytest.approx(1.68864, 1e-5)
    assert (
        cli("grade policies policies --settings policies/marks.toml --json").json()["points"] == 10
    )
    assert "set it back to 60." in grade("policies", solved(), settings=settings).note
    assert read_settings("policies/marks.toml").changed == settings.changed


def test_both_weights_are_followed_on_a_variant(tmp_path, settings_from):
    name = "dynamic-programming"
    weights = "generation_weight = 3\nloss_weight = 200\nstorage_mwh = 12"
    settings = settings_from(f"[{name}]\ncheck_solution = false\n[{name}.system]\n{weights}")
    write_folder(name, tmp_path, variant="a", solution=True, settings=settings)
    assert "GENERATION_WEIGHT = 3.0" in (tmp_path / "dynamic_programming.py").read_text("utf-8")
    assert grade(name, tmp_path, variant="a", settings=settings).points == 100


def test_a_variant_of_a_store_that_loses_almost_nothing(settings_from):
    assignment = settings_from("[policies.system]\nround_trip_efficiency = 0.9994").changed[
        "policies"
    ]
    for key in "abcdefgh":
        system = assignment.problem(key).system
        assert system.charge_efficiency * system.discharge_efficiency == pytest.approx(0.9994, 1e-5)


@pytest.mark.parametrize("name", ASSIGNMENTS)
@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("ramp_limit = 2", "cannot follow ramp_limit: .* can jump"),
        (f"price = {[1, 2] * 12}", "cannot follow price: .* one cost of generation"),
        ("history = 3", "cannot follow history"),
        ("storage_capacty = 3", "did you mean 'storage_capacity'"),
        ("storage_capacity = 0", "must be a number"),
        ("storage_capacity = 1e6", "at most 100 times the scale"),
        ("generation_capacity = inf", "must be a number"),
        ("round_trip_efficiency = 80", "for 80% write 0.8"),
        ("source = { kind = 'wind' }", "changes only scale"),
        ("source = { mean = 3 }", "of mean 0"),
        ("charge_limit = 5", "rate limit"),
    ],
)
def test_what_cannot_be_followed_is_refused(settings_from, name, line, reason):
    with pytest.raises(ValueError, match=reason):
        settings_from(f"[{name}.system]\n{line}")


@pytest.mark.usefixtures("one_check")
@pytest.mark.parametrize("line", ["course policies", "grade policies --autograder a.zip"])
def test_cut_offs_that_the_solution_misses_are_refused(cli, settings_from, line):
    settings_from(f"{OWN}[policies.closed-form]\nfull = 1.5")
    status, _, error = cli(f"{line} --settings course.toml")
    assert (status, "measures 1 in closed-form, where full marks need 1.5" in error) == (2, True)
    assert [file.name for file in Path().iterdir()] == ["course.toml"]
