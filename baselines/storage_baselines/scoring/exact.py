"""The long-run cost of a memoryless deterministic agent, from its Markov chain.

A grid alone would blur what many agents do: return to the same few levels, and switch actions
abruptly. So the levels that an agent dwells on, and those across which it jumps, become grid
points, and its jumps in Δ become edges of cells.
"""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from storage_baselines.scoring import paths
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.obstacles import NoExactScore, OverBudget
from storage_baselines.solving import iteration, reference, refinement, returns, rounding
from storage_baselines.solving.cells import Cells, Policy, States, cells_of
from storage_baselines.solving.chain import Stage
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.interpolation import Grid
from storage_baselines.solving.iteration import Solved
from storage_baselines.solving.refinement import Accuracy, Estimate, most_levels
from storage_baselines.solving.thresholds import threshold_cost
from storage_baselines.solving.value import Value
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.rollout import Thresholds
from storage_env.sources import Law

_TOLERANCE = 5e-4
_MOST_STATES = 24 * 200**2
_FLOAT32_BLUR = 5e-7  # as a share of Smax
_MOST_ANCHORS = 40
_MOST_PHASES = 288

Visits = tuple[States, tuple[Floats, Floats], Floats]
"""Some states, the move (S', G) made in each, and its share of all slots."""


def exact_cost(controller: Controller) -> Estimate:
    problem = controller.problem
    if isinstance(controller.compiled, Thresholds):
        return threshold_cost(problem, controller.compiled)
    if (
        rounding.has_few_values(problem)
        and not problem.ramp_binds
        and _is_the_reference(controller)
    ):
        return reference.optimal_cost(problem)
    _require_chain(controller)
    solver, accuracy = partial(_solved, controller, True), _accuracy(problem)
    return refinement.refine(problem, solver, _anchors(controller), problem.ramped, accuracy)[0]


def exact_returns(controller: Controller, discount: float, rough: bool) -> returns.Returns:
    """The agent's cost to go, on the grids of its exact cost, or if `rough` on the coarsest."""
    problem, policy = controller.problem, controller.respond
    _require_chain(controller)

    def chain(grid: Grid, _: Value | None) -> tuple[Policy, list[Stage]]:
        grid = grid._replace(snap=_FLOAT32_BLUR)
        cells = _cells(controller, grid, bool(problem.levels) or not rough)
        return policy, iteration.stages_of(problem, policy, grid, cells)

    anchors = [] if rough else _anchors(controller)
    accuracy = Accuracy(1.0, 0) if rough else _accuracy(problem)
    return returns.refined(problem, discount, chain, anchors, problem.ramped, accuracy)


def _accuracy(problem: Problem) -> Accuracy:
    if problem.ramped:
        return Accuracy(refinement.RAMPED_TOLERANCE, np.inf)
    most = most_levels(problem, _MOST_STATES * (4 if problem.exogenous.chain else 1))
    return Accuracy(_TOLERANCE, most, 20 * _TOLERANCE, (OverBudget,))


def rough_cost(controller: Controller) -> Estimate:
    """The cost on one coarse grid, with no error estimate."""
    problem = controller.problem
    _require_chain(controller)
    solver = partial(_solved, controller, bool(problem.levels))
    run = refinement.rough(problem, solver, (), problem.ramped, 2 if problem.ramped else 3).run
    return Estimate(run.cost, np.inf, False, run.flows)


def _is_the_reference(controller: Controller) -> bool:
    value = getattr(controller.rule, "value", None)
    return value is not None and value is reference.value_function(controller.problem)


def _require_chain(controller: Controller) -> None:
    problem = controller.problem
    if problem.period > _MOST_PHASES:
        raise NoExactScore(f"a day of over {_MOST_PHASES} slots has too many states")
    if rounding.has_steps(problem) if problem.exogenous.chain else rounding.has_few_values(problem):
        raise NoExactScore(
            "a distribution with few values leads it to exact levels, which a grid would blur"
        )
    if rounding.is_vast(problem):
        raise NoExactScore("the store is so large that float32 rounding steers it")


def _solved(controller: Controller, jumpy: bool, grid: Grid, coarse: Value | None) -> Solved:
    grid, policy = grid._replace(snap=_FLOAT32_BLUR), controller.respond
    cells = _cells(controller, grid, jumpy)
    return iteration.evaluated(controller.problem, policy, grid, coarse, cells)


