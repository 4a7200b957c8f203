"""Playing an agent along given sequences of Δ."""

import dataclasses

import numpy as np

from storage_baselines.scoring.controller import Controller
from storage_env import StorageEnv, kernels
from storage_env.checks import Floats
from storage_env.physics import System
from storage_env.problem import Problem
from storage_env.rollout import path
from storage_env.sources import Replay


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
    problem, runs = controller.problem, list(zip(nets, starts.tolist(), strict=True))
    if controller.compiled is not None:
        return np.array([path(problem, controller.compiled, *run) for run in runs])
    # A single path is never probed, so that an agent with memory meets it fresh.
    if not controller.rule and (len(runs) == 1 or not controller.runs_in_parallel):
        return np.array([_play_in_environment(controller, *run) for run in runs])
    history = problem.encoding.history
    padded = np.pad(nets, ((0, 0), (history, 0)))
    levels = [starts]
    for slot in range(nets.shape[1]):
        levels.append(
            controller.next_levels(levels[-1], padded[:, slot : slot + history + 1], slot)
        )
    return np.array(levels).T


def _play_in_environment(controller: Controller, nets: Floats, start: float) -> list[float]:
    replayed = dataclasses.replace(
        controller.problem,
        source=Replay(nets),
        episode_slots=nets.size,
        initial_storage=start,
        expected_risk=False,
    )
    env = StorageEnv(replayed)
    observation, _ = env.reset(seed=0)
    levels = [start]
    for _ in range(nets.size):
        observation, _, _, _, info = env.step(controller.act(observation))
        levels.append(info["storage"])
    return levels


def outcomes(system: System, levels: Floats, nets: Floats) -> tuple[Floats, Floats]:
    """Generation, and 1 where load was lost, in each slot of each played row."""
    before, after = levels[:, :-1].flatten(), levels[:, 1:].flatten()
    generation, lost = kernels.outcomes(system, before, nets.flatten(), after)
    return generation.reshape(nets.shape), lost.reshape(nets.shape)
