"""The steps (x, x') that the learner sees: fresh draws of a law, or slots of the train split."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from storage_baselines.solving.interpolation import Grid
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.problem import Problem

_BLOCKS = 30  # of the train split: many, so that each season is both learned and held out
_MOST_HELD_OUT = 2**14  # slots, so that a check stays quick on a long series


class Slots(NamedTuple):
    """What some slots brought."""

    observations: Any
    nets: Floats
    prices: Floats  # a column for each field of `Prices`
    numbers: Any


class Experience:
    """Draws steps of a problem's train split, leaving every `hold_out`th block of a series aside.

    Attributes:
        held_out: The slots left aside, in order; None on a law, which never runs short.
    """

    def __init__(self, problem: Problem, hold_out: int) -> None:
        self.problem = problem = problem if problem.law else problem.changed(split="train")
        self.held_out: Slots | None = None
        if problem.law:
            return
        size = problem.series.size
        if size < 2:
            raise ValueError("The value learner needs a train split of two slots or more.")
        self._windows = _windows(problem)
        aside = np.arange(size) * _BLOCKS // size % hold_out == hold_out // 2
        aside &= size >= 2 * _BLOCKS
        self._starts = np.flatnonzero(~aside[:-1] & ~aside[1:])
        if aside.any():
            blocks = np.array_split(np.flatnonzero(aside), _BLOCKS // hold_out)
            kept = np.concatenate([block[: _MOST_HELD_OUT // len(blocks)] for block in blocks])
            self.held_out = _slots(problem, self._windows[kept], kept)

    def steps(self, generator: np.random.Generator, count: int) -> tuple[Any, Slots]:
        """Observations whose first `count` are x and whose last `count` are x', and the x'."""
        problem = self.problem
        if problem.law:
            history, first = problem.history, generator.integers(problem.period, size=1)
            (path,), (branches,) = problem.exogenous.draw(
                [generator], first - history, history + count + 1
            )
            windows, numbers = sliding_window_view(path, history + 1), first + np.arange(count + 1)
            slots = _slots(problem, windows, numbers, branches[history:])
        else:
            starts = self._starts[generator.integers(self._starts.size, size=count)]
            numbers = np.concatenate([starts, starts + 1])
            slots = _slots(problem, self._windows[numbers], numbers)
        return slots.observations, Slots(*(each[-count:] for each in slots))


def whole_series(problem: Problem) -> Slots:
    return _slots(problem, _windows(problem), np.arange(problem.series.size))


def _windows(problem: Problem) -> Floats:
    """Each Δ of a series, after its history."""
    history = problem.history
    return sliding_window_view(np.pad(problem.series, (history, 0)), history + 1)


def _slots(problem: Problem, windows: Floats, numbers: Any, branches: Any = 0) -> Slots:
    empty, windows = np.zeros(len(windows)), windows.copy()
    seen = dynamics.observe(problem, empty, windows, numbers, 0.0, branches)
    prices = np.array(problem.exogenous.prices_at(numbers, branches))
    return Slots(seen, windows[:, -1].copy(), prices.T, numbers)


def risk_costs(problem: Problem, grid: Grid) -> Floats:
    """What the task's own reward charges for the risk of each state, in each slot of the period."""
    assert problem.law
    levels, last = grid.states()
    storage = dynamics.retained(problem, levels)
    risks = [dynamics.risk(problem, storage, last, slot) for slot in range(problem.law.period)]
    return problem.rates.lost.item(0) * np.array(risks)
