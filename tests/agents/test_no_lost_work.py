"""Stopping, resuming, refusing at once, and saying when a result is poor."""

import json
import signal
import subprocess
import sys
import time

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import NormalizeObservation
from stable_baselines3 import PPO, SAC

from storage_agents import load_agent, resume, train
from storage_agents.training import run as training
from storage_agents.training import verdict
from storage_baselines import evaluate

pytestmark = pytest.mark.filterwarnings("ignore::storage_agents.training.verdict.PoorResultWarning")
posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@posix
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP", "SIGKILL"])
def test_a_signal_leaves_a_folder_that_scores_and_resumes(cli, tmp_path, name):
    number = getattr(signal, name)
    line = "train --task RateLimited-v0 --algo q-learning --steps 1e10 --out run"
    child = subprocess.Popen(
        [sys.executable, "-m", "storage_agents", *line.split()],
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),  # as without nohup
    )
    while not (tmp_path / "run/run.json").exists():
        assert child.poll() is None
        time.sleep(0.05)
    child.send_signal(number)
    assert child.wait() == (-number if name == "SIGKILL" else 128 + number)
    assert cli("score run --json").json()["task"] == "RateLimited-v0"
    done = json.loads((tmp_path / "run/run.json").read_text())["steps"]
    resumed = cli(f"train --resume run --steps {done + 5120} --json")
    assert (resumed.json()["steps"], "could not restore" in resumed.err) == (done + 5120, True)


@pytest.mark.parametrize("algo", ["sac", "ppo", "value"])
def test_resuming_starts_from_what_was_learned(tmp_path, algo):
    first = train("Tradeoff-v0", algo, steps=8192, out=tmp_path)
    with pytest.warns(UserWarning, match="has had its budget"):
        assert resume(tmp_path).evaluation.cost == pytest.approx(first.evaluation.cost, rel=1e-6)
    with pytest.warns(UserWarning, match="could not restore"):
        later = resume(tmp_path, steps=first.steps + 512)
    assert (later.steps > first.steps, later.interrupted) == (True, False)


def test_checkpoints_go_on_being_written(tmp_path, monkeypatch):
    monkeypatch.setattr(training, "CHECKPOINT_SECONDS", 0)
    saved = []

    def look(done, total):
        saved.append(json.loads((tmp_path / "run.json").read_text())["steps"] == done)

    train("Tradeoff-v0", "q-learning", steps=2048, out=tmp_path, progress=look)
    assert saved == [True] * 4


def fail(*_, **__):
    raise RuntimeError("out of luck")


def test_a_failure_in_scoring_or_drawing_never_costs_the_agent(tmp_path, monkeypatch):
    monkeypatch.setattr(verdict, "draw_curve", fail)
    with pytest.warns(UserWarning, match="Could not draw"):
        run = train("Tradeoff-v0", "q-learning", steps=1000, out=tmp_path / "drawn")
    monkeypatch.setattr(training, "evaluate", fail)
    with pytest.raises(ValueError, match="is saved in"):
        train("Tradeoff-v0", "q-learning", steps=1000, out=tmp_path / "scored")
    assert evaluate(load_agent(tmp_path / "scored"), "Tradeoff-v0").cost == run.evaluation.cost


@posix
@pytest.mark.filterwarnings("ignore:Resuming", "ignore:Could not save a checkpoint")
def test_a_save_that_fails_at_any_file_leaves_the_folder_as_it_was(tmp_path, monkeypatch):
    import resource

    def contents():
        return {file.name: file.read_bytes() for file in tmp_path.iterdir()}

    steps = train("Tradeoff-v0", "ppo", steps=1, out=tmp_path).steps + 1
    before, limits = contents(), resource.getrlimit(resource.RLIMIT_FSIZE)
    assert {"model.zip", "learning-curve.png"} < before.keys()
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before["policy.npz"]) + 2000, limits[1]))
    try:
        with pytest.raises(ValueError, match=r"Cannot write .*checkpoint.npz: File too large"):
            resume(tmp_path, steps=steps)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert contents() == before

    monkeypatch.setattr(PPO, "save", fail)  # the last of the files
    with pytest.raises(RuntimeError, match="out of luck"):
        resume(tmp_path, steps=steps)
    assert contents() == before


