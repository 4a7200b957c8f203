"""The tabular form of a task, against QuantEcon and the real task."""

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from quantecon.markov import DiscreteDP

from storage_baselines import evaluate, solve, tabular
from storage_env.sources import Markov


def value_iteration(env, discount, threshold):
    """As it is written for FrozenLake."""
    values = [0.0] * env.observation_space.n

    def q(state):
        return [
            sum(p * (r + discount * values[t] * (not done)) for p, t, r, done in env.P[state][a])
            for a in range(env.action_space.n)
        ]

    while True:
        before = list(values)
        for state in range(len(values)):
            values[state] = max(q(state))
        if np.abs(np.subtract(values, before)).max() < threshold:
            return values, [int(np.argmax(q(state))) for state in range(len(values))]


def quantecon(env, discount):
    P, R = env.arrays(sparse=True)
    states, actions = np.indices(R.shape).reshape(2, -1)
    return DiscreteDP(R.ravel(), P, discount, states, actions).solve("mpi", epsilon=1e-6)


@pytest.mark.parametrize("task", ["Tradeoff-v0", "Tariff-v0", "Island-v0"])
def test_it_passes_the_checker(task):
    check_env(tabular(task, storage_levels=5), skip_render_check=True)


def test_the_lists_are_plain_and_agree_with_quantecon():
    env = tabular("Tradeoff-v0", storage_levels=7, net_levels=9)
    assert env.P is env.unwrapped.P
    assert [type(each) for each in env.P[3][1][0]] == [float, int, float, bool]
    P, R = env.arrays()
    assert P.sum(axis=2) == pytest.approx(1)
    values, _ = value_iteration(env, 0.8, 1e-9)
    assert values == pytest.approx(DiscreteDP(R, P, 0.8).solve().v)
    assert values == pytest.approx(quantecon(env, 0.8).v)


@pytest.mark.parametrize(
    "method",
    [
        lambda env: quantecon(env, 0.99).sigma,
        pytest.param(lambda env: value_iteration(env, 0.99, 1e-4)[1], marks=pytest.mark.slow),
    ],
)
def test_41_by_41_states_score_over_095(method):
    env = tabular("Tradeoff-v0", storage_levels=41, net_levels=41)
    assert evaluate(env.agent(method(env)), "Tradeoff-v0").score > 0.95


@pytest.mark.parametrize(
    ("task", "overrides"),
    [
        ("Tradeoff-v0", {"risk": "expected"}),
        ("Island-v0", {}),
        pytest.param("Tariff-v0", {"net_levels": 21}, marks=pytest.mark.slow),
    ],
)
def test_its_values_and_its_agent_are_near_the_real_tasks(task, overrides):
    env = tabular(task, storage_levels=21, **overrides)
    real = gym.make(f"Storage/{task}", risk=overrides.get("risk", "realized"))
    found, truth = quantecon(env, 0.9), solve(real, discount=0.9)
    starts = [env.reset(seed=seed)[0] for seed in range(2000)]
    seen = [real.reset(seed=seed)[0] for seed in range(2000)]
    assert found.v[starts].mean() == pytest.approx(truth.value(seen).mean(), rel=0.05)
    actions = env.agent(found.sigma).predict(seen)[0]
    assert truth.q_value(seen, actions).mean() == pytest.approx(truth.value(seen).mean(), rel=0.01)


def test_a_worked_example():
    # A deficit of 3 MW and a surplus of 1 MW alternate. The levels are 0, 2 and 4 MW.
    system = {"storage_capacity": 4, "generation_capacity": 4, "round_trip_efficiency": 1}
    env = tabular(
        "SingleBus-v0", storage_levels=3, source=Markov([-3, 1], [[0, 1], [1, 0]]), **system
    )
    assert (env.storage[1], env.net[1]) == (2, -3)
    assert env.P[1] == {
        0: [(1.0, 3, -1.0, False)],
        1: [(1.0, 4, -3.0, False)],
        2: [(0.5, 4, -4.0, False), (0.5, 5, -4.0, False)],
    }


def test_steps_follow_the_arrays_and_are_truncated():
    env = tabular("DailyCycle-v0", storage_levels=4, net_levels=3, episode_slots=24)
    (P, R), surprises = env.arrays(), []
    state, features = env.reset(seed=0)[0], np.c_[env.storage, env.net]
    for step, action in enumerate(np.random.default_rng(0).integers(3, size=6000)):
        after, reward, terminated, truncated, _ = env.step(action)
        assert (reward, terminated, truncated) == (R[state, action], False, step % 24 == 23)
        assert P[state, action, after] > 0
        surprises.append(features[after] - P[state, action] @ features)
        state = env.reset()[0] if truncated else after
    assert (np.abs(np.mean(surprises, 0)) < 4 * np.std(surprises, 0) / np.sqrt(6000)).all()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: tabular("Ramping-v0"), "ramp_limit"),
        (lambda: tabular("SingleBus-v0", source=[1, -1] * 9), "series"),
        (lambda: tabular("Island-v0", net_levels=5), "21 states"),
        (lambda: tabular("Tradeoff-v0", storage_levels=1), "storage_levels"),
        (lambda: tabular("Tradeoff-v0", storage_levels=10**7), "memory"),
        (lambda: tabular("WindFarm-v0").P, "arrays"),
        (lambda: tabular("Tradeoff-v0").agent([0, 1]), "1681 states"),
        (lambda: (env := tabular("Tradeoff-v0"), env.reset(), env.step(3)), "from 0 to 2"),
    ],
)
def test_bad_requests_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()
