"""The paper's policies and the solver's, as agents with Stable-Baselines3's `predict`."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from storage_baselines.planning.controller import HORIZON, ModelPredictive
from storage_baselines.planning.stochastic import StochasticDynamic
from storage_baselines.solving import reference, rounding
from storage_baselines.solving.cells import Policy, States
from storage_baselines.solving.thresholds import proven_thresholds
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.conversions import (
    current_price,
    last_generation,
    move_to_action,
    observation_to_mw,
    phase_of,
    power_to_action,
)
from storage_env.problem import Problem, problem_of
from storage_env.rollout import Thresholds

NAMES = (
    "min-generation",
    "min-loss-of-load",
    "two-threshold:SC,SD",
    "optimal",
    "mpc",
    "sdp",
    "random",
)
_LARGEST_STEERED = 1e5  # typical sizes of Δ


class Baseline(ABC):
    """A rule for the next storage level, for an environment or a task id, in any action mode.

    Attributes:
        phases: The parts of the day that the rule tells apart. Its `slot` is one of them.
        keeps_to_the_physics: Whether every level that it names can be reached, so that the scorer
            may skip `predict` and the environment's limits.
    """

    thresholds: Thresholds | None = None
    phases = 1
    keeps_to_the_physics = False

    def __init__(self, env: Any) -> None:
        self.problem = problem_of(env)

    @abstractmethod
    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        """S' for flat arrays of S and Δ in MW, in float64."""

    @property
    def exact_in_float32(self) -> bool:
        """Whether `predict` costs in the environment what `next_levels` does in float64."""
        if not rounding.is_vast(self.problem):
            return True
        # A power keeps its digits however large the store, and so does a level near empty.
        near_empty = self.thresholds and not rounding.is_vast(self.problem, self.thresholds[1])
        return bool(near_empty and self.problem.law and self.problem.action == "power")

    def holds_on(self, problem: Problem) -> bool:
        """Whether `next_levels` is what `predict` does on a problem, which may not be its own."""
        own = self.problem
        if problem.levels or (own.system, own.scale) != (problem.system, problem.scale):
            return False
        alike = not problem.ramped and own.encoding == problem.encoding
        alike &= not own.exogenous.chain or own.source is problem.source
        exact = self.keeps_to_the_physics and self.exact_in_float32
        return exact and (self.thresholds is not None or alike)

    @property
    def _errs_high(self) -> bool:
        """Whether to ask for a hair more, since a float32 that lands short could lose load."""
        problem = self.problem
        minds_loss = problem.law or problem.system.loss_weight or self.thresholds != (0, 0)
        return bool(minds_loss) and rounding.has_steps(problem)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        """Return `(action, None)` for an `observation` or a batch, as Stable-Baselines3 does.

        `state`, `episode_start` and `deterministic` are ignored.
        """
        problem, system = self.problem, self.problem.system
        storage, net = observation_to_mw(problem, observation)
        shape = np.shape(storage)
        storage, net = np.ravel(storage), np.ravel(net)
        last = np.ravel(last_generation(problem, observation)) if problem.ramped else 0 * net
        blur = rounding.BLUR * self._errs_high
        margin = blur * (storage / system.charge_efficiency + np.abs(net))
        if problem.ramped:
            margin += 2 * blur * system.generation_capacity
        if self.thresholds:
            levels, generation = self.moves(States(0, np.zeros(0), storage, last, net))
        else:  # its choice jumps at exact levels, so it looks from just above them
            above = np.minimum(storage + margin, system.storage_capacity), last, net + margin
            levels, generation = self._moves_by_phase(np.asarray(observation), *above)
        if problem.action == "power":
            power = dynamics.powers(problem, storage, levels)
            power += margin + blur * np.abs(power)
            return power_to_action(problem, power.reshape(shape)), None
        if self.thresholds and not problem.sells:  # which would let a lower target sell
            levels = np.clip(storage, *self.thresholds)
        levels = levels + blur * (levels + system.storage_capacity / 2)
        move = storage, last, levels, generation + margin
        return move_to_action(problem, *(each.reshape(shape) for each in move)), None

    def moves(self, states: States) -> tuple[Floats, Floats]:
        """S' and G in float64."""
        if self.thresholds and self.problem.ramped:
            return dynamics.threshold_moves(self.problem, *states[2:], self.thresholds)
        levels = self.next_levels(states.storage, states.net, states.slot)
        return levels, dynamics.settle(self.problem, *states[2:], levels).generation

    def _moves_by_phase(self, observation: np.ndarray, *states: Floats) -> Floats:
        moves = np.empty((2, states[0].size))
        for now, seen in by_phase(self.problem, self.phases, observation, *states):
            moves[:, now] = self.moves(seen)
        return moves


def by_phase(
    problem: Problem, phases: int, observations: np.ndarray, *states: Floats
) -> Iterator[tuple[np.ndarray, States]]:
    """The rows of each phase and their states, given S, G_last and Δ in each observation."""
    seen = phase_of(observations, phases).ravel()
    prices = np.ravel(current_price(problem, observations))
    for phase in set(seen.tolist()):
        now = seen == phase
        storage, last, net = (each[now] for each in states)
        branch = problem.exogenous.branch_of(phase, net, prices[now])
        yield now, States(phase, branch, storage, last, net)