def test_train_refuses_a_wrapper_by_name(tmp_path):
    with pytest.raises(ValueError, match="NormalizeObservation"):
        train(NormalizeObservation(gym.make("Storage/Tradeoff-v0")), out=tmp_path)


def test_a_poor_result_is_said_and_a_good_one_is_not(cli):
    poor = cli("train --task Generation-v0 --algo q-learning --steps 1e3")
    assert "more than" in poor.out
    assert "--algo value" in poor.out
    assert (
        cli("train --task Generation-v0 --algo value --steps 1e3 --json").json()["advice"] is None
    )


def test_a_system_out_of_scale_with_a_file_gets_a_warning(cli, tmp_path):
    nets = np.random.default_rng(0).normal(-2000, 900, 60).round()
    (tmp_path / "net.csv").write_text("net (MW)\n" + "\n".join(map(str, nets)))
    line = "score min-generation --data net.csv --column net --slot-minutes 60"
    assert "generation_capacity of 160 MW" in cli(line).err
    assert "out of scale" not in cli(f"{line} --set generation_capacity=inf").err


def test_on_a_large_store_the_saved_files_give_the_tasks_own_action(tmp_path):
    run = train("Generation-v0", steps=6000, out=tmp_path, storage_mwh=1000)
    seen = np.array([[0.001, 1.0], [0.2, -2.0]], np.float32)
    actions = run.policy.predict(seen)[0]
    assert 0 < np.abs(actions).max() < 0.03
    for model in (SAC.load(tmp_path / "model.zip"), load_agent(tmp_path / "model.zip")):
        assert model.predict(seen, deterministic=True)[0] == pytest.approx(actions, abs=1e-6)


TOO_MUCH = [
    "train --task Tradeoff-v0 --set history=30000000",
    "train --task Tradeoff-v0 --algo dqn --set levels=2000000000",
    "train --task Tradeoff-v0 --steps 1e30",
    "train --task Tradeoff-v0 --steps many",
    "score random --task Tradeoff-v0 --slots 1e12",
    "score random --task Wind-v0 --method guess",
    "score mpc:1000000000 --task Tariff-v0",
    "score optimal --task Tariff-v0 --set slot_hours=1e-9",
    "score huge.npz",
    "solve --task Tradeoff-v0 --max-levels 1e9",
    "benchmark --seeds 1e9",
    "benchmark --jobs 1e9",
]
UNDER_A_CAP = """
import io, json, resource, sys, zipfile
from contextlib import redirect_stderr
import numpy as np
from storage_agents.cli.main import main

with zipfile.ZipFile("huge.npz", "w") as archive, archive.open("header.npy", "w") as file:
    header = {"descr": "<f8", "fortran_order": False, "shape": (10**10,)}
    np.lib.format.write_array_header_1_0(file, header)
resource.setrlimit(resource.RLIMIT_DATA, (2**31, 2**31))
for line in sys.argv[1:]:
    try:
        with redirect_stderr(io.StringIO()) as said:
            main(line.split())
    except SystemExit as stopped:
        print(json.dumps([stopped.code, said.getvalue().count(chr(10)), line]))
"""


@posix
def test_each_size_has_a_limit_that_takes_one_sentence_and_no_memory(tmp_path):
    command = [sys.executable, "-c", UNDER_A_CAP, *TOO_MUCH]
    printed = subprocess.check_output(command, cwd=tmp_path, text=True, timeout=300)
    assert list(map(json.loads, printed.splitlines())) == [[2, 1, line] for line in TOO_MUCH]


def test_the_number_of_environments_has_a_limit():
    with pytest.raises(ValueError, match="at most"):
        gym.make_vec("Storage/Tradeoff-v0", 10**9)
