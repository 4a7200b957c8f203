"""The optimum and the exact scores under a price, and what refuses a price or a ramp limit."""

import math

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

from storage_baselines import MinGeneration, Optimal, TwoThreshold, evaluate, sizing, solve, theory

NEGATIVE = [1.0] * 10 + [-2.0] * 5 + [0.0] * 2 + [3.0] * 7


def test_the_tariff_matches_the_figures_of_a_separate_implementation():
    solution = solve("Tariff-v0")
    assert (solution.kind, solution.converged) == ("computed", True)
    assert abs(solution.cost - 19.636) <= solution.error + 5e-4 < 5e-3
    assert solution.no_storage_cost == pytest.approx(32.9815, abs=5e-5)
    assert (solution.charge_threshold, solution.discharge_threshold) == pytest.approx((0, 0), abs=1)
    assert solution.threshold_cost == pytest.approx(27.9, abs=0.05)


@pytest.mark.parametrize("price", [2.5, 0.0])
def test_a_constant_price_scales_proposition_2_and_is_not_called_proven(price):
    solution = solve("Generation-v0", price=[price] * 24, slot_hours=6)
    expected = price * theory.LaplaceSystem().generation()
    assert (solution.kind, solution.converged) == ("computed", True)
    assert abs(solution.cost - expected) <= solution.error <= 3e-4 * expected


def test_a_price_that_is_always_negative_pays_for_wasting_if_the_action_can():
    """With no surplus, a target can only cycle the store. A power can also spill it."""
    system = {"source": stats.uniform(-2, 1), "round_trip_efficiency": 1, "slot_hours": 24}
    system |= {"price": [-1.0] * 24, "generation_capacity": math.inf, "storage_capacity": 10}
    target, power = (solve("SingleBus-v0", action=mode, **system) for mode in ("target", "power"))
    assert target.cost == pytest.approx(-1.5, abs=1e-4)  # all that is generated meets load
    # It fills in one slot, generating 10 + 1.5 MW, and spills in the next.
    assert power.cost == pytest.approx(-5.75, abs=1e-3)
    assert power.threshold_gap is None


@pytest.mark.parametrize(
    ("task", "overrides"),
    [
        ("Tariff-v0", {"price": NEGATIVE}),
        ("Tariff-v0", {"price": NEGATIVE, "action": "target"}),
        ("Tradeoff-v0", {"price": NEGATIVE}),  # 144 prices on a law with no period
    ],
)
def test_the_optimum_and_the_thresholds_cost_the_same_in_the_plain_loop(
    task, overrides, plain_loop
):
    solution = solve(task, tolerance=2e-3, **overrides)
    cost, noise = plain_loop(lambda _: solution.policy, task, **overrides)["cost"]
    assert abs(solution.cost - cost) <= solution.error + noise
    pair = solution.charge_threshold, solution.discharge_threshold
    cost, noise = plain_loop(lambda env: TwoThreshold(env, *pair), task, **overrides)["cost"]
    assert abs(solution.threshold_cost - cost) <= noise
    bare = overrides | {"storage_capacity": 0}
    cost, noise = plain_loop(MinGeneration, task, **bare)["cost"]
    assert abs(solution.no_storage_cost - cost) <= noise


def test_an_agent_that_reads_the_price_is_scored_as_in_the_plain_loop(plain_loop):
    class Agent:
        def predict(self, observation):
            return np.tanh(0.5 - observation[..., 4:5] + observation[..., 1:2] / 3), None

    overrides = {"price": NEGATIVE, "slot_hours": 0.5}
    found = evaluate(Agent(), "Tradeoff-v0", method="exact", **overrides)
    error = found.cost_interval[1] - found.cost
    cost, noise = plain_loop(lambda _: Agent(), "Tradeoff-v0", runs=2048, **overrides)["cost"]
    assert abs(found.cost - cost) <= error + noise < 0.02 * abs(cost)


