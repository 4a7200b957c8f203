"""What a slot does to many states at once, for code that need not know a system's constants.

A state is S (`storage`), G_last (`last`) and Δ (`net`), each a flat array in MW. `levels` is S'.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env import kernels
from storage_env.checks import Floats
from storage_env.encoding import invalid_action
from storage_env.problem import Problem


def requested_levels(problem: Problem, storage: Floats, power: Floats) -> Floats:
    """The S' that each bus-side power leads to."""
    return kernels.requested_levels(problem.system, storage, power)


def powers(problem: Problem, storage: Any, levels: Any) -> Floats:
    """The bus-side power C − D that leads from S to S', over arrays that broadcast."""
    storage, levels = np.broadcast_arrays(storage, levels)
    found = kernels.powers_between(problem.system, storage.flatten(), levels.flatten())
    return found.reshape(storage.shape)


def threshold_levels(
    problem: Problem, storage: Floats, net: Floats, thresholds: tuple[float, float]
) -> Floats:
    """S' under the two-threshold policy, without a ramp limit."""
    return kernels.threshold_levels(problem.system, storage, net, *thresholds)


def threshold_moves(
    problem: Problem, storage: Floats, last: Floats, net: Floats, thresholds: tuple[float, float]
) -> tuple[Floats, Floats]:
    """S' and G under the two-threshold policy, with G held to its range."""
    return kernels.ramped_threshold_moves(problem.system, storage, last, net, *thresholds)


def outcomes(
    problem: Problem, storage: Floats, net: Floats, levels: Floats
) -> tuple[Floats, Floats]:
    """G, and 1 where load is lost, for each move from S to S' without a ramp limit."""
    return kernels.outcomes(problem.system, storage, net, levels)


def loss_edges(problem: Problem, storage: Floats, last: Any = 0.0) -> Floats:
    """The Δ below which load is lost, in the shape of `storage`."""
    last = np.full(storage.shape, last, np.float64)
    return kernels.loss_edges(problem.system, storage.flatten(), last.ravel()).reshape(last.shape)


def risk(problem: Problem, storage: Floats, last: Any = 0.0, slot: Any = 0) -> Floats:
    """The probability of losing load from each state, under the problem's law."""
    assert problem.law
    return problem.law.below(loss_edges(problem, storage, last), slot)


def observe(
    problem: Problem, storage: Floats, nets: Floats, slot: Any, last: Any = 0.0
) -> NDArray[np.float32]:
    """One observation for each row of `nets`, which is Δ after its `history`.

    The `slot` and G_last are each one number for all rows, or one for each.
    """
    size = storage.size
    out = np.empty((size, problem.observation_size), np.float32)
    cursors = np.full(size, problem.history)
    states = storage, np.full(size, last, np.float64), np.full(size, slot, np.int64)
    kernels.fill_observations(
        problem.system, problem.encoding, problem.signals, nets, cursors, *states, out
    )
    return out


def act(
    problem: Problem, storage: Floats, last: Floats, net: Floats, actions: Floats
) -> tuple[Floats, Floats, Floats]:
    """S', G and 1 where load is lost, after each of an agent's actions."""
    bad = kernels.first_invalid(problem.encoding, actions)
    if bad >= 0:
        state = f"S = {storage[bad]:.4g} MW and Δ = {net[bad]:.4g} MW"
        raise invalid_action(problem.levels, f"{actions[bad]:g} from the agent at {state}")
    return kernels.slots_played(problem.system, problem.encoding, storage, last, net, actions)
