"""A batch with a system for each environment, beside those environments made one by one."""

from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence

from storage_baselines import evaluate

COUNT = 66  # more than one group of tapes


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
@pytest.mark.parametrize(
    ("name", "shared", "varied"),
    [
        ("Tradeoff-v0", {"initial_storage": "random"}, {"storage_capacity": [50, 0, 5000]}),
        (
            "Ramping-v0",
            {},
            {
                "generation_capacity": [40, 9, 20, 30],
                "ramp_limit": [1, 2, 5],
                "loss_weight": [0, 10, 1000],
                "initial_generation": [0, 4, 9],
                "charge_efficiency": [1, 0.5],
            },
        ),
        (
            "Arbitrage-v0",
            {},
            {
                "storage_mwh": [10, 40],
                "export_limit": [3, "inf", 0],
                "self_discharge": [0, 0.1],
                "initial_storage": [0, 5, 10],
                "round_trip_efficiency": [0.9, 0.5],
            },
        ),
    ],
)
def test_a_family_equals_sync_vector_env(name, shared, varied, mode):
    name, shared = f"Storage/{name}", shared | {"episode_slots": 6}
    varied = {key: (values * COUNT)[:COUNT] for key, values in varied.items()}
    native = gym.make_vec(name, COUNT, autoreset_mode=mode, **shared, **varied)
    makers = [
        partial(gym.make, name, **shared, **{key: values[row] for key, values in varied.items()})
        for row in range(COUNT)
    ]
    sync = gym.vector.SyncVectorEnv(makers, observation_mode="different", autoreset_mode=mode)
    assert (native.observation_space.high == sync.observation_space.high.max(axis=0)).all()
    assert data_equivalence(native.reset(seed=3), sync.reset(seed=3), exact=True)
    for actions in np.random.default_rng(0).uniform(-1, 1, (15, COUNT, 1)):
        assert data_equivalence(native.step(actions), sync.step(actions), exact=True)


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"storage_capacity": np.ones(3)}, "one for each of 2 environments, not 3"),
        ({"storage_capacity": np.ones((2, 1))}, "a number for each environment"),
        ({"storage_capacity": [1, -1]}, "must be a number in"),
        ({"storage_capacity": [9, 1], "initial_storage": 5}, "initial_storage must be"),
        ({"initial_storage": [1, "random"]}, "a number for each environment"),
        ({"ramp_limit": [1, np.inf]}, "in every environment, or in none"),
        ({"wear_cost": [1, 2], "render_mode": "ansi"}, "cannot render"),
    ],
)
def test_a_mistake_is_named(overrides, message):
    with pytest.raises(ValueError, match=message):
        gym.make_vec("Storage/Tradeoff-v0", 2, **overrides)


def test_a_family_has_no_one_score():
    with pytest.raises(ValueError, match="different systems"):
        evaluate("min-generation", gym.make_vec("Storage/Tradeoff-v0", 2, wear_cost=[1, 2]))
