import csv
import json
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pytest

from storage_agents.benchmark.statistics import interquartile_mean, steps_to_reach

LINE = "benchmark --task RateLimited-v0 --steps 3072 --out out"
OWN = """
import os, sys
def learn(env, steps, seed):
    print("noise")
    gain = 0.5 + abs(env.step(env.action_space.sample())[0][1]) / 100
    return lambda observation: gain * observation[..., 1]
def flaky(env, steps, seed):
    if seed == 0: raise RuntimeError("<b>no</b>")
    if seed == 1: os._exit(3)
    return lambda observation: 0.0
"""


def scores(summary):
    return {(row["task"], row["agent"]): row["scores"] for row in summary["rows"]}


def test_the_interquartile_mean_resamples_within_tasks():
    assert interquartile_mean([[0, 1, 2, 3], [4, 5, 9, 100]])[0] == (2 + 3 + 4 + 5) / 4
    assert interquartile_mean([[0.2] * 5, [0.8] * 5])[1] == pytest.approx([0.5, 0.5])
    generator = np.random.default_rng(1)
    runs = generator.normal([[0.5], [0.7], [0.8], [0.9]], 0.1, (4, 5))
    draws = [[generator.choice(task, 5) for task in runs] for _ in range(4000)]
    by_hand = np.sort(np.reshape(draws, (-1, 20)))[:, 5:15].mean(axis=1)
    expected = np.quantile(by_hand, [0.025, 0.975])
    assert interquartile_mean(runs.tolist())[1] == pytest.approx(expected, abs=0.005)


def test_steps_to_a_good_score():
    curve = [{"steps": 10 * k, "score": score} for k, score in enumerate([None, 0.89, 0.9, 0.2])]
    assert (steps_to_reach(curve), steps_to_reach(curve[:2])) == (20, np.inf)


def test_reports_hold_the_yardsticks_and_leave_trivial_tasks_out(cli, tmp_path):
    summary = cli(
        f"{LINE} --task Reliability-v0 --agent q-learning --seeds 2 --jobs 1 --json"
    ).json()
    found = scores(summary)
    assert found["Reliability-v0", "best-constant"] == pytest.approx([1], abs=1e-3)
    assert found["RateLimited-v0", "best-constant"] == pytest.approx([0], abs=1e-6)
    aggregate = {row["agent"]: row["iqm"] for row in summary["aggregate"]}
    assert aggregate["min-generation"] == 1
    assert aggregate["q-learning"] == pytest.approx(np.mean(found["RateLimited-v0", "q-learning"]))
    assert json.loads((tmp_path / "out/results.json").read_text()) == summary
    assert "| q-learning |" in (tmp_path / "out/results.md").read_text(encoding="utf-8")
    refused = cli(f"{LINE} --agent q-learning --set storage_capacity=5")
    assert (refused.status, "other settings" in refused.err) == (2, True)


def test_failures_are_recorded_and_names_stay_text(cli, tmp_path):
    name = "=<img src=x>|$^$.py"
    (tmp_path / name).write_text(OWN)
    line = f"{LINE} --seeds 3 --jobs 1 --json --agent"
    result = cli(line, f"{name}:flaky")
    summary = json.loads(result.out)
    assert result.status == 1
    errors = [failure["error"] for failure in summary["failures"]]
    assert errors[0] == "RuntimeError: <b>no</b>"
    assert "status 3" in errors[1]
    assert summary["rows"][0]["scores"] == pytest.approx([0], abs=1e-9)
    assert summary["aggregate"][0]["iqm"] is None
    page = (tmp_path / "out/report.html").read_text(encoding="utf-8")
    assert "&lt;img src=x&gt;" in page
    assert not any(text in page for text in ("<img src=x", "<b>", "<script", "http://", "https://"))
    with (tmp_path / "out/results.csv").open(encoding="utf-8") as file:
        assert next(csv.DictReader(file))["agent"] == f"'{name}:flaky"

    (tmp_path / name).write_text(OWN + "# edited")
    assert "file contents" in cli(line, f"{name}:flaky").err


