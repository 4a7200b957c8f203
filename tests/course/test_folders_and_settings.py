import ast
import json
import re
import shlex
import sys
from pathlib import Path

import pytest

from storage_agents.course import ASSIGNMENTS, read_settings, write_folder
from storage_agents.course.assignment import Part
from storage_agents.course.handouts import answers_text, script_text


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_a_students_folder_holds_no_solution_and_no_seed(tmp_path, settings_from, name):
    files = write_folder(name, tmp_path / "out", settings=settings_from("seed = 987654321"))
    texts = {file.name: file.read_text("utf-8") for file in files}
    script = ASSIGNMENTS[name].script
    assert set(texts) == {"handout.md", "answers.md", "marks.toml", script}
    ast.parse(texts[script])
    assert not re.search(
        r"987654321|(begin|end) solution|Rubric|\$[A-Za-z]", "".join(texts.values())
    )
    assert re.findall(r"^>.*", texts["answers.md"], re.MULTILINE) == ["> Your answer."] * 3
    headings = re.findall(r"^## (.*)", texts["handout.md"], re.MULTILINE)
    assert headings == ["Goal", "Setup", "Background", "Tasks", "Questions", "Marks"]


@pytest.mark.parametrize("name", ASSIGNMENTS)
def test_each_question_has_a_rubric_and_any_console_can_show_what_is_printed(name):
    assignment = ASSIGNMENTS[name]
    assert answers_text(assignment, solved=True).count("> Rubric: ") == 3
    nodes = ast.walk(ast.parse(script_text(assignment.script, solved=True)))
    calls = [ast.unparse(node) for node in nodes if isinstance(node, ast.Call)]
    printed = [call for call in calls if call.startswith("print(")]
    assert printed
    assert "".join(printed).isascii()


@pytest.mark.parametrize(
    ("name", "install", "package"),
    [
        ("policies", "my files/s-1-py3-none-any.whl", "s-1-py3-none-any.whl"),
        ("deep-rl", "s.whl", "s.whl[train]"),
        ("policies", "git+https://example.org/s@v1", "storage-env @ git+https://example.org/s@v1"),
    ],
)
def test_the_handout_says_how_to_install(command, name, install, package):
    assert command("course", name, "--install", install).status == 0
    handout = Path(name, "handout.md").read_text("utf-8")
    assert f'pip install "{package}"\n' in handout
    assert "Use Python {}.{},".format(*sys.version_info) in handout


def test_work_is_never_overwritten_unasked(command):
    assert command("course", "policies")[0] == 0
    assert command("course", "policies")[0] == 0
    Path("policies/policies.py").write_text("mine")
    Path("policies/handout.md").unlink()
    status, _, error = command("course", "policies")
    assert (status, "--force" in error) == (2, True)
    assert Path("policies/policies.py").read_text() == "mine"
    assert not Path("policies/handout.md").exists()
    assert command("course", "policies", "--force")[0] == 0
    assert Path("policies/policies.py").read_text("utf-8") != "mine"


def test_the_handouts_command_grades_by_the_instructors_marks(command, settings_from, monkeypatch):
    settings_from("seed = 5\n[policies.closed-form]\nmarks = 2.5")
    command("course", "policies", "--solution", "--variant", "-A b", "--settings", "course.toml")
    monkeypatch.chdir("policies")
    handout = Path("handout.md").read_text("utf-8")
    assert "| `closed-form` | 2.5 |" in handout
    _, output, _ = command(*shlex.split(re.search("storage-env (grade .*)", handout)[1]), "--json")
    result = json.loads(output)
    assert (result["points"], result["max_points"], result["variant"]) == (92.5, 92.5, "-a b")


def test_new_settings_hold_the_defaults_and_a_fresh_seed(command):
    for file in ("a.toml", "b.toml"):
        command("course", "q-learning", "--new-settings", file)
    first, second = read_settings("a.toml"), read_settings("b.toml")
    assert first.seed != second.seed
    assert first.changed == {"q-learning": ASSIGNMENTS["q-learning"]}
    assert command("course", "q-learning", "--new-settings", "a.toml")[0] == 2


@pytest.mark.parametrize(
    ("zero", "full", "value", "points"),
    [
        (0, 0.8, 0.2, 5),
        (0, 0.8, 0.9, 20),
        (0, 1, -3, 0),
        (0.5, 0.1, 0.2, 15),
        (0, 1, 0.99999, 19.99),
    ],
)
def test_marks_are_linear_between_the_cut_offs(zero, full, value, points):
    assert Part("part", "", 20, zero, full).points(value) == points


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("sead = 1", "did you mean 'seed'"),
        ("seed = -1", "seed must be an integer"),
        ("policies = 3", "must be a table"),
        ("[policies.closed_form]", "did you mean 'closed-form'"),
        ("[policies.simulation]\nfull = 0.5", "must be below zero"),
        ("[policies.simulation]\nmarks = nan", "marks must be a number"),
        ("[policies]\nseconds = 0", "seconds must be a number"),
        ("[deep-rl]\nseconds = 5", "Unknown key in deep-rl"),
        ("[", "not valid TOML"),
    ],
)
def test_a_mistake_in_the_settings(settings_from, text, reason):
    with pytest.raises(ValueError, match=reason):
        settings_from(text)


def test_settings_need_a_version_that_is_known(settings_from):
    with pytest.raises(ValueError, match="must start with the lines"):
        settings_from("seed = 1", header="")
    with pytest.raises(ValueError, match="upgrade storage-env"):
        settings_from("", header='format = "storage-env-course"\nformat_version = 2')


@pytest.mark.parametrize(
    ("lines", "reason"),
    [("a\n../b", "cannot be a folder's name"), ("a\nA", "twice"), ("\n", "empty")],
)
def test_a_bad_roster_writes_nothing(command, lines, reason):
    Path("roster.txt").write_text(lines)
    status, _, error = command("course", "policies", "--roster", "roster.txt")
    assert (status, reason in error, Path("policies").exists()) == (2, True, False)


@pytest.mark.parametrize(
    ("line", "reason"),
    [
        ("course polices", "did you mean 'policies'"),
        ("course policies --variant=", "not blank"),
        ("course policies --install nowhere", "takes a wheel"),
        ('course policies --install https://example.org/"a', "takes a wheel"),
        ("grade policies", "Name the folder"),
        ("grade policies nowhere", "is not a folder"),
        ("grade policies . --settings none.toml", "Cannot read"),
        ("grade policies . --out policies.py", "ends in .csv"),
        ("grade policies . --variant a --variant-from folder", "not both"),
        ("grade policies --autograder a.zip --variant-from folder", "choose from email, sid"),
    ],
)
def test_a_mistake_on_the_command_line(command, line, reason):
    status, output, error = command(*line.split())
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert reason in error
