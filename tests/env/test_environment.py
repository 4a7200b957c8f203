import copy
import math
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env, data_equivalence
from scipy import stats
from stable_baselines3.common.env_checker import check_env as check_env_sb3

from storage_env import StorageEnv, observation_to_mw, power_to_action


def play(env, count, seed=0):
    actions = np.random.default_rng(seed).uniform(-0.4, 0.4, (count, 1))
    return [env.step(action) for action in actions]


def nets(steps):
    return [step[4]["net_generation"] for step in steps]


@pytest.mark.parametrize("overrides", [{}, {"levels": 5, "action": "target", "history": 2}])
def test_both_checkers_pass_with_no_warning(task, overrides):
    env = gym.make(task, **overrides)
    with warnings.catch_warnings(action="error"):
        check_env(env.unwrapped, skip_render_check=bool(overrides))
        check_env_sb3(env)
    assert EnvSpec.from_json(env.spec.to_json()).kwargs == env.spec.kwargs


def test_a_reset_equals_a_fresh_environment_and_needs_no_global_generator(task):
    used, fresh = (gym.make(task, history=2, initial_storage="random") for _ in range(2))
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    used.reset(seed=1)
    other = play(used, 40)
    assert data_equivalence(used.reset(seed=2), fresh.reset(seed=2), exact=True)
    steps = play(used, 40)
    assert data_equivalence(steps, play(fresh, 40), exact=True)
    prices = [[info.get("price") for *_, info in each] for each in (steps, other)]
    assert (nets(steps), prices[0]) != (nets(other), prices[1])  # Δ is 0 in the trading tasks
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("source", [None, stats.norm(0, 20), np.arange(3000.0) % 50 - 25])
def test_a_copy_goes_on_identically(clone, source):
    env = gym.make("Storage/Tradeoff-v0", source=source, history=2, episode_slots=2000)
    env.reset(seed=3)
    play(env, 1000)
    twin = clone(env)
    assert data_equivalence(play(env, 100), play(twin, 100), exact=True)
    assert data_equivalence(env.reset(), twin.reset(), exact=True)


def test_actions_and_episode_length_do_not_change_the_sequence():
    short, long = StorageEnv(episode_slots=7), StorageEnv(episode_slots=5000, history=3)
    short.reset(seed=4)
    long.reset(seed=4)
    steps = play(long, 2500, seed=1)
    assert nets(play(short, 2500, seed=2)) == nets(steps)
    seen = np.array([step[0] for step in steps]) * 13.99 * math.sqrt(2)
    for lag in range(4):  # across the blocks in which Δ is drawn
        np.testing.assert_allclose(
            seen[3:-1, 1 + lag], nets(steps)[4 - lag : 2500 - lag], rtol=1e-6
        )


def test_an_episode_is_truncated_on_time():
    env = gym.make("Storage/Generation-v0")
    env.reset(seed=0)
    assert [step[3] for step in play(env, 1008)] == [False] * 1007 + [True]


def test_a_short_series_is_played_whole_and_its_end_shown_again():
    env = StorageEnv(source=[3.0, -3.0, 3.0, -3.0], history=2)
    assert env.reset(seed=0)[0].tolist() == [0, 1, 0, 0]
    steps = [env.step([0]) for _ in range(4)]
    assert [step[0][1:].tolist() for step in steps] == [
        [-1, 1, 0],
        [1, -1, 1],
        [-1, 1, -1],
        [-1, -1, 1],
    ]
    assert [step[3] for step in steps] == [False, False, False, True]
    with pytest.raises(gym.error.ResetNeeded):
        env.step([0])


def test_a_series_starts_at_a_seeded_or_a_chosen_offset():
    env = StorageEnv(source=np.arange(6.0), episode_slots=4)
    starts = {round(observation_to_mw(env, env.reset(seed=seed)[0])[1]) for seed in range(40)}
    assert starts == {0, 1, 2}
    env.reset(options={"start": 4})
    steps = play(env, 2)
    assert (nets(steps), steps[-1][3]) == ([4, 5], True)
    with pytest.raises(ValueError, match="start must be an integer from 0 to 5"):
        env.reset(options={"start": 6})


def test_the_daily_cycle_starts_at_midnight():
    env = gym.make("Storage/DailyCycle-v0")
    assert env.reset(seed=0)[0][2:].tolist() == [0, 1]
    assert play(env, 6)[-1][0][2:] == pytest.approx([1, 0], abs=1e-7)
    assert env.unwrapped.problem.encoding.scale == pytest.approx(math.sqrt(30**2 / 2 + 2 * 8**2))


@pytest.mark.parametrize("bad", [[np.nan], np.float32("nan"), [0.1, 0.2], "0.5", None])
def test_a_bad_action_raises_and_changes_nothing(bad):
    env = StorageEnv()
    env.reset(seed=0)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match="action must be one number"):
        env.step(bad)
    assert data_equivalence(play(env, 3), play(twin, 3), exact=True)


