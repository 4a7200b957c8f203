"""Grading `dynamic-programming`: one slot, value iteration, and the thresholds it shows."""

from collections.abc import Iterator

import numpy as np

from storage_agents.course.assignment import Assignment, Attempt, Check, Finding, Part
from storage_agents.course.assignments.feedback import agreement, worst_region
from storage_agents.course.running.process import Fault, Limits
from storage_baselines import Optimal, evaluate, solve
from storage_baselines.solving.reference import ValueFunction
from storage_env import dynamics
from storage_env.checks import Floats

_CASES = 400
_MOST_LEVELS = 2001


def _states(attempt: Attempt) -> tuple[Floats, Floats, Floats]:
    """S, Δ spread over every regime, and the range of S' in each state."""
    system, generator = attempt.problem.system, attempt.generator("states")
    capacity = system.storage_capacity
    storage = generator.uniform(0, capacity, _CASES)
    net = generator.uniform(-0.8, 0.4, _CASES) * capacity * system.discharge_efficiency
    powers = (net, net + system.generation_capacity)
    ends = [dynamics.requested_levels(attempt.problem, storage, power) for power in powers]
    return storage, net, np.array(ends).T


def _reach(attempt: Attempt) -> Iterator[Finding]:
    storage, net, right = _states(attempt)
    given = attempt.start().map("reach", storage, net, outputs=2)
    capacity = attempt.problem.storage_capacity
    tolerance = 1e-4 * capacity
    empties, fills = right[:, 0] < tolerance, right[:, 1] > capacity - tolerance
    cases = np.select(
        [empties, fills],
        ["the store can empty", "the store can fill"],
        "the store can neither empty nor fill",
    )
    yield agreement("reach", (storage, net), given, right, tolerance, cases=cases)


def _slot_cost(attempt: Attempt) -> Iterator[Finding]:
    problem, (storage, net, ends) = attempt.problem, _states(attempt)
    levels = attempt.generator("levels").uniform(ends[:, 0], ends[:, 1], _CASES)
    flows = dynamics.settle(problem, storage, 0.0, net, levels)
    given = attempt.start().map("slot_cost", storage, net, levels)
    tolerance = 1e-4 * problem.storage_capacity * problem.dearest_rate
    cases = np.select(
        [np.asarray(flows.lost) > 0, np.asarray(flows.generation) < 1e-9, levels > storage],
        ["load is lost", "nothing is generated", "the generator runs as the store charges"],
        "the generator runs as the store discharges",
    )
    right = problem.cost_of(flows)
    yield agreement("slot_cost", (storage, net, levels), given, right, tolerance, cases=cases)


def _value_iteration(attempt: Attempt) -> Iterator[Finding]:
    problem, capacity = attempt.problem, attempt.problem.storage_capacity
    grid, values, cost = attempt.start().call("value_iteration", dimensions=(1, 1, 0))
    if grid.shape != values.shape or not 2 <= grid.size <= _MOST_LEVELS:
        raise Fault(
            f"The grid and the values must have one length, from 2 to {_MOST_LEVELS}, not the "
            f"shapes {grid.shape} and {values.shape}."
        )
    if (np.diff(grid) <= 0).any() or not np.allclose(grid[[0, -1]] / capacity, (0, 1), atol=1e-5):
        raise Fault(f"The grid must rise from 0 to Smax, which is {capacity:g} MW.")

    best = solve(problem)
    error = abs(float(cost) / best.cost - 1)
    yield Finding(
        error,
        f"Your cost per slot is {cost:.5g} and the computed optimum is {best.cost:.5g}, "
        f"a relative error of {error:.3g}.",
        lambda: "Check reach and slot_cost first, then the cells of Δ and that V has settled.",
    )

    levels, (right,) = best.value_function.grid, best.value_function.values
    gaps = np.interp(levels, grid, values - values[-1]) - right
    worst = int(np.abs(gaps).argmax())
    error = abs(gaps[worst]) / np.ptp(right)
    yield Finding(
        error,
        f"The largest error in V(S) − V(Smax) is {error:.3g} of its range.",
        lambda: (
            f"It is at S = {levels[worst]:.3g} MW, where you have "
            f"{right[worst] + gaps[worst]:.4g} and the solver has {right[worst]:.4g}."
        ),
    )

    greedy = Optimal(problem, value=ValueFunction(grid, values[None] - values[-1]))
    result = evaluate(greedy, problem)
    assert result.gap is not None
    yield Finding(
        result.gap,
        f"Acting greedily in your V costs {result.cost:.5g} per slot, against {best.cost:.5g} "
        f"for the computed optimum: a gap of {result.gap:.3g}.",
        lambda: worst_region(greedy, problem),
    )


def _thresholds(attempt: Attempt) -> Iterator[Finding]:
    # The solver's V is handed over, so that a slip in value iteration does not cost twice.
    best, capacity = solve(attempt.problem), attempt.problem.storage_capacity
    grid = np.linspace(0, capacity, 201)
    values = np.interp(grid, best.value_function.grid, best.value_function.values[0])
    given = np.array(attempt.start().call("thresholds", grid, values, dimensions=(0, 0)))
    errors = (given - (best.charge_threshold, best.discharge_threshold)) / capacity
    worst = int(np.abs(errors).argmax())
    yield Finding(
        abs(errors[worst]),
        f"Your thresholds are {given[0]:.4g} and {given[1]:.4g} MW, and the larger error is "
        f"{abs(errors[worst]):.3g} of Smax.",
        lambda: (
            f"{('Sc', 'Sd')[worst]} is too {'high' if errors[worst] > 0 else 'low'}. How much "
            f"generation does it take to {('add', 'keep')[worst]} one MW of stored power?"
        ),
    )


_SHARE = "the share of states right, in the worst of its cases"

ASSIGNMENT = Assignment(
    name="dynamic-programming",
    summary="Run value iteration on a grid, and discover the two thresholds",
    task="Tradeoff-v0",
    handed_in="dynamic_programming.py",
    adjustable=("generation_weight", "loss_weight"),
    limits=Limits(seconds=40, wait_seconds=200),
    checks=(
        Check(_reach, (Part("reach", _SHARE, 10, 0, 1),)),
        Check(_slot_cost, (Part("slot-cost", _SHARE, 10, 0, 1),)),
        Check(
            _value_iteration,
            (
                Part("average-cost", "the relative error of g", 15, 0.25, 0.01),
                Part("values", "the largest error of V, over its range", 25, 0.4, 0.02),
                Part("policy", "the greedy policy's cost over the optimum, less 1", 20, 0.2, 0.002),
            ),
        ),
        Check(_thresholds, (Part("thresholds", "the larger error, over Smax", 20, 0.2, 0.02),)),
    ),
)
