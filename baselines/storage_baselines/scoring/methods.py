"""Choosing how to score: exactly where that is earned, and otherwise by playing."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from storage_baselines.policies import Random, baseline
from storage_baselines.scoring.audit import Audit
from storage_baselines.scoring.controller import Controller, Pace
from storage_baselines.scoring.generators import seeded_globals
from storage_baselines.scoring.obstacles import BatchesDiffer, NoExactScore
from storage_baselines.scoring.progress import Progress
from storage_baselines.scoring.sampled import checked_slots
from storage_baselines.scoring.snapshot import is_ours
from storage_env import checks
from storage_env.problem import Problem, problem_of

METHODS = ("exact", "simulated", "replayed")
Result = TypeVar("Result")
_GRID_CALLS = 2**19  # of an agent that takes no batches


def scored_problem(task: Any, overrides: dict[str, Any]) -> Problem:
    """The problem with the test split, unless the user chose one."""
    problem = problem_of(task, **overrides)
    return problem if "split" in problem.overrides else problem.changed(split="test")


def check_options(method: str | None, seed: int, slots: int | None = None) -> None:
    """All that can be checked without the task, whose data may have to be downloaded."""
    if method is not None:
        checks.choice("method", method, METHODS)
    checks.integer("seed", seed)
    checked_slots(slots)


def prepare(agent: Any, task: Any, seed: int, overrides: dict[str, Any]) -> Controller:
    problem = scored_problem(task, overrides)
    if isinstance(agent, str):  # a baseline is made for the task's own observations and actions
        return Controller(baseline(agent, problem, seed), problem)
    return Controller(agent, problem, task)


@contextmanager
def scoring(controller: Controller, seed: int, progress: bool) -> Iterator[None]:
    controller.progress = Progress(progress)
    try:
        with seeded_globals(seed):
            yield
    finally:
        controller.progress.close()


def replays(problem: Problem, method: str | None) -> bool:
    """Whether the problem is a series. Refuse a method that does not suit it."""
    if problem.law is None and method not in (None, "replayed"):
        raise ValueError(
            f"The method {method!r} needs a known law, but {problem.task} here replays a "
            "series; use 'replayed', or source=Empirical(series) for IID draws from it."
        )
    if problem.law and method == "replayed":
        raise ValueError(
            f"The method 'replayed' needs a series, but {problem.task} here draws from a law; "
            "use 'exact' or 'simulated'."
        )
    return problem.law is None


def on_a_law(
    controller: Controller,
    method: str | None,
    exact: Callable[[Audit], Result],
    simulated: Callable[[], Result],
    quick: bool = False,
) -> tuple[Result, str | None]:
    """The result of `exact` if it is earned; else that of `simulated`, and the reason.

    `quick` leaves out the longer checks, for a rough score.
    """
    audit = Audit(controller)

    def attempt() -> tuple[Result, str | None]:
        try:
            obstacle = _examine(controller, audit, method, quick)
            if obstacle is None and method != "simulated":
                return _exactly(controller, audit, method, exact), None
        except BatchesDiffer:
            audit.undo()
            raise
        except NoExactScore as error:
            obstacle = str(error)
        if method == "exact":
            raise ValueError(
                f"The method 'exact' does not hold for this agent, since {obstacle}; "
                "use 'simulated'."
            )
        if not controller.in_turn:
            result = simulated()
            if controller.recurrent or not (memory := audit.last_look()):
                return result, obstacle
            obstacle, controller.in_turn = memory, True
        audit.undo()
        return simulated(), obstacle

    return controller.patiently(attempt)


def _examine(controller: Controller, audit: Audit, method: str | None, quick: bool) -> str | None:
    if type(controller.agent) is Random and not controller.stack.names:
        return "it draws random numbers"
    trusted = controller.is_known or (quick and _is_our_function(controller))
    memory = None if trusted else audit.first_look()
    obstacle = memory or _out_of_reach(controller, audit, method)
    exact = not obstacle and method != "simulated"
    if not (memory or trusted):
        affordable = method == "exact" or (controller.pace is not Pace.SINGLE and not quick)
        memory = audit.long_look(wanted=exact and affordable)
    if exact and not (memory or quick or controller.rule):
        memory = audit.walk()
    controller.in_turn = bool(memory) and not controller.recurrent
    return memory or obstacle


def _is_our_function(controller: Controller) -> bool:
    """Whether the agent is a policy file's, which has no memory."""
    return is_ours(getattr(controller.agent, "function", None)) and not controller.stack.names


def _out_of_reach(controller: Controller, audit: Audit, method: str | None) -> str | None:
    """Why an agent without memory still gets no exact score."""
    problem = controller.problem
    if problem.history and not controller.is_known:
        return "it observes a history"
    if method is None and controller.call_budget:
        return "it is too slow for a grid"
    if method is None and controller.pace is not Pace.BATCH:
        slow = controller.pace is Pace.SINGLE and audit.is_heavy
        if slow or problem.period > 1 or problem.ramped:
            return "it takes one observation at a time, and a grid has too many"
    return None


def _exactly(
    controller: Controller, audit: Audit, method: str | None, exact: Callable[[Audit], Result]
) -> Result:
    controller.progress.stage("Scoring exactly")
    if method is None and controller.pace is not Pace.BATCH:
        controller.allowance = controller.asked + _GRID_CALLS
    try:
        result = exact(audit)
    finally:
        controller.allowance = np.inf
    if memory := audit.last_look():
        controller.in_turn = True
        raise NoExactScore(memory)
    return result
