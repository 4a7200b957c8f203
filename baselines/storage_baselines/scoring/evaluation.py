"""`evaluate`: an agent's cost beside the best possible and beside no storage."""

import dataclasses
import warnings
from typing import Any

import numpy as np
from scipy.special import stdtrit

from storage_baselines.policies import baseline
from storage_baselines.scoring import sampled
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.exact import exact_cost, rough_means
from storage_baselines.solving import reference
from storage_env import checks, physics
from storage_env.checks import Floats
from storage_env.problem import Problem, problem_of

METHODS = ("exact", "simulated", "replayed")
Interval = tuple[float, float]


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """Means per slot, whatever reward the agent was trained on.

    Attributes:
        reference_kind: `"proven"`, `"computed"` or `"lower-bound"`.
        gap: cost / reference_cost − 1, or None where the reference is not above 0.
        score: 0 is no storage and 1 the reference. Never clipped; None where storage cannot help.
        method: `"exact"`, `"simulated"` or `"replayed"`.
        score_interval, cost_interval: The numerical error if exact, a 95% interval if simulated,
            and None if replayed.
    """

    task: str
    cost: float
    generation: float
    loss_of_load_probability: float
    reference_cost: float
    reference_kind: str
    no_storage_cost: float
    gap: float | None
    score: float | None
    method: str
    score_interval: Interval | None
    cost_interval: Interval | None

    def as_dict(self) -> dict[str, Any]:
        return dataclasses.asdict(self)


def evaluate(
    agent: Any,
    task: Any,
    *,
    method: str | None = None,
    seed: int = 0,
    slots: int | None = None,
    **overrides: Any,
) -> Evaluation:
    """Score an agent on a task.

    Args:
        agent: Anything with `predict`, a function from an observation to an action, or the name
            of a baseline.
        task: A task id or an environment. On data, the test split is scored unless `split` is set.
        method: By default `"replayed"` on a series, `"exact"` for a deterministic agent without
            memory, and otherwise `"simulated"`.
        seed: Fixes a simulation.
        slots: How many slots a simulation counts.
        overrides: Any arguments of the environment.
    """
    controller = prepare(agent, task, seed, overrides)
    chosen = choose_method(controller, method)
    if chosen == "exact":
        result = _exact(controller)
        if controller.is_memoryless():  # memory may show only after many calls
            return result
        chosen = choose_method(controller, method)
        controller.runs_in_parallel = False
    if chosen == "replayed":
        return _from_runs(controller.problem, sampled.replay(controller, seed), chosen)
    means = sampled.simulate(controller, sampled.schedule(controller, slots), seed)
    return _from_runs(controller.problem, means, "simulated")


def rough_evaluation(agent: Any, problem: Problem) -> Evaluation:
    """A quick score on the test split, good to about two digits, for learning curves."""
    controller = prepare(agent, problem, 0, {"split": "test"})
    if problem.ramped or choose_method(controller, None) != "exact":
        return evaluate(agent, controller.problem, slots=2**16)
    generation, loss, *priced = rough_means(controller)
    cost = priced[0] if priced else physics.cost(problem.system, generation, loss)
    costs = reference.optimal_cost(problem).cost, reference.no_storage_cost(problem)
    return _evaluation(problem, "exact", generation, loss, cost, *costs)


def scored_problem(task: Any, overrides: dict[str, Any]) -> Problem:
    """The problem with the test split, unless the user chose one."""
    problem = problem_of(task, **overrides)
    return problem if "split" in problem.overrides else problem.changed(split="test")


def prepare(agent: Any, task: Any, seed: int, overrides: dict[str, Any]) -> Controller:
    checks.integer("seed", seed)
    problem = scored_problem(task, overrides)
    return Controller(baseline(agent, problem, seed) if isinstance(agent, str) else agent, problem)


def choose_method(controller: Controller, method: str | None) -> str:
    problem = controller.problem
    if method is not None:
        checks.choice("method", method, METHODS)
    if problem.law is None:
        if method not in (None, "replayed"):
            raise ValueError(
                f"The method {method!r} needs a known law, but {problem.task} here replays a "
                "series; use 'replayed', or source=Empirical(series) for IID draws from it."
            )
        return "replayed"
    if method == "replayed":
        raise ValueError(
            f"The method 'replayed' needs a series, but {problem.task} here draws from a law; "
            "use 'exact' or 'simulated'."
        )
    if method == "simulated":
        return method
    obstacle = None
    if problem.encoding.history and not controller.rule:
        obstacle = "this one observes a history"
    elif not controller.is_memoryless():
        obstacle = "this one answers the same observation in different ways"
    if obstacle and method:
        raise ValueError(
            f"The method 'exact' needs a deterministic agent without memory, but {obstacle}; "
            "use 'simulated'."
        )
    return "simulated" if obstacle else "exact"


def _exact(controller: Controller) -> Evaluation:
    problem = controller.problem
    agent, best = exact_cost(controller), reference.optimal_cost(problem)
    for name, estimate in (("agent", agent), ("reference", best)):
        if estimate.error > max(
            0.01 * abs(estimate.cost), 1e-12 * abs(reference.no_storage_cost(problem))
        ):
            warnings.warn(
                f"The {name}'s exact cost has not converged: it is {estimate.cost:.6g} "
                f"± {estimate.error:.2g}; the method 'simulated' gives a second opinion.",
                stacklevel=3,
            )
    means = (agent.generation, agent.loss_of_load_probability, agent.cost, best.cost)
    result = _evaluation(problem, "exact", *means, reference.no_storage_cost(problem), best.error)
    result = dataclasses.replace(result, cost_interval=_around(agent.cost, agent.error))
    if result.score is None:
        return result
    margin = (agent.error + abs(result.score) * best.error) / (result.no_storage_cost - best.cost)
    return dataclasses.replace(result, score_interval=_around(result.score, margin))


def _from_runs(problem: Problem, runs: sampled.Means, method: str) -> Evaluation:
    result = _evaluation(problem, method, *(float(each.mean()) for each in runs))
    if method == "replayed":
        return result
    result = dataclasses.replace(result, cost_interval=_around(result.cost, _margin(runs.cost)))
    if result.score is None:
        return result
    # The delta method, for a ratio of paired means.
    saved, possible = runs.no_storage_cost - runs.cost, runs.no_storage_cost - runs.reference_cost
    margin = _margin(saved - result.score * possible) / float(possible.mean())
    return dataclasses.replace(result, score_interval=_around(result.score, margin))


def _evaluation(
    problem: Problem,
    method: str,
    generation: float,
    loss: float,
    cost: float,
    least: float,
    without: float,
    error: float = 0.0,
) -> Evaluation:
    helps = without - least > max(error, 1e-9 * abs(without))
    return Evaluation(
        task=problem.task,
        cost=cost,
        generation=generation,
        loss_of_load_probability=loss,
        reference_cost=least,
        reference_kind=reference.reference_kind(problem),
        no_storage_cost=without,
        gap=cost / least - 1 if least > 0 else None,
        score=(without - cost) / (without - least) if helps else None,
        method=method,
        score_interval=None,
        cost_interval=None,
    )


def _margin(runs: Floats) -> float:
    """Half of Student's 95% interval for the mean of independent runs."""
    return float(stdtrit(runs.size - 1, 0.975) * runs.std(ddof=1) / np.sqrt(runs.size))


def _around(value: float, margin: float) -> Interval:
    return value - margin, value + margin
