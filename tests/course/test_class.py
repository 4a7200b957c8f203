"""A whole class, into a gradebook or through Gradescope."""

import csv
import json
import os
import shlex
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from storage_agents.course import build_autograder
from storage_agents.course.grading import gradescope


def test_a_class_is_graded_to_the_end_into_plain_text(command, solved):
    Path("roster.txt").write_text("Zoë\n\n=1+1\nx;@y\nz\n", "utf-8")
    command("course", "policies", "--roster", "roster.txt", "--out", "class")
    solved(variant="zoë", folder=Path("class/Zoë/unzipped"))
    Path("class/Zoë/policies.py").unlink()
    Path("class/=1+1/policies.py").write_text("import os; os._exit(3)")
    Path("class/x;@y/policies.py").write_text("raise ValueError('a\\n=2;=3')")
    Path("class/z/policies.py").unlink()
    Path("class/late.zip").touch()
    Path("class/policies.py").touch()
    Path("class/__MACOSX").mkdir()

    arguments = ("grade", "policies", "class", "--variant-from", "folder", "--jobs", "2")
    status, output, error = command(*arguments, "--out", "gradebook.csv", "--json")
    assert status == 0
    assert "late.zip" in error
    assert error.count("\n") == 1
    assert [each["points"] for each in json.loads(output)["submissions"]] == [0, 100, 0, 0]
    text = Path("gradebook.csv").read_text("utf-8")
    assert text.startswith("\ufeff")
    rows = list(csv.DictReader(text[1:].splitlines()))
    assert [row["submission"] for row in rows] == ["'=1+1", "Zoë", "x;'@y", "z"]
    assert (rows[1]["points"], rows[1]["loss-cost"]) == ("100", "20")
    assert "a =2;'=3" in rows[2]["simulation feedback"]
    assert "is missing" in rows[3]["simulation feedback"]

    status, _, error = command(*arguments)
    assert (status, "gradebook.csv exists" in error) == (2, True)


def test_a_backup_inside_a_submission_does_not_make_it_a_class(command):
    for folder in ("mine", "mine/backup"):
        command("course", "policies", "--out", folder)
    Path("mine/policies.py").write_text("1 / 0")
    _, output, _ = command("grade", "policies", "mine", "--gradescope", "results.json", "--json")
    assert "ZeroDivisionError" in json.loads(output)["parts"][0]["feedback"]
    results = json.loads(Path("results.json").read_bytes())
    assert results["score"] == 0
    assert sum(test["max_score"] for test in results["tests"]) == 100
    assert {test["status"] for test in results["tests"]} == {"failed"}


@pytest.mark.usefixtures("one_check")
def test_the_advised_check_of_an_autograder_earns_full_marks(cli):
    advice = cli("grade policies --autograder a.zip --variant-from email").out
    cli(advice.partition(": storage-env ")[2].replace("YOUR_EMAIL", "Me@example.org"))
    with zipfile.ZipFile("a.zip") as archive:
        archive.extractall("source", ["autograder.json", "settings.toml"])
    Path("check").rename("submission")
    Path("submission_metadata.json").write_text('{"users": [{"email": "me@example.org"}]}')
    gradescope.main("grade", ".")
    assert json.loads(Path("results/results.json").read_bytes())["output"] == "10 of 10 points."


@pytest.mark.skipif(sys.platform == "win32", reason="Gradescope's scripts need bash")
def test_the_autograder_runs_from_its_zip(tmp_path, solved, settings_from):
    settings = settings_from("seed = 77\n[policies.simulation]\nmarks = 30")
    build_autograder("policies", tmp_path / "a.zip", variant_from="sid", settings=settings)
    root = tmp_path / "autograder"
    with zipfile.ZipFile(tmp_path / "a.zip") as archive:
        for script in ("setup.sh", "run_autograder"):
            assert archive.getinfo(script).external_attr >> 16 & 0o111 == 0o111
        assert b"seed = 77" in archive.read("settings.toml")
        assert b"numba==" in archive.read("requirements.txt")
        assert b"torch" not in archive.read("requirements.txt")
        archive.extractall(root / "source")
    subprocess.run(["bash", "-n", root / "source/setup.sh"], check=True)

    # In place of setup.sh, which would download the dependencies.
    python = root / "source/venv/bin/python"
    python.parent.mkdir(parents=True)
    python.write_text(f'#!/bin/sh\nexec {shlex.quote(sys.executable)} "$@"\n')
    python.chmod(0o755)
    with (root / "source/packages/storage_env/__init__.py").open("a") as file:
        file.write(f"open({str(tmp_path / 'imported')!r}, 'w').close()\n")
    shutil.copy(root / "source/run_autograder", root)
    solved(variant="S42", folder=root / "submission")

    def results(user):
        (root / "submission_metadata.json").write_text(json.dumps({"users": [user]}))
        printed = subprocess.check_output(["bash", "run_autograder"], cwd=root, env=os.environ)
        return json.loads((root / "results/results.json").read_bytes()), printed

    graded, printed = results({"email": "student@example.com", "sid": "S42"})
    assert graded["stdout_visibility"] == "hidden"
    assert b"For staff: The code is the shipped solution's" in printed
    assert graded["score"] == sum(test["score"] for test in graded["tests"]) == 120
    assert (tmp_path / "imported").exists()
    assert "sid, which Gradescope did not give" in results({"sid": None})[0]["output"]
