import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from storage_baselines import TwoThreshold, evaluate, solve
from storage_baselines.solving.cells import cells_of
from storage_baselines.solving.greedy import Search, best_moves
from storage_baselines.solving.grid import grid_of
from storage_baselines.solving.interpolation import DOWN, LINEAR, UP, Grid
from storage_baselines.solving.reference import search
from storage_baselines.solving.thresholds import threshold_cost, threshold_run
from storage_baselines.theory import LaplaceSystem
from storage_env import physics
from storage_env.arrays import on_numpy
from storage_env.problem import problem_of
from storage_env.rollout import Thresholds
from storage_env.sources import Empirical

# From a separate implementation: the least cost, half its last digit, and the cost of no storage.
FIGURES = {
    "Generation-v0": (3.090855, 5e-7, 6.99492),
    "Reliability-v0": (0.0013153, 5e-8, 0.119703),
    "RateLimited-v0": (3.85275, 5e-6, 6.99492),
    "Tradeoff-v0": (4.3968, 5e-5, 17.2907),
    "RareEvents-v0": (3.7834, 5e-5, 12.3907),
    "DailyCycle-v0": (5.364, 5e-4, 58.355),
}


@pytest.mark.parametrize("name", FIGURES)
def test_the_solver_and_the_scorer_match_the_known_figures(name):
    cost, rounding, without = FIGURES[name]
    solution = solve(name)
    assert solution.converged
    assert solution.cost == pytest.approx(cost, rel=2e-4)
    assert abs(solution.cost - cost) <= solution.error + rounding
    assert solution.error < 1e-3 * cost
    assert solution.no_storage_cost == pytest.approx(without, rel=1e-5)
    if solution.kind == "proven":  # the search, which knows no theorem, agrees
        assert search(problem_of(name), 2e-4, 600)[0].cost == pytest.approx(cost, rel=2e-4)
    # As a plain function, so that it goes through observations and actions.
    result = evaluate(lambda observation: solution.policy.predict(observation)[0], name)
    low, high = result.cost_interval
    assert result.cost == pytest.approx(cost, rel=2e-4)
    assert low - rounding <= cost <= high + rounding
    assert (high - low) / 2 < 1e-3 * cost


@pytest.mark.parametrize(
    ("name", "pair"), [("Tradeoff-v0", (30.5, 57.3)), ("RareEvents-v0", (14.9, 39.3))]
)
def test_thresholds_are_optimal_under_iid_errors(name, pair):
    solution = solve(name)
    assert solution.kind == "computed"
    assert (solution.charge_threshold, solution.discharge_threshold) == pytest.approx(
        pair, abs=0.15
    )
    assert solution.threshold_gap < 1e-5


def test_fixed_thresholds_lose_on_the_daily_cycle_whose_value_is_not_convex():
    solution = solve("DailyCycle-v0")
    assert solution.threshold_cost == pytest.approx(7.0, abs=0.05)
    grid, values = solution.value_function
    assert np.diff(np.diff(values) / np.diff(grid)).min() < -1e-3


@pytest.mark.parametrize(
    ("alpha", "smax", "gmax"),
    list(itertools.product([0.3, 0.8, 1], [0, 7, 100, 500], [0, 20, 240])),
)
@pytest.mark.filterwarnings("ignore:The solver has not converged")  # its estimate is cautious
def test_propositions_2_and_3_over_a_sweep(alpha, smax, gmax):
    system = {"round_trip_efficiency": alpha, "storage_capacity": smax, "generation_capacity": gmax}
    closed, problem = LaplaceSystem(**system), problem_of("Generation-v0", **system)
    for found in (search(problem, 2e-4, 2100)[0], solve(problem)):
        assert found.cost == pytest.approx(closed.generation(), rel=1e-4, abs=0)
        assert abs(found.cost - closed.generation()) <= found.error
    result = evaluate("min-generation", problem)
    assert result.generation == pytest.approx(closed.generation(), rel=1e-4, abs=0)
    assert result.loss_of_load_probability == pytest.approx(closed.loss_of_load(), rel=1e-4, abs=0)


def test_the_chain_has_the_stationary_law_of_proposition_3():
    problem = problem_of("Generation-v0")
    grid = grid_of(problem, 16)
    (shares,) = threshold_run(problem, Thresholds(0, 0), grid).run.distribution
    expected = LaplaceSystem().storage_cdf((grid.levels[1:] + grid.levels[:-1]) / 2)
    np.testing.assert_allclose(shares.cumsum()[:-1], expected, rtol=1e-4)


@pytest.mark.parametrize(("smax", "gmax"), [(100, 160), (100, 20), (400, 300)])
def test_tiny_loss_probabilities_keep_their_digits(smax, gmax):
    system = {"storage_capacity": smax, "generation_capacity": gmax}
    lower, upper = LaplaceSystem(**system).least_loss_bounds()
    found = threshold_cost(problem_of("Reliability-v0", **system), Thresholds(0, smax))
    assert found.cost == pytest.approx(upper, rel=1e-4, abs=0)
    assert abs(found.cost - upper) <= found.error
    best = solve("Reliability-v0", **system)
    assert lower - best.error <= best.cost <= upper + best.error


def test_a_scipy_law_agrees_with_the_built_in_one():
    found = solve("Tradeoff-v0", source=stats.laplace(0, 13.99))
    assert found.cost == pytest.approx(4.3968, rel=2e-5)


