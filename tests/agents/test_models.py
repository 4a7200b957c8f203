"""Models as they come: normalised, recurrent or bare. Each scores what its own loop earns."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from gymnasium.wrappers import RescaleAction
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.callbacks import CheckpointCallback
from stable_baselines3.common.vec_env import VecFrameStack, VecNormalize

from storage_agents import StorageVecEnv, load_agent, load_policy, save_policy
from storage_baselines import evaluate

SERIES = np.random.default_rng(0).laplace(-2, 14, 300)
REPLAY = {"source": SERIES, "episode_slots": 300}


def lively(model):
    """An untrained model idles whatever it sees, which would hide any fault."""
    with torch.no_grad():
        model.policy.action_net.weight *= 40
    return model


def vector_loop(model, env, slots, deterministic=True):
    """The mean cost in each of the environments, as Stable-Baselines3's own loop has it."""
    seen, state, total = env.reset(), None, 0.0
    for slot in range(slots):
        action, state = model.predict(seen, state, np.full(env.num_envs, slot == 0), deterministic)
        seen, _, _, infos = env.step(action)
        total += np.array([info["generation"] for info in infos]) / slots
    return total


def normalized(**overrides):
    env = VecNormalize(StorageVecEnv("RateLimited-v0", **overrides))
    env.obs_rms.mean, env.obs_rms.var = np.array([0.4, -0.5]), np.array([0.1, 4.0])
    return env


def test_a_model_is_scored_with_its_own_statistics(tmp_path):
    env = normalized(num_envs=64, episode_slots=10**6)
    model = PPO("MlpPolicy", env, policy_kwargs={"net_arch": []})
    model.policy.action_net.weight.data = torch.tensor([[0.0, 0.8]])
    result = evaluate(model, "RateLimited-v0")
    assert (result.method, env.training, env.obs_rms.mean.tolist()) == ("exact", True, [0.4, -0.5])
    save_policy(model, tmp_path / "policy.npz")
    for agent, task in ((model, env), (load_policy(tmp_path / "policy.npz"), "RateLimited-v0")):
        assert evaluate(agent, task).cost == pytest.approx(result.cost, rel=1e-4)
    env.training = False
    costs = vector_loop(model, env, 3000)
    assert result.cost == pytest.approx(costs.mean(), abs=costs.std() / 2 + 0.02)
    assert abs(evaluate(model.policy, "RateLimited-v0").cost - result.cost) > 0.3


def test_a_checkpoint_brings_the_statistics_of_its_step(tmp_path):
    env = normalized(**REPLAY)
    model = lively(PPO("MlpPolicy", env, n_steps=64, n_epochs=1, seed=1))
    model.learn(64, CheckpointCallback(32, tmp_path, save_vecnormalize=True))
    then = VecNormalize.load(tmp_path / "rl_model_vecnormalize_32_steps.pkl", env.venv)
    then.training = False
    cost = vector_loop(PPO.load(tmp_path / "rl_model_32_steps.zip"), then, 300)[0]
    with pytest.warns(UserWarning, match="rl_model_vecnormalize_32_steps.pkl"):
        loaded = load_agent(tmp_path / "rl_model_32_steps.zip")
    save_policy(loaded, tmp_path / "policy.npz", problem := env.venv.problem)
    for agent in (loaded, load_policy(tmp_path / "policy.npz")):
        assert evaluate(agent, problem).cost == pytest.approx(cost, rel=1e-5)


