"""What a release saved opens whole in every later one, and gives the same results."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from storage_agents import load_agent
from storage_agents.course import read_settings
from storage_agents.course.grading import gradescope

from . import release

SAMPLES = Path(__file__).parent / "release-1"
RESULTS = json.loads((SAMPLES / "results.json").read_text())


@pytest.fixture(autouse=True)
def _in_a_copy(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(SAMPLES, tmp_path / "samples"))


def test_the_samples_stay_small():
    assert sum(file.stat().st_size for file in SAMPLES.rglob("*") if file.is_file()) < 500_000


@pytest.mark.parametrize("agent", RESULTS["scores"])
def test_a_saved_agent_scores_the_same(agent):
    old, new = RESULTS["scores"][agent], release.run(f"score {agent}")
    assert release.key_paths(old) <= release.key_paths(new)
    assert (new["task"], new["method"]) == (old["task"], old["method"])
    for name in ("cost", "reference_cost", "no_storage_cost"):
        assert new[name] == pytest.approx(old[name], rel=1e-4)


@pytest.mark.parametrize("name", release.TRAININGS)
def test_a_saved_agent_remembers_its_task(name):
    record, agent = json.loads(Path(name, "run.json").read_text()), load_agent(name)
    assert (agent.task, agent.overrides) == (record["task"], record["overrides"])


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
