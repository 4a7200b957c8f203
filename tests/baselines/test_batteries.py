"""The optimum, the scorer and mpc with selling, wear, self-discharge and Markov chains."""

import numpy as np
import pytest
from quantecon.markov import DiscreteDP

from storage_baselines import ModelPredictive, Optimal, TwoThreshold, evaluate, regret_map, solve
from storage_baselines.proportions import warn_if_out_of_scale
from storage_baselines.sizing import least_storage
from storage_env.problem import problem_of
from storage_env.sources import Empirical, Markov, Replay

# From a separate implementation: the least cost, half its last digit, and the cost of no storage.
CHAINS = {
    "Arbitrage-v0": (-48.19, 5e-3, 0),
    "WindFarm-v0": (-1596.86, 5e-3, -1444.044),
    "Island-v0": (9.520, 5e-4, 15.3231),
}
SELLING = {"export_price": 0.6, "export_limit": 12, "wear_cost": 0.1, "unserved_cost": 2}
WIND = Markov([-27.3, -6.1, 11.7], [[0.6, 0.3, 0.1], [0.1, 0.7, 0.2], [0.05, 0.25, 0.7]])
SMALL_RAMP = {
    "storage_capacity": 30,
    "generation_capacity": 20,
    "ramp_limit": 10,
    "loss_weight": 50,
}


class Network:
    def predict(self, seen):
        return np.tanh(0.3 * seen[..., 1:2] + 1.5 - 1.2 * seen[..., -1:] - seen[..., :1]), None


@pytest.mark.parametrize("name", CHAINS)
def test_the_figures_of_a_separate_implementation(name):
    (cost, rounding, without), found = CHAINS[name], solve(name)
    assert (found.kind, found.converged) == ("computed", True)
    assert abs(found.cost - cost) <= found.error + rounding
    assert found.error < 1e-3 * (without - cost)
    assert found.no_storage_cost == pytest.approx(without, rel=5e-6)


@pytest.mark.parametrize(
    ("name", "least", "without", "storing_surplus"),
    [("Home-v0", 0.124607, 0.197347, 0.145644), ("Market-v0", -119.6693, 0, 0)],
)
def test_the_figures_of_the_real_series(real_data, name, least, without, storing_surplus):
    result = evaluate("min-generation", name)
    found = result.reference_cost, result.no_storage_cost, result.cost
    assert found == pytest.approx((least, without, storing_surplus), rel=4e-6)
    assert result.reference_kind == "lower-bound"


@pytest.mark.parametrize("seed", range(4))
def test_a_small_chain_matches_quantecon(seed):
    """With whole numbers and no losses in the store, the best levels are whole too."""
    generator, levels = np.random.default_rng(seed), np.arange(7)
    nets, prices = np.array([-5, -2, 1, 4]), generator.integers(-2, 9, 4)
    moves, loss_weight = generator.dirichlet(np.ones(4), 4), 20 * (seed % 2)
    state, storage, after = np.meshgrid(range(4), levels, levels, indexing="ij")
    net, power = nets[state], after - storage
    unserved = np.maximum(-net - 3 - storage, 0)
    bought, discharge = np.clip(power - net, 0, 3), np.maximum(-power, 0)
    sold = np.minimum(
        np.maximum(net - power, 0), np.where(prices[state] < 0, np.minimum(discharge, 2), 2)
    )
    costs = (
        prices[state] * (bought - sold)
        + 0.5 * discharge
        + 6 * unserved
        + loss_weight * (unserved > 0)
    )
    rewards = np.where(after <= np.maximum(storage + net + 3, 0), -costs, -np.inf).reshape(28, 7)
    transitions = (moves[state][..., None] * np.eye(7)[after][..., None, :]).reshape(28, 7, 28)
    discount = 1 - 1e-8
    expected = -DiscreteDP(rewards, transitions, discount).solve().v.mean() * (1 - discount)
    system = {"storage_capacity": 6, "generation_capacity": 3, "round_trip_efficiency": 1}
    system |= {"export_price": "price", "export_limit": 2, "wear_cost": 0.5, "unserved_cost": 6}
    found = solve(
        "SingleBus-v0", source=Markov(nets, moves, prices), loss_weight=loss_weight, **system
    )
    assert abs(found.cost - expected) <= found.error + 1e-6 < 2e-3


