"""Long-run costs under a ramp limit, of a given policy and of the best one.

With V the relative value of a state before Δ is seen, and g the cost per slot,

    g + V(S, G_last) = ρ₂·P(loss) + E[ min over feasible (S', G) of ρ₁·price·G + V(S', G) ]

Policy iteration solves this on a mesh, and assumes nothing of V's shape. The least and greatest
entries of TV − V enclose the mesh's optimum (Odoni's bounds). The mesh is halved until the cost
settles. The error is the larger of the last change and the distance that `audit` finds, plus
what is left between Odoni's bounds.
"""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from storage_baselines.solving.ramping import audit, markov
from storage_baselines.solving.ramping.greedy import RampedValue, best_actions, best_moves
from storage_baselines.solving.ramping.markov import Moves, Respond, Stage
from storage_baselines.solving.ramping.mesh import CELLS, Mesh, mesh_of, tops
from storage_baselines.solving.refinement import Estimate
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.problem import Problem

TOLERANCE = 1e-3
_MOST_MOVES = 12_000_000  # over a period, which keeps a solve under about 1 GB
_MOST_ITERATIONS = 40
_UNVISITED = 1e-9  # of all slots


class _Solved(NamedTuple):
    """One policy on one mesh."""

    means: Floats  # cost, generation and loss
    shares: Floats
    value: RampedValue
    error: float  # of the mesh's own equations


_Solver = Callable[[Mesh, int, RampedValue | None], _Solved]


def search(
    problem: Problem, tolerance: float = TOLERANCE, max_levels: float = math.inf
) -> tuple[Estimate, RampedValue]:
    """The least cost that the problem's action mode allows, and its value function."""
    problem = problem.with_plain_spaces()

    def doubt(solved: _Solved) -> float:
        played = partial(_as_played, problem, solved.value)
        return audit.farthest(problem, played, solved.value, solved.means[0])

    solver = partial(_best_on, problem, tolerance / 50)
    return _refine(problem, solver, doubt, (), tolerance, max_levels)


def exact_cost(
    problem: Problem, respond: Respond, anchors: Iterable[float] = (), tolerance: float = TOLERANCE
) -> Estimate:
    """The cost of a memoryless policy. `anchors` are levels that it dwells on."""

    def doubt(solved: _Solved) -> float:
        return audit.farthest(problem, respond, solved.value, solved.means[0])

    solver = partial(_policy_on, problem, respond)
    return _refine(problem, solver, doubt, tuple(anchors), tolerance, math.inf)[0]


def rough_cost(problem: Problem, respond: Respond, anchors: Iterable[float] = ()) -> Estimate:
    """The cost on one coarse mesh: for searches and learning curves, with no error estimate."""
    solver, anchors = partial(_policy_on, problem, respond), tuple(anchors)
    top, coarse = _coarsest(problem, solver, anchors)
    cost, generation, loss = solver(mesh_of(problem, top, 2, anchors), 2, coarse.value).means
    return Estimate(float(cost), math.inf, False, float(generation), float(loss))


def threshold_policy(problem: Problem, charge: float, discharge: float) -> Respond:
    """The paper's two-threshold policy, with G held to its range."""

    def respond(storage: Floats, last: Floats, net: Floats, slot: int) -> tuple[Floats, Floats]:
        return dynamics.threshold_moves(problem, storage, last, net, (charge, discharge))

    return respond


