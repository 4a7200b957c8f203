"""The suite hard, entries, and the counting of steps."""

import functools
import json

import gymnasium as gym
import numpy as np
import pytest

from storage_agents import load_policy
from storage_agents.benchmark import SUITES, Entry, run_benchmark
from storage_agents.benchmark.entries import code_of, entry_of
from storage_agents.benchmark.suites import shipped_runs
from storage_agents.training.settings import AIDS, tuned_settings
from storage_env.problem import resolve
from storage_env.rollout import Table, rollout

LEARNERS = ("sac", "ppo", "dqn", "q-learning")
COUNTED = """
import gymnasium as gym
import numpy as np
idle = lambda seen: 0 * seen[..., 0]

def play(envs, count):
    envs.reset(seed=0)
    for _ in range(count):
        envs.step(envs.action_space.sample())

def on_a_batch(env, steps, seed):
    play(env, 7)
    play(gym.make_vec(env.spec, num_envs=50), 30)
    return 100, idle

def takes_none(env, steps, seed):
    return idle

def in_other_processes(env, steps, seed):
    play(env, 7)
    envs = gym.make_vec(env.spec, num_envs=1, vectorization_mode="async")
    play(envs, 5)
    envs.close()
    return idle

def elsewhere(env, steps, seed):
    yield 400, idle
    yield 800, idle
elsewhere.knows_physics = True

def with_a_curve(env, steps, seed):
    for _ in range(2):
        play(env, 10)
        yield 0, idle
"""


def rows_of(summary):
    return {row["agent"]: row for row in summary["rows"]}


def test_steps_are_counted_or_said_not_to_be(cli, tmp_path):
    (tmp_path / "own.py").write_text(COUNTED)
    names = "on_a_batch", "takes_none", "in_other_processes", "elsewhere", "with_a_curve"
    agents = " ".join(f"--agent own.py:{name}" for name in names)
    line = f"benchmark --task Generation-v0 --steps 1000 --seeds 1 --jobs 1 --out out {agents}"
    summary = cli(f"{line} --json").json()
    rows = [rows_of(summary)[f"own.py:{name}"] for name in names]
    assert [(row["steps"], row["steps_are"], row["over_budget"]) for row in rows] == [
        (7 + 50 * 30, "counted", True),
        (None, "unknown", False),
        (None, "unknown", False),
        (800, "reported", False),
        (20, "counted", False),
    ]
    assert [row["agent"] for row in summary["aggregate_with_physics"]] == ["own.py:elsewhere"]
    printed = cli(line).out
    assert all(text in printed for text in ("on_a_batch §", "unknown", "800 reported", "§ went"))


def test_a_function_is_an_entry_with_its_name_settings_and_seeds(tmp_path):
    def learn(env, steps, seed, gain=0.0):
        return lambda seen: gain * (seed == 100) * seen[..., 1]

    def run(*agents):
        options = {"seeds": 2, "first_seed": 100, "steps": 2000, "jobs": 1}
        return rows_of(run_benchmark(tmp_path, ["Tradeoff-v0"], agents, **options))

    coarse = Entry("q-learning", "coarse", {"storage_bins": 3})
    rows = run(Entry(learn, "mine", {"gain": 0.15}), coarse)
    assert rows["mine"]["scores"] == pytest.approx([0.8685, 0], abs=1e-4)  # the README's agent
    tables = [load_policy(file).function for file in tmp_path.glob("runs/*.npz")]
    assert [table.actions.shape[1] for table in tables] == [3, 3]
    for changed in (Entry(learn, "mine", {"gain": 0.2}), Entry("q-learning", "coarse")):
        with pytest.raises(ValueError, match="other settings"):
            run(changed)


def test_an_edited_function_is_told_apart():
    def made(rate):
        return lambda env, steps, seed: rate

    def digest(function):
        return code_of(entry_of(function)).digest

    assert digest(made(1)) == digest(made(1)) != digest(made(2))
    assert digest(lambda env, steps, seed: 1) != digest(lambda env, steps, seed: 2)
    assert entry_of(functools.partial(made, rate=3)).name == "made(rate=3)"


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        ({"suite": "hard", "storage_capacity": 5}, "drop storage_capacity"),
        ({"suite": "hard", "tasks": ["Tradeoff-v0"]}, "not in the suite hard"),
        ({"suite": "hard", "agents": [Entry("ppo", "x", {"exploring_starts": 3})]}, "no aids"),
        ({"suite": "hrad"}, "did you mean 'hard'"),
        ({"agents": [Entry("ppo", "sac")]}, "a built-in agent's"),
        ({"agents": [Entry("q-learning", "x", {"gama": 1})]}, "did you mean 'gamma'"),
        ({"agents": [Entry("ppo", "x"), Entry("dqn", "x")]}, "Two agents"),
        ({"agents": [Entry("ppo", "x", {"steps": 5})]}, "The budget is"),
        ({"first_seed": -1}, "first_seed"),
    ],
)
def test_a_mistake_is_refused_before_any_work(tmp_path, options, reason):
    with pytest.raises(ValueError, match=reason):
        run_benchmark(tmp_path / "out", **{"tasks": ["DailyCycle-v0"]} | options)
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("algorithm", LEARNERS)
def test_the_suite_hard_has_one_setting_and_the_shipped_runs_used_it(algorithm):
    first, *others = (tuned_settings(algorithm, resolve(t, {}), hard=True) for t in SUITES["hard"])
    assert others == [first] * 5
    assert first["steps"] == 10**6
    assert not set(AIDS) & set(first)
    runs = [run for run in shipped_runs("hard") if run["agent"] == algorithm]
    assert {(run["task"], run["seed"]) for run in runs} == {
        (task, seed) for task in SUITES["hard"] for seed in range(5)
    }
    assert all(first.items() <= run["setup"].items() for run in runs)


def test_a_report_shows_the_shipped_runs_beside_a_users(cli, tmp_path):
    line = "benchmark --suite hard --task Arbitrage-v0 --seeds 1 --jobs 1 --out out --json"
    summary = cli(f"{line} --agent q-learning --name mine --param actions=5").json()
    rows = rows_of(summary)
    assert rows["mine"]["score"] > 0.5  # which needs the price
    assert (rows["mine"]["shipped"], rows["ppo"]["shipped"], rows["ppo"]["runs"]) == (
        False,
        True,
        5,
    )
    assert len(list(tmp_path.glob("out/runs/*.json"))) == 1
    assert "| ppo ¶ |" in (tmp_path / "out/results.md").read_text(encoding="utf-8")
    assert json.loads((tmp_path / "out/results.json").read_text())["suite"] == "hard"
    assert "suite was 'hard'" in cli(line.replace("--suite hard", "")).err


def test_a_table_can_see_the_last_column():
    actions = np.array([1.0, -1.0]).reshape(1, 1, 1, 2)
    table, env = Table([], [], actions, last_edges=[1.0]), gym.make("Storage/Arbitrage-v0")
    seen = np.zeros((2, *env.observation_space.shape))
    seen[:, -1] = 0.5, 1.5
    assert table.predict(seen)[0].tolist() == [[1], [-1]]
    with pytest.raises(ValueError, match="last_edges"):
        rollout(env, table)
