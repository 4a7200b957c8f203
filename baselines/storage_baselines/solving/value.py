"""A value function on a grid, and the greedy policy that it gives."""

from typing import NamedTuple

import numpy as np

from storage_baselines.solving import greedy, markov
from storage_baselines.solving.cells import States
from storage_baselines.solving.interpolation import Grid, value_at
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.physics import retained
from storage_env.problem import Problem


class Value(NamedTuple):
    """V, the relative cost to go before Δ is seen: a table for each phase and exogenous state."""

    grid: Grid
    tables: Floats

    def at(self, slot: int, branch: np.ndarray, storage: Floats, last: Floats) -> Floats:
        return _looked_up(self.grid, self.tables[slot % len(self.tables)], branch, storage, last)

    def on(self, grid: Grid) -> Floats:
        """The first phase on a finer grid, flattened. Interpolating the slope in S lets
        thresholds move off the old levels."""
        old, tables = self.grid, self.tables[0]
        full = _resampled(grid.outputs, old.outputs, tables[..., -1])
        if old.levels.size == 1:
            return full.ravel()
        fine, coarse = ((each[1:] + each[:-1]) / 2 for each in (grid.levels, old.levels))
        slopes = _resampled(fine, coarse, np.diff(tables) / np.diff(old.levels))
        slopes = _resampled(grid.outputs, old.outputs, slopes.swapaxes(1, 2)).swapaxes(1, 2)
        steps = np.concatenate([-slopes * np.diff(grid.levels), full[..., None]], axis=2)
        return np.cumsum(steps[..., ::-1], axis=2)[..., ::-1].ravel()


def _resampled(new: Floats, old: Floats, values: Floats) -> Floats:
    """Linear interpolation along the last axis."""
    places = np.interp(new, old, np.arange(old.size))
    below, above = np.floor(places).astype(int), np.ceil(places).astype(int)
    return values[..., below] + (places - below) * (values[..., above] - values[..., below])


class Greedy:
    """The policy that is greedy in a value function."""

    def __init__(self, problem: Problem, value: Value) -> None:
        self._problem, self._value = problem, value
        # W at S' is V at what self-discharge leaves of it.
        grid = value.grid._replace(levels=value.grid.levels / retained(problem.system, 1.0))
        self._search = greedy.Search(problem.system, problem.useful_reach, grid)

    def __call__(self, states: States) -> tuple[Floats, Floats]:
        return greedy.best_moves(self._search, *self._slot(states.slot), *states[1:])

    def totals(self, states: States, moves: tuple[Floats, Floats]) -> Floats:
        """The cost of each move plus V after it. Loss of load, which none changes, is left out."""
        return greedy.totals_of(self._search, *self._slot(states.slot), *states[1:], *moves, False)

    def _slot(self, slot: int) -> tuple[Floats, Floats]:
        """The post-decision value W and the prices, in each of a slot's exogenous states."""
        exogenous, tables = self._problem.exogenous, self._value.tables
        ahead = markov.mixed(exogenous.transitions(slot), tables[(slot + 1) % len(tables)])
        return ahead, exogenous.prices.take(exogenous.state(slot, np.arange(len(ahead))), axis=1)


class DiscreteGreedy(Greedy):
    """The same among a task's discrete actions, which may not reach the best move."""

    def __call__(self, states: States) -> tuple[Floats, Floats]:
        return dynamics.act(self._problem, *states[2:], self.actions(states))[:2]

    def actions(self, states: States) -> Floats:
        best, least = np.zeros(states.net.size), np.full(states.net.size, np.inf)
        for action in range(self._problem.levels):
            moves = dynamics.act(self._problem, *states[2:], np.full(best.size, float(action)))[:2]
            totals = self.totals(states, moves)
            best[totals < least], least = action, np.minimum(totals, least)
        return best


@compiled
def _looked_up(
    grid: Grid, tables: Floats, branch: np.ndarray, storage: Floats, last: Floats
) -> Floats:
    found, near = np.empty(storage.size), np.zeros(2, np.int64)
    for i in range(storage.size):
        found[i] = value_at(grid, tables[branch[i]], storage[i], last[i], near)
    return found
