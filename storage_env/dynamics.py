"""What a slot does to many states at once, for code that need not know a system's constants.

A state is S (`storage`), G_last (`last`) and Δ (`net`), each a flat array in MW. `levels` is S'.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env import kernels, physics
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.encoding import invalid_action
from storage_env.physics import Flows
from storage_env.problem import Problem


def requested_levels(problem: Problem, storage: Any, power: Any) -> Floats:
    """The S' that each bus-side power leads to."""
    return on_numpy.level(problem.system, storage, power)


def retained(problem: Problem, levels: Any) -> Floats:
    """The next slot's S, after S'."""
    return physics.retained(problem.system, levels) if problem.system.self_discharge else levels


def powers(problem: Problem, storage: Any, levels: Any) -> Floats:
    """The bus-side power C − D that leads from S to S'."""
    return on_numpy.power_for(problem.system, levels - storage)


def threshold_moves(
    problem: Problem, storage: Floats, last: Floats, net: Floats, thresholds: tuple[float, float]
) -> tuple[Floats, Floats]:
    """S' and G under the two-threshold policy."""
    return kernels.threshold_slots(problem.system, storage, last, net, *thresholds)


def threshold_levels(
    problem: Problem, storage: Floats, net: Floats, thresholds: tuple[float, float]
) -> Floats:
    """S' under the two-threshold policy, without a ramp limit."""
    return threshold_moves(problem, storage, np.zeros(net.size), net, thresholds)[0]


def settle(problem: Problem, storage: Any, last: Any, net: Any, levels: Any) -> Flows:
    """The flows of each move from S to S', with the least G that balances the bus."""
    outputs = on_numpy.output_range(problem.system, last)
    return on_numpy.settle(problem.system, storage, net, levels, *outputs)


def loss_edges(problem: Problem, storage: Any, last: Any = 0.0) -> Floats:
    """The Δ below which load is lost."""
    return on_numpy.loss_edge(problem.system, storage, last)


def risk(
    problem: Problem, storage: Floats, last: Any = 0.0, slot: Any = 0, branch: Any = 0
) -> Floats:
    """The probability of losing load from each state, under the problem's law."""
    return problem.exogenous.below(loss_edges(problem, storage, last), slot, branch)


def observe(
    problem: Problem, storage: Floats, nets: Floats, slot: Any, last: Any = 0.0, branch: Any = 0
) -> NDArray[np.float32]:
    """One observation for each row of `nets`, which is Δ after its `history`.

    The `slot`, G_last and `branch` are each one number for all rows, or one for each.
    """
    size = storage.size
    out = np.empty((size, problem.observation_size), np.float32)
    tables = problem.exogenous.signals, problem.exogenous.clock_shifts
    constants = problem.system, problem.encoding, problem.layout, *tables
    slots = np.full(size, slot, np.int64)
    states = storage, np.full(size, last, np.float64), slots, problem.exogenous.state(slots, branch)
    kernels.fill_observations(*constants, nets, np.full(size, problem.history), *states, out)
    return out


def act(problem: Problem, storage: Floats, last: Floats, net: Floats, actions: Floats) -> Flows:
    """The flows that follow each of an agent's actions."""
    bad = kernels.first_invalid(problem.encoding, actions)
    if bad >= 0:
        state = f"S = {storage[bad]:.4g} MW and Δ = {net[bad]:.4g} MW"
        raise invalid_action(problem.levels, f"{actions[bad]:g} from the agent at {state}")
    constants = problem.system, problem.encoding
    return Flows(*kernels.played_slots(*constants, storage, last, net, actions))
