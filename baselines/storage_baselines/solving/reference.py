"""The yardsticks under a known law: no storage, and the best causal policy."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from storage_baselines.solving import iteration, refinement
from storage_baselines.solving.grid import blurs_jumps, grid_of, is_bracketed, lattice_of, law_of
from storage_baselines.solving.interpolation import UP, Grid
from storage_baselines.solving.refinement import Accuracy, Estimate, most_levels
from storage_baselines.solving.thresholds import proven_thresholds, threshold_cost, threshold_run
from storage_baselines.solving.value import Greedy, Value
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.rollout import Thresholds
from storage_env.sources import DailyCycle, Laplace

_BRACKET_TOLERANCE = 1e-7


class ValueFunction(NamedTuple):
    """V at each phase and level, less its value at full storage in the first phase.

    Under a `Markov` source, `values` has an axis for the chain's states after that of the phases.
    """

    grid: Floats
    values: Floats

    def after(self, slot: int) -> Floats:
        """V at the start of the slot that follows `slot`."""
        return self.values[(slot + 1) % len(self.values)]


class RampedValue(NamedTuple):
    """V at each phase, last output and level, up to a constant."""

    grid: Floats  # S
    outputs: Floats  # G_last
    values: Floats  # phases × outputs × levels

    def at(self, storage: Floats, last: Floats, slot: int, branch: int = 0) -> Floats:
        """V at the start of a slot, in one of the states of a `Markov` source if there is one."""
        grid = Grid(self.grid, self.outputs)
        value = Value(grid, self.values.reshape(len(self.values), -1, *grid.shape))
        return value.at(
            slot,
            np.full(storage.size, range(value.tables.shape[1])[branch], np.int32),
            storage,
            last,
        )


def reference_kind(problem: Problem) -> str:
    if proven_thresholds(problem):
        return "proven"
    return "computed" if problem.law else "lower-bound"


def no_storage_cost(problem: Problem) -> float:
    """The least cost with Smax = 0."""
    empty = replace(problem.with_constants(storage_capacity=0.0), initial_storage=0.0)
    if problem.ramped:  # there the generator is worth steering even so
        return optimal_cost(empty).cost
    return threshold_run(empty, Thresholds(0.0, 0.0), grid_of(empty, 1)).run.cost


def default_tolerance(problem: Problem) -> float:
    return refinement.RAMPED_TOLERANCE if problem.ramped else refinement.TOLERANCE


def optimal_cost(
    problem: Problem, tolerance: float | None = None, max_levels: int | None = None
) -> Estimate:
    """The cost of the theorem's policy where one applies, and of the solver's otherwise."""
    request = _request(problem, tolerance, max_levels)
    return _proven(request) if proven_thresholds(problem) else _searched(request)[0]


def value_function(
    problem: Problem, tolerance: float | None = None, max_levels: int | None = None
) -> ValueFunction | RampedValue:
    return _searched(_request(problem, tolerance, max_levels))[1]


def greedy_in(problem: Problem, value: ValueFunction | RampedValue) -> Greedy:
    """The policy that a value function gives."""
    grid = Grid(np.array(value.grid, float), getattr(value, "outputs", np.zeros(1)))
    if is_bracketed(problem):
        grid = lattice_of(problem, problem.period, most=1)[0]._replace(levels=grid.levels)
    tables = np.array(value.values, float).reshape(len(value.values), -1, *grid.shape)
    return Greedy(problem, Value(grid, tables))


def search(problem: Problem, tolerance: float, max_levels: int) -> tuple[Estimate, Value]:
    """The least cost that the action mode allows, and its V."""
    if is_bracketed(problem):
        grid, closed = lattice_of(problem, problem.period)
        solved = iteration.optimised(problem, _BRACKET_TOLERANCE, grid, None)
        assert solved.value
        low = solved.low if closed else _rounded_up(problem, _BRACKET_TOLERANCE, solved.value)
        flows = solved.run.flows
        return refinement.bracketed(problem, low, solved.high, flows, tolerance), solved.value

    share = 0.02 if problem.ramp_binds else 0.25  # of the tolerance; the grid gets the rest
    solver = partial(iteration.optimised, problem, share * tolerance)
    accuracy = Accuracy(tolerance, max_levels)
    estimate, solved = refinement.refine(problem, solver, (), problem.ramp_binds, accuracy)
    assert solved.value
    if blurs_jumps(problem):  # then finer grids may agree on a wrong cost
        low = _rounded_up(problem, tolerance, solved.value)
        if problem.ramp_binds and not problem.rates.generation.min() < 0:
            free = optimal_cost(problem.with_constants(ramp_limit=math.inf))
            low = max(low, free.cost - free.error)
        error = max(estimate.error, estimate.cost - low)
        converged = error <= tolerance * solved.run.magnitude
        estimate = estimate._replace(error=error, converged=converged)
    return estimate, solved.value


def _rounded_up(problem: Problem, tolerance: float, value: Value) -> float:
    """The least cost if each level counted as the grid's next, which is too low."""
    grid = value.grid._replace(rounding=UP)
    return float(iteration.iterate(problem, tolerance, grid, value.tables[0].ravel())[2].min())


@dataclass(frozen=True)
class _Request:
    """A cache key that ignores what cannot change the optimum, such as the history."""

    identity: Hashable
    tolerance: float
    max_levels: int
    problem: Problem = field(compare=False)


def _request(problem: Problem, tolerance: float | None, max_levels: int | None) -> _Request:
    law = law_of(problem)
    name = tuple(law.recipe().items()) if type(law) in (Laplace, DailyCycle) else law
    prices = problem.exogenous.prices.tobytes()
    identity = (
        problem.system,
        name,
        problem.initial_storage,
        problem.initial_generation,
        prices,
        problem.useful_reach,
        problem.ramped,
    )
    tolerance = tolerance or default_tolerance(problem)
    return _Request(identity, tolerance, max_levels or most_levels(problem), problem)


@lru_cache(maxsize=32)
def _searched(request: _Request) -> tuple[Estimate, ValueFunction | RampedValue]:
    estimate, value = search(request.problem, request.tolerance, request.max_levels)
    return estimate, tables_of(request.problem, value)


def tables_of(problem: Problem, value: Value) -> ValueFunction | RampedValue:
    """V without the axes that the problem does not have."""
    grid, tables = value.grid, value.tables if problem.exogenous.chain else value.tables[:, 0]
    if problem.ramped:
        return RampedValue(grid.levels, grid.outputs, tables)
    return ValueFunction(grid.levels, tables[..., 0, :])


@lru_cache(maxsize=32)
def _proven(request: _Request) -> Estimate:
    thresholds = proven_thresholds(request.problem)
    assert thresholds is not None
    return threshold_cost(request.problem, thresholds, request.tolerance, request.max_levels)