def test_a_small_sample_matches_a_linear_program_on_its_lattice():
    nets, levels = [-30, -20, -10, 0, 10, 30], range(0, 60, 10)
    # Maximise g subject to g + V(s) ≤ mean Q(s, Δ) and Q(s, Δ) ≤ cost + V(s') for each feasible s'.
    size, rows, bounds = 1 + 6 + 36, [], []
    for i, s in enumerate(levels):
        row = np.zeros(size)
        row[[0, 1 + i]], row[7 + 6 * i : 13 + 6 * i] = 1, -1 / 6
        rows.append(row)
        bounds.append(0)
        for (j, net), (k, after) in itertools.product(enumerate(nets), enumerate(levels)):
            if after <= max(s + net + 10, 0):
                row = np.zeros(size)
                row[7 + 6 * i + j], row[1 + k] = 1, -1
                rows.append(row)
                bounds.append(min(max(after - s - net, 0), 10) + 40 * (s + net + 10 < 0))
    expected = -optimize.linprog(-np.eye(size)[0], rows, bounds, bounds=(None, None)).fun
    system = {"storage_capacity": 50, "generation_capacity": 10, "round_trip_efficiency": 1}
    found = solve("Tradeoff-v0", source=Empirical(nets), loss_weight=40, **system)
    assert found.cost == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("falling", [False, True])
@pytest.mark.parametrize("limit", [math.inf, 15])
def test_the_search_finds_the_best_level_of_a_rugged_value_function(limit, falling):
    generator = np.random.default_rng(0)
    system = problem_of("Tradeoff-v0", charge_limit=limit, discharge_limit=limit).system
    grid, value = np.linspace(0, 100, 51), generator.normal(0, 10, 51)
    if falling:
        value = -np.cumsum(np.abs(value)) / 4
    storage, net = generator.uniform(0, 100, 150), generator.normal(0, 30, 150)
    search = Search(system, physics.Reach(True, False), Grid(grid, np.zeros(1)))
    known = value[None, None], np.ones((len(physics.Prices()), 1)), np.zeros(150, np.int32)
    levels, _ = best_moves(search, *known, storage, 0 * net, net)
    for s, d, best in zip(storage, net, levels, strict=True):
        low, high = physics.level(system, s, -math.inf), physics.level(system, s, d + 20)
        tried = [best, *np.linspace(low, high, 200), *grid[(grid > low) & (grid < high)]]
        generation = [physics.settle(system, s, d, x, 0, 20).generation for x in tried]
        totals = np.interp(tried, grid, value) + generation
        assert low <= best <= high
        assert totals[0] <= totals.min() + 1e-9


@pytest.mark.parametrize("rounding", [LINEAR, DOWN, UP])
def test_the_search_gives_each_state_its_own_table_and_price(rounding):
    generator = np.random.default_rng(0)
    system, grid = problem_of("Tradeoff-v0").system, np.linspace(0, 100, 51)
    values, buy = generator.normal(0, 10, (3, 51)), np.array([1.0, 3.0, -2.0])
    branch = np.repeat(np.int32([0, 2, 1, 0]), [300, 1, 128, 171])  # runs of all lengths
    storage, net = generator.uniform(0, 100, 600), generator.normal(0, 30, 600)
    search = Search(system, physics.Reach(True, False), Grid(grid, np.zeros(1), rounding))
    known = values[:, None].copy(), np.array([buy, 0 * buy]), branch
    levels, _ = best_moves(search, *known, storage, 0 * net, net)
    for own, s, d, best in zip(branch, storage, net, levels, strict=True):
        high = physics.level(system, s, d + 20)
        tried = np.r_[best, np.linspace(0, high, 200), grid[grid < high], grid[grid < high] + 1e-7]
        places = {LINEAR: tried / 2, DOWN: (tried + 1e-10) // 2, UP: -((1e-10 - tried) // 2)}
        totals = np.interp(places[rounding], np.arange(51), values[own])
        totals += buy[own] * on_numpy.settle(system, s, d, tried, 0, 20).generation
        assert 0 <= best <= high + physics.ROUNDING
        assert totals[0] <= totals.min() + 1e-6


@pytest.mark.parametrize("limits", [(15, 15), (7, 200), (200, 7), (0, 0)])
def test_cells_give_the_exact_mean_move_under_rate_limits(limits):
    problem = problem_of("Tradeoff-v0", charge_limit=limits[0], discharge_limit=limits[1])
    grid = grid_of(problem, 8)
    (cells,) = cells_of(problem, grid, 1)
    levels = on_numpy.level(problem.system, cells.states.storage, cells.states.net)
    nets = stats.laplace(0, 13.99).ppf((np.arange(100_000) + 0.5) / 100_000)
    expected = [on_numpy.level(problem.system, s, nets).mean() for s in grid.levels]
    assert np.bincount(cells.point, cells.probability * levels) == pytest.approx(expected, abs=1e-5)


def test_what_is_proven():
    def kind(**overrides):
        return solve("Tradeoff-v0", tolerance=0.01, **overrides).kind

    assert kind(generation_capacity=math.inf) == kind(source=stats.uniform(-20, 40)) == "proven"
    assert kind(source=stats.uniform(-21, 40)) == kind(generation_capacity=300) == "computed"


def test_it_says_when_it_has_not_converged():
    with pytest.warns(UserWarning, match="not converged"):
        assert not solve("Tradeoff-v0", tolerance=1e-9, max_levels=70).converged


def test_a_grid_too_large_is_refused():
    with pytest.raises(ValueError, match=r"would not fit .* at most 2100"):
        solve("Tradeoff-v0", max_levels=10**6)


def test_a_series_is_solved_as_iid_draws(real_data):
    solution = solve("WindTradeoff-v0")
    agent = TwoThreshold("WindTradeoff-v0", solution.charge_threshold, solution.discharge_threshold)
    assert solution.resampled
    assert solution.replayed_cost == pytest.approx(evaluate(agent, "WindTradeoff-v0").cost)
