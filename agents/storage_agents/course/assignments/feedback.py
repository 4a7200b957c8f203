"""Findings that several assignments share, with words on what went wrong and where."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from storage_agents.course.assignment import Finding
from storage_agents.course.running.worker import describe_call
from storage_baselines import Evaluation, regret_map
from storage_env.checks import Floats
from storage_env.problem import Problem

_REGION = (4, 4)  # in bins of the regret map


def worst_region(agent: Any, problem: Problem) -> str:
    """The rectangle of (S, Δ) in which the agent's moves lose the most."""
    storage, net, regret = regret_map(agent, problem, method="exact")
    if regret.sum() <= 0:
        return ""
    sums = sliding_window_view(regret, _REGION).sum(axis=(2, 3))
    row, column = map(int, np.unravel_index(sums.argmax(), sums.shape))
    last = column + _REGION[1]
    span = f"from {net[column]:.3g} to {net[last]:.3g}"
    if column == 0:  # the outer bins hold the tails
        span = f"below {net[last]:.3g}"
    elif last == net.size - 1:
        span = f"above {net[column]:.3g}"
    return (
        f"The region that loses the most is S from {storage[row]:.3g} to "
        f"{storage[row + _REGION[0]]:.3g} MW with Δ {span} MW: it causes "
        f"{min(sums.max() / regret.sum(), 1):.0%} of the regret."
    )


def scored(result: Evaluation, agent: Any, problem: Problem) -> Finding:
    """An agent's score, from no storage at 0 to the optimum at 1."""
    assert result.score is not None
    subject = "Along the test sequences, your" if result.method == "simulated" else "Your"
    return Finding(
        result.score,
        f"{subject} policy costs {result.cost:.5g} per slot, against {result.reference_cost:.5g} "
        f"for the {result.reference_kind} optimum and {result.no_storage_cost:.5g} with no "
        f"storage: a score of {result.score:.4f}.",
        cache(lambda: worst_region(agent, problem)),
    )


def agreement(
    name: str,
    columns: Sequence[np.ndarray],
    given: Floats,
    right: Floats,
    tolerance: float,
    explain: Callable[[np.ndarray], tuple[int, str]] | None = None,
    cases: np.ndarray | None = None,
) -> Finding:
    """The share of calls that gave the right numbers, and one that did not.

    `explain` takes the flags of the wrong calls, and returns the one to show and words on it.
    `cases` names the case of each call. The share is then that of the worst case, so that a
    mistake weighs the same however seldom its case is drawn.
    """
    given, right = given.reshape(len(given), -1), right.reshape(len(given), -1)
    wrong = np.abs(given - right).max(axis=1) > tolerance
    counted, where = np.ones_like(wrong), ""
    if cases is not None and wrong.any():
        worst = max(np.unique(cases), key=lambda case: wrong[cases == case].mean())
        counted, where = cases == worst, f" in which {worst}"
        wrong &= counted

    def advice() -> str:
        if not wrong.any():
            return ""
        row, words = explain(wrong) if explain else (int(wrong.argmax()), "")
        yours, ours = (", ".join(f"{x + 0:.5g}" for x in each[row]) for each in (given, right))
        call = describe_call(name, [column[row] for column in columns])
        return f"{words} For example, {call} gave ({yours}) where ({ours}) is right.".strip()

    total = int(counted.sum())
    good = total - int(wrong.sum())
    summary = f"{name} is right in {good} of {total} cases{where}, a share of {good / total:.3f}."
    return Finding(good / total, summary, advice)
