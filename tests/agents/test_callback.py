"""`ScoreCallback`: what it logs, and that training does not notice it."""

import random

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.logger import configure
from stable_baselines3.common.vec_env import VecNormalize

from storage_agents import ScoreCallback, StorageVecEnv
from storage_baselines import evaluate

TASK = "Storage/Generation-v0"
REPLAY = {"learning_starts": 8, "batch_size": 8, "buffer_size": 100}


def small(algorithm, env, **options):
    return algorithm(
        "MlpPolicy", env, seed=0, gamma=0.9, policy_kwargs={"net_arch": [8]}, **options
    )


MODELS = {
    "ppo": lambda: small(PPO, VecNormalize(StorageVecEnv(TASK, 4)), n_steps=4, batch_size=16),
    "sac": lambda: small(SAC, TASK, **REPLAY),
    "dqn": lambda: small(DQN, StorageVecEnv(TASK, levels=3), **REPLAY),
    "a2c": lambda: small(A2C, TASK, use_sde=True),
    "td3": lambda: small(TD3, TASK, **REPLAY),
}


@pytest.mark.parametrize(
    "name",
    ["ppo", "sac", *(pytest.param(x, marks=pytest.mark.slow) for x in ("dqn", "a2c", "td3"))],
)
def test_training_is_the_same_to_the_last_bit(name):
    def trained(callback):
        model = MODELS[name]().learn(32, callback=callback)
        weights = [each.numpy().tobytes() for each in model.policy.state_dict().values()]
        modes = [each.training for each in model.policy.modules()]
        return weights, modes, random.random(), np.random.rand(), torch.rand(1).item()  # noqa: NPY002

    assert trained(callback := ScoreCallback(20)) == trained(None)
    assert len(callback.history) == 2
    assert all(np.isfinite(each["critic_error"]) for each in callback.history)


def constant_critic(env, value):
    model = small(PPO, env, n_steps=8, batch_size=8, learning_rate=0.0)
    torch.nn.init.zeros_(model.policy.value_net.weight)
    torch.nn.init.constant_(model.policy.value_net.bias, value)
    return model


def test_the_log_holds_the_score_and_the_critics_error(tmp_path):
    model = constant_critic("Storage/Generation-v0", -100.0)
    model.set_logger(configure(str(tmp_path), ["csv"]))
    model.learn(8, callback=ScoreCallback())
    model.logger.close()
    log = np.genfromtxt(tmp_path / "progress.csv", delimiter=",", names=True)[-1]
    assert log["storagescore"] == pytest.approx(evaluate(model, TASK).score, abs=0.01)

    envs, rewards = gym.make_vec(TASK, 2000), []
    observations, _ = envs.reset(seed=1)
    for _ in range(240 + 99):
        observations, reward, *_ = envs.step(model.predict(observations, deterministic=True)[0])
        rewards.append(reward.mean())
    returns = np.correlate(rewards, 0.9 ** np.arange(100))  # from each of the first 240 slots
    assert log["storagecritic_bias"] == pytest.approx(-100 - returns.mean(), abs=1.0)


def test_the_critic_is_compared_in_the_tasks_units():
    # Without a store the cost per slot is 6.99492, whatever the policy.
    env = gym.make("Storage/Generation-v0", storage_capacity=0)
    env = gym.wrappers.TransformReward(env, lambda reward: reward / 10)
    env = VecNormalize(constant_critic(env, 0).get_env(), training=False)
    env.ret_rms.var = np.array(4.0)
    model = constant_critic(env, -69.9492 / 10 / 2)
    model.learn(8, callback=(callback := ScoreCallback(reward_scale=0.1)))
    assert callback.history[0]["critic_bias"] == pytest.approx(0, abs=0.5)
    with pytest.warns(UserWarning, match="reward_scale"):
        model.learn(8, callback=(callback := ScoreCallback()))
    assert "critic_error" not in callback.history[0]