@pytest.mark.parametrize("mode", ["power", "target", "generation"])
def test_thresholds_under_a_ramp_limit_follow_a_worked_example(mode):
    """Thresholds (5, 12), with Smax 20, Gmax 10, R 4, ηc 0.5 and ηd 1."""
    slots = [  # Δ, S', G
        (2, 3, 4),  # G can only reach 4, and half of 2 + 4 is stored
        (0, 5, 4),  # 4 more brings the store to Sc
        (-7, 5, 7),  # under Sd the generator meets the deficit alone
        (19, 16, 3),  # G can only fall to 3, and that is stored with the surplus
        (-6, 12, 2),  # the store gives what it holds above Sd
        (-25, 0, 6),  # G can only reach 6, so the store empties and load is lost
        (50, 20, 2),  # G can only fall to 2, and what does not fit is curtailed
    ]
    system = {"storage_capacity": 20, "generation_capacity": 10, "ramp_limit": 4}
    system |= {"charge_efficiency": 0.5, "discharge_efficiency": 1}
    env = gym.make("Storage/Tradeoff-v0", source=[net for net, *_ in slots], action=mode, **system)
    agent, (observation, _) = TwoThreshold(env, 5, 12), env.reset(options={"start": 0})
    for net, *expected in slots:
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        assert [info["storage"], info["generation"]] == pytest.approx(expected, abs=3e-5)
        assert info["loss_of_load"] == (net == -25)


@pytest.mark.parametrize("mode", ["power", "target", "generation"])
@pytest.mark.parametrize("pair", [(0, 0), (30, 60), (100, 100)])
def test_thresholds_keep_to_a_ramp_limit_in_every_action_mode(pair, mode):
    """S' = clip(clip(S, Sc, Sd), natural, highest), as docs/theory.md has it."""
    limits = {"ramp_limit": 6, "charge_limit": 25, "discharge_limit": 15}
    env, efficiency = gym.make("Storage/Ramping-v0", action=mode, **limits), math.sqrt(0.6)
    agent, (observation, _) = TwoThreshold(env, *pair), env.reset(seed=0)
    storage = last = 0.0
    for _ in range(300):
        observation, _, _, _, info = env.step(agent.predict(observation)[0])
        net, outputs = info["net_generation"], np.clip([last - 6, last + 6], 0, 40)
        powers = np.clip(net + outputs, -15, 25)
        reach = storage + np.where(powers > 0, powers * efficiency, powers / efficiency)
        change = np.clip(np.clip(storage, *pair), *np.clip(reach, 0, 100)) - storage
        power = change / efficiency if change > 0 else change * efficiency
        expected = storage + change, np.clip(power - net, *outputs)
        storage, last = info["storage"], info["generation"]
        assert (storage, last) == pytest.approx(expected, abs=3e-5)


def test_sizing_is_in_megawatts_whatever_the_price():
    plain = sizing.capacity_curve("Generation-v0", [0, 50])
    assert sizing.capacity_curve("Generation-v0", [0, 50], price=NEGATIVE).equals(plain)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: sizing.least_storage("Ramping-v0", max_loss=0.01), "ramp_limit"),
        (lambda: theory.two_slot_thresholds("Ramping-v0"), "ramp_limit"),
        (lambda: theory.two_slot_thresholds("Tradeoff-v0", price=NEGATIVE), "price"),
        (lambda: solve("SingleBus-v0", source=[1, -1], price=[1, 2]), "price on a series"),
        (lambda: Optimal(gym.make("Storage/SingleBus-v0", source=[1, -1], price=[1, 2])), "price"),
        (lambda: solve("Tradeoff-v0", price=NEGATIVE, slot_hours=1 / 120), "1,440 slots"),
    ],
)
def test_what_a_result_does_not_cover_is_refused_by_name(call, message):
    with pytest.raises(ValueError, match=message):
        call()
