"""The shortcut for agents without memory: many sequences of Δ, played side by side."""

import numpy as np

from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.played import Played
from storage_baselines.solving.cells import States
from storage_env import dynamics, rollout
from storage_env.checks import Floats
from storage_env.physics import Flows
from storage_env.problem import Problem
from storage_env.rollout import Table, Thresholds


def sample(problem: Problem, runs: int, slots: int, seed: int) -> tuple[Floats, Floats, np.ndarray]:
    """Each run's initial storage, and its Δ and exogenous branch from slot 0."""
    generator = np.random.default_rng(seed)
    draws = problem.exogenous.draw(generator.spawn(runs), np.zeros(runs, np.int64), slots)
    return problem.initial_levels(generator, runs), *draws


def trace(controller: Controller, starts: Floats, nets: Floats, branches: np.ndarray) -> Played:
    """Play each row of `nets` from its entry of `starts`."""
    problem = controller.problem
    if controller.compiled is not None:
        return rolled_out(problem, controller.compiled, starts, nets, branches)
    if controller.probe.state is not None:  # a recurrent model keeps a row of it for each run
        controller.probe.reset()
    history, (runs, slots) = problem.history, nets.shape
    padded, flows = (
        np.pad(nets, ((0, 0), (history, 0))),
        np.empty((slots, len(Flows._fields), runs)),
    )
    storage, last = np.array(starts, float), np.full(runs, problem.initial_generation)
    for slot in range(slots):
        states = States(slot, branches[:, slot].copy(), storage, last, nets[:, slot].copy())
        flows[slot] = played = controller.step(states, padded[:, slot : slot + history + 1])
        storage, last = dynamics.retained(problem, played.level), played.generation
    return _played(problem, starts, nets, branches, Flows(*flows.transpose(1, 2, 0)))


def rolled_out(
    problem: Problem, policy: Thresholds | Table, starts: Floats, nets: Floats, branches: np.ndarray
) -> Played:
    runs = [rollout.run(problem, policy, *run) for run in zip(nets, starts.tolist(), strict=True)]
    return _played(problem, starts, nets, branches, Flows(*np.stack(runs, axis=1)))


def without_storage(problem: Problem, nets: Floats, branches: np.ndarray) -> Played:
    """What generation alone does, where it has no ramp limit."""
    flows = np.broadcast_arrays(*dynamics.settle(problem, 0.0, 0.0, nets, 0.0))
    return _played(problem, np.zeros(len(nets)), nets, branches, Flows(*flows))


def _played(
    problem: Problem, starts: Floats, nets: Floats, branches: np.ndarray, flows: Flows
) -> Played:
    after = dynamics.retained(problem, flows.level)
    columns = {
        "slot": np.broadcast_to(np.arange(nets.shape[1]), nets.shape),
        "branch": branches,
        "storage_before": np.column_stack([starts, after[:, :-1]]),
        "last_generation": np.pad(
            flows.generation[:, :-1], ((0, 0), (1, 0)), constant_values=problem.initial_generation
        ),
        "net_generation": nets,
        "storage": after,
    }
    return Played(columns | flows._asdict())
