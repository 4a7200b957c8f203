import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from gymnasium.wrappers import vector as wrappers
from scipy import stats

COUNT = 19  # more than one group of tapes


def pair(task, mode=AutoresetMode.NEXT_STEP, count=COUNT, **overrides):
    native = gym.make_vec(task, count, autoreset_mode=mode, **overrides)
    sync = gym.make_vec(task, count, "sync", {"autoreset_mode": mode}, **overrides)
    assert type(native).__name__ == "StorageVectorEnv"
    return native, sync


def assert_same(first, second):
    assert data_equivalence(first, second, exact=True), (first, second)


def compare(native, sync, steps):
    native.action_space.seed(0)
    assert_same(native.reset(seed=5), sync.reset(seed=5))
    for step in range(steps):
        actions = native.action_space.sample()
        result = native.step(actions)
        assert_same(result, sync.step(actions))
        mask = np.zeros(native.num_envs, bool)
        if native.metadata["autoreset_mode"] is AutoresetMode.DISABLED:
            mask |= result[3]
        mask[::2] |= step == 2  # so that episodes end at different times
        if mask.any():
            assert_same(*(env.reset(options={"reset_mask": mask}) for env in (native, sync)))


@pytest.mark.parametrize("mode", AutoresetMode)
def test_every_task_equals_sync_vector_env(task, mode):
    compare(*pair(task, mode, episode_slots=6), steps=30)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "overrides",
    [
        {"levels": 7, "action": "target", "initial_storage": "random", "episode_slots": 5},
        {"source": stats.norm(0, 30), "risk": "expected", "episode_slots": 4},
        {"source": [5.0, -60.0, 7.0, 1.0, -3.0], "history": 8},
        {"max_episode_steps": 4},
        {"ramp_limit": 3, "price": range(-4, 20), "history": 2, "risk": "expected"},
        {"ramp_limit": 3, "action": "generation", "levels": 3, "episode_slots": 9},
        {"source": [5.0, -60.0, 7.0, -1.0], "price": [1, -2, 3, 4], "episode_slots": 2},
        {"max_episode_steps": -1, "episode_slots": 1, "storage_capacity": 0},
    ],
)
def test_every_argument_equals_sync_vector_env(overrides, mode):
    compare(*pair("Storage/Tradeoff-v0", mode, 3, **overrides), steps=25)


def test_long_episodes_equal_sync_vector_env():
    compare(*pair("Storage/DailyCycle-v0", count=2, episode_slots=2100, history=3), steps=2200)


def test_vector_wrappers_work():
    native, sync = (
        wrappers.NormalizeReward(
            wrappers.NormalizeObservation(
                wrappers.ClipAction(wrappers.RecordEpisodeStatistics(env))
            )
        )
        for env in pair("Storage/Tradeoff-v0", episode_slots=4)
    )
    assert_same(native.reset(seed=0), sync.reset(seed=0))
    for _ in range(4):
        ours, theirs = (env.step(np.full((COUNT, 1), 3.0)) for env in (native, sync))
        assert_same(ours[:4], theirs[:4])
    assert_same(ours[4]["episode"]["r"], theirs[4]["episode"]["r"])


def test_a_nan_action_changes_no_environment():
    env = gym.make_vec("Storage/Generation-v0", 3)
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="nan for environment 2"):
        env.step([[0.5], [0.5], [np.nan]])
    assert_same(env.step(np.ones((3, 1))), twin.step(np.ones((3, 1))))


def test_a_missing_reset_is_an_error():
    env = gym.make_vec("Storage/Generation-v0", 2, autoreset_mode="Disabled", episode_slots=1)
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(2))
    env.reset()
    env.step(np.zeros(2))
    with pytest.raises(gym.error.ResetNeeded):
        env.step(np.zeros(2))


def test_frames_equal_those_of_single_environments():
    native, sync = pair("Storage/Tradeoff-v0", count=2, render_mode="ansi", episode_slots=5)
    compare(native, sync, 9)
    assert native.render() == sync.render()


def test_sync_mode_says_where_the_autoreset_mode_goes():
    with pytest.raises(ValueError, match=r"vector_kwargs=\{'autoreset_mode'"):
        gym.make_vec("Storage/Tradeoff-v0", 2, "sync", autoreset_mode="SameStep")


def test_time_aware_observations_count_the_slots_of_an_unchanged_episode():
    plain = gym.make("Storage/Tradeoff-v0", episode_slots=3)
    timed = gym.make("Storage/Tradeoff-v0", episode_slots=3, max_episode_steps=3)
    timed = gym.wrappers.TimeAwareObservation(timed)
    assert timed.reset(seed=0)[0].tolist() == [*plain.reset(seed=0)[0], 0]
    for slot in (1, 2, 3):
        (seen, *rest), (expected, *others) = timed.step([0.1]), plain.step([0.1])
        assert (seen.tolist(), rest) == ([*expected, slot], others)
