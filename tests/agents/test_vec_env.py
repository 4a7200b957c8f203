import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from stable_baselines3.common.callbacks import EvalCallback
from stable_baselines3.common.env_util import make_vec_env
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecMonitor, VecNormalize

from storage_agents import StorageVecEnv
from storage_baselines import MinGeneration


def dummy(task, count=3, **overrides):
    return DummyVecEnv([lambda: gym.make(task, **overrides)] * count)


def assert_in_step(ours, theirs, steps=20, infos=True):
    for env in (ours, theirs):
        env.seed(7)
    np.testing.assert_array_equal(ours.reset(), theirs.reset())
    ours.action_space.seed(0)
    for _ in range(steps):
        actions = np.array([ours.action_space.sample() for _ in range(ours.num_envs)])
        first, second = ours.step(actions), theirs.step(actions)
        if infos:
            assert data_equivalence(first[:3], second[:3], exact=True)
            assert all(map(data_equivalence, first[3], second[3], [True] * 3))
        else:
            np.testing.assert_array_equal(first[0], second[0])
            np.testing.assert_allclose(first[1], second[1], rtol=1e-6)


@pytest.mark.parametrize("overrides", [{}, {"levels": 5, "initial_storage": "random"}])
def test_it_matches_dummy_vec_env(task, overrides):
    overrides = overrides | {"episode_slots": 6}
    assert_in_step(StorageVecEnv(task, 3, **overrides), dummy(task, **overrides))


def test_it_matches_under_vec_normalize_with_reset_options():
    overrides = {"source": np.arange(-20.0, 20), "episode_slots": 6}
    envs = StorageVecEnv("Tradeoff-v0", 3, **overrides), dummy("Storage/Tradeoff-v0", **overrides)
    for env in envs:
        env.set_options([{"start": 37}, {}, {"start": 2}])
    assert_in_step(*map(VecNormalize, envs))


def test_subprocesses_work_under_spawn():
    spawned = make_vec_env(
        "storage_env:Storage/Tradeoff-v0",
        2,
        vec_env_cls=SubprocVecEnv,
        vec_env_kwargs={"start_method": "spawn"},
        env_kwargs={"episode_slots": 6},
    )
    try:
        assert_in_step(StorageVecEnv("Tradeoff-v0", 2, episode_slots=6), spawned, infos=False)
        assert MinGeneration(spawned).problem.task == "Tradeoff-v0"
    finally:
        spawned.close()


def test_it_trains_under_the_usual_wrappers_and_callback(tmp_path):
    def wrapped():
        return VecNormalize(VecMonitor(StorageVecEnv("Tradeoff-v0", 4, episode_slots=10)))

    callback = EvalCallback(wrapped(), eval_freq=16, best_model_save_path=tmp_path, verbose=0)
    model = PPO("MlpPolicy", wrapped(), n_steps=16, seed=0).learn(128, callback)
    assert {episode["l"] for episode in model.ep_info_buffer} == {10}
    assert -np.inf < callback.best_mean_reward < 0
    assert (tmp_path / "best_model.zip").exists()