class Rule(Baseline):
    """A policy over the solver's states, as an agent."""

    keeps_to_the_physics = True

    def __init__(self, env: Any, policy: Policy) -> None:
        super().__init__(env)
        self.phases, self._policy = self.problem.period, policy

    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        if self.problem.ramped:
            raise ValueError("Under a ramp_limit the best level depends on G_last; use predict.")
        if self.problem.exogenous.chain and self.problem.priced:
            raise ValueError("Under a chain's price the best level depends on it; use predict.")
        branch = self.problem.exogenous.branch_of(slot, net, np.ones(net.size))
        return self._policy(States(slot, branch, storage, 0 * net, net))[0]

    def moves(self, states: States) -> tuple[Floats, Floats]:
        if self.problem.ramped or self.problem.exogenous.chain:  # more state than `next_levels` has
            return self._policy(states)
        return super().moves(states)


class TwoThreshold(Baseline):
    """The paper's two-threshold policy, which stores every surplus that it can.

    Args:
        env: A task id or an environment.
        charge_threshold: Sc in MW. The generator charges the store up to this level.
        discharge_threshold: Sd, from Sc to Smax. Below it, the generator runs before the store.
    """

    thresholds: Thresholds
    keeps_to_the_physics = True

    def __init__(self, env: Any, charge_threshold: float, discharge_threshold: float) -> None:
        super().__init__(env)
        self.thresholds = Thresholds(charge_threshold, discharge_threshold).checked(self.problem)

    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        return dynamics.threshold_levels(self.problem, storage, net, self.thresholds)


class MinGeneration(TwoThreshold):
    """Theorems 1 and 3 for `env`: store every surplus, and discharge before generating."""

    def __init__(self, env: Any) -> None:
        super().__init__(env, 0.0, 0.0)


class MinLossOfLoad(TwoThreshold):
    """Theorems 2 and 4 for `env`: keep the store as full as generation allows."""

    def __init__(self, env: Any) -> None:
        problem = problem_of(env)
        super().__init__(problem, problem.storage_capacity, problem.storage_capacity)


class Optimal(Rule):
    """The theorem's policy where one applies, and else greedy in the solver's value function.

    Args:
        env: A task id or an environment. Unless a theorem applies, it needs a known distribution.
        value: A `Solution.value_function` to use, in place of solving again.
    """

    def __init__(
        self, env: Any, *, value: reference.ValueFunction | reference.RampedValue | None = None
    ) -> None:
        Baseline.__init__(self, env)
        self.thresholds = proven_thresholds(self.problem)
        if self.thresholds:
            return
        if self.problem.law is None:
            raise ValueError(
                "No optimal policy is known on a replayed series with a weighted cost, a price or "
                "a ramp_limit; use mpc, sdp, or two-threshold with the thresholds that solve gives."
            )
        if self.problem.storage_capacity > _LARGEST_STEERED * rounding.typical_net(self.problem):
            raise ValueError(
                f"A storage_capacity over {_LARGEST_STEERED:,.0f} times the size of Δ is too large "
                "for the optimal policy to steer in float32; use a smaller one."
            )
        self.value = value or reference.value_function(self.problem)
        super().__init__(self.problem, reference.greedy_in(self.problem, self.value))

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(type(self), value=getattr(self, "value", None)), (self.problem,)

    def next_levels(self, storage: Floats, net: Floats, slot: int) -> Floats:
        if self.thresholds:
            return dynamics.threshold_levels(self.problem, storage, net, self.thresholds)
        return super().next_levels(storage, net, slot)


class Random:
    """Uniformly random actions."""

    def __init__(self, env: Any, seed: int = 0) -> None:
        self._levels = problem_of(env).levels
        self._generator = np.random.default_rng([seed, 1])  # apart from the stream of Δ

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        shape = np.shape(observation)[:-1]
        if self._levels:
            return self._generator.integers(self._levels, size=shape), None
        return self._generator.uniform(-1, 1, (*shape, 1)).astype(np.float32), None


def is_baseline(name: str) -> bool:
    return name in NAMES or name.partition(":")[0] in ("two-threshold", "mpc")


def baseline(
    name: str, env: Any, seed: int = 0
) -> Baseline | ModelPredictive | StochasticDynamic | Random:
    """The agent that one of `NAMES` stands for."""
    if not is_baseline(name):
        raise ValueError(
            f"Unknown baseline {name!r}; choose from {', '.join(NAMES)}, or load a saved or "
            "pretrained agent with storage_agents.load_agent."
        )
    if name == "random":
        return Random(env, seed)
    if name == "sdp":  # a known law needs no fitting
        return Optimal(env) if problem_of(env).law else StochasticDynamic(env)
    kind, _, horizon = name.partition(":")
    if kind == "mpc":
        if name != kind and not (horizon.isascii() and horizon.isdigit() and len(horizon) < 20):
            raise ValueError(f"mpc takes a horizon in slots, as in mpc:48, not {name!r}.")
        return ModelPredictive(env, int(horizon) if horizon else HORIZON)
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
