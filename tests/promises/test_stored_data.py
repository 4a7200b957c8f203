"""What a release saved opens whole in every later one, and gives the same results."""

import codecs
import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from storage_agents import load_agent, resume
from storage_agents.course import read_settings
from storage_agents.course.grading import gradescope

from . import release

ALL_RESULTS = release.recorded("results.json")
RESULTS = ALL_RESULTS["release-1"]


def each_entry(section):
    """Runs a test for every release's entries in a section of its results."""
    found = [(v, name) for v, results in ALL_RESULTS.items() for name in results.get(section, ())]
    return pytest.mark.parametrize(("version", "name"), found)


def each_folder(file):
    """Runs a test for every release's folders that hold this file."""
    found = [
        (version, path.parent.name)
        for version, folder in release.RELEASES.items()
        for path in sorted(folder.glob(f"*/{file}"))
    ]
    return pytest.mark.parametrize(("version", "name"), found)


@pytest.fixture
def version():
    """The release whose samples a test opens, unless the test names others."""
    return "release-1"


@pytest.fixture(autouse=True)
def _in_a_copy(version, tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(release.RELEASES[version], tmp_path / "samples"))


@pytest.mark.parametrize("version", release.RELEASES)
def test_the_samples_stay_small(version):
    assert sum(file.stat().st_size for file in Path().rglob("*") if file.is_file()) < 500_000


@each_entry("scores")
def test_a_saved_agent_scores_the_same(version, name):
    old, new = ALL_RESULTS[version]["scores"][name], release.run(f"score {name}")
    assert release.key_paths(old) <= release.key_paths(new)
    assert (new["task"], new["method"]) == (old["task"], old["method"])
    for figure in ("cost", "reference_cost", "no_storage_cost"):
        assert new[figure] == pytest.approx(old[figure], rel=1e-4)


@each_entry("played")
def test_a_saved_agent_earns_the_same_in_the_plain_loop(version, name):
    old = ALL_RESULTS[version]["played"][name]
    assert release.played_cost(load_agent(name)) == pytest.approx(old, rel=1e-4)


@each_folder("run.json")
def test_a_saved_agent_remembers_its_task(name):
    record, agent = json.loads(Path(name, "run.json").read_text()), load_agent(name)
    assert (agent.task, agent.overrides) == (record["task"], record["overrides"])


@each_folder("checkpoint.npz")
@pytest.mark.filterwarnings("ignore::storage_agents.training.verdict.PoorResultWarning")
def test_a_run_resumes_from_its_checkpoint_alone(version, name):
    old = json.loads(Path(name, "run.json").read_text())
    for file in ("policy.npz", "run.json"):
        Path(name, file).unlink()
    with pytest.warns(UserWarning, match="has had its budget"):
        restored = release.played_cost(resume(name).policy)
    assert restored == pytest.approx(ALL_RESULTS[version]["played"][name], rel=1e-4)

    shutil.copy(release.RELEASES[version] / name / "checkpoint.npz", name)
    with pytest.warns(UserWarning, match=f"Resuming at step {old['steps']:,}"):
        later = resume(name, steps=old["steps"] + 512)
    assert later.steps >= old["steps"] + 512
    assert not later.interrupted
    new = json.loads(Path(name, "run.json").read_text())
    assert release.key_paths(old) <= release.key_paths(new)
    for key in ("task", "overrides", "algorithm", "seed"):
        assert new[key] == old[key]
    assert new["curve"][0] == old["curve"][0]


@pytest.mark.parametrize("name", release.MODELS)
def test_a_saved_model_acts_as_its_policy_file(name):
    model, policy = load_agent(f"{name}/model.zip"), load_agent(name)
    shape = (50, *model.observation_space.shape)
    observations = np.random.default_rng(0).random(shape, np.float32)
    np.testing.assert_allclose(
        model.predict(observations, deterministic=True)[0],
        policy.predict(observations)[0],
        atol=1e-5,
    )


def test_a_half_finished_benchmark_resumes():
    finished = {file: file.read_bytes() for file in Path("benchmark/runs").iterdir()}
    summary = release.run(f"{release.BENCHMARK} --seeds 2")
    assert {file: file.read_bytes() for file in finished} == finished
    assert release.key_paths(RESULTS["benchmark"]) <= release.key_paths(summary)
    seeds = [json.loads(f.read_text())["seed"] for f in Path("benchmark/runs").glob("*q-l*.json")]
    assert sorted(seeds) == [0, 1]


def test_a_students_folder_earns_the_same_marks():
    old, new = RESULTS["grade"], release.run(release.GRADING)
    assert release.key_paths(old) <= release.key_paths(new)
    assert [(part["name"], part["points"]) for part in new["parts"]] == [
        (part["name"], part["points"]) for part in old["parts"]
    ]


def test_course_settings_keep_their_seed():
    assert f"seed = {read_settings('course.toml').seed} " in Path("course.toml").read_text()


def test_an_autograders_job_still_grades():
    shutil.copytree("autograder", "site/source")
    shutil.copytree("student", "site/submission")
    Path("site/submission_metadata.json").write_text('{"users": [{"sid": "s001"}]}')
    gradescope.main("grade", "site")
    results = json.loads(Path("site/results/results.json").read_text())
    assert results["score"] == RESULTS["grade"]["points"]


@pytest.mark.parametrize("version", [v for v, results in ALL_RESULTS.items() if "class" in results])
def test_a_gradebook_opens_whole_and_a_new_one_begins_with_its_columns(version):
    graded = release.run(f"{release.CLASS_GRADING} --out new.csv")
    assert release.key_paths(ALL_RESULTS[version]["class"]) <= release.key_paths(graded)
    assert Path("new.csv").read_bytes().startswith(codecs.BOM_UTF8)
    old, new = (
        pd.read_csv(name, dtype=str, keep_default_na=False) for name in ("gradebook.csv", "new.csv")
    )
    assert old["name"].tolist() == ["Zoë Example", "'=Absent Example"]
    assert new.columns[: old.shape[1]].tolist() == old.columns.tolist()
    assert int(new["format_version"][0]) >= int(old["format_version"][0])
    for column in old.columns.drop("format_version"):
        if column.endswith(" feedback"):  # its wording is free to change
            assert (new[column] != "").tolist() == (old[column] != "").tolist()
        else:
            assert new[column].tolist() == old[column].tolist(), column
