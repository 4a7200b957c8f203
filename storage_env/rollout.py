"""Threshold and table policies, run by compiled loops in constant memory."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from storage_env import checks, kernels, limits, physics
from storage_env import encoding as codes
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.conversions import PHASE_MARGIN, phase_of
from storage_env.encoding import Encoding
from storage_env.physics import System
from storage_env.problem import Problem, problem_of

__all__ = ["Table", "Thresholds", "Totals", "rollout"]

_CHUNK = 2**15


class Thresholds(NamedTuple):
    """The two-threshold policy, in MW."""

    charge: float  # Sc: generate to charge up to here
    discharge: float  # Sd: generate sooner than discharge below here

    def checked(self, system: System | Problem) -> "Thresholds":
        charge = checks.number("charge_threshold", self.charge, 0, system.storage_capacity)
        discharge = checks.number("discharge_threshold", self.discharge, 0, system.storage_capacity)
        if charge > discharge:
            raise ValueError(
                f"charge_threshold must be in [0, {discharge:g}], at most discharge_threshold, "
                f"not {charge:g}."
            )
        return Thresholds(charge, discharge)


@dataclass(frozen=True, eq=False)
class Table:
    """An action for each bin of the observation.

    Attributes:
        storage_edges: The rising inner edges of the bins of S/Smax. An edge opens the upper bin.
        net_edges: The same for Δ/scale.
        actions: Of shape (parts of the day, storage bins, Δ bins). Integers stand for `levels`.
    """

    storage_edges: Floats
    net_edges: Floats
    actions: NDArray[Any]

    def __post_init__(self) -> None:
        for name in ("storage_edges", "net_edges"):
            edges = np.array(getattr(self, name), np.float64)
            if edges.ndim != 1 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
                raise ValueError(f"{name} must be a series of rising numbers.")
            object.__setattr__(self, name, edges)
        actions = np.asarray(self.actions)
        bins = (self.storage_edges.size + 1, self.net_edges.size + 1)
        if actions.shape[1:] != bins or not actions.size or actions.dtype.kind not in "fiu":
            raise ValueError(
                f"actions must be numbers of shape (parts of the day, {bins[0]}, {bins[1]}), "
                f"not {actions.dtype} of shape {actions.shape}."
            )
        object.__setattr__(self, "actions", actions)

    def bins(self, observation: Any) -> tuple[Any, Any, Any]:
        """The index into `actions` of an observation, or of a batch."""
        observation = np.asarray(observation, np.float32)
        return (
            phase_of(observation, len(self.actions)),
            np.searchsorted(self.storage_edges, observation[..., 0], side="right"),
            np.searchsorted(self.net_edges, observation[..., 1], side="right"),
        )

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """The action for an observation or a batch, as Stable-Baselines3 gives it."""
        actions = self.actions[self.bins(observation)]
        return (actions[..., None] if self.actions.dtype.kind == "f" else actions), None


class Totals(NamedTuple):
    """The means per slot of a rollout, with the losses that happened."""

    slots: int
    cost: float
    generation: float
    loss_of_load_probability: float
    storage: float  # after the last slot


def rollout(
    task: Any,
    policy: Thresholds | Table,
    series: Any = None,
    *,
    slots: int | None = None,
    seed: int = 0,
    **overrides: Any,
) -> Totals:
    """Run a policy from the task's initial storage, without episodes.

    It plays `series` if given, else the task's own series, else `slots` seeded draws from its law.
    """
    problem = problem_of(task, **overrides)
    if series is None and not problem.law:
        series = problem.series
    elif problem.priced and not problem.law:
        raise ValueError("The prices belong to the task's own series; give another as its source.")
    if series is None:
        count = problem.episode_slots if slots is None else slots
        count = limits.size("slots", count, 1, limits.ROLLOUT_SLOTS)
    else:
        series = np.asarray(series)
        if series.ndim != 1 or not series.size or series.dtype.kind not in "fiu":
            series = checks.series("series", series)
        count = series.size if slots is None else checks.integer("slots", slots, 1, series.size)

    generator = np.random.default_rng(seed)
    storage = problem.initial_storage
    if storage is None:
        storage = problem.initial_levels(generator.spawn(1)[0], 1).item()
    generation = bill = losses = last = 0.0
    for first in range(0, count, _CHUNK):
        size = min(_CHUNK, count - first)
        if series is None:
            nets = problem.source.draw([generator], np.array([first]), size)[0]
        else:
            nets = np.array(series[first : first + size], np.float64)
            if not np.isfinite(nets).all():
                checks.series("series", series)
        levels, generated, lost = trace(problem, policy, nets, storage, first, last)
        generation, losses = generation + generated.sum(), losses + lost.sum()
        if problem.priced:
            bill += problem.price_at(np.arange(first, first + size)) @ generated
        storage, last = float(levels[-1]), float(generated[-1])
    generation, losses = float(generation / count), float(losses / count)
    cost = problem.cost(float(bill / count) if problem.priced else generation, losses)
    return Totals(count, cost, generation, losses, storage)


def trace(
    problem: Problem,
    policy: Thresholds | Table,
    nets: Floats,
    storage: float,
    first: int = 0,
    last: float = 0.0,
) -> tuple[Floats, Floats, Floats]:
    """From slot `first`: the storage before each Δ and at the end, G, and 1 where load is lost."""
    system, encoding = problem.system, problem.encoding
    if isinstance(policy, Thresholds):
        if problem.ramped:
            return _ramped_trace(system, nets, storage, last, *policy.checked(system))
        levels = _threshold_path(system, nets, storage, *policy.checked(system))
        return levels, *kernels.outcomes(system, levels[:-1], nets, levels[1:])
    if not isinstance(policy, Table):
        raise ValueError(f"policy must be Thresholds or a Table, not {policy!r}.")
    if len(policy.actions) > 1 and not encoding.clock:
        raise ValueError(f"The table needs the time of day, which {problem.task} does not have.")
    actions = np.ascontiguousarray(policy.actions, np.float64)
    invalid = kernels.first_invalid(encoding, actions.ravel())
    if invalid >= 0:
        raise codes.invalid_action(encoding.levels, f"{actions.flat[invalid]:g} in the table")
    edges = policy.storage_edges, policy.net_edges
    return _table_trace(system, encoding, nets, storage, last, first, *edges, actions)


def path(
    problem: Problem, policy: Thresholds | Table, nets: Floats, storage: float, first: int = 0
) -> Floats:
    """The storage of `trace` alone, from which G follows unless there is a ramp limit."""
    if problem.ramped:
        raise ValueError("The storage's path does not tell the generation under a ramp_limit.")
    if isinstance(policy, Thresholds):
        return _threshold_path(problem.system, nets, storage, *policy.checked(problem.system))
    return trace(problem, policy, nets, storage, first)[0]


@compiled
def _threshold_path(
    system: System, nets: Floats, storage: float, charge: float, discharge: float
) -> Floats:
    levels = np.empty(nets.size + 1)
    levels[0] = storage
    for i in range(nets.size):
        storage = physics.two_threshold(system, storage, nets[i], charge, discharge)
        levels[i + 1] = storage
    return levels


@compiled
def _ramped_trace(
    system: System, nets: Floats, storage: float, last: float, charge: float, discharge: float
) -> tuple[Floats, Floats, Floats]:
    levels, generation, lost = np.empty(nets.size + 1), np.empty(nets.size), np.empty(nets.size)
    levels[0] = storage
    for i in range(nets.size):
        storage, last, unserved = physics.ramped_two_threshold(
            system, storage, last, nets[i], charge, discharge
        )
        levels[i + 1], generation[i], lost[i] = storage, last, unserved > 0.0
    return levels, generation, lost


@compiled
def _table_trace(
    system: System,
    encoding: Encoding,
    nets: Floats,
    storage: float,
    last: float,
    first: int,
    storage_edges: Floats,
    net_edges: Floats,
    actions: Floats,
) -> tuple[Floats, Floats, Floats]:
    levels, generation, lost = np.empty(nets.size + 1), np.empty(nets.size), np.empty(nets.size)
    levels[0] = storage
    phases = len(actions)
    for i in range(nets.size):
        phase = int(codes.share_of_day(encoding, first + i) * phases + PHASE_MARGIN) % phases
        # Binned in float32, as an agent would see them.
        seen_storage = np.float32(codes.state_of_charge(system, storage))
        seen_net = np.float32(codes.scaled(encoding, nets[i]))
        row = np.searchsorted(storage_edges, seen_storage, side="right")
        column = np.searchsorted(net_edges, seen_net, side="right")
        storage, last, _, _, _, unserved = codes.act(
            system, encoding, storage, last, nets[i], actions[phase, row, column]
        )
        levels[i + 1], generation[i], lost[i] = storage, last, unserved > 0.0
    return levels, generation, lost