@pytest.mark.parametrize(("kind", "levels"), [(PPO, None), (DQN, 5)])
def test_a_stochastic_policy_is_scored_in_batches(kind, levels, monkeypatch):
    env = StorageVecEnv("RateLimited-v0", 128, episode_slots=10**6, levels=levels)
    model, calls = kind("MlpPolicy", env, policy_kwargs={"net_arch": []}, seed=1), []
    model.exploration_rate, predict = 0.5, kind.predict

    def counted(self, observation, state=None, episode_start=None, deterministic=False):
        calls.append(deterministic)
        return predict(self, observation, state, episode_start, deterministic)

    monkeypatch.setattr(kind, "predict", counted)
    result = evaluate(model, env, deterministic=False, slots=128_000)
    assert (result.simulated_because, any(calls)) == ("it draws random numbers", False)
    assert len(calls) < 3000
    costs = vector_loop(model, env, 1000, deterministic=False)
    # The loop is as long as the scorer's, and so as uncertain.
    assert result.cost == pytest.approx(costs.mean(), abs=1.5 * np.ptp(result.cost_interval))


def test_stacked_frames_of_a_vector():
    env = VecFrameStack(StorageVecEnv("RateLimited-v0", 2, **REPLAY), 3)
    model = lively(PPO("MlpPolicy", env, seed=1))
    assert evaluate(model, env).cost == pytest.approx(vector_loop(model, env, 300)[0], rel=1e-5)


def test_a_recurrent_model_gets_its_state(tmp_path):
    env = normalized(**REPLAY)
    small = {"lstm_hidden_size": 8, "net_arch": [8]}
    model = lively(RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=small, seed=1))
    env.training = False
    cost = vector_loop(model, env, 300)[0]
    assert evaluate(model, env).cost == pytest.approx(cost, rel=1e-5)
    model.save(tmp_path / "model.zip")
    env.save(tmp_path / "vecnormalize.pkl")
    with pytest.warns(UserWarning, match="Normalising"):
        loaded = load_agent(tmp_path / "model.zip")
    assert evaluate(loaded, "RateLimited-v0", **REPLAY).cost == pytest.approx(cost, rel=1e-5)
    with pytest.raises(ValueError, match="LSTM"):
        save_policy(model, tmp_path / "policy.npz")


def test_a_recurrent_model_is_simulated_on_a_law():
    env = StorageVecEnv("RateLimited-v0", 32, episode_slots=10**6)
    small = {"lstm_hidden_size": 8, "net_arch": [8]}
    model = lively(RecurrentPPO("MlpLstmPolicy", env, policy_kwargs=small, seed=1))
    result, costs = evaluate(model, "RateLimited-v0", slots=32_000), vector_loop(model, env, 1000)
    assert result.simulated_because == "it is recurrent"
    assert result.cost == pytest.approx(
        costs.mean(), abs=costs.std() + np.ptp(result.cost_interval)
    )


def test_a_bare_module_works_and_is_left_in_training():
    module = torch.nn.Sequential(torch.nn.Linear(2, 1, bias=False), torch.nn.Dropout(0.5))
    module[0].weight.data = torch.tensor([[0.0, 0.15]])
    result = evaluate(module, "Tradeoff-v0")
    assert (result.method, module.training) == ("exact", True)
    expected = evaluate(lambda seen: 0.15 * seen[..., 1], "Tradeoff-v0").cost
    assert result.cost == pytest.approx(expected, rel=1e-5)


def test_a_wrapper_is_scored_through_and_never_saved_away(tmp_path):
    env = RescaleAction(gym.make("Storage/RateLimited-v0"), np.float32(0), np.float32(1))
    model = lively(PPO("MlpPolicy", env, policy_kwargs={"net_arch": [4]}, seed=1))
    with pytest.raises(ValueError, match="RescaleAction"):
        save_policy(model, tmp_path / "policy.npz")
    with pytest.warns(UserWarning, match="through RescaleAction"):
        assert evaluate(model, "RateLimited-v0").cost == evaluate(model, env).cost


def test_a_saved_agent_on_another_size_of_system_gets_a_warning():
    with pytest.warns(UserWarning, match="storage_capacity was 100 and is 40"):
        evaluate(load_agent("pretrained", "Tradeoff-v0"), "Tradeoff-v0", storage_capacity=40)
