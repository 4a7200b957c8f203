import json

import gymnasium as gym
import numpy as np
import pytest

from storage_env import StorageEnv
from storage_env.problem import problem_of
from storage_env.processes.weather import rouwenhorst
from storage_env.sources import Markov, as_source

STICKY = [[0.9, 0.1], [0.3, 0.7]]  # whose stationary distribution is (3/4, 1/4)


def nets_of(source, runs, slots, **overrides):
    envs = gym.make_vec("Storage/SingleBus-v0", runs, source=source, **overrides)
    envs.reset(seed=0)
    return np.array([envs.step(np.zeros(runs))[4]["net_generation"] for _ in range(slots)])


def test_an_episode_starts_in_the_stationary_distribution_and_moves_by_the_rows():
    nets = nets_of(Markov([0, 1], STICKY), 4000, 20)
    assert nets[0].mean() == pytest.approx(0.25, abs=0.025)
    assert nets[1:][nets[:-1] == 0].mean() == pytest.approx(0.1, abs=0.005)
    assert nets[1:][nets[:-1] == 1].mean() == pytest.approx(0.7, abs=0.015)


def test_each_slot_of_the_day_has_its_own_values_and_moves():
    to_first, to_second = [[1, 0], [1, 0]], [[0, 1], [0, 1]]
    chain = Markov([[1, 2], [3, 4], [5, 6]], [to_second, np.eye(2), to_first])
    assert chain.slot_hours == 8
    assert nets_of(chain, 1, 7)[:, 0].tolist() == [1, 4, 6, 1, 4, 6, 1]


def test_the_state_carries_over_from_one_block_of_draws_to_the_next():
    ring = Markov(range(7), np.roll(np.eye(7), 1, axis=1))
    assert (np.diff(nets_of(ring, 8, 2100, episode_slots=5000), axis=0) % 7 == 1).all()
    env = StorageEnv(source=ring)
    env.reset(seed=0)
    before = env.step([0.0])[4]["net_generation"]
    env.np_random = np.random.default_rng(5)
    assert [env.step([0.0])[4]["net_generation"] for _ in range(7)][-1] == before


def test_the_observation_and_the_reward_have_the_states_price():
    env = StorageEnv(source=Markov([-1, -2], STICKY, price=[4, 8]))
    observation, _ = env.reset(seed=1)
    for _ in range(50):
        seen = 5 * observation[2]  # the mean price is 3/4 · 4 + 1/4 · 8
        observation, reward, _, _, info = env.step([0.0])
        assert seen == pytest.approx(info["price"]) == -4 * info["net_generation"]
        assert reward == info["price"] * info["net_generation"]


def test_rouwenhorsts_chain_has_the_moments_that_define_it():
    values, transitions = rouwenhorst(9, 0.8)
    chain = Markov(values, transitions)
    assert (chain.mean, chain.std, values[-1]) == pytest.approx((0, 1, 8**0.5))
    assert transitions @ values == pytest.approx(0.8 * values)


def test_a_recipe_rebuilds_it():
    chain = Markov([[0, 1], [2, 3]], STICKY, price=[5, 6])
    saved = json.loads(json.dumps(problem_of("SingleBus-v0", source=chain).saved_overrides()))
    again = as_source(saved["source"])
    assert again.price.tolist() == [[5, 6], [5, 6]]
    assert (nets_of(again, 2, 30) == nets_of(chain, 2, 30)).all()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 1], [[0.5, 0.4], [0.5, 0.5]]), r"transitions\[0\] sums to 0.9"),
        (([0, 1], [[1.5, -0.5], [0.5, 0.5]]), "least is -0.5"),
        (([0, 1, 2], STICKY), r"transitions must have the shape \(3, 3\)"),
        (([[0, 1]] * 3, [STICKY] * 2), "must have the shape"),
        (([0, 1], STICKY, [1, 2, 3]), "price must have the shape"),
        (([0, np.nan], STICKY), "finite numbers"),
        (([0, 1], np.eye(2)), "2 closed classes"),
        (([1, 1], STICKY), "States 0 and 1 of slot 0 have the same"),
        (([1, 1 + 1e-9], STICKY, [2, 2]), "States 0 and 1 of slot 0 have the same"),
        ((range(2001), np.eye(2001)), "at most 2,000"),
    ],
)
def test_a_bad_chain_gets_one_sentence(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Markov(*arguments)


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"lookahead": 3}, "this chain's are random"),
        ({"price": range(24)}, "have the same Δ and price"),
        ({"risk": "expected"}, "use risk='realized'"),
    ],
)
def test_what_a_chain_cannot_take_is_refused(overrides, cause):
    with pytest.raises(ValueError, match=cause):
        StorageEnv("Arbitrage-v0", **overrides)
