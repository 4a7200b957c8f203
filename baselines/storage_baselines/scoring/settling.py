"""Whether simulated runs have reached their long-run behaviour."""

from typing import NamedTuple

import numpy as np

from storage_baselines.scoring.played import Played
from storage_env.checks import Floats
from storage_env.problem import Problem

FEWEST_RUNS = 8  # from which the spread between runs says enough
_STANDARD_ERRORS = 4.5
_NAMES = ("cost", "storage level", "generation")


class Trend(NamedTuple):
    """Of the cost, S and G in each run."""

    means: Floats  # 3 × runs × equal parts of a run
    rises: Floats  # 3 × runs: whether it ever goes up
    falls: Floats


def trend_of(problem: Problem, played: Played, parts: int) -> Trend:
    columns = played.costs(problem), played["storage"], played["generation"]
    means = np.array([each.reshape(len(each), parts, -1).mean(axis=2) for each in columns])
    moves = [(step.max(axis=1) > 0, step.min(axis=1) < 0) for step in map(np.diff, columns)]
    return Trend(means, *np.swapaxes(moves, 0, 1))


def drift(problem: Problem, trends: list[Trend]) -> str | None:
    """A clause that says what still drifts between the halves of the runs, if anything does."""
    means, rises, falls = (np.concatenate(each, axis=1) for each in zip(*trends, strict=True))
    # Smaller changes do not matter, however certain they are.
    least = 2e-3 * np.abs(means[0]).mean(), 0.01 * problem.storage_capacity, 0.01 * problem.scale
    for name, parts, up, down, small in zip(_NAMES, means, rises, falls, least, strict=True):
        early, late = np.split(parts, 2, axis=1)
        changes = (late - early).mean(axis=1 if len(parts) >= FEWEST_RUNS else 0)
        error = changes.std(ddof=1) / np.sqrt(changes.size)
        one_way = up.any() != down.any() and abs(changes.mean()) > small / 10
        if one_way or abs(changes.mean()) > max(_STANDARD_ERRORS * error, small):
            return f"the mean {name} went from {early.mean():.4g} to {late.mean():.4g}"
    return None