@pytest.mark.filterwarnings("ignore:The solver has not converged")
@pytest.mark.parametrize(
    ("task", "overrides"),
    [
        ("Tradeoff-v0", SELLING),
        ("Tradeoff-v0", SELLING | {"action": "target", "self_discharge": 0.1}),
        ("Tradeoff-v0", {"slot_hours": 8, "price": [1, -1, 2], "export_price": [1.5, -0.5, 1]}),
        ("Tradeoff-v0", SELLING | {"source": Empirical([-23.7, -9, 2.2, 17])}),
        ("Tradeoff-v0", {"source": WIND}),
        ("Tradeoff-v0", {"source": WIND, "wear_cost": 0.2, "self_discharge": 0.01}),
        (
            "Ramping-v0",
            SMALL_RAMP | {"source": WIND, "risk": "realized", "loss_weight": 0, "unserved_cost": 5},
        ),
        *((name, {}) for name in CHAINS),
    ],
)
def test_the_optimum_and_exact_scores_are_what_the_loop_earns(plain_loop, task, overrides):
    found, problem = solve(task, **overrides), problem_of(task, **overrides)
    for agent in (Optimal, lambda _: Network(), lambda env: TwoThreshold(env, 5, 20)):
        cost, margin = plain_loop(agent, task, **overrides)["cost"]
        result = evaluate(agent(problem), problem, slots=10**5)
        assert abs(result.cost - cost) <= margin + np.ptp(result.cost_interval)
        if agent is Optimal:
            assert abs(found.cost - cost) <= margin + found.error
        else:
            assert result.cost > found.cost
            assert result.method == "exact" or "few values" in result.simulated_because


def test_under_a_ramp_limit_too(plain_loop):
    system = SELLING | SMALL_RAMP | {"self_discharge": 0.1, "initial_generation": 9}
    found = solve("Ramping-v0", tolerance=0.01, **system)
    cost, margin = plain_loop(lambda _: found.policy, "Ramping-v0", **system)["cost"]
    assert abs(found.cost - cost) <= margin + found.error


@pytest.mark.parametrize("method", ["exact", "simulated"])
def test_under_a_chain_the_regret_map_sums_to_the_excess_cost(method):
    result = evaluate(Network(), "Island-v0", method="exact")
    regret = regret_map(Network(), "Island-v0", method=method).regret
    assert regret.sum() == pytest.approx(result.cost - result.reference_cost, rel=0.02)
    assert regret.min() > -1e-9


def test_mpc_plans_on_the_conditional_mean():
    """A high price stays high, so it is worth holding on for; on the plain mean it would sell."""
    chain = Markov([0, 0, 0], [[0.5, 0.5, 0], [0, 0, 1], [1, 0, 0]], price=[1, 10, 12])
    system = {"storage_capacity": 5, "round_trip_efficiency": 1, "export_price": "price"}
    problem = problem_of("SingleBus-v0", source=chain, **system)
    seen = np.array([[1, 0, price / problem.price_scale] for price in (10, 12)], np.float32)
    assert ModelPredictive(problem, 3).predict(seen)[0][:, 0] == pytest.approx([0, -1], abs=1e-5)


def test_mpc_that_is_shown_every_price_reaches_the_bound():
    prices = np.r_[np.random.default_rng(0).uniform(10, 90, 16), np.full(4, 0.01)]
    system = {"source": Replay(np.zeros(20), prices=prices, slot_hours=1), "self_discharge": 0.01}
    shown, blind = (evaluate("mpc", "Market-v0", lookahead=n, **system).score for n in (23, 0))
    assert shown == pytest.approx(1, abs=1e-3)
    assert blind < 0.9


@pytest.mark.parametrize(
    ("overrides", "name"),
    [({"export_price": 1}, "an export_price"), ({"source": WIND}, "a Markov")],
)
def test_sizing_refuses_by_name(overrides, name):
    with pytest.raises(ValueError, match=f"cannot take {name}"):
        least_storage("Reliability-v0", max_loss=0.01, **overrides)


def test_where_wear_costs_more_than_storage_saves_there_is_no_score():
    source = Replay(np.tile([1.0, -1.0], 20), prices=np.full(40, 0.2))
    result = evaluate("min-generation", "SingleBus-v0", source=source, wear_cost=0.5)
    assert result.reference_cost == pytest.approx(result.no_storage_cost, abs=1e-7)
    assert (result.score, result.cost > result.no_storage_cost) == (None, True)


@pytest.mark.parametrize(
    ("nets", "overrides", "warning"),
    [
        ([9.0, -9.0], {"export_price": 5}, "export_price of 5 is taken per MWh"),
        (
            [9.0, -9.0],
            {"wear_cost": 1e-5, "power_unit": "kW"},
            "wear_cost of 1e-05 is taken per kWh",
        ),
        ([0.0, 0.0], {}, "nothing is sold"),
    ],
)
def test_an_amount_in_another_unit_than_the_prices_is_noticed(nets, overrides, warning):
    problem = problem_of("SingleBus-v0", source=Replay(nets, prices=[0.1, 0.3]), **overrides)
    with pytest.warns(UserWarning, match=warning):
        warn_if_out_of_scale(problem)


def test_sizing_never_calls_kilowatts_megawatts():
    with pytest.raises(ValueError, match="drop power_unit"):
        least_storage("Reliability-v0", max_loss=0.01, power_unit="kW")
