"""The yardsticks under a known law: no storage, and the best causal policy."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import lru_cache

from storage_baselines.solving.grid import law_of, refuse_ramp
from storage_baselines.solving.refinement import TOLERANCE, Estimate, most_levels
from storage_baselines.solving.search import ValueFunction, may_waste, search, system_at
from storage_baselines.solving.thresholds import proven_thresholds, threshold_cost
from storage_env import physics
from storage_env.problem import Problem
from storage_env.sources import DailyCycle, Laplace


def reference_kind(problem: Problem) -> str:
    if proven_thresholds(problem):
        return "proven"
    return "computed" if problem.law else "lower-bound"


def no_storage_cost(problem: Problem) -> float:
    """ρ₁·price·E[min(Δ⁻, Gmax)] + ρ₂·P(Δ < −Gmax), averaged over the period."""
    refuse_ramp(problem, "The solver")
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


def optimal_cost(
    problem: Problem, tolerance: float = TOLERANCE, max_levels: int | None = None
) -> Estimate:
    """The cost of the theorem's policy where one applies, and of the solver's otherwise."""
    request = _request(problem, tolerance, max_levels)
    return _proven(request) if proven_thresholds(problem) else _searched(request)[0]


def value_function(
    problem: Problem, tolerance: float = TOLERANCE, max_levels: int | None = None
) -> ValueFunction:
    return _searched(_request(problem, tolerance, max_levels))[1]


@dataclass(frozen=True)
class _Request:
    """A cache key that ignores what cannot change the optimum, such as the history."""

    identity: Hashable
    tolerance: float
    max_levels: int
    problem: Problem = field(compare=False)


def _request(problem: Problem, tolerance: float, max_levels: int | None) -> _Request:
    refuse_ramp(problem, "The solver")
    law = law_of(problem)
    name = tuple(law.recipe().items()) if type(law) in (Laplace, DailyCycle) else law
    prices = problem.priced and (problem.prices.tobytes(), may_waste(problem))
    identity = (problem.system, name, problem.initial_storage, prices)
    return _Request(identity, tolerance, max_levels or most_levels(problem), problem)


@lru_cache(maxsize=32)
def _searched(request: _Request) -> tuple[Estimate, ValueFunction]:
    return search(request.problem, request.tolerance, request.max_levels)


@lru_cache(maxsize=32)
def _proven(request: _Request) -> Estimate:
    thresholds = proven_thresholds(request.problem)
    assert thresholds is not None
    return threshold_cost(request.problem, thresholds, request.tolerance, request.max_levels)
