import math

import numpy as np
import pytest
from scipy import optimize

from storage_baselines import sizing
from storage_baselines.solving.thresholds import rough_run
from storage_baselines.theory import LaplaceSystem
from storage_env.problem import problem_of
from storage_env.rollout import Thresholds, rollout
from storage_env.sources import Laplace

SCALE = 13.99
LOSSLESS = {"round_trip_efficiency": 1, "generation_capacity": 10, "slot_hours": 0.5}
short_series = pytest.mark.filterwarnings("ignore:A series of")


@pytest.mark.parametrize(("efficiency", "expected"), [(0.6, 51.77), (0.8, 73.55)])
def test_four_fifths_of_the_saving_needs_the_storage_of_proposition_2(efficiency, expected):
    goal = SCALE / 2 * (1 - math.exp(-160 / SCALE)) * (1 - 0.8 * efficiency)
    found = sizing.least_storage(
        "Generation-v0", max_generation=goal, round_trip_efficiency=efficiency
    )
    assert found.storage_capacity == pytest.approx(expected, abs=0.005)
    assert found.storage_mwh == pytest.approx(expected / 6, abs=0.001)
    assert (found.charge_threshold, found.discharge_threshold) == (0, 0)


@pytest.mark.parametrize("goal", [1e-7, 1e-20])
def test_a_goal_for_loss_alone_lies_between_the_bounds_of_proposition_5(goal):
    found = sizing.least_storage("Generation-v0", max_loss=goal)
    lower, upper = LaplaceSystem(storage_capacity=found.storage_capacity).least_loss_bounds()
    assert lower <= goal <= upper * 1.001
    assert found.charge_threshold == found.storage_capacity


def test_both_goals_agree_with_a_general_optimiser():
    generation, loss = 3.5, 5e-3

    def slack(point):
        capacity, charge, discharge = point
        problem = problem_of("Tradeoff-v0", storage_capacity=capacity)
        flows = rough_run(problem, Thresholds(charge, discharge)).flows
        return np.log([generation, loss]) - np.log([flows.generation, flows.lost])

    other = optimize.minimize(
        lambda point: point[0],
        [120, 30, 55],
        constraints={"type": "ineq", "fun": slack},
        method="COBYLA",
        options={"rhobeg": 5, "tol": 1e-3},
    )
    found = sizing.least_storage("Tradeoff-v0", max_generation=generation, max_loss=loss)
    assert found.storage_capacity == pytest.approx(other.fun, rel=1e-3)
    assert found.generation <= generation
    assert found.loss_of_load_probability <= loss


def test_goals_that_need_no_storage():
    found = sizing.least_storage("Generation-v0", max_generation=7, max_loss=1e-5)
    assert (found.feasible, found.storage_capacity) == (True, 0)


@pytest.mark.parametrize(
    ("overrides", "floor"),
    [
        ({"generation_capacity": math.inf}, 0.4 * SCALE / 2),  # Proposition 1
        ({"round_trip_efficiency": 0.99}, 0.01 * SCALE / 2 * (1 - math.exp(-160 / SCALE))),
        ({"generation_capacity": 20}, 0.4 * SCALE / 2 * (1 - math.exp(-20 / SCALE))),
        # Proposition 6, with E[Δ⁻] = 5·exp(−0.1) and E[Δ⁺] one more.
        ({"source": Laplace(10, 1), "generation_capacity": math.inf}, 2 * math.exp(-0.1) - 0.6),
        # Storage is never empty, so only deficits beyond Dmax are generated.
        ({"source": Laplace(10, 10), "discharge_limit": 5}, 5 * (math.exp(-1.5) - math.exp(-17.5))),
    ],
)
def test_a_goal_under_the_floor_is_refused_with_the_floor(overrides, floor):
    found = sizing.least_storage("Generation-v0", max_generation=0.99 * floor, **overrides)
    assert (found.feasible, found.storage_capacity) == (False, None)
    assert found.generation_floor == pytest.approx(floor, rel=1e-5)
    assert "No amount of storage" in found.notes[0]


def test_the_floor_under_rate_limits_is_that_of_a_long_run_with_a_vast_store():
    system = {"generation_capacity": 20, "charge_limit": 8, "discharge_limit": 15}
    found = sizing.least_storage("Generation-v0", max_generation=1, **system)
    run = rollout("Generation-v0", Thresholds(0, 0), slots=4 * 10**6, storage_mwh=1e9, **system)
    assert found.generation_floor == pytest.approx(run.generation, rel=3e-3)


@pytest.mark.parametrize(
    ("overrides", "floor"),
    [({"discharge_limit": 20}, math.exp(-180 / SCALE) / 2), ({"generation_capacity": 0}, 0.4 / 2)],
)
def test_the_floor_of_loss_of_load(overrides, floor):
    found = sizing.least_storage("Generation-v0", max_loss=floor / 2, **overrides)
    assert not found.feasible
    assert found.loss_floor == pytest.approx(floor, rel=1e-4)