def exact_visits(controller: Controller) -> Iterator[Visits]:
    """Where the agent spends the long run."""
    problem = controller.problem
    _require_chain(controller)
    splits = 16 if problem.period == 1 else 8 if problem.period <= 24 else 3
    if problem.ramped:
        splits = max(splits // 4, 2)
    solver = partial(_solved, controller, True)
    solved = refinement.rough(problem, solver, _anchors(controller), problem.ramped, splits)
    for cells, shares in zip(
        _cells(controller, solved.grid, True), solved.run.distribution, strict=True
    ):
        yield cells.states, solved.policy(cells.states), shares[cells.point] * cells.probability


def _spread(law: Law, count: int, reach: float = 25.0) -> Floats:
    """Values of Δ out to `reach` standard deviations, closest together about the mean."""
    ends = (np.array([law.lowest, law.highest]) - law.mean) / (law.std or 1)
    low, high = np.arcsinh(np.clip(ends, -reach, reach))
    return law.mean + law.std * np.sinh(np.linspace(low, high, count))


def _cells(controller: Controller, grid: Grid, jumpy: bool) -> Iterator[Cells]:
    problem, levels = controller.problem, grid.levels
    spread = np.tile(_spread(law_of(problem), levels.size), (levels.size, 1))

    def edges(phase: int) -> Floats:
        return np.hstack([spread, _jumps_in_net(controller, levels, phase)]) if jumpy else spread

    return cells_of(problem, grid, problem.period, edges)


def _jumps(
    level_at: Callable[[Floats, Floats], Floats],
    lines: Floats,
    points: Floats,
    capacity: float,
    halvings: int,
) -> tuple[np.ndarray, Floats]:
    """The line and the place of each jump of `level_at(line, point)`, found by bisection."""
    levels = level_at(lines[:, None], points)
    widths, steps = np.diff(points), np.abs(np.diff(levels))
    slopes = np.pad(steps / np.maximum(widths, 1e-300), ((0, 0), (1, 1)), constant_values=np.inf)
    gentle = np.minimum(np.minimum(slopes[:, :-2], slopes[:, 2:]), 3.0)
    row, column = np.nonzero(steps > 2 * gentle * widths + 1e-4 * capacity)
    low, high = points[column], points[column + 1]
    at_low, at_high = levels[row, column], levels[row, column + 1]
    for _ in range(halvings if row.size else 0):
        middle = (low + high) / 2
        at_middle = level_at(lines[row], middle)
        left = np.abs(at_middle - at_low) > np.abs(at_high - at_middle)
        low, at_low = np.where(left, low, middle), np.where(left, at_low, at_middle)
        high, at_high = np.where(left, middle, high), np.where(left, at_middle, at_high)
    # A mere bend has shrunk with the interval, and a jump has not.
    jumped = np.abs(at_high - at_low) > 0.05 * steps[row, column]
    return row[jumped], ((low + high) / 2)[jumped]


def _jumps_in_net(controller: Controller, grid: Floats, phase: int) -> Floats:
    """For each level, the Δ at which the agent jumps, padded to one length."""
    law = law_of(controller.problem)
    probes = _spread(law, max(grid.size, 129), reach=12.0)
    level_at = partial(controller.level_map, slot=phase)
    row, places = _jumps(level_at, grid, probes, grid[-1], halvings=12)
    column = np.arange(row.size) - np.searchsorted(row, row)
    padded = np.full((grid.size, column.max(initial=-1) + 1), law.lowest)
    padded[row, column] = places
    return padded


def _commonest(levels: Floats, capacity: float, least: int) -> list[float]:
    """The levels that occur at least `least` times, up to float32 rounding."""
    levels = np.sort(levels)
    groups = np.split(levels, np.flatnonzero(np.diff(levels) > 2 * _FLOAT32_BLUR * capacity) + 1)
    common = sorted((group for group in groups if group.size >= least), key=len, reverse=True)
    inner = [float(group[group.size // 2]) for group in common[:_MOST_ANCHORS]]
    return [level for level in inner if _FLOAT32_BLUR < level / capacity < 1 - _FLOAT32_BLUR]


def _dwelt_on(controller: Controller) -> list[float]:
    problem, capacity = controller.problem, controller.problem.storage_capacity
    if capacity == 0:
        return []
    slots = max(96, 2 * problem.period)
    played = paths.trace(controller, *paths.sample(problem, runs=64, slots=slots, seed=0)).levels
    arrivals = played[:, 1:][np.abs(np.diff(played)) > _FLOAT32_BLUR * capacity]
    return _commonest(arrivals, capacity, least=8)


def _anchors(controller: Controller) -> list[float]:
    problem, law = controller.problem, law_of(controller.problem)
    capacity = problem.storage_capacity
    if capacity == 0 or problem.ramped or problem.exogenous.chain:
        return _dwelt_on(controller)
    nets, probes = _spread(law, 24, reach=2.5), np.linspace(0, capacity, 258)

    def level_at(hour: int, net: Floats, storage: Floats) -> Floats:
        return controller.level_map(storage, net, hour)

    places = [
        _jumps(partial(level_at, hour), nets, probes, capacity, halvings=16)[1]
        for hour in range(0, problem.period, max(4, problem.period // 6))
    ]
    walls = _commonest(np.concatenate(places), capacity, least=2)
    # A point on each side keeps interpolation from reaching across.
    sides = [wall + side * 3 * _FLOAT32_BLUR * capacity for wall in walls for side in (-1, 1)]
    return _dwelt_on(controller) + sides
