"""The paper's policies and the solver's, as agents with Stable-Baselines3's `predict`."""

from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from storage_baselines.solving.reference import value_function
from storage_baselines.solving.search import ValueFunction, greedy_levels
from storage_baselines.solving.thresholds import proven_thresholds, ramped_moves
from storage_env import kernels
from storage_env.checks import Floats
from storage_env.conversions import (
    generation_to_action,
    last_generation,
    observation_to_mw,
    phase_of,
    power_to_action,
    target_to_action,
)
from storage_env.problem import problem_of
from storage_env.rollout import Thresholds

NAMES = ("min-generation", "min-loss-of-load", "two-threshold:SC,SD", "optimal", "random")


class Baseline(ABC):
    """A rule for the next storage level, for an environment or a task id, in any action mode."""

    thresholds: Thresholds | None = None
    phases = 1

    def __init__(self, env: Any) -> None:
        self.problem = problem_of(env)

    @abstractmethod
    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        """S' for flat arrays of S and Δ in MW, in float64."""

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """The action for one observation, or the actions for a batch."""
        storage, net = observation_to_mw(self.problem, observation)
        shape = np.shape(storage)
        storage, net = np.ravel(storage), np.ravel(net)
        phases = phase_of(np.asarray(observation), self.phases).ravel()
        levels = np.empty(storage.size)
        for phase in set(phases.tolist()):
            now = phases == phase
            levels[now] = self.next_levels(storage[now], net[now], phase)
        if self.thresholds and self.problem.ramped:
            last = np.ravel(last_generation(self.problem, observation))
            levels, output = ramped_moves(self.problem.system, storage, last, net, *self.thresholds)
            if self.problem.encoding.generation:
                return generation_to_action(self.problem, output.reshape(shape), observation), None
        if self.problem.encoding.target:
            if self.thresholds:
                levels = np.clip(storage, *self.thresholds)
            return target_to_action(self.problem, levels.reshape(shape)), None
        power = kernels.powers_for(self.problem.system, levels - storage)
        return power_to_action(self.problem, power.reshape(shape), observation), None


class TwoThreshold(Baseline):
    """Generate to charge up to one level, and generate sooner than discharge below another."""

    thresholds: Thresholds

    def __init__(self, env: Any, charge_threshold: float, discharge_threshold: float) -> None:
        super().__init__(env)
        self.thresholds = Thresholds(charge_threshold, discharge_threshold).checked(
            self.problem.system
        )

    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        return kernels.threshold_levels(self.problem.system, storage, net, *self.thresholds)


class MinGeneration(TwoThreshold):
    """Theorems 1 and 3: store every surplus, and discharge before generating."""

    def __init__(self, env: Any) -> None:
        super().__init__(env, 0.0, 0.0)


class MinLossOfLoad(TwoThreshold):
    """Theorems 2 and 4: keep the storage as full as generation allows."""

    def __init__(self, env: Any) -> None:
        problem = problem_of(env)
        super().__init__(problem, problem.system.storage_capacity, problem.system.storage_capacity)


class Optimal(Baseline):
    """The theorem's policy where one applies, and else greedy in the solver's value function."""

    def __init__(self, env: Any, *, value: ValueFunction | None = None) -> None:
        super().__init__(env)
        self.thresholds = proven_thresholds(self.problem)
        if self.thresholds:
            return
        if self.problem.law is None:
            raise ValueError(
                "No optimal policy is known on a replayed series with a weighted cost, a price or "
                "a ramp_limit; use mpc, or two-threshold with the thresholds that solve gives."
            )
        self._value = value or value_function(self.problem)
        self.phases = self.problem.period

    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        system = self.problem.system
        if self.thresholds:
            return kernels.threshold_levels(system, storage, net, *self.thresholds)
        return greedy_levels(self.problem, self._value, storage, net, slot)


class Random:
    """Uniformly random actions."""

    def __init__(self, env: Any, seed: int = 0) -> None:
        self._levels = problem_of(env).encoding.levels
        self._generator = np.random.default_rng([seed, 1])  # apart from the stream of Δ

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        shape = np.shape(observation)[:-1]
        if self._levels:
            return self._generator.integers(self._levels, size=shape), None
        return self._generator.uniform(-1, 1, (*shape, 1)).astype(np.float32), None


def is_baseline(name: str) -> bool:
    return name in NAMES or name.partition(":")[0] == "two-threshold"


def baseline(name: str, env: Any, seed: int = 0) -> Baseline | Random:
    """The agent that one of `NAMES` stands for."""
    if not is_baseline(name):
        raise ValueError(f"Unknown baseline {name!r}; choose from {', '.join(NAMES)}.")
    if name == "random":
        return Random(env, seed)
    plain = {"min-generation": MinGeneration, "min-loss-of-load": MinLossOfLoad, "optimal": Optimal}
    if name in plain:
        return plain[name](env)
    try:
        charge, discharge = map(float, name.partition(":")[2].split(","))
    except ValueError:
        raise ValueError(
            f"two-threshold takes two levels in MW, as in two-threshold:30,57, not {name!r}."
        ) from None
    return TwoThreshold(env, charge, discharge)