def visits(problem: Problem, respond: Respond) -> Iterator[Moves]:
    """Where a policy spends the long run. Each `share` is of all slots."""
    solver, splits = partial(_policy_on, problem, respond), 4 if problem.period == 1 else 2
    top, coarse = _coarsest(problem, solver, ())
    mesh = mesh_of(problem, top, splits)
    for slot, shares in enumerate(solver(mesh, splits, coarse.value).shares):
        moves = markov.moves_on(problem, mesh, CELLS * splits, respond, slot)
        yield moves._replace(share=moves.share * np.repeat(shares, moves.net.size // shares.size))


def _coarsest(problem: Problem, solver: _Solver, anchors: Iterable[float]) -> tuple[float, _Solved]:
    """The lowest end of the outputs that the policy keeps clear of, and its cost on that mesh."""
    for top in tops(problem):
        mesh = mesh_of(problem, top, 1, anchors)
        solved = solver(mesh, 1, None)
        if solved.shares[:, -mesh.levels.size :].sum() < _UNVISITED:
            break
    return top, solved


def _refine(
    problem: Problem,
    solver: _Solver,
    doubt: Callable[[_Solved], float],
    anchors: Iterable[float],
    tolerance: float,
    max_levels: float,
) -> tuple[Estimate, RampedValue]:
    top, solved = _coarsest(problem, solver, anchors)
    splits, finest = 2, False
    while not finest:
        coarse, solved = (
            solved,
            solver(mesh_of(problem, top, splits, anchors), splits, solved.value),
        )
        cost, generation, loss = solved.means.tolist()
        splits *= 2
        outputs, levels = mesh_of(problem, top, splits, anchors).shape
        moves = outputs * levels * CELLS * splits * problem.period
        finest = moves > _MOST_MOVES or levels > max_levels or splits > 64
        error, allowed = abs(cost - coarse.means[0]), tolerance * abs(cost)
        # Errors in S and in Δ can cancel, so two meshes that agree do not yet settle it.
        if finest or (error <= allowed / 2 and splits > 4):
            error = max(error, doubt(solved)) + solved.error
            finest |= error <= allowed / 2
    converged = bool(error <= max(allowed, _noise(solved.value.values)))
    return Estimate(cost, float(error), converged, generation, loss), solved.value


def _noise(values: Floats) -> float:
    return 1e-11 * float(np.abs(values).max())


def _stage(problem: Problem, mesh: Mesh, splits: int, respond: Respond, slot: int) -> Stage:
    moves = markov.moves_on(problem, mesh, CELLS * splits, respond, slot)
    return markov.stage_of(problem, mesh, moves)


def _start(mesh: Mesh, coarse: RampedValue | None) -> Floats:
    return coarse.at(*mesh.states(), 0) if coarse else np.zeros(mesh.shape).ravel()


def _policy_on(
    problem: Problem, respond: Respond, mesh: Mesh, splits: int, coarse: RampedValue | None
) -> _Solved:
    stages = [_stage(problem, mesh, splits, respond, slot) for slot in range(problem.period)]
    shares, found = markov.occupancy(problem, mesh, stages)
    means = markov.long_run(shares, stages)
    end = markov.relative_value(stages, _start(mesh, coarse), 1e-5 * abs(means[0]))
    return _Solved(means, shares, _value(mesh, stages, end, means[0]), 0 if found else math.inf)


def _best_on(
    problem: Problem, tolerance: float, mesh: Mesh, splits: int, coarse: RampedValue | None
) -> _Solved:
    end = _start(mesh, coarse)
    for _ in range(_MOST_ITERATIONS):
        stages: list[Stage] = []
        values = end
        for slot in reversed(range(problem.period)):
            ahead = RampedValue(mesh.levels, mesh.outputs, values.reshape(1, *mesh.shape))
            stage = _stage(problem, mesh, splits, partial(best_moves, problem, ahead), slot)
            values = stage.cost + stage.transitions @ values
            stages.insert(0, stage)
        gains = (values - end) / problem.period
        gap, allowed = float(np.ptp(gains)), max(tolerance * np.abs(gains).max(), _noise(end))
        if gap <= allowed:
            break
        end = markov.relative_value(stages, end, allowed / 4)
    shares, _ = markov.occupancy(problem, mesh, stages)
    means = markov.long_run(shares, stages)
    outside = max(gains.min() - means[0], means[0] - gains.max(), 0.0)
    return _Solved(means, shares, _value(mesh, stages, end, means[0]), gap + outside)


def _value(mesh: Mesh, stages: list[Stage], end: Floats, cost: float) -> RampedValue:
    values = markov.backward(stages, end) - cost * np.arange(len(stages), 0, -1)[:, None]
    return RampedValue(mesh.levels, mesh.outputs, (values - values[0, -1]).reshape(-1, *mesh.shape))


def _as_played(
    problem: Problem, value: RampedValue, storage: Floats, last: Floats, net: Floats, slot: int
) -> tuple[Floats, Floats]:
    """The best moves, through float32 observations and actions as in the environment."""
    seen = dynamics.observe(problem, storage, net[:, None], slot, last)
    actions = best_actions(problem, value, seen).astype(np.float64).ravel()
    return dynamics.act(problem, storage, last, net, actions)[:2]
