"""Tabular Q-learning on NumPy. After each step,

    Q(s, a) ← Q(s, a) + step · (r + γ·max Q(s', ·) − Q(s, a))

where s is the bin of the observation, and the step shrinks with the visits to (s, a).
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from storage_env.envs.vector import StorageVectorEnv
from storage_env.problem import Problem
from storage_env.rollout import Table


def q_learning(
    problem: Problem, settings: dict[str, Any], seed: int
) -> Iterator[tuple[int, Table]]:
    """Yield the steps taken and the greedy policy, which goes on changing in place."""
    count, levels = settings["envs"], problem.encoding.levels
    choices: np.ndarray
    if levels:
        choices = np.arange(levels)
    else:  # most good moves are small, so the choices are densest near idle
        even = np.linspace(-1, 1, settings["actions"], dtype=np.float32)
        choices = even if problem.encoding.target else even * np.abs(even)
    day_parts = settings["day_parts"] if problem.encoding.clock else 1
    shape = (day_parts, settings["storage_bins"], settings["net_bins"])
    policy = Table(
        storage_edges=np.linspace(0, 1, shape[1] + 1)[1:-1],
        net_edges=np.sinh(np.linspace(-1.8, 1.8, shape[2] - 1)),
        actions=np.full(shape, choices[choices.size // 2]),
    )
    # Rewards are never positive, so starting at 0 makes every untried action worth trying.
    q = np.zeros((policy.actions.size, choices.size))
    visits = np.zeros_like(q)
    greedy = np.full(len(q), choices.size // 2)

    generator = np.random.default_rng([seed, 1])
    env = StorageVectorEnv(count, problem, autoreset_mode="Disabled")
    observations, _ = env.reset(seed=seed * count)
    for steps in range(count, settings["steps"] + count, count):
        states = np.ravel_multi_index(policy.bins(observations), shape)
        explore = generator.random(count) < settings["exploration"]
        actions = np.where(explore, generator.integers(choices.size, size=count), greedy[states])
        observations, rewards, _, truncated, _ = env.step(choices[actions])

        # An episode's end is only a time limit, so the next state's value always counts.
        following = np.ravel_multi_index(policy.bins(observations), shape)
        target = rewards + settings["gamma"] * q[following, greedy[following]]
        visits[states, actions] += 1
        step = visits[states, actions] ** -settings["step_decay"]
        q[states, actions] += step * (target - q[states, actions])
        greedy[states] = q[states].argmax(axis=1)
        policy.actions.flat[states] = choices[greedy[states]]

        if truncated.any():
            observations, _ = env.reset(options={"reset_mask": truncated})
        yield steps, policy
