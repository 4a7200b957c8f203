"""Where on the (S, Δ) plane an agent's excess cost arises.

A move's regret is its ρ₁·G + V(S') less that of the best move, where V is the optimal cost to go.
Along any path the V terms telescope, so mean regret is the agent's cost less the reference's.
On a series, V is the hindsight cost to go.
"""

from typing import Any, NamedTuple

import numpy as np

from storage_baselines.scoring import paths, sampled
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.evaluation import choose_method, prepare
from storage_baselines.scoring.exact import Visits, exact_visits
from storage_baselines.solving.hindsight import costs_to_go
from storage_baselines.solving.reference import value_function
from storage_baselines.solving.search import best_levels
from storage_env import kernels
from storage_env.checks import Floats
from storage_env.problem import Problem


class RegretMap(NamedTuple):
    """Excess cost per slot in each bin. The outer bins of Δ hold the tails beyond them too."""

    storage_edges: Floats
    net_edges: Floats
    regret: Floats  # storage bins × Δ bins


def regret_map(
    agent: Any, task: Any, *, method: str | None = None, seed: int = 0, **overrides: Any
) -> RegretMap:
    """The agent's regret in each region of (S, Δ), weighted by how often it is there."""
    return regret_of(prepare(agent, task, seed, overrides), method, seed)


def plane(problem: Problem, storage_bins: int, net_bins: int) -> tuple[Floats, Floats]:
    """Edges over all S, and over the Δ that commonly occur."""
    centre = problem.law.mean if problem.law else problem.series.mean()
    reach = 4 * problem.encoding.scale
    return (
        np.linspace(0, problem.system.storage_capacity or 1, storage_bins + 1),
        np.linspace(centre - reach, centre + reach, net_bins + 1),
    )


def regret_of(controller: Controller, method: str | None, seed: int) -> RegretMap:
    problem = controller.problem
    method = choose_method(controller, method)
    if method == "replayed":
        parts = [_replayed(controller, seed)]
    else:
        visits = exact_visits(controller) if method == "exact" else _simulated(controller, seed)
        parts = [(each.storage, each.net, _regret(problem, each)) for each in visits]
    edges = plane(problem, 16, 32)
    total = np.zeros((16, 32))
    for storage, net, regret in parts:
        total += np.histogram2d(storage, np.clip(net, *edges[1][[0, -1]]), edges, weights=regret)[0]
    return RegretMap(*edges, total)


def _regret(problem: Problem, visits: Visits) -> Floats:
    system, value = problem.system, value_function(problem)
    ahead, price = value.after(visits.phase), float(problem.price_at(visits.phase))
    system = system._replace(generation_weight=system.generation_weight * price)

    def cost_to_go(levels: Floats) -> Floats:
        generation, _ = kernels.outcomes(system, visits.storage, visits.net, levels)
        return system.generation_weight * generation + np.interp(levels, value.grid, ahead)

    best = best_levels(system, value.grid, ahead, visits.storage, visits.net)
    return visits.share * (cost_to_go(visits.levels) - cost_to_go(best))


def _simulated(controller: Controller, seed: int) -> list[Visits]:
    plan, period = sampled.schedule(controller, None), controller.problem.period
    starts, nets = paths.sample(controller.problem, plan.runs, plan.burn_in + plan.slots, seed)
    levels = paths.play(controller, starts, nets)
    share = np.array(1 / (plan.runs * plan.slots))
    columns = (levels[:, :-1], nets, levels[:, 1:])
    visits = []
    for phase in range(period):
        storage, net, after = (
            each[:, plan.burn_in + phase :: period].flatten() for each in columns
        )
        visits.append(Visits(phase, storage, net, after, share))
    return visits


def _replayed(controller: Controller, seed: int) -> tuple[Floats, Floats, Floats]:
    problem = controller.problem
    played = paths.trace(controller, *paths.sample(problem, 1, 0, seed))
    storage, spent = played.levels[0, :-1], played.costs(problem)[0]
    ahead = costs_to_go(problem.system, played.nets[0], storage)
    return storage, played.nets[0], (spent + np.diff(ahead, append=0.0)) / spent.size
