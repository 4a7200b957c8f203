import math

import numpy as np
import pytest

from storage_baselines import sizing, solve
from storage_baselines.sizing.budget import safest
from storage_baselines.sizing.meter import meter_of
from storage_baselines.theory import LaplaceSystem
from storage_env.rollout import Thresholds, rollout
from storage_env.sources import Replay


def test_the_capacity_curve_follows_the_closed_forms():
    for row in sizing.capacity_curve("Generation-v0").query("storage_capacity < 300").itertuples():
        theory = LaplaceSystem(storage_capacity=row.storage_capacity)
        assert row.least_generation == pytest.approx(theory.generation(), rel=1e-5)
        assert row.loss_at_least_generation == pytest.approx(theory.loss_of_load(), rel=1e-4)
        assert row.least_loss == pytest.approx(theory.least_loss_bounds()[0], rel=1e-3)


def test_the_rate_curve_runs_from_no_storage_to_no_limits():
    lossless = sizing.rate_curve("Generation-v0", [0.2], round_trip_efficiency=1).iloc[0]
    assert (lossless.charge_limit, lossless.discharge_limit) == (20, 20)
    curve = sizing.rate_curve("Generation-v0", [0, 0.2, 1])
    assert curve.charge_limit[1] == pytest.approx(20 / math.sqrt(0.6))
    assert curve.discharge_limit[1] == pytest.approx(20 * math.sqrt(0.6))
    assert curve.least_generation[[0, 2]].tolist() == pytest.approx([6.99492, 3.090855], rel=1e-5)
    # Storage is nearly always full, so Dmax alone sets the loss of load.
    edge = 160 + curve.discharge_limit[1]
    assert curve.least_loss[1] == pytest.approx(math.exp(-edge / 13.99) / 2, rel=1e-3)


@pytest.mark.parametrize("weight", [30, 100])
def test_the_safest_pair_for_a_budget_is_the_optimum_of_policy_iteration(weight):
    optimum = solve("Tradeoff-v0", loss_weight=weight)
    _, means = safest(meter_of("Tradeoff-v0"), optimum.generation)
    assert means.generation + weight * means.loss == pytest.approx(optimum.cost, rel=1e-4)


def test_the_frontier_joins_the_two_theorems():
    curve = sizing.frontier("Tradeoff-v0", points=4)
    assert curve.iloc[0, :2].tolist() == [0, 0]
    assert curve.iloc[3, :2].tolist() == [100, 100]
    assert curve.loss_of_load_probability[3] == pytest.approx(0.0013153, rel=1e-3)
    assert curve.generation.is_monotonic_increasing
    run = rollout("Tradeoff-v0", Thresholds(*curve.iloc[1, :2]), slots=2 * 10**6)
    assert run.generation == pytest.approx(curve.generation[1], rel=0.01)
    assert run.loss_of_load_probability == pytest.approx(
        curve.loss_of_load_probability[1], rel=0.02
    )


def test_with_no_storage_the_frontier_is_one_point():
    assert len(sizing.frontier("Tradeoff-v0", storage_capacity=0)) == 1


def test_storage_replaces_generation_capacity_at_the_discharge_efficiency():
    curve = sizing.generation_capacity_curve("Generation-v0", [0, 140, 160], max_loss=1e-7)
    assert np.isnan(curve.storage_capacity[0])
    slope = (curve.storage_capacity[1] - curve.storage_capacity[2]) / 20
    assert slope == pytest.approx(1 / math.sqrt(0.6), rel=1e-3)


def test_a_series_is_used_whole_unless_a_split_is_named():
    source = Replay([-1, -1, -7], test_start=2)
    for overrides, mean in (({}, 3), ({"split": "train"}, 1), ({"split": "test"}, 7)):
        curve = sizing.capacity_curve("SingleBus-v0", [0], source=source, **overrides)
        assert curve.least_generation[0] == mean


def test_the_initial_storage_is_cut_to_each_capacity():
    system = {"source": [-50], "initial_storage": 30, "round_trip_efficiency": 1}
    curve = sizing.capacity_curve("SingleBus-v0", [10, 100], **system)
    assert curve.least_generation.tolist() == [40, 20]


@pytest.mark.parametrize("capacities", [[], [-1], [math.inf], 5])
def test_bad_capacities(capacities):
    with pytest.raises(ValueError, match="capacities must be"):
        sizing.capacity_curve("Generation-v0", capacities)
