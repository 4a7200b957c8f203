"""Choosing how to score: exactly where that is earned, and otherwise by playing."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np

from storage_baselines.policies import baseline
from storage_baselines.scoring.audit import Audit
from storage_baselines.scoring.caller import evaluation_mode
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.fit import check_members, with_saved_scaling
from storage_baselines.scoring.generators import seeded_globals
from storage_baselines.scoring.obstacles import NoExactScore
from storage_baselines.scoring.played import series_length
from storage_baselines.scoring.progress import Progress
from storage_baselines.scoring.sampled import checked_slots
from storage_baselines.scoring.wrappers import chain_of
from storage_env import checks
from storage_env.problem import Problem, problem_of
from storage_env.tasks import DEFAULTS

METHODS = ("exact", "simulated", "replayed")
Result = TypeVar("Result")
_GRID_CALLS = 2**19  # of an agent that takes no batches


def scored_problem(task: Any, overrides: dict[str, Any]) -> Problem:
    """The problem with the test split, unless the user chose one."""
    problem = problem_of(chain_of(task)[1], **overrides)
    check_members(task)
    return problem if "split" in problem.overrides else problem.changed(split="test")


def check_options(method: str | None, seed: int, slots: int | None = None) -> None:
    """All that can be checked without the task, whose data may have to be downloaded."""
    if method is not None:
        checks.choice("method", method, METHODS)
    checks.integer("seed", seed)
    checked_slots(slots)


def prepare(
    agent: Any, task: Any, seed: int, overrides: dict[str, Any], deterministic: bool = True
) -> Controller:
    if not isinstance(deterministic, bool | np.bool_):
        raise ValueError(f"deterministic must be True or False, not {deterministic!r}.")
    problem = scored_problem(task, overrides)
    if isinstance(agent, str):  # a baseline is made for the task's own observations and actions
        return Controller(baseline(agent, problem, seed), problem)
    if isinstance(task, str):  # an environment is scored as the user built it
        problem = with_saved_scaling(agent, problem)
    return Controller(agent, problem, task, bool(deterministic))


@contextmanager
def scoring(controller: Controller, seed: int, progress: bool) -> Iterator[None]:
    controller.progress, stack = Progress(progress), controller.stack
    try:
        with seeded_globals(seed), evaluation_mode(controller.agent):
            yield
    finally:
        controller.progress.close()
    usual = min(controller.problem.episode_slots, DEFAULTS["episode_slots"])
    if stack.restarted:
        warnings.warn(
            f"One of the wrappers {', '.join(stack.names)} ends episodes or shows their time, so "
            "the cost is that of a loop with resets, while the reference runs on without any.",
            stacklevel=4,
        )
    elif stack.time_limit and stack.time_limit < usual:
        warnings.warn(
            f"A wrapper ends episodes after {stack.time_limit:,} slots, but the score is the cost "
            "of a system that runs on; a loop that resets so often earns more or less, by its "
            "first storage.",
            stacklevel=4,
        )


def replays(problem: Problem, method: str | None) -> bool:
    """Whether the problem is a series. Refuse a method that does not suit it."""
    is_series = series_length(problem) is not None
    if is_series and method not in (None, "replayed"):
        raise ValueError(
            f"The method {method!r} needs a known distribution, but {problem.task} here replays "
            "a series; use 'replayed', or source=Empirical(series) for IID draws from it."
        )
    if not is_series and method == "replayed":
        raise ValueError(
            f"The method 'replayed' needs a series, but {problem.task} here draws from a "
            "distribution; use 'exact' or 'simulated'."
        )
    return is_series


def on_a_law(
    controller: Controller,
    audit: Audit,
    method: str | None,
    exact: Callable[[], Result],
    simulated: Callable[[], Result],
    quick: bool = False,
) -> tuple[Result, str | None]:
    """The result of `exact` if it holds; else that of `simulated`, and the reason.

    `quick` leaves out the check on real paths, for a rough score.
    """
    result, obstacle = exactly(controller, audit, method, exact, quick)
    if result is not None:
        return result, None
    if method == "exact":
        raise ValueError(
            f"The method 'exact' does not hold for this agent, since {obstacle}; use 'simulated'."
        )
    if controller.batchable:
        result = controller.retry_unbatched(simulated)
        if not (memory := audit.recheck()):
            return result, obstacle
        obstacle = memory
    return simulated(), obstacle


def exactly(
    controller: Controller,
    audit: Audit,
    method: str | None,
    exact: Callable[[], Result],
    quick: bool = False,
) -> tuple[Result | None, str | None]:
    """The result of `exact` if it holds; else None, and the reason."""

    def attempt() -> Result:
        obstacle = _out_of_reach(controller, method)
        if obstacle := obstacle or (None if quick or controller.rule else audit.walk()):
            raise NoExactScore(obstacle)
        controller.progress.stage("Scoring exactly")
        if method is None and not controller.takes_batches:
            controller.allowance = controller.asked + _GRID_CALLS
        return exact()

    obstacle = audit.obstacle or _out_of_reach(controller, method)
    if obstacle is None and method != "simulated":
        try:
            result = controller.retry_unbatched(attempt)
        except NoExactScore as error:
            obstacle = str(error)
        controller.allowance = np.inf
        if not (obstacle := audit.recheck() or obstacle):
            return result, None
    return None, obstacle


def _out_of_reach(controller: Controller, method: str | None) -> str | None:
    """Why an agent without memory still gets no exact score."""
    problem = controller.problem
    if problem.history and not controller.is_known:
        return "it observes a history"
    if method is None and controller.call_budget:
        return "it is too slow for a grid"
    if method is None and not controller.takes_batches and (problem.period > 1 or problem.ramped):
        return "it takes one observation at a time, and a grid has too many"
    return None
