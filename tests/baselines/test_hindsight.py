import math

import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from storage_baselines.solving.hindsight import hindsight_cost
from storage_env.physics import System
from storage_env.rollout import Thresholds, rollout


def mixed_integer_optimum(system, nets, start):
    """The paper's program over G, C, D, S' and a flag for each slot in which load is lost."""
    smax, gmax, ec, ed, cmax, dmax, generation_weight, loss_weight, _ = system
    n = len(nets)
    one, zero = np.eye(n), np.zeros((n, n))
    first = start * one[0]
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
        np.repeat([generation_weight, 0, 0, 0, loss_weight, 0], n),
        constraints=constraints,
        integrality=np.repeat([0, 0, 0, 0, 1, 1], n),
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 0},
    )
    return result.fun / n


@pytest.mark.parametrize("seed", range(40))
def test_it_equals_a_mixed_integer_program(seed):
    generator = np.random.default_rng(seed)
    pick = generator.choice
    system = System(
        *(
            float(pick(options))
            for options in ([0, 30, 100, 100], [0, 8, 20, 20], [0.7, 1], [0.6, 0.9])
        ),
        *(float(pick([math.inf, math.inf, 10, 25])) for _ in range(2)),
        1.0,
        float(pick([3, 30, 300])),
    )
    nets, start = generator.laplace(-2, 20, 40), generator.uniform(0, system.storage_capacity)
    expected = mixed_integer_optimum(system, nets, start)
    assert hindsight_cost(system, nets, start) == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("gmax", [20, math.inf])
def test_it_equals_the_theorems_where_one_weight_is_zero(gmax):
    nets = np.random.default_rng(0).laplace(0, 14, 20_000)
    for weights, level in (((1.0, 0.0), 0), ((0.0, 1.0), 100)):
        system = System(100.0, float(gmax), 0.8, 0.7, 30.0, 25.0, *weights)
        expected = rollout("SingleBus-v0", Thresholds(level, level), nets, **system._asdict()).cost
        assert hindsight_cost(system, nets, 0.0) == pytest.approx(expected, rel=1e-9)
