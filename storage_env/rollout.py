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
from storage_env.observations import NET, STORAGE, scaled, share_of_day
from storage_env.physics import Flows, System
from storage_env.problem import Problem, problem_of

__all__ = ["Table", "Thresholds", "Totals", "rollout"]

_CHUNK = 10_000


class Thresholds(NamedTuple):
    """The two-threshold policy.

    Attributes:
        charge: Sc in MW. The generator charges the store up to this level.
        discharge: Sd, from Sc to Smax. Below it, the generator runs before the store.
    """

    charge: float
    discharge: float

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
        last_edges: If given, the edges for the observation's last column, such as a price or the
            generator's last output. `actions` then has a fourth axis, and `rollout` refuses it.
    """

    storage_edges: Floats
    net_edges: Floats
    actions: NDArray[Any]
    last_edges: Floats | None = None

    def __post_init__(self) -> None:
        names = ["storage_edges", "net_edges"] + ["last_edges"] * (self.last_edges is not None)
        for name in names:
            edges = np.array(getattr(self, name), np.float64)
            if edges.ndim != 1 or not np.isfinite(edges).all() or (np.diff(edges) <= 0).any():
                raise ValueError(f"{name} must be a series of rising numbers.")
            object.__setattr__(self, name, edges)
        actions = np.asarray(self.actions)
        bins = tuple(getattr(self, name).size + 1 for name in names)
        if actions.shape[1:] != bins or not actions.size or actions.dtype.kind not in "fiu":
            raise ValueError(
                f"actions must be numbers of shape (parts of the day, {str(bins)[1:-1]}), "
                f"not {actions.dtype} of shape {actions.shape}."
            )
        object.__setattr__(self, "actions", actions)

    def bins(self, observation: Any) -> tuple[Any, ...]:
        """Return the index into `actions` of an `observation`, or of a batch."""
        observation = np.asarray(observation, np.float32)
        columns = {STORAGE: self.storage_edges, NET: self.net_edges, -1: self.last_edges}
        return phase_of(observation, len(self.actions)), *(
            np.searchsorted(edges, observation[..., column], side="right")
            for column, edges in columns.items()
            if edges is not None
        )

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """Return `(action, None)` for an `observation` or a batch, as Stable-Baselines3 does."""
        actions = self.actions[self.bins(observation)]
        return (actions[..., None] if self.actions.dtype.kind == "f" else actions), None


class Totals(NamedTuple):
    """What a rollout of `slots` slots came to, with the losses that happened.

    Attributes:
        cost, generation: The means per slot, with generation in MW.
        loss_of_load_probability: The share of slots that lost load.
        storage: The level after the last slot, in MW.
    """

    slots: int
    cost: float
    generation: float
    loss_of_load_probability: float
    storage: float


def rollout(
    task: Any,
    policy: Thresholds | Table,
    series: Any = None,
    *,
    slots: int | None = None,
    seed: int = 0,
    **overrides: Any,
) -> Totals:
    """Run a policy from the task's initial storage, without episodes, and return its `Totals`.

    Args:
        task: A task id or an environment.
        policy: `Thresholds` or a `Table`.
        series: Δ in MW. By default the task's own series, or draws from its distribution.
        slots: How many to play. By default the whole series, or `episode_slots` draws.
        seed: Fixes the draws.
        overrides: Any arguments of the environment.
    """
    problem = problem_of(task, **overrides)
    if series is None and problem.replays:
        series = problem.series
    elif series is not None and (
        problem.prices_vary and (problem.replays or problem.exogenous.chain)
    ):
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
    generation = cost = losses = 0.0
    last, after, branches = problem.initial_generation, None, np.zeros((1, 1), np.int32)
    for first in range(0, count, _CHUNK):
        size = min(_CHUNK, count - first)
        if series is None:
            (nets,), branches = problem.exogenous.draw([generator], np.array([first]), size, after)
            after = branches[:, -1]
        else:
            nets = np.array(series[first : first + size], np.float64)
            if not np.isfinite(nets).all():
                checks.series("series", series)
        flows = run(problem, policy, nets, storage, first, last)
        generation, losses = generation + flows.generation.sum(), losses + flows.lost.sum()
        if problem.prices_vary:
            cost += problem.cost_of(flows, np.arange(first, first + size), branches[0]).sum()
        else:
            terms = zip(problem.rates, flows, strict=True)
            cost += sum(rate[0] * flow.sum() for rate, flow in terms if rate[0])
        storage, last = (
            float(physics.retained(problem.system, flows.level[-1])),
            float(flows.generation[-1]),
        )
    return Totals(
        count, float(cost / count), float(generation / count), float(losses / count), storage
    )


def run(
    problem: Problem,
    policy: Thresholds | Table,
    nets: Floats,
    storage: float,
    first: int = 0,
    last: float | None = None,
) -> Flows:
    """The flows of each slot from the slot `first` on, starting at S and G_last."""
    system, encoding = problem.system, problem.encoding
    last = problem.initial_generation if last is None else last
    if isinstance(policy, Thresholds):
        thresholds = policy.checked(system)
        return Flows(*_threshold_run(system, problem.ramped, nets, storage, last, *thresholds))
    if not isinstance(policy, Table):
        raise ValueError(f"policy must be Thresholds or a Table, not {policy!r}.")
    if policy.last_edges is not None:
        raise ValueError("rollout cannot run a Table with last_edges; evaluate scores it.")
    if len(policy.actions) > 1 and not encoding.clock:
        raise ValueError(f"The table needs the time of day, which {problem.task} does not have.")
    actions = np.ascontiguousarray(policy.actions, np.float64)
    invalid = kernels.first_invalid(encoding, actions.ravel())
    if invalid >= 0:
        raise codes.invalid_action(encoding.levels, f"{actions.flat[invalid]:g} in the table")
    edges, slots = (policy.storage_edges, policy.net_edges), first + np.arange(nets.size)
    shifts = problem.exogenous.clock_shifts[problem.exogenous.state(slots)]
    phases = (share_of_day(encoding, slots, shifts) * len(actions) + PHASE_MARGIN).astype(np.int64)
    return Flows(
        *_table_run(system, encoding, nets, storage, last, phases % len(actions), *edges, actions)
    )


@compiled
def _threshold_run(
    system: System,
    ramped: bool,
    nets: Floats,
    storage: float,
    last: float,
    charge: float,
    discharge: float,
) -> Floats:
    out, before = kernels.empty_flows(nets.size), np.zeros((2, nets.size))
    if ramped:
        for i in range(nets.size):
            before[0, i], before[1, i] = storage, last
            flows = physics.two_threshold(system, storage, last, nets[i], charge, discharge)
            storage, last = physics.retained(system, flows.level), flows.generation
    else:  # a slot need not wait for the last one's G
        for i in range(nets.size):
            before[0, i] = storage
            flows = physics.two_threshold(system, storage, 0.0, nets[i], charge, discharge)
            storage = physics.retained(system, flows.level)
    for i in range(nets.size):
        state = before[0, i], before[1, i], nets[i]
        kernels.store(out, i, physics.two_threshold(system, *state, charge, discharge))
    return out


@compiled
def _table_run(
    system: System,
    encoding: Encoding,
    nets: Floats,
    storage: float,
    last: float,
    phases: np.ndarray,
    storage_edges: Floats,
    net_edges: Floats,
    actions: Floats,
) -> Floats:
    out = kernels.empty_flows(nets.size)
    for i in range(nets.size):
        # Binned in float32, as an agent would see them.
        seen_storage = np.float32(codes.share(storage, system.storage_capacity))
        seen_net = np.float32(scaled(encoding, nets[i]))
        row = np.searchsorted(storage_edges, seen_storage, side="right")
        column = np.searchsorted(net_edges, seen_net, side="right")
        flows = codes.act(system, encoding, storage, last, nets[i], actions[phases[i], row, column])
        kernels.store(out, i, flows)
        storage, last = physics.retained(system, flows.level), flows.generation
    return out
