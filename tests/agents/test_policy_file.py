import json
import subprocess
import sys

import numpy as np
import pytest
import torch
from stable_baselines3 import DQN, PPO, SAC, TD3
from stable_baselines3.common.vec_env import VecNormalize

from storage_agents import StorageVecEnv, load_agent, load_policy, save_policy
from storage_baselines import evaluate
from storage_env.rollout import Table

OBSERVATIONS = np.random.default_rng(0).normal(0.3, 3, (300, 4)).astype(np.float32)


@pytest.mark.parametrize("normalised", [False, True])
@pytest.mark.parametrize(
    ("algorithm", "levels"), [(PPO, None), (PPO, 5), (SAC, None), (TD3, None), (DQN, 9)]
)
def test_it_gives_the_models_actions(tmp_path, algorithm, levels, normalised):
    env, seen = StorageVecEnv("DailyCycle-v0", 8, levels=levels), OBSERVATIONS
    if normalised:
        env = VecNormalize(env, clip_obs=3)
        env.reset()
        seen = env.normalize_obs(OBSERVATIONS)
    buffer = {} if algorithm is PPO else {"buffer_size": 8}
    model = algorithm(
        "MlpPolicy",
        env,
        seed=0,
        policy_kwargs={"net_arch": [16, 8]}
        | ({"activation_fn": torch.nn.LeakyReLU} if normalised else {}),
        **buffer,
    )
    for parameter in model.policy.parameters():
        torch.nn.init.normal_(parameter, std=0.3)
    save_policy(model, tmp_path / "policy.npz")
    policy = load_policy(tmp_path / "policy.npz")
    expected = model.predict(seen, deterministic=True)[0]
    assert len(np.unique(expected)) > 1
    np.testing.assert_allclose(policy.predict(OBSERVATIONS)[0], expected, atol=5e-6)
    assert policy.predict(OBSERVATIONS[0])[0] in env.action_space


def test_a_layer_it_cannot_hold_is_refused(tmp_path):
    options = {"activation_fn": torch.nn.ELU}
    model = PPO("MlpPolicy", StorageVecEnv("Generation-v0"), policy_kwargs=options)
    with pytest.raises(ValueError, match="not ELU"):
        save_policy(model, tmp_path / "policy.npz")


def write_version_1(path, header=None, **changes):
    """A network in the documented layout, written without the product: action = Δ/scale / 8."""
    fields = {
        "format": "storage-env policy",
        "format_version": 1,
        "task": "Generation-v0",
        "overrides": {},
        "trained_for": {
            "action": "power",
            "levels": None,
            "history": 0,
            "time_of_day": False,
            "scale": 20,
        },
        "kind": "network",
        "activations": ["identity"],
    }
    arrays = {
        "mean": [0, 0],
        "std": [1, 2],
        "limit": np.inf,
        "weight_0": [[0], [0.25]],
        "bias_0": [0],
    }
    np.savez(path, header=json.dumps(fields | (header or {})), **arrays | changes)
    return path


def test_version_1_opens(tmp_path):
    assert load_policy(write_version_1(tmp_path / "old.npz")).predict([0.5, 2])[0] == [0.25]


def test_a_table_survives_the_file(tmp_path):
    table = Table([0.5], [0.0], np.array([[[0, 2], [1, 2]]]))
    env = StorageVecEnv("Generation-v0", levels=3)
    save_policy(table, tmp_path / "table.npz", env)
    policy = load_policy(tmp_path / "table.npz")
    assert policy.predict([[0.2, -1], [0.5, -1], [0.9, 0]])[0].tolist() == [0, 1, 2]
    with pytest.raises(ValueError, match="other spaces"):
        save_policy(table, tmp_path / "table.npz", "Generation-v0")


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return self.path.touch, ()


def test_loading_never_unpickles(tmp_path):
    path = write_version_1(tmp_path / "p.npz", bias_0=np.array([Trap(tmp_path / "ran")]))
    with pytest.raises(ValueError, match="not a readable policy file"):
        load_policy(path)
    assert not (tmp_path / "ran").exists()


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"header": {"format_version": 4}}, "upgrade storage-env"),
        ({"header": {"activations": ["relu", "relu"]}}, "lacks 'weight_1'"),
        ({"weight_0": [[1.0]]}, "do not fit"),
        ({"bias_0": [np.nan]}, "NaN"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, changes, message):
    with pytest.raises(ValueError, match=message):
        load_policy(write_version_1(tmp_path / "p.npz", **changes))


def test_a_cut_file_is_named(tmp_path):
    path = write_version_1(tmp_path / "p.npz")
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(ValueError, match="not a readable policy file"):
        load_policy(path)


def test_pretrained_agents_meet_their_targets(task):
    agent = load_agent("pretrained", task)
    daily = "DailyCycle" in task or "Tariff" in task  # paired draws are quicker there
    result = evaluate(agent, task, method="simulated" if daily else None, slots=10**5)
    least_scores = {
        "Home": 0.95,
        "Market": 0.96,
        "Arbitrage": 0.99,
        "WindFarm": 0.99,
        "Island": 0.99,
    }
    if least := least_scores.get(result.task.removesuffix("-v0")):
        assert result.score > least
    elif result.reference_kind == "lower-bound":
        # No causal agent comes within 0.5% of hindsight. The best fixed thresholds cost 5.951.
        assert task == "Storage/WindTradeoff-v0"
        assert result.cost < 5.90
    else:
        assert result.gap < 0.005


@pytest.mark.parametrize(("name", "version"), [("Tariff-v0", 2), ("Island-v0", 3)])
def test_a_value_policy_has_the_oldest_version_that_holds_its_physics(name, version, tmp_path):
    save_policy(load_agent("pretrained", name), tmp_path / "policy.npz")
    with np.load(tmp_path / "policy.npz") as arrays:
        assert json.loads(arrays["header"].item())["format_version"] == version


def test_pretrained_needs_no_torch():
    code = (
        "import sys; sys.modules['torch'] = sys.modules['stable_baselines3'] = None;"
        "from storage_agents.cli.main import main;"
        "main(['score', 'pretrained', '--task', 'Generation-v0', '--json'])"
    )
    assert json.loads(subprocess.check_output([sys.executable, "-c", code]))["score"] > 0.9
