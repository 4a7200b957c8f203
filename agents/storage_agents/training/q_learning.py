"""Tabular Q-learning on NumPy. After each step,

    Q(s, a) ← Q(s, a) + step · (r + γ·max Q(s', ·) − Q(s, a))

where s is the bin of the observation, and the step shrinks with the visits to (s, a).
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from storage_agents.portable.archive import Arrays
from storage_agents.portable.stretch import bent
from storage_agents.training.scaling import RewardStandardizer, stretch_of
from storage_env.envs.vector import StorageVectorEnv
from storage_env.problem import Problem
from storage_env.rollout import Table


class QLearning:
    """A `Method` of `learner.py`. It sees the level, Δ and the time of day.

    With the setting `last_bins` it also sees a price, or the generator's last output.
    """

    model = None

    def __init__(self, problem: Problem, settings: dict[str, Any], seed: int) -> None:
        self._problem, self._settings, self._seed, self._done = problem, settings, seed, 0
        day_parts = 1 if problem.first_hour is None else settings["day_parts"]
        shape = [day_parts, settings["storage_bins"], settings["net_bins"]]
        storage_edges = np.linspace(0, 1, shape[1] + 1)[1:-1]
        even = np.linspace(-1, 1, settings["actions"], dtype=np.float32)
        self._choices: np.ndarray
        if problem.levels:
            self._choices = np.arange(problem.levels)
        elif settings.get("stretch"):
            stretch = stretch_of(problem)
            self._choices = stretch.action(even).astype(np.float32)
            storage_edges = bent(storage_edges, np.arcsinh(stretch.gains[0]))
        else:  # most good moves are small, so the choices are densest near idle
            self._choices = even if problem.action == "target" else even * np.abs(even)
        idle = self._choices.size // 2
        net_edges = np.sinh(np.linspace(-1.8, 1.8, shape[2] - 1))
        last_edges = None
        if "last_bins" in settings and problem.layout.price < problem.observation_size:
            shape.append(settings["last_bins"])
            last_edges = np.linspace(0, 2, shape[3] + 1)[1:-1]  # a price is observed over its mean
        actions = np.full(shape, self._choices[idle])
        self._table = Table(storage_edges, net_edges, actions, last_edges)
        # Rewards are seldom positive, so starting at 0 makes every untried action worth trying.
        self._q = np.zeros((self._table.actions.size, self._choices.size))
        self._visits = np.zeros_like(self._q)
        self._greedy = np.full(len(self._q), idle)

    def function(self) -> Table:
        """The greedy policy, which goes on changing in place."""
        return self._table

    def run(self, after_step: Callable[[int], None]) -> None:
        settings, table, choices = self._settings, self._table, self._choices
        q, visits, greedy, count = self._q, self._visits, self._greedy, settings["envs"]
        generator = np.random.default_rng([self._seed, 1 + self._done])
        env = StorageVectorEnv(count, self._problem, autoreset_mode="Disabled")
        standardized = RewardStandardizer() if settings.get("unaided") else None
        observations, _ = env.reset(seed=self._seed * count + (self._done << 48))
        for steps in range(self._done + count, settings["steps"] + count, count):
            states = np.ravel_multi_index(table.bins(observations), table.actions.shape)
            explore = generator.random(count) < settings["exploration"]
            random = generator.integers(choices.size, size=count)
            actions = np.where(explore, random, greedy[states])
            observations, rewards, _, truncated, _ = env.step(choices[actions])
            if standardized:
                rewards = standardized(rewards)

            # An episode's end is only a time limit, so the next state's value always counts.
            following = np.ravel_multi_index(table.bins(observations), table.actions.shape)
            target = rewards + settings["gamma"] * q[following, greedy[following]]
            visits[states, actions] += 1
            step = visits[states, actions] ** -settings["step_decay"]
            q[states, actions] += step * (target - q[states, actions])
            self._choose(states)

            if truncated.any():
                observations, _ = env.reset(options={"reset_mask": truncated})
            after_step(steps)

    def _choose(self, states: np.ndarray) -> None:
        self._greedy[states] = self._q[states].argmax(axis=1)
        self._table.actions.flat[states] = self._choices[self._greedy[states]]

    def state(self) -> Arrays:
        return {"q": self._q, "visits": self._visits}

    def restore(self, state: Arrays, steps: int) -> list[str]:
        for name, array in self.state().items():
            array[:] = state[name].reshape(array.shape)
        self._choose(np.flatnonzero(self._visits.any(axis=1)))
        self._done = steps
        return []
