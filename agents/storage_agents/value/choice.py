"""The action with the least cost now plus V of where it leads, by the solver's greedy step.

Each function takes flat arrays of states. A state's `branch` says which table of V, and which
column of the prices, is its own.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from storage_agents.value.grid import Grid
from storage_baselines.solving import interpolation
from storage_baselines.solving.greedy import Search, best_moves, totals_of
from storage_env import encoding as codes
from storage_env import physics
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.compiled import compiled, inlined
from storage_env.encoding import Encoding
from storage_env.physics import System, prices_in

_NEAREST = 20  # discrete actions tried on each side of the best continuous one


class Rules(NamedTuple):
    """All that a decision needs besides V."""

    system: System
    encoding: Encoding
    grid: Grid
    may_waste: bool  # whether an emptier store can be the better one
    tie: float  # costs this close are equal, and the fuller store wins
    tries: int  # of outputs, under a ramp limit

    @property
    def search(self) -> Search:
        reach = codes.reach(self.encoding)
        reach = reach._replace(
            spills=reach.spills and (self.may_waste or self.system.export_limit > 0)
        )
        grid, spaced = interpolation.Grid(*self.grid, snap=0.0), self.tries * self.encoding.ramped
        return Search(self.system, reach, grid, self.tie, True, spaced)


def backups(
    rules: Rules,
    known: tuple[Floats, Floats, np.ndarray],
    states: tuple[Floats, Floats, Floats],
    counts_loss: bool,
) -> Floats:
    """The least cost plus V, from the tables, prices and branch, and from S, G_last and Δ."""
    search = rules.search
    if rules.encoding.levels:
        actions = best_actions(search, rules.encoding, *known, *states)
        levels, generation = on_numpy.act(rules.system, rules.encoding, *states, actions)[:2]
    else:
        levels, generation = best_moves(search, *known, *states)
    return totals_of(search, *known, *states, levels, generation, counts_loss)


@compiled
def best_actions(
    search: Search,
    encoding: Encoding,
    tables: Floats,
    prices: Floats,
    branch: np.ndarray,
    storage: Floats,
    last: Floats,
    net: Floats,
) -> Floats:
    system, near, actions = search.system, np.zeros(2, np.int64), np.empty(net.size)
    levels, generation = best_moves(search, tables, prices, branch, storage, last, net)
    for i in range(net.size):
        state = storage[i], last[i], net[i]
        actions[i] = _action_for(search, encoding, state, (levels[i], generation[i]))
        if encoding.levels:
            centre, least = round((actions[i] + 1.0) / 2.0 * (encoding.levels - 1)), math.inf
            for action in range(
                min(centre + _NEAREST, encoding.levels - 1), max(centre - _NEAREST, 0) - 1, -1
            ):
                flows = codes.act(system, encoding, *state, float(action))
                total = physics.cost(system, prices_in(prices, branch[i]), flows, 0.0)
                total += interpolation.value_at(
                    search.grid, tables[branch[i]], flows.level, flows.generation, near
                )
                if total < least - search.tie:
                    actions[i], least = action, total
    return actions


@inlined
def _action_for(search: Search, encoding: Encoding, state: Any, move: Any) -> float:
    """The ends are asked for in full, so that no rounding leaves the store a hair short of them."""
    system, (storage, last, net) = search.system, state
    floor, ceiling = physics.output_range(system, last)
    slot = storage, net, floor, ceiling
    least, greatest, natural = physics.corners(system, search.reach, *slot)[:3]
    if physics.offer(system, *slot, greatest)[:2] == move:
        return 1.0
    action = codes.action_for(system, encoding, storage, last, *move)
    if codes.reach(encoding).spills and physics.offer(system, *slot, natural)[:2] == move:
        action = codes.share(net + floor, codes.full_power(system, net + floor > 0.0))
    elif physics.offer(system, *slot, least)[:2] == move:
        action = -1.0
    return physics.clip(action, -1.0, 1.0)


@compiled
def play(
    search: Search, encoding: Encoding, tables: Floats, prices: Floats, nets: Floats, state: Floats
) -> float:
    """The total cost of acting on each table in turn. It moves `state`, which is (S, G_last)."""
    total, branch = 0.0, np.zeros(1, np.int32)
    for x in range(nets.size):
        branch[0], now = x, (state[:1], state[1:], nets[x : x + 1])
        action = best_actions(search, encoding, tables, prices, branch, *now)[0]
        flows = codes.act(search.system, encoding, state[0], state[1], nets[x], action)
        total += physics.cost(search.system, prices_in(prices, x), flows, flows.lost)
        state[0], state[1] = physics.retained(search.system, flows.level), flows.generation
    return total
