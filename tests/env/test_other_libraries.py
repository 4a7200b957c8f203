"""What other RL libraries and planners rely on."""

import copy

import gymnasium as gym
import numpy as np
import pytest

from storage_agents import StorageVecEnv


@pytest.mark.parametrize("kind", [TypeError, ValueError])
def test_an_unknown_keyword_reads_as_pythons_own(kind):
    with pytest.raises(kind, match="unexpected keyword argument 'frameskip'"):
        gym.make("Storage/Generation-v0", frameskip=1)


def test_reset_and_step_give_the_same_keys_and_types(task):
    env = gym.make(task)
    first, later = env.reset(seed=0)[1], env.step(env.action_space.sample())[4]
    assert {key: type(first[key]) for key in first} == {key: type(later[key]) for key in later}


def future(env, slots=1100):
    return [env.step([0.0])[4]["net_generation"] for _ in range(slots)]


@pytest.mark.parametrize("name", ["Storage/Tradeoff-v0", "Storage/DailyCycle-v0"])
def test_a_copy_with_a_new_generator_shares_only_what_was_observed(name):
    env = gym.make(name, episode_slots=5000, history=2)
    env.reset(seed=0)
    future(env, 10)
    alone, first, second, other = (copy.deepcopy(env) for _ in range(4))
    for twin, seed in ((first, 1), (second, 1), (other, 2)):
        twin.np_random = np.random.default_rng(seed)
    real, drawn = future(env), future(first)
    assert future(alone) == real
    assert future(second) == drawn != future(other)
    assert drawn[0] == real[0]
    assert not set(drawn[1:]) & set(real)
    if "Daily" in name:  # the new draws keep the time of day
        swing = 30 * np.cos(2 * np.pi * (np.arange(10, 1110) - 12) / 24)
        assert np.abs(drawn - swing).mean() == pytest.approx(8, 0.1)


@pytest.mark.parametrize("make", [gym.make_vec, StorageVecEnv])
def test_a_batch_with_new_generators_redraws_too(make):
    env = make("Storage/Tradeoff-v0", 2)
    env.reset()
    twin = copy.deepcopy(env)
    twin.np_random = [np.random.default_rng(seed) for seed in (1, 2)]
    for _ in range(5):
        assert (env.step(np.zeros((2, 1)))[0][:, 1] != twin.step(np.zeros((2, 1)))[0][:, 1]).all()


def test_a_batch_says_that_a_time_limit_cannot_lengthen_an_episode():
    with pytest.warns(UserWarning, match="episode_slots=5000"):
        gym.make_vec("Storage/Generation-v0", 2, max_episode_steps=5000)