def test_actions_are_clipped_and_levels_span_the_box():
    def storage_after(action, **overrides):
        env = StorageEnv(source=[0.0], charge_limit=10, round_trip_efficiency=1, **overrides)
        env.reset()
        return env.step(action)[4]["storage"]

    assert storage_after([7.0]) == storage_after([math.inf]) == 10
    assert [storage_after(level, levels=5) for level in range(5)] == [0, 0, 0, 5, 10]
    for bad in (5, -1, 0.5):
        with pytest.raises(ValueError, match="from 0 to 4"):
            storage_after(bad, levels=5)


@pytest.mark.parametrize("mode", ["power", "target"])
def test_a_wanted_power_is_the_power_delivered(mode):
    env = StorageEnv(source=[-30.0, 5.0], initial_storage=40, action=mode)
    observation, _ = env.reset()
    assert observation_to_mw(env, observation) == pytest.approx((40, -30))
    observation, *_, info = env.step(power_to_action(env, -12, observation))
    assert info["discharge"] == pytest.approx(12)
    assert env.step(power_to_action(env, 9, observation))[4]["charge"] == pytest.approx(9)


def test_an_override_replaces_the_tasks_value_in_any_spelling():
    system = gym.make("Storage/DailyCycle-v0", storage_mwh=30, charge_efficiency=0.5).problem.system
    assert system[:4] == pytest.approx((30, 20, 0.5, math.sqrt(0.8)))
    problem = StorageEnv(storage_mwh=30, round_trip_efficiency=0.81).problem
    assert problem.system.storage_capacity == pytest.approx(180)
    changed = problem.changed(storage_capacity=5, charge_efficiency=1).system
    assert changed[:4] == pytest.approx((5, 160, 1, 0.9))


HOURLY = pd.Series([1.0, 2, 3], pd.date_range("2020-01-01", periods=3, freq="h"))


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"round_trip_efficiency": 80}, r"round_trip_efficiency .* \(0, 1\].* write 0.8"),
        ({"charge_efficiency": 0}, r"charge_efficiency .* \(0, 1\]"),
        ({"storage_capacity": -1}, r"storage_capacity .* \[0, inf\)"),
        ({"storage_capacity": math.inf}, r"storage_capacity .* \[0, inf\)"),
        ({"generation_capacity": math.nan}, r"generation_capacity .* \[0, inf\]"),
        ({"loss_weight": "high"}, "loss_weight must be a number"),
        ({"storage_capacity": 1, "storage_mwh": 1}, "not both"),
        ({"round_trip_efficiency": 0.5, "charge_efficiency": 0.5}, "not both"),
        ({"capacity": 5}, "Unknown argument 'capacity'"),
        ({"task": "Generaton-v0"}, "did you mean 'Generation-v0'"),
        ({"levels": 1}, "levels must be an integer of 2 or more"),
        ({"history": 1.5}, "history must be an integer"),
        ({"initial_storage": 101}, r"initial_storage .* \[0, 100\]"),
        ({"source": [1, math.nan]}, "NaN at position 1"),
        ({"source": np.ma.array([1, 2], mask=[0, 1])}, "NaN at position 1"),
        ({"source": pd.Series([1, None], dtype="Int64")}, "NaN at position 1"),
        ({"source": []}, "non-empty"),
        ({"source": HOURLY[::-1]}, "evenly rising"),
        ({"source": HOURLY, "slot_hours": 0.5}, "slot_hours must be 1"),
        ({"source": [1, 2], "risk": "expected"}, "known distribution"),
        ({"source": stats.cauchy()}, "finite standard deviation"),
        ({"source": {"kind": "laplace", "scael": 3}}, "scael"),
    ],
)
def test_bad_arguments_are_named(overrides, message):
    with pytest.raises(ValueError, match=message):
        gym.make("Storage/SingleBus-v0", **overrides)


def test_rendering_shows_the_level_and_the_losses():
    frames = {}
    for mode in ("ansi", "rgb_array"):
        env = StorageEnv(source=[50.0, -400.0], round_trip_efficiency=1, render_mode=mode)
        env.reset()
        frames[mode] = [(env.step([0.5]), env.render())[1] for _ in range(2)]
    assert "50.0 of 100 MW" in frames["ansi"][0]
    assert "LOSS OF LOAD (190.0 MW)" in frames["ansi"][1]
    half_full, empty = (
        (frame == (0, 158, 115)).all(axis=-1).sum() for frame in frames["rgb_array"]
    )
    assert half_full > 5000 > empty


def test_stepping_loads_no_heavy_library():
    code = (
        "import sys, gymnasium, storage_env;"
        "env = gymnasium.make('Storage/RareEvents-v0'); env.reset(); env.step([0]);"
        "print({'torch', 'pandas', 'matplotlib', 'scipy', 'numba'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
