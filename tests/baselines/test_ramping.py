"""The solver and the scorer under a ramp limit."""

import numpy as np
import pytest

from storage_baselines import Optimal, TwoThreshold, evaluate, regret_map, solve
from storage_baselines.sizing import least_storage
from storage_baselines.solving.reference import reference_kind
from storage_env.problem import problem_of
from storage_env.sources import Empirical

SMALL = {"storage_capacity": 30, "generation_capacity": 20, "ramp_limit": 5, "loss_weight": 100}


class Refill:
    def predict(self, seen):
        return np.tanh(3 * (0.8 - seen[..., :1]) - 2 * seen[..., -1:] - 0.2 * seen[..., 1:2]), None


def test_the_figures_of_a_separate_implementation():
    found = solve("Ramping-v0")
    assert (found.kind, found.converged) == ("computed", True)
    assert abs(found.cost - 13.733) <= found.error < 0.014
    assert found.no_storage_cost == pytest.approx(66.72, rel=1e-3)
    assert evaluate("two-threshold:98,100", "Ramping-v0").cost == pytest.approx(15.9, abs=0.1)
    assert evaluate("min-generation", "Ramping-v0").cost == pytest.approx(162, abs=1)


@pytest.mark.parametrize(
    ("agent", "action"),
    [
        (Optimal, "generation"),
        (Optimal, "power"),
        (lambda env: TwoThreshold(env, 20, 25), "generation"),
        (lambda env: Refill(), "generation"),
    ],
)
def test_exact_scores_agree_with_the_loop(plain_loop, agent, action):
    system = SMALL | {"action": action}
    found = solve("Ramping-v0", **system)
    result = evaluate(agent(found.policy.problem), "Ramping-v0", **system)
    cost, margin = plain_loop(agent, "Ramping-v0", slots=1500, **system)["cost"]
    assert (result.method, result.reference_kind) == ("exact", "computed")
    assert abs(result.cost - cost) <= margin + np.ptp(result.cost_interval) / 2
    if agent is Optimal:
        assert abs(found.cost - cost) <= margin + found.error


@pytest.mark.parametrize("limit", [20, 20 - 1e-7])  # the second keeps the axis of G_last
def test_a_limit_that_never_binds_gives_the_papers_optimum(limit):
    free = solve("Tradeoff-v0", ramp_limit=limit, tolerance=0.01)
    assert abs(free.cost - 4.3968) <= free.error + 1e-4


@pytest.mark.filterwarnings("ignore:The solver has not converged")
@pytest.mark.parametrize("limit", [20, 20 - 1e-7])
@pytest.mark.parametrize(("values", "capacity"), [([-29, 2, 7], 100), ([-31, 0, 3, 19, 15], 35)])
def test_it_gives_the_same_optimum_under_a_law_of_few_values(values, capacity, limit):
    system = {"source": Empirical(values), "storage_capacity": capacity}
    free, limited = solve("Tradeoff-v0", **system), solve("Tradeoff-v0", ramp_limit=limit, **system)
    assert abs(limited.cost - free.cost) <= limited.error + free.error


def test_the_regret_map_sums_to_the_excess_cost():
    result = evaluate(Refill(), "Ramping-v0", **SMALL)
    regret = regret_map(Refill(), "Ramping-v0", **SMALL).regret
    assert regret.sum() == pytest.approx(result.cost - result.reference_cost, rel=0.01)
    assert regret.min() > -1e-6


def test_nothing_is_proven_and_sizing_refuses_by_name():
    assert reference_kind(problem_of("Ramping-v0", loss_weight=0)) == "computed"
    with pytest.raises(ValueError, match="ramp_limit"):
        least_storage("Ramping-v0", max_loss=0.01)