@pytest.mark.skipif(os.name != "posix", reason="kills a process group")
def test_it_resumes_after_a_kill(cli, tmp_path):
    line = f"{LINE} --agent q-learning --seeds 8 --json"
    command = [sys.executable, "-m", "storage_agents", *line.split(), "--jobs", "2"]
    process = subprocess.Popen(command, start_new_session=True)
    while not list(tmp_path.glob("out/runs/*q-learning*.json")):
        assert process.poll() is None
        time.sleep(0.01)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    kept = {file: file.stat().st_mtime_ns for file in tmp_path.glob("out/runs/[!.]*.json")}
    assert len(kept) < 12

    resumed = cli(f"{line} --jobs 1").json()
    assert {file: file.stat().st_mtime_ns for file in kept} == kept
    assert scores(resumed) == scores(cli(f"{line} --jobs 1 --out whole").json())


@pytest.fixture
def ray_cluster():
    """The address of a Ray head on loopback, and the environment that keeps clients there."""
    pytest.importorskip("ray")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as home:  # short, for its sockets
        # Without this file the head queries cloud metadata services, even with reporting off.
        Path(home, "ray_bootstrap_config.yaml").write_text("provider: {type: local}")
        environment = os.environ | {
            "HOME": home,
            "RAY_AUTH_MODE": "token",
            "RAY_USAGE_STATS_ENABLED": "0",
            "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0",  # on any system, this means loopback only
        }
        options = f"--port={port} --temp-dir={home} --num-cpus=2 --num-gpus=0 --block"
        options += " --node-ip-address=127.0.0.1 --include-dashboard=false --disable-usage-stats"
        options += " --object-store-memory=100000000"
        ray = [sys.executable, "-m", "ray.scripts.scripts"]
        subprocess.check_output([*ray, "get-auth-token", "--generate"], env=environment)
        command = [*ray, "start", "--head", *options.split()]
        head = subprocess.Popen(command, env=environment, start_new_session=True)
        try:
            while not Path(home, "ray_current_cluster").exists():
                assert head.poll() is None
                time.sleep(0.2)
            yield f"127.0.0.1:{port}", environment
        finally:
            head.terminate()
            head.wait()


def test_ray_gives_the_same_results(cli, tmp_path, ray_cluster):
    address, environment = ray_cluster
    (tmp_path / "own.py").write_text(OWN)
    line = f"{LINE} --agent q-learning --agent ppo --agent own.py:learn --seeds 1 --json"
    command = [
        sys.executable,
        "-m",
        "storage_agents",
        *line.split(),
        "--ray",
        address,
        "--out",
        "ray",
    ]
    on_ray = json.loads(subprocess.check_output(command, env=environment, timeout=600))
    assert scores(on_ray) == scores(cli(f"{line} --jobs 1").json())


STARTED = """
import ray, sys
from storage_agents.benchmark import run_benchmark
ray.init(sys.argv[1], log_to_driver=False)
summary = run_benchmark("out", ["Generation-v0"], [], ray=sys.argv[1])
assert len(summary["rows"]) == 4 and not summary["failures"] and ray.is_initialized()
"""


def test_a_ray_that_is_already_started_is_used_and_left_running(tmp_path, ray_cluster):
    address, environment = ray_cluster
    command = [sys.executable, "-c", STARTED, address]
    assert subprocess.run(command, env=environment, cwd=tmp_path, timeout=600).returncode == 0


WRAPPING = """
import numpy as np
from gymnasium.wrappers import RescaleAction
def plain(env, steps, seed):
    return lambda seen: np.clip(0.8 * seen[..., 1:2], -1, 1)
def wrapped(env, steps, seed):
    agent = lambda seen: (plain(env, steps, seed)(seen) + 1) / 2
    return agent, RescaleAction(env, np.float32(0), np.float32(1))
"""


def test_an_agent_is_scored_through_the_wrappers_that_come_with_it(cli, tmp_path):
    (tmp_path / "own.py").write_text(WRAPPING)
    line = f"{LINE} --agent own.py:plain --agent own.py:wrapped --agent value --seeds 1 --jobs 1"
    summary = cli(f"{line} --json").json()
    found = scores(summary)
    plain, wrapped = (found["RateLimited-v0", f"own.py:{name}"] for name in ("plain", "wrapped"))
    assert wrapped == pytest.approx(plain, rel=1e-4)
    assert [row["agent"] for row in summary["aggregate_with_physics"]] == ["value"]
    assert "value" not in [row["agent"] for row in summary["aggregate"]]
    assert "value †‡" in (tmp_path / "out/results.md").read_text(encoding="utf-8")
