"""Laws that hold for any system and any actions."""

import itertools
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from storage_baselines import MinGeneration, MinLossOfLoad
from storage_env import StorageEnv, physics
from storage_env.arrays import on_numpy
from storage_env.encoding import act
from storage_env.problem import problem_of
from storage_env.rollout import rollout

limits = st.one_of(st.just(0.0), st.just(math.inf), st.floats(0.1, 200))
efficiencies = st.one_of(st.just(1.0), st.floats(0.05, 1))
systems = st.fixed_dictionaries(
    {
        "storage_capacity": st.one_of(st.just(0.0), st.floats(0.1, 500)),
        "generation_capacity": limits,
        "charge_limit": limits,
        "discharge_limit": limits,
        "charge_efficiency": efficiencies,
        "discharge_efficiency": efficiencies,
        "generation_weight": st.floats(0, 10),
        "loss_weight": st.floats(0, 1000),
        "action": st.sampled_from(["power", "target"]),
        "history": st.integers(0, 3),
    }
)
REACHES = [physics.Reach(True, False), physics.Reach(False, False), physics.Reach(False, True)]
actions = st.floats(-1.5, 1.5)
paths = st.lists(st.tuples(st.floats(-300, 300), actions), min_size=1, max_size=30)


@settings(max_examples=300)
@given(systems, paths, st.floats(0, 1))
def test_every_slot_obeys_the_model(system, path, start):
    storage = start * system["storage_capacity"]
    env = StorageEnv(source=[net for net, _ in path], initial_storage=storage, **system)
    assert env.reset(seed=0)[0] in env.observation_space
    for net, action in path:
        observation, reward, terminated, _, info = env.step([action])
        generation, charge, discharge = info["generation"], info["charge"], info["discharge"]
        available = min(system["discharge_efficiency"] * storage, system["discharge_limit"])
        lost = -net - (system["generation_capacity"] + available) > 1e-9

        assert observation in env.observation_space
        assert not terminated
        assert info["net_generation"] == net
        assert 0 <= info["storage"] <= system["storage_capacity"]
        assert 0 <= generation <= system["generation_capacity"]
        assert 0 <= charge <= system["charge_limit"]
        assert 0 <= discharge <= system["discharge_limit"]
        assert charge * discharge == generation * info["curtailed"] == 0
        supplied = net + generation + discharge + info["unserved"]
        assert supplied == pytest.approx(charge + info["curtailed"], abs=2e-9)
        change = system["charge_efficiency"] * charge - discharge / system["discharge_efficiency"]
        assert info["storage"] == pytest.approx(storage + change, abs=1e-9)
        assert info["loss_of_load"] is lost
        assert (info["unserved"] > 0) is lost
        if lost:
            forced = (system["generation_capacity"], 0, available)
            assert (generation, charge, discharge) == pytest.approx(forced, abs=1e-9)
        cost = system["generation_weight"] * generation + system["loss_weight"] * lost
        assert reward == pytest.approx(-cost)
        storage = info["storage"]


@given(systems, st.lists(actions, min_size=1, max_size=26), st.booleans())
def test_expected_risk_charges_the_next_slots_chance_of_loss(system, moves, daily):
    source = {"kind": "daily-cycle"} if daily else {"kind": "laplace", "scale": 8, "mean": -3}
    env = StorageEnv(source=source, risk="expected", **system)
    env.reset(seed=1)
    for next_hour, action in enumerate(moves, 1):
        observation, reward, _, _, info = env.step([action])
        mean = 30 * math.cos(2 * math.pi * (next_hour - 12) / 24) if daily else -3
        available = min(system["discharge_efficiency"] * info["storage"], system["discharge_limit"])
        chance = stats.laplace.cdf(-system["generation_capacity"] - available, mean, 8)
        cost = system["generation_weight"] * info["generation"] + system["loss_weight"] * chance
        assert reward == pytest.approx(-cost, rel=1e-8)
        assert observation in env.observation_space


@settings(max_examples=300)
@given(systems, paths, st.floats(0, 1))
def test_no_actions_beat_theorems_3_and_4(system, path, start):
    nets, storage = [net for net, _ in path], start * system["storage_capacity"]
    env = StorageEnv(source=nets, initial_storage=storage, **system)
    env.reset(seed=0)
    infos = [env.step([action])[4] for _, action in path]
    least_generation = rollout(env, MinGeneration(env).thresholds).generation
    least_loss = rollout(env, MinLossOfLoad(env).thresholds).loss_of_load_probability
    assert np.mean([info["generation"] for info in infos]) >= least_generation - 2e-9
    assert np.mean([info["loss_of_load"] for info in infos]) >= least_loss


def test_a_power_action_may_be_wasteful():
    env = StorageEnv(
        source=[10.0], initial_storage=50, charge_efficiency=1, discharge_efficiency=0.5
    )
    env.reset()
    info = env.step([-0.2])[4]  # a fifth of ηd·Smax = 50
    assert (info["discharge"], info["curtailed"], info["storage"]) == pytest.approx((10, 20, 30))


@settings(max_examples=100)
@given(systems, paths, st.sampled_from([math.inf, 7.0]), st.booleans())
def test_arrays_give_the_same_bits_as_floats(system, path, ramp, steered):
    if ramp < math.inf:
        system |= {"ramp_limit": ramp, "generation_capacity": 30.0}
        system |= {"action": "generation"} if steered else {}
    problem, (net, action) = problem_of("SingleBus-v0", **system), np.transpose(path)
    shares = np.linspace(0, 1, net.size)
    states = shares * problem.storage_capacity, 30 * shares[::-1], net, action
    constants = problem.system, problem.encoding
    one_by_one = [act(*constants, *state) for state in np.transpose(states).tolist()]
    assert np.transpose(on_numpy.act(*constants, *states)).tolist() == list(map(list, one_by_one))


@settings(max_examples=200)
@given(systems, st.floats(0, 1), st.floats(-300, 300), st.sampled_from(REACHES), limits)
def test_every_flow_is_linear_between_corners(system, share, net, reach, export_limit):
    system = problem_of("SingleBus-v0", export_price=1, export_limit=export_limit, **system).system
    slot = share * system.storage_capacity, net, 3.0, 40.0
    corners = sorted(physics.corners(system, reach, *slot))
    for low, high in itertools.pairwise(corners):
        first, middle, last = (
            physics.offer(system, *slot, p) for p in (low, (2 * low + high) / 3, high)
        )
        assert middle == pytest.approx((2 * np.array(first) + last) / 3, abs=1e-8)
