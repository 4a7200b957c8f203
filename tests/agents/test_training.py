import json
import signal

import numpy as np
import pytest
from scipy import stats
from stable_baselines3 import PPO

from storage_agents import StorageVecEnv, load_agent, train
from storage_baselines import evaluate


@pytest.mark.parametrize(
    ("algo", "steps"), [("sac", 50_000), ("ppo", 300_000), ("dqn", 80_000), ("q-learning", 10**6)]
)
def test_each_algorithm_learns_and_its_files_score_alike(cli, tmp_path, algo, steps):
    trained = cli(
        f"train --task RateLimited-v0 --algo {algo} --steps {steps} --out run --json"
    ).json()
    assert trained["score"] > 0.5  # no constant action scores above 0
    assert trained["baselines"]["min-generation"]["score"] == 1
    record = json.loads((tmp_path / "run/run.json").read_text())
    assert record["curve"][-1]["score"] == trained["score"]
    assert record["normalisation"]["scale"] == pytest.approx(13.99 * 2**0.5)
    assert "gymnasium" in record["versions"]
    assert (tmp_path / "run/learning-curve.png").exists()
    for agent in ["run", "run/policy.npz"] + ["run/model.zip"] * (algo != "q-learning"):
        assert cli(f"score {agent} --json").json()["cost"] == pytest.approx(
            trained["cost"], rel=1e-3
        )
    refused = cli("score run --task DailyCycle-v0")
    assert (refused.status, "other spaces" in refused.err) == (2, True)


def test_a_seed_fixes_a_run(tmp_path):
    costs = [
        train("Generation-v0", steps=6000, seed=seed, out=tmp_path / str(number)).evaluation.cost
        for number, seed in enumerate([1, 1, 2])
    ]
    assert costs[0] == costs[1] != costs[2]


def test_overrides_are_remembered(cli, tmp_path):
    system = {"storage_mwh": 5, "generation_capacity": np.inf, "source": stats.norm(0, 9)}
    run = train("Generation-v0", "q-learning", steps=2000, out=tmp_path / "run", **system)
    assert cli("score run --json").json()["cost"] == run.evaluation.cost
    assert cli("score run --set storage_capacity=0 --json").json()["score"] is None
    assert "generation_capacity was inf and is 20" in cli("score run --task Tradeoff-v0").err


def test_ctrl_c_saves_what_was_learned(tmp_path):
    def press(done, total):
        if done > 6000:
            signal.raise_signal(signal.SIGINT)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        run = train("Generation-v0", out=tmp_path / "run", progress=press)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert run.interrupted
    assert 6000 < run.steps < 7000
    saved = evaluate(load_agent(tmp_path / "run/model.zip"), "Generation-v0")
    assert saved.cost == pytest.approx(run.evaluation.cost, rel=1e-3)


def test_no_run_overwrites_another_unasked(cli, tmp_path):
    line = "train --task Generation-v0 --algo q-learning --steps 1000"
    folders = [cli(f"{line} --json").json()["out"] for _ in range(2)]
    assert folders[0] != folders[1]
    policy = tmp_path / folders[0] / "policy.npz"
    before = policy.read_bytes()
    refused = cli(f"{line} --seed 1 --out {folders[0]}")
    assert (refused.status, "--overwrite" in refused.err, policy.read_bytes()) == (2, True, before)
    assert cli(f"{line} --seed 1 --out {folders[0]} --overwrite").status == 0
    assert policy.read_bytes() != before


def test_a_folder_in_use_is_refused(tmp_path):
    def start_another(done, total):
        train("Generation-v0", "q-learning", steps=1, out=tmp_path / "run")

    with pytest.raises(ValueError, match="not empty"):
        train("Generation-v0", "q-learning", steps=1, out=tmp_path / "run", progress=start_another)


def test_a_plain_model_is_scored_if_its_spaces_fit(cli, tmp_path):
    model = PPO("MlpPolicy", StorageVecEnv("Generation-v0"), policy_kwargs={"net_arch": []}, seed=0)
    model.policy.action_net.weight.data[0] = model.policy.action_net.weight.new([0.0, 0.15])
    model.save(tmp_path / "plain.zip")
    found = cli("score plain.zip --task Tradeoff-v0 --json").json()
    assert found["cost"] == pytest.approx(evaluate(model, "Tradeoff-v0").cost)
    for other in ("--task DailyCycle-v0", "--task Tradeoff-v0 --set levels=3"):
        assert "other spaces" in cli(f"score plain.zip {other}").err
