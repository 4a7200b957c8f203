"""Where on the (S, Δ) plane an agent's excess cost arises.

A move's regret is its cost + V(S') less that of the best move, where V is the optimal cost
to go. Along any path the V terms telescope, so mean regret is the agent's cost less the
reference's. On a series, V is the hindsight cost to go.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.scoring import methods, sampled
from storage_baselines.scoring.audit import Audit
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.exact import Visits, exact_visits
from storage_baselines.scoring.played import Played
from storage_baselines.solving import reference
from storage_baselines.solving.cells import States
from storage_baselines.solving.hindsight.bound import costs_along
from storage_env.checks import Floats
from storage_env.problem import Problem

_BINS = 16, 32
Regrets = tuple[Floats, Floats, Floats]  # S, Δ, and the regret there times its share of slots


class RegretMap(NamedTuple):
    """An agent's excess cost per slot, by where it arises.

    Attributes:
        storage_edges, net_edges: Of the bins of S and Δ, in MW. Δ's outer bins hold its tails too.
        regret: The excess in each, with a row for each bin of S and a column for each bin of Δ.
    """

    storage_edges: Floats
    net_edges: Floats
    regret: Floats


def regret_map(
    agent: Any,
    task: Any,
    *,
    method: str | None = None,
    seed: int = 0,
    deterministic: bool = True,
    **overrides: Any,
) -> RegretMap:
    """Return a `RegretMap` of the regret in each region of (S, Δ), weighted by the visits there.

    `agent`, `task`, `method`, `seed`, `deterministic` and `overrides` are as for `evaluate`.
    """
    methods.check_options(method, seed)
    controller = methods.prepare(agent, task, seed, overrides, deterministic)
    with methods.scoring(controller, seed, progress=True):
        return regret_of(controller, method, seed)[0]


def plane(problem: Problem, storage_bins: int, net_bins: int) -> tuple[Floats, Floats]:
    """Edges over all S, and over the Δ that commonly occur."""
    centre, reach = problem.mean_net, 4 * problem.scale
    return (
        np.linspace(0, problem.storage_capacity or 1, storage_bins + 1),
        np.linspace(centre - reach, centre + reach, net_bins + 1),
    )


def regret_of(
    controller: Controller, method: str | None, seed: int
) -> tuple[RegretMap, Audit | None]:
    """The map, and the agent's audit if it needed one."""
    problem = controller.problem
    if methods.replays(problem, method):
        return _binned(problem, _replayed(controller, seed)), None

    def mapped(visits: Iterable[Visits]) -> RegretMap:
        return _binned(problem, _regrets(problem, visits))

    def simulated() -> RegretMap:
        def measure(played: Played, plan: sampled.Schedule) -> Floats:
            visits = _visits(problem, played.after(plan.burn_in), 1 / (plan.runs * plan.slots))
            return mapped(visits).regret

        regrets = sampled.settled(controller, None, seed, measure)
        return RegretMap(*plane(problem, *_BINS), np.sum(regrets, axis=0))

    audit = Audit(controller, seed)
    return methods.on_a_law(
        controller, audit, method, lambda: mapped(exact_visits(controller)), simulated
    )[0], audit


def _binned(problem: Problem, parts: Iterable[Regrets]) -> RegretMap:
    edges, total = plane(problem, *_BINS), np.zeros(_BINS)
    for storage, net, regret in parts:
        total += np.histogram2d(storage, np.clip(net, *edges[1][[0, -1]]), edges, weights=regret)[0]
    return RegretMap(*edges, total)


def _regrets(problem: Problem, visits: Iterable[Visits]) -> Iterator[Regrets]:
    best = reference.greedy_in(problem, reference.value_function(problem))
    for states, moves, share in visits:
        excess = best.totals(states, moves) - best.totals(states, best(states))
        yield states.storage, states.net, share * excess


def _visits(problem: Problem, played: Played, share: float) -> Iterator[Visits]:
    names = "branch", "storage_before", "last_generation", "net_generation", "level", "generation"
    phases = played["slot"].ravel() % problem.period
    columns = [played[name].ravel() for name in names]
    by_phase = np.split(np.argsort(phases, kind="stable"), np.bincount(phases).cumsum()[:-1])
    for slot, rows in enumerate(by_phase):
        *states, level, generation = (column[rows] for column in columns)
        yield States(slot, *states), (level, generation), np.array(share)


def _replayed(controller: Controller, seed: int) -> Iterator[Regrets]:
    problem, played = controller.problem, sampled.replayed(controller, seed)
    columns = played["storage_before"], played["last_generation"], played.nets
    for storage, last, nets, spent in zip(*columns, played.costs(problem), strict=True):
        controller.progress.stage("Bounding", nets.size)
        ahead = costs_along(problem, storage, last, controller.progress.advance)
        yield storage, nets, (spent + np.diff(ahead, append=0.0)) / played.nets.size