def test_goals_that_fail_only_together():
    found = sizing.least_storage("Tradeoff-v0", max_generation=2.3, max_loss=1e-3)
    assert not found.feasible
    assert found.generation_floor < 2.3
    assert found.loss_floor == 0
    # What Proposition 1 leaves and is not generated is shed, one scale of the law at each loss.
    assert found.joint_loss_floor == pytest.approx((0.4 * SCALE / 2 - 2.3) / SCALE, rel=1e-4)
    assert "both goals" in found.notes[0]


def test_no_store_rules_out_loss_under_an_unbounded_law():
    found = sizing.least_storage("Generation-v0", max_loss=0)
    assert not found.feasible
    assert "never reached" in found.notes[0]


@short_series
@pytest.mark.parametrize(
    ("goals", "capacity"),
    [
        ({"max_loss": 0}, 15),  # the last deficit less Gmax
        ({"max_generation": 5}, 5),  # storage meets the first deficit, and 10 MW each of the rest
        ({"max_generation": 5, "max_loss": 0}, 20),  # 15 held back, and 5 more to save generation
    ],
)
def test_a_series_worked_by_hand(goals, capacity):
    found = sizing.least_storage("SingleBus-v0", source=[50, -5, -10, -25], **goals, **LOSSLESS)
    assert found.method == "replayed"
    assert found.storage_capacity == pytest.approx(capacity, abs=1e-3)
    assert found.storage_mwh == pytest.approx(capacity / 2, abs=1e-3)


def test_on_a_series_no_pair_on_a_grid_does_with_less():
    series = np.random.default_rng(1).laplace(0, SCALE, 3000)
    problem = problem_of("Tradeoff-v0", source=series)
    found = sizing.least_storage(problem, max_generation=3.8, max_loss=0.02)

    def meets(capacity, charge, discharge):
        run = rollout(problem, Thresholds(charge, discharge), storage_capacity=capacity)
        return run.generation <= 3.8 + 1e-12 and run.loss_of_load_probability <= 0.02

    assert meets(found.storage_capacity, found.charge_threshold, found.discharge_threshold)
    levels = np.linspace(0, 0.98 * found.storage_capacity, 50)
    assert not any(meets(levels[-1], low, high) for low in levels for high in levels[levels >= low])


def test_a_short_series_is_called_short_and_its_fitted_tail_finds_the_law():
    problem = problem_of("Generation-v0", source=np.random.default_rng(0).laplace(0, SCALE, 50_000))
    with pytest.warns(UserWarning, match="too short.*fitted-tail"):
        assert sizing.least_storage(problem, max_loss=1e-7).series_too_short
    fitted = sizing.least_storage(problem, max_loss=1e-7, fitted_tail=True)
    always_full = (SCALE * math.log(0.5 / 1e-7) - 160) / math.sqrt(0.6)
    assert not fitted.series_too_short
    assert fitted.storage_capacity == pytest.approx(always_full, rel=0.03)


def test_a_fitted_tail_that_the_series_contradicts_is_doubted():
    series = np.random.default_rng(0).laplace(0, SCALE, 5000)
    series[100::1000] = -500
    with pytest.warns(UserWarning, match="loses load in 5 slots"):
        sizing.least_storage("Generation-v0", max_loss=2e-6, fitted_tail=True, source=series)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({}, "Give a goal"),
        ({"max_loss": 2}, r"max_loss must be a number in \[0, 1\]"),
        ({"max_generation": math.nan}, "max_generation must be"),
        ({"max_loss": 0.1, "fitted_tail": True}, "known distribution"),
        ({"max_loss": 0.1, "fitted_tail": True, "source": [1, 1]}, "never varies"),
    ],
)
def test_mistakes(arguments, message):
    with pytest.raises(ValueError, match=message):
        sizing.least_storage("Generation-v0", **arguments)


def test_the_floor_of_a_daily_cycle_splits_generation_from_loss_as_a_long_run_does():
    def floor_and_run(gmax):
        system = {"task": "DailyCycle-v0", "generation_capacity": gmax}
        floor = sizing.least_storage(max_generation=0.1, **system).generation_floor
        run = rollout(policy=Thresholds(0, 0), slots=10**8, storage_capacity=1e6, **system)
        return floor, run.generation

    # Both runs draw the same Δ, so most of their noise cancels in the ratio.
    (floor, run), (unlimited_floor, unlimited_run) = floor_and_run(20), floor_and_run(math.inf)
    assert floor / unlimited_floor == pytest.approx(run / unlimited_run, rel=4e-4)
