import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from storage_baselines import evaluate, regret_map
from storage_env.rollout import Thresholds, rollout


def hindsight_cost(nets, agent, **system):
    """An agent's cost less its regret. Where a theorem applies, `evaluate` has no such bound."""
    cost = evaluate(agent, "SingleBus-v0", source=nets, **system).cost
    return cost - regret_map(agent, "SingleBus-v0", source=nets, **system).regret.sum()


def mixed_integer_optimum(nets, system):
    """The paper's program over G, C, D, S' and a flag for each slot in which load is lost."""
    smax, gmax = system["storage_capacity"], system["generation_capacity"]
    ec, ed = system["charge_efficiency"], system["discharge_efficiency"]
    cmax, dmax = system["charge_limit"], system["discharge_limit"]
    n = len(nets)
    one, zero = np.eye(n), np.zeros((n, n))
    first = system["initial_storage"] * one[0]
    constraints = [
        LinearConstraint(
            np.hstack([zero, -ec * one, one / ed, one - np.eye(n, k=-1), zero]), first, first
        ),
        LinearConstraint(np.hstack([one, -one, one, zero, np.diag(np.abs(nets))]), -nets),
        # A slot that loses load has G = Gmax and C = 0 ...
        LinearConstraint(np.hstack([one, zero, zero, zero, -gmax * one]), 0),
        LinearConstraint(np.hstack([zero, one, zero, zero, 1e3 * one]), ub=1e3),
    ]
    # ... and either empties the store or discharges at Dmax, as a sixth flag chooses.
    constraints = [LinearConstraint(np.hstack([c.A, zero]), c.lb, c.ub) for c in constraints] + [
        LinearConstraint(np.hstack([zero, zero, zero, one, smax * one, -smax * one]), ub=smax),
        LinearConstraint(np.hstack([zero, zero, one, zero, zero, -min(dmax, 1e3) * one]), 0),
    ]
    upper = np.repeat([gmax, cmax, dmax, smax, 1, 1], n).astype(float)
    upper[4 * n : 5 * n] = nets < -gmax
    result = milp(
        np.repeat([system["generation_weight"], 0, 0, 0, system["loss_weight"], 0], n),
        constraints=constraints,
        integrality=np.repeat([0, 0, 0, 0, 1, 1], n),
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 0},
    )
    return result.fun / n


@pytest.mark.parametrize("seed", range(40))
def test_it_equals_a_mixed_integer_program(seed):
    generator = np.random.default_rng(seed)
    options = {
        "storage_capacity": [0, 30, 100, 100],
        "generation_capacity": [0, 8, 20, 20],
        "charge_efficiency": [0.7, 1],
        "discharge_efficiency": [0.6, 0.9],
        "charge_limit": [math.inf, math.inf, 10, 25],
        "discharge_limit": [math.inf, math.inf, 10, 25],
        "loss_weight": [3, 30, 300],
    }
    system = {name: float(generator.choice(each)) for name, each in options.items()}
    nets, start = generator.laplace(-2, 20, 40), generator.uniform(0, system["storage_capacity"])
    system |= {"generation_weight": 1.0, "initial_storage": start}
    result = evaluate("min-generation", "SingleBus-v0", source=nets, **system)
    assert result.reference_kind == "lower-bound"
    assert result.reference_cost == pytest.approx(mixed_integer_optimum(nets, system), rel=1e-5)


@pytest.mark.parametrize("gmax", [20, math.inf])
def test_it_equals_the_theorems_where_one_weight_is_zero(gmax):
    nets = np.random.default_rng(0).laplace(0, 14, 20_000)
    system = {"generation_capacity": gmax, "charge_efficiency": 0.8, "discharge_efficiency": 0.7}
    system |= {"charge_limit": 30, "discharge_limit": 25}
    for weight, level, other in ((1, 0, "min-loss-of-load"), (0, 100, "min-generation")):
        system |= {"generation_weight": weight, "loss_weight": 1 - weight}
        expected = rollout("SingleBus-v0", Thresholds(level, level), nets, **system).cost
        assert hindsight_cost(nets, other, **system) == pytest.approx(expected, rel=1e-9)
