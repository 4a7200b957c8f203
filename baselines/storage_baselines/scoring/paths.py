"""The shortcut for agents without memory: many sequences of Δ, played side by side."""

from typing import Any

import numpy as np

from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.played import Played
from storage_env import dynamics, rollout
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.rollout import Table, Thresholds


def sample(problem: Problem, runs: int, slots: int, seed: int) -> tuple[Floats, Floats]:
    """Each run's initial storage, and its Δ from slot 0."""
    generator = np.random.default_rng(seed)
    nets = problem.source.draw(generator.spawn(runs), np.zeros(runs, np.int64), slots)
    return problem.initial_levels(generator, runs), nets


def trace(controller: Controller, starts: Floats, nets: Floats) -> Played:
    """Play each row of `nets` from its entry of `starts`."""
    problem = controller.problem
    if controller.compiled is not None:
        return rolled_out(problem, controller.compiled, starts, nets)
    if controller.probe.state is not None:  # a recurrent model keeps a row of it for each run
        controller.probe.reset()
    history, (runs, slots) = problem.history, nets.shape
    padded = np.pad(nets, ((0, 0), (history, 0)))
    levels, outputs = np.zeros((slots + 1, runs)), np.zeros((slots + 1, runs))
    levels[0], lost = starts, np.empty((slots, runs))
    for slot in range(slots):
        levels[slot + 1], outputs[slot + 1], lost[slot] = controller.step(
            levels[slot], outputs[slot], padded[:, slot : slot + history + 1], slot
        )
    return _played(problem, nets, levels.T, outputs[1:].T, lost.T)


def rolled_out(
    problem: Problem, policy: Thresholds | Table, starts: Floats, nets: Floats
) -> Played:
    runs = zip(nets, starts.tolist(), strict=True)
    traces = [rollout.trace(problem, policy, *run) for run in runs]
    return _played(problem, nets, *map(np.array, zip(*traces, strict=True)))


def without_storage(problem: Problem, nets: Floats) -> Played:
    """What generation alone does, where it has no ramp limit."""
    empty = np.zeros(nets.size)
    flows = (
        x.reshape(nets.shape) for x in dynamics.outcomes(problem, empty, nets.flatten(), empty)
    )
    return _played(problem, nets, np.zeros((len(nets), nets.shape[1] + 1)), *flows)


def _played(problem: Problem, nets: Floats, levels: Floats, output: Floats, lost: Floats) -> Played:
    slots = np.arange(nets.shape[1])
    columns: dict[str, Any] = {
        "slot": np.broadcast_to(slots, nets.shape),
        "storage_before": levels[:, :-1],
        "last_generation": np.pad(output[:, :-1], ((0, 0), (1, 0))),
        "net_generation": nets,
        "generation": output,
        "storage": levels[:, 1:],
        "loss_of_load": lost,
    }
    if problem.priced:
        columns["price"] = np.broadcast_to(problem.price_at(slots), nets.shape)
    return Played(columns)
