"""Laws of a few values and vast stores, where float32 and grids can change a cost."""

import numpy as np
import pytest

from storage_baselines import Optimal, TwoThreshold, evaluate, solve
from storage_baselines.sizing import least_storage
from storage_env.problem import problem_of
from storage_env.sources import Empirical

VALUES, WEIGHTS = [-30, -20, -10, 0, 10, 20, 30], [1, 2, 4, 6, 4, 2, 1]
DICE = {"source": Empirical(VALUES, WEIGHTS), "round_trip_efficiency": 1}
ODD = {"source": Empirical([-23.7, -9, 2.2, 17]), "storage_capacity": 41.3}


def on_whole_numbers():
    """The optimum of DICE on Tradeoff-v0, by value iteration over the levels 0, 10, ..., 100."""
    values = dict.fromkeys(range(0, 101, 10), 0.0)
    for _ in range(5000):
        new = dict.fromkeys(values, 0.0)
        for level in values:
            for net, weight in zip(VALUES, WEIGHTS, strict=True):
                moves = [
                    max(after - level - net, 0) + values[after]
                    for after in values
                    if after - level - net <= 20
                ]
                least = min(moves, default=20 + 100 + values[0])
                new[level] += least * weight / sum(WEIGHTS)
        gain, values = new[0] - values[0], {key: each - new[0] for key, each in new.items()}
    return float(gain)


def test_the_optimum_of_round_numbers_is_that_of_a_small_table():
    found = solve("Tradeoff-v0", **DICE)
    assert abs(found.cost - on_whole_numbers()) <= found.error < 1e-3
    assert evaluate("optimal", "Tradeoff-v0", **DICE).cost == pytest.approx(found.cost)


@pytest.mark.parametrize("action", ["power", "target"])
@pytest.mark.parametrize("system", [DICE, ODD, DICE | {"loss_weight": 1, "generation_weight": 0}])
@pytest.mark.parametrize("agent", [Optimal, lambda env: TwoThreshold(env, 10, 30)])
def test_the_baselines_earn_their_scores_in_the_loop(plain_loop, agent, system, action):
    system = system | {"action": action}
    cost, margin = plain_loop(agent, "Tradeoff-v0", slots=2000, **system)["cost"]
    result = evaluate(agent(problem_of("Tradeoff-v0", **system)), "Tradeoff-v0", **system)
    assert result.method == "exact"
    assert abs(result.cost - cost) <= margin + np.ptp(result.cost_interval) / 2 + 1e-5


def test_any_other_agent_is_simulated(plain_loop):
    class Agent:
        def predict(self, seen):
            return 0.1 * np.round(seen[..., 1:2]), None

    result = evaluate(Agent(), "Tradeoff-v0", **DICE)
    cost, margin = plain_loop(lambda _: Agent(), "Tradeoff-v0", **DICE)["cost"]
    assert "few values" in result.simulated_because
    assert result.cost == pytest.approx(cost, abs=margin + np.ptp(result.cost_interval))


def test_the_least_storage_meets_its_goal_in_the_loop(plain_loop):
    system = {"source": Empirical([-9, 2, 7]), "generation_capacity": 5}
    answer = least_storage("Reliability-v0", max_loss=0.01, **system)

    def loss(capacity):
        overrides = system | {"storage_capacity": capacity}
        return plain_loop(Optimal, "Reliability-v0", slots=4000, **overrides)["loss_of_load"]

    enough, margin = loss(answer.storage_capacity)
    assert enough <= 0.01 + margin
    assert loss(0.9 * answer.storage_capacity)[0] > 0.01


def test_a_store_too_large_to_steer_is_refused():
    with pytest.raises(ValueError, match="float32"):
        evaluate("optimal", "Tradeoff-v0", storage_capacity=1e9)
