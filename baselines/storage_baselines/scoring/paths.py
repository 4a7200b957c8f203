"""Playing an agent along sequences of Δ."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from storage_baselines.scoring.controller import Controller
from storage_env import StorageEnv, kernels, physics, rollout
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.sources import Replay


class Played(NamedTuple):
    """Runs from slot 0, one a row. The two states have one more column, for after the end."""

    nets: Floats
    levels: Floats  # S before each slot
    outputs: Floats  # G in the slot before each
    lost: Floats

    @property
    def generation(self) -> Floats:
        return self.outputs[:, 1:]

    def costs(self, problem: Problem, loss: Any = None) -> Floats:
        """The cost of each slot, with `loss` in place of the losses that happened."""
        bill = self.generation
        if problem.priced:
            bill = bill * problem.price_at(np.arange(bill.shape[1]))
        return physics.cost(problem.system, bill, self.lost if loss is None else loss)

    def between(self, first: int, end: int | None = None) -> "Played":
        """Some of the slots. `first` must be a whole number of periods."""
        last = None if end is None else end + 1
        states = self.levels[:, first:last], self.outputs[:, first:last]
        return Played(self.nets[:, first:end], *states, self.lost[:, first:end])


def sample(problem: Problem, runs: int, slots: int, seed: int) -> tuple[Floats, Floats]:
    """Each run's initial storage and its Δ: drawn from the law, or the whole series."""
    generator = np.random.default_rng(seed)
    if problem.law:
        nets = problem.law.draw(generator.spawn(runs), np.zeros(runs, np.int64), slots)
    else:
        nets = np.array([problem.series])
    if problem.initial_storage is None:
        return generator.random(len(nets)) * problem.system.storage_capacity, nets
    return np.full(len(nets), problem.initial_storage), nets


def play(controller: Controller, starts: Floats, nets: Floats) -> Floats:
    """For each row of `nets`, the storage before each slot and after the last."""
    return trace(controller, starts, nets).levels


def trace(controller: Controller, starts: Floats, nets: Floats) -> Played:
    """Play each row of `nets` from its entry of `starts`."""
    problem, runs = controller.problem, list(zip(nets, starts.tolist(), strict=True))
    if controller.compiled is not None:
        traces = [rollout.trace(problem, controller.compiled, *run) for run in runs]
    # A single path is never probed, so that an agent with memory meets it fresh.
    elif not controller.rule and (len(runs) == 1 or not controller.runs_in_parallel):
        traces = [_play_in_environment(controller, *run) for run in runs]
    else:
        return _together(controller, starts, nets)
    levels, generation, lost = map(np.array, zip(*traces, strict=True))
    return Played(nets, levels, np.pad(generation, ((0, 0), (1, 0))), lost)


def without_storage(problem: Problem, nets: Floats) -> Played:
    """What generation alone does, where it has no ramp limit."""
    empty = np.zeros(nets.size)
    generation, lost = kernels.outcomes(problem.system, empty, nets.flatten(), empty)
    outputs = np.pad(generation.reshape(nets.shape), ((0, 0), (1, 0)))
    return Played(nets, np.zeros_like(outputs), outputs, lost.reshape(nets.shape))


def _together(controller: Controller, starts: Floats, nets: Floats) -> Played:
    history, (runs, slots) = controller.problem.encoding.history, nets.shape
    padded = np.pad(nets, ((0, 0), (history, 0)))
    levels, outputs = np.zeros((slots + 1, runs)), np.zeros((slots + 1, runs))
    levels[0], lost = starts, np.empty((slots, runs))
    for slot in range(slots):
        levels[slot + 1], outputs[slot + 1], lost[slot] = controller.step(
            levels[slot], outputs[slot], padded[:, slot : slot + history + 1], slot
        )
    return Played(nets, levels.T, outputs.T, lost.T)


def _play_in_environment(controller: Controller, nets: Floats, start: float) -> Any:
    replayed = dataclasses.replace(
        controller.problem,
        source=Replay(nets),
        episode_slots=nets.size,
        initial_storage=start,
        expected_risk=False,
    )
    env = StorageEnv(replayed)
    observation, _ = env.reset(seed=0)
    levels, generation, lost = [start], [], []
    for _ in range(nets.size):
        observation, _, _, _, info = env.step(controller.act(observation))
        levels.append(info["storage"])
        generation.append(info["generation"])
        lost.append(float(info["loss_of_load"]))
    return levels, generation, lost
