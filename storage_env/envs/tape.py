"""Blocks of Δ drawn ahead of time, for one environment or many.

A tape is `history` earlier values, the present one, and a block of those to come, with the
branch of the exogenous chain beside each. The single and
the batched environment both draw through here, which is why one seed gives both one sequence.
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from storage_env import checks
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.processes.base import Slots

_LONGEST_BLOCK = 1024


class Episodes(NamedTuple):
    """Fresh episodes, one a row."""

    first: Slots
    end: Slots
    storage: Floats
    nets: Floats  # the tape without its history, which starts at 0
    branches: np.ndarray  # of the exogenous chain, for each of `nets`


def block_size(problem: Problem) -> int:
    return min(problem.episode_slots, _LONGEST_BLOCK)


def start_option(problem: Problem, options: Mapping[str, Any] | None) -> int | None:
    """The checked `start` in the options of a reset."""
    for name in options or ():
        if name != "minari_autoseed":  # Minari's recorder passes on its own option
            checks.choice("reset option", name, ["start"])
    if not options or "start" not in options:
        return None
    if not problem.replays:
        raise ValueError("The reset option 'start' needs a replayed series, not a distribution.")
    return checks.integer("start", options["start"], 0, problem.series.size - 1)


def begin(
    problem: Problem, generators: Sequence[np.random.Generator], start: int | None = None
) -> Episodes:
    count, length = len(generators), problem.episode_slots
    first = np.full(count, start or 0, np.int64)
    end = first + length
    if problem.replays:
        size = problem.series.size
        if start is None and size > length:
            first[:] = [generator.integers(size - length + 1) for generator in generators]
        end = np.minimum(first + length, size)
    nets, branches = problem.exogenous.draw(generators, first, block_size(problem) + 1)
    if problem.initial_storage is None:
        storage = problem.storage_capacity * np.array([g.random() for g in generators])
    else:
        storage = np.full(count, problem.initial_storage)
    return Episodes(first, end, storage, nets, branches)


def extend(
    problem: Problem,
    generators: Sequence[np.random.Generator],
    tapes: Floats,
    branches: np.ndarray,
    slots: Slots,
) -> tuple[Floats, np.ndarray]:
    """New tapes for those played to their last value, which is that of `slots`."""
    block = block_size(problem)
    nets, later = problem.exogenous.draw(generators, slots + 1, block, branches[:, -1])
    return np.hstack([tapes[:, block:], nets]), np.hstack([branches[:, block:], later])


def redraw(
    problem: Problem, generator: np.random.Generator, tape: Any, branches: Any, now: int, slot: int
) -> None:
    """Draw anew all that follows `tape[now]`, the Δ of `slot`, which has been observed."""
    if unseen := len(tape) - now - 1:
        nets, later = problem.exogenous.draw(
            [generator], np.array([slot + 1]), unseen, [branches[now]]
        )
        tape[now + 1 :], branches[now + 1 :] = nets[0].tolist(), later[0]
