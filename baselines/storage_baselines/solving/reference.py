"""The yardsticks under a known law: no storage, and the best causal policy."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, field, replace
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from storage_baselines.solving import ramping, staircase
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.refinement import TOLERANCE, Estimate, most_levels
from storage_baselines.solving.rounding import has_steps
from storage_baselines.solving.search import (
    ValueFunction,
    greedy_levels,
    may_waste,
    search,
    system_at,
)
from storage_baselines.solving.thresholds import proven_thresholds, threshold_cost
from storage_env import dynamics, physics
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.sources import DailyCycle, Laplace

Value = ValueFunction | ramping.RampedValue


class Choice(NamedTuple):
    """One slot under a value function.

    Attributes:
        best: The best (S', G), for flat arrays of S, G_last and Δ.
        ahead: V after the slot, for flat arrays of S' and G.
    """

    best: Callable[[Floats, Floats, Floats], tuple[Floats, Floats]]
    ahead: Callable[[Floats, Floats], Floats]


def reference_kind(problem: Problem) -> str:
    if proven_thresholds(problem):
        return "proven"
    return "computed" if problem.law else "lower-bound"


def no_storage_cost(problem: Problem) -> float:
    """ρ₁·price·E[min(Δ⁻, Gmax)] + ρ₂·P(Δ < −Gmax), averaged over the period."""
    if problem.ramped:  # there the generator is worth steering even so
        empty = replace(problem.with_constants(storage_capacity=0.0), initial_storage=0.0)
        return optimal_cost(empty).cost
    law, limit = law_of(problem), problem.system.generation_capacity
    costs = [
        physics.cost(
            system_at(problem, phase),
            law.shortfall(0.0, phase) - law.shortfall(-limit, phase),
            float(law.below(-limit - physics.ROUNDING, phase)),
        )
        for phase in range(problem.period)
    ]
    return sum(costs) / problem.period


def default_tolerance(problem: Problem) -> float:
    return ramping.TOLERANCE if problem.ramped else TOLERANCE


def optimal_cost(
    problem: Problem, tolerance: float | None = None, max_levels: int | None = None
) -> Estimate:
    """The cost of the theorem's policy where one applies, and of the solver's otherwise."""
    request = _request(problem, tolerance, max_levels)
    return _proven(request) if proven_thresholds(problem) else _searched(request)[0]


def value_function(
    problem: Problem, tolerance: float | None = None, max_levels: int | None = None
) -> Value:
    return _searched(_request(problem, tolerance, max_levels))[1]


def choice(problem: Problem, value: Value, slot: int) -> Choice:
    if isinstance(value, ramping.RampedValue):
        best = partial(ramping.best_moves, problem, value, slot=slot)
        return Choice(best, partial(value.at, slot=slot + 1))
    if has_steps(problem):
        stairs = staircase.Stairs(problem, value.grid, value.after(slot), slot)
        return Choice(
            lambda storage, _, net: stairs.moves(storage, net)[:2],
            lambda levels, _: stairs.at(levels),
        )

    def moves(storage: Floats, _: Floats, net: Floats) -> tuple[Floats, Floats]:
        levels = greedy_levels(problem, value, storage, net, slot)
        return levels, dynamics.outcomes(problem, storage, net, levels)[0]

    return Choice(moves, lambda levels, _: np.interp(levels, value.grid, value.after(slot)))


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
    prices = problem.priced and (problem.prices.tobytes(), may_waste(problem))
    action = problem.ramped and problem.action
    identity = (problem.system, name, problem.initial_storage, prices, action)
    tolerance = tolerance or default_tolerance(problem)
    return _Request(identity, tolerance, max_levels or most_levels(problem), problem)


@lru_cache(maxsize=32)
def _searched(request: _Request) -> tuple[Estimate, Value]:
    if request.problem.ramped:
        return ramping.search(request.problem, request.tolerance, request.max_levels)
    if has_steps(request.problem):
        return staircase.search(request.problem, request.tolerance)
    return search(request.problem, request.tolerance, request.max_levels)


@lru_cache(maxsize=32)
def _proven(request: _Request) -> Estimate:
    thresholds = proven_thresholds(request.problem)
    assert thresholds is not None
    return threshold_cost(request.problem, thresholds, request.tolerance, request.max_levels)
