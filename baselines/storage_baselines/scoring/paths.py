"""Playing an agent along sequences of Δ."""

from typing import Any, NamedTuple

import numpy as np

from storage_baselines.scoring.controller import Controller, Pace
from storage_baselines.scoring.loop import Loop
from storage_env import dynamics, rollout
from storage_env.checks import Floats
from storage_env.problem import Problem
from storage_env.rollout import Table, Thresholds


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
        return problem.cost(bill, self.lost if loss is None else loss)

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
    return problem.initial_levels(generator, len(nets)), nets


def play(controller: Controller, runs: int, slots: int, seed: int) -> Played:
    """Seeded runs under a law, or the first `slots` of a series, in the fastest way that holds."""
    starts, nets = sample(controller.problem, runs, slots, seed)
    if side_by_side(controller):
        return trace(controller, starts, nets[:, :slots])
    seeds = np.random.SeedSequence(seed).generate_state(len(starts)).tolist()
    played = (_in_loop(controller, slots, *run) for run in zip(seeds, starts.tolist(), strict=True))
    return Played(*map(np.array, zip(*played, strict=True)))


def side_by_side(controller: Controller) -> bool:
    """Whether the plain loop can be spared. No agent is probed before it meets a series."""
    if controller.is_known:
        return True
    if controller.in_turn or controller.call_budget or not controller.problem.law:
        return False
    return controller.pace is not Pace.SINGLE


def trace(controller: Controller, starts: Floats, nets: Floats) -> Played:
    """Play each row of `nets` from its entry of `starts`, for an agent that needs no plain loop."""
    if controller.compiled is not None:
        return rolled_out(controller.problem, controller.compiled, starts, nets)
    if controller.recurrent:
        controller.caller.forget()
    return _together(controller, starts, nets)


def rolled_out(
    problem: Problem, policy: Thresholds | Table, starts: Floats, nets: Floats
) -> Played:
    runs = zip(nets, starts.tolist(), strict=True)
    traces = [rollout.trace(problem, policy, *run) for run in runs]
    levels, generation, lost = map(np.array, zip(*traces, strict=True))
    return Played(nets, levels, np.pad(generation, ((0, 0), (1, 0))), lost)


def without_storage(problem: Problem, nets: Floats) -> Played:
    """What generation alone does, where it has no ramp limit."""
    empty = np.zeros(nets.size)
    generation, lost = dynamics.outcomes(problem, empty, nets.flatten(), empty)
    outputs = np.pad(generation.reshape(nets.shape), ((0, 0), (1, 0)))
    return Played(nets, np.zeros_like(outputs), outputs, lost.reshape(nets.shape))


def _together(controller: Controller, starts: Floats, nets: Floats) -> Played:
    history, (runs, slots) = controller.problem.history, nets.shape
    padded = np.pad(nets, ((0, 0), (history, 0)))
    levels, outputs = np.zeros((slots + 1, runs)), np.zeros((slots + 1, runs))
    levels[0], lost = starts, np.empty((slots, runs))
    for slot in range(slots):
        levels[slot + 1], outputs[slot + 1], lost[slot] = controller.step(
            levels[slot], outputs[slot], padded[:, slot : slot + history + 1], slot
        )
    return Played(nets, levels.T, outputs.T, lost.T)


def _in_loop(controller: Controller, slots: int, seed: int, start: float) -> Played:
    """One run, as flat arrays. A wrapper that repeats actions may have played a few slots more."""
    bus = Loop(controller, seed, start).play(slots).bus
    nets, levels, generation, lost = np.array([slot[:4] for slot in bus.record], np.float64).T
    levels = np.append(levels, bus.storage)[: slots + 1]
    return Played(nets[:slots], levels, np.append(0.0, generation[:slots]), lost[:slots])
