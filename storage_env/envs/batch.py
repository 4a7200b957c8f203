"""Many environments stepped by one compiled loop, beneath both vector interfaces."""

import warnings
from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from numba.np.unsafe.ndarray import to_fixed_tuple
from numpy.typing import NDArray

from storage_env import checks, limits, physics
from storage_env import encoding as codes
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.compiled import compiled, inlined, unsigned
from storage_env.encoding import Encoding
from storage_env.envs import tape
from storage_env.envs.family import Family
from storage_env.envs.info import FLOWS, number_keys
from storage_env.envs.rendering import RECENT_SLOTS, Renderer
from storage_env.kernels import fill_observations, first_invalid
from storage_env.observations import STORAGE, Layout
from storage_env.physics import System
from storage_env.problem import Problem
from storage_env.processes.base import Slots

_NET, _GENERATION, _CHARGE, _DISCHARGE, _CURTAILED, _UNSERVED, _STORAGE = range(len(FLOWS))
_PRICE = len(FLOWS)
_CONSTANT_COUNT = len(System._fields)
_STEPPED, _TAPE_RAN_OUT = -1, -2
_DRAWN_TOGETHER = 64  # tapes at a time, few enough to stay in the processor's cache


class Step(NamedTuple):
    observations: NDArray[np.float32]
    rewards: Floats
    truncated: NDArray[np.bool_]
    flows: Floats  # one row for each of `Batch.keys`
    lost: NDArray[np.bool_]


class Batch:
    """The state of `size` environments. It never resets one unasked.

    With a `family`, each has its own constants in place of those of `problem`.
    """

    def __init__(
        self,
        problem: Problem,
        size: int,
        max_episode_steps: int | None,
        render_mode: str | None,
        family: Family | None = None,
    ) -> None:
        if family and render_mode:
            raise ValueError("A batch of different systems cannot render; use gym.make for one.")
        self.problem, self.family = problem, family
        self._members = family.members(problem, slice(None)) if family else problem
        self.size = size = limits.size("num_envs", size, 1, limits.ENVIRONMENTS)
        self.keys = number_keys(problem)
        length = problem.history + 1 + tape.block_size(problem)
        limits.size("num_envs at this history", size, 1, limits.TAPE_VALUES // length)
        self._step_limit = problem.episode_slots
        if max_episode_steps not in (None, -1):
            self._step_limit = checks.integer("max_episode_steps", max_episode_steps, 1)
        if self._step_limit > problem.episode_slots:
            warnings.warn(
                f"max_episode_steps can only shorten an episode, which ends after "
                f"{problem.episode_slots:,} slots; set episode_slots={self._step_limit}.",
                stacklevel=4,
            )
        self.generators: list[Any] = [None] * size
        self.seeds: list[int | None] = [None] * size
        self._started = False
        self._to_redraw: set[int] = set()
        # Numba takes plain tuples several times faster than named ones.
        self._constants = (
            tuple(problem.system),
            family.systems if family else None,
            tuple(problem.encoding),
            tuple(problem.layout),
            problem.exogenous.prices,
            problem.exogenous.signals,
            problem.exogenous.clock_shifts,
            problem.exogenous.width,
        )
        self._loss_rate = self._members.system.loss_weight
        self._action_shapes = (size,), (size, 1)
        self._observations_shape = size, problem.observation_size
        # Column by column, so that a step reads one stretch of memory.
        self._tapes = np.zeros((size, length), order="F")
        self._branches = np.zeros((size, length), np.int32, order="F")
        self._has_branches = problem.exogenous.width > 1
        # Each environment's present prices, and below them what it has just sold.
        self._trade = np.tile(np.append(problem.exogenous.prices[:, 0], 0.0)[:, None], size)
        self.storage, self._generation, self._edges = (np.zeros(size) for _ in range(3))
        self._cursors, self._slots, self._states, self._first, self._ends = (
            np.zeros(size, np.int64) for _ in range(5)
        )
        counters = self._slots, self._states
        self._now = self._tapes, self._cursors, self.storage, self._generation, *counters
        self._renderer = Renderer(problem, render_mode)
        self._recent: deque[Floats] | None = deque(maxlen=RECENT_SLOTS) if render_mode else None

    def seed(self, rows: Sequence[int], seeds: Sequence[int | None]) -> None:
        """Seed as `Env.reset` does: None keeps a generator that already exists."""
        for row in rows:
            if seeds[row] is not None or self.generators[row] is None:
                self.generators[row], self.seeds[row] = seeding.np_random(seeds[row])
        self._started = None not in self.generators

    def set_generators(self, generators: Any) -> None:
        """Take one generator for all, or one each. The next step redraws what is not observed."""
        if isinstance(generators, np.random.Generator):
            generators = [generators] * self.size
        if len(generators) != self.size:
            raise ValueError(f"np_random must be one generator or {self.size}.")
        self.generators, self.seeds = list(generators), [-1] * self.size
        self._to_redraw = set(range(self.size))

    def reset(self, rows: Slots, start: int | None = None) -> None:
        history = self.problem.history
        for offset in range(0, rows.size, _DRAWN_TOGETHER):
            some = rows[offset : offset + _DRAWN_TOGETHER]
            problem = self.family.members(self.problem, some) if self.family else self.problem
            episodes = tape.begin(problem, self._generators_of(some), start)
            _put_rows(self._tapes, some, episodes.nets)
            if self._has_branches:
                _put_rows(self._branches, some, episodes.branches)
            self._first[some] = episodes.first
            self._ends[some] = episodes.end
            self.storage[some] = episodes.storage
            self._generation[some] = problem.initial_generation
        self._tapes[rows, :history] = 0.0
        if self._to_redraw:
            self._to_redraw -= set(rows.tolist())
        self._cursors[rows] = history
        self._slots[rows] = self._first[rows]
        branches = self._branches[rows, history] if self._has_branches else 0
        self._states[rows] = self.problem.exogenous.state(self._first[rows], branches)
        self._ends[rows] = np.minimum(self._ends[rows], self._first[rows] + self._step_limit)

    def step(self, actions: Any) -> Step:
        """Step each environment whose episode goes on. The others stand still and give zeros."""
        if not self._started:
            raise ResetNeeded("Call reset() on every environment before the first step.")
        numbers = np.asarray(actions)
        if numbers.shape not in self._action_shapes or numbers.dtype.kind not in "fiub":
            raise ValueError(
                f"actions must be one number for each of {self.size} environments, "
                f"not {numbers.dtype} of shape {numbers.shape}."
            )
        numbers = numbers.astype(np.float64).ravel()
        if self._to_redraw:
            self._redraw_tapes()
        size = self.size
        observations = np.empty(self._observations_shape, np.float32)
        rewards, flows = np.empty(size), np.empty((len(self.keys), size))
        truncated, lost = np.empty(size, np.bool_), np.empty(size, np.bool_)
        law = self.problem.law if self.problem.expected_risk else None

        outcome = _advance(
            *self._constants,
            law is not None,
            self._now,
            self._branches,
            self._trade,
            self._ends,
            numbers,
            observations,
            rewards,
            truncated,
            flows,
            lost,
            self._edges,
        )
        if outcome >= 0:
            found = f"{numbers[outcome]:g} for environment {outcome}"
            raise codes.invalid_action(self.problem.levels, found)
        if outcome == _TAPE_RAN_OUT:
            self._extend_tapes()
            observations = self.observe()
        elif self.family:
            self._scale_by_own_capacities(observations)
        if law:
            rewards -= self._loss_rate * law.below(self._edges, self._slots)
        if self._recent is not None:
            prices = flows[_PRICE] if self.problem.priced else np.ones(size)
            self._recent.append(
                np.vstack([flows[[_NET, _GENERATION, _UNSERVED, _STORAGE]], prices])
            )
        return Step(observations, rewards, truncated, flows, lost)

    def observe(self) -> NDArray[np.float32]:
        problem, out = self.problem, np.empty(self._observations_shape, np.float32)
        signals, shifts = problem.exogenous.signals, problem.exogenous.clock_shifts
        fill_observations(
            problem.system, problem.encoding, problem.layout, signals, shifts, *self._now, out
        )
        if self.family:
            self._scale_by_own_capacities(out)
        return out

    def render(self, row: int) -> Any:
        played = int(self._slots[row] - self._first[row])
        recent = [flows[:, row] for flows in self._recent or ()]
        recent = recent[max(len(recent) - played, 0) :]
        return self._renderer.render(played, self.storage[row], recent)

    def close(self) -> None:
        self._renderer.close()

    def _scale_by_own_capacities(self, observations: NDArray[np.float32]) -> None:
        system = self._members.system
        observations[:, STORAGE] = on_numpy.share(self.storage, system.storage_capacity)
        if self.problem.ramped:
            output = on_numpy.share(self._generation, system.generation_capacity)
            observations[:, self.problem.layout.last_generation] = output

    def _generators_of(self, rows: Slots) -> list[np.random.Generator]:
        return [self.generators[row] for row in rows.tolist()]

    def _redraw_tapes(self) -> None:
        for row in sorted(self._to_redraw):
            now, slot = self._cursors[row], self._slots[row]
            tape.redraw(
                self.problem, self.generators[row], self._tapes[row], self._branches[row], now, slot
            )
        self._to_redraw.clear()

    def _extend_tapes(self) -> None:
        rows = np.flatnonzero(self._cursors == self._tapes.shape[1])
        played = self._tapes[rows], self._branches[rows], self._slots[rows] - 1
        self._tapes[rows], self._branches[rows] = tape.extend(
            self.problem, self._generators_of(rows), *played
        )
        self._cursors[rows] = now = self.problem.history + 1
        self._states[rows] = self.problem.exogenous.state(
            self._slots[rows], self._branches[rows, now]
        )


@compiled
def _put_rows(tapes: np.ndarray, rows: Slots, values: np.ndarray) -> None:
    """Write the ends of some rows. NumPy would go along each, and miss the cache at every value."""
    first = tapes.shape[1] - values.shape[1]
    for column in range(values.shape[1]):
        for i in range(rows.size):
            tapes[unsigned(rows[i]), unsigned(first + column)] = values[i, column]


@inlined
def _system_in(shared: System, systems: Floats | None, row: int) -> System:
    """Numba compiles each case apart, so a batch of one system pays nothing for the other."""
    if systems is None:
        return shared
    return System(*to_fixed_tuple(systems[row], _CONSTANT_COUNT))


@compiled
def _advance(
    system_fields: tuple[Any, ...],
    systems: Floats | None,
    encoding_fields: tuple[Any, ...],
    layout_fields: tuple[int, ...],
    prices: Floats,
    signals: Floats,
    clock_shifts: Floats,
    width: int,
    expected_risk: bool,
    now: tuple[Floats, Slots, Floats, Floats, Slots, Slots],
    branches: np.ndarray,
    trade: Floats,
    ends: Slots,
    actions: Floats,
    observations: NDArray[np.float32],
    rewards: Floats,
    truncated: NDArray[np.bool_],
    flows: Floats,
    lost: NDArray[np.bool_],
    edges: Floats,
) -> int:
    """Step in place. Return the row of an invalid action, `_TAPE_RAN_OUT`, or `_STEPPED`.

    With `expected_risk` the reward needs the law, so this leaves the loss of load out of `rewards`,
    and puts the Δ below which the next slot loses load in `edges`.

    The loops are short and apart so that the compiler turns each into vector instructions.
    """
    tapes, cursors, storage, last, slots, states = now
    system, encoding, size = System(*system_fields), Encoding(*encoding_fields), storage.size
    invalid = first_invalid(encoding, actions)
    if invalid >= 0:
        return invalid
    for i in range(size):
        flows[_NET, i] = tapes[i, unsigned(cursors[i])]
    for row in range(len(prices) if encoding.price_scale or encoding.export_scale else 0):
        for i in range(size):
            trade[row, i] = prices[row, unsigned(states[i])]
    _play(system, systems, encoding, expected_risk, storage, last, actions, trade, flows, rewards)
    for row in range(_PRICE, len(flows)):  # the price, what was sold, or both
        source = 0 if row == _PRICE and encoding.price_scale else len(prices)
        for i in range(size):
            flows[row, i] = trade[source, i]
    for i in range(size):
        lost[i] = flows[_UNSERVED, i] > 0.0
    if expected_risk:
        for i in range(size):
            own = _system_in(system, systems, i)
            edges[i] = physics.loss_edge(own, flows[_STORAGE, i], flows[_GENERATION, i])
    for i in range(size):
        if slots[i] >= ends[i]:
            for flow in range(flows.shape[0]):
                flows[flow, i] = 0.0
            rewards[i], lost[i], edges[i] = 0.0, False, -np.inf
    run_out, final = False, len(signals) - 1
    after_final = 0 if encoding.period else final
    for i in range(size):
        if slots[i] < ends[i]:
            storage[i], last[i] = flows[_STORAGE, i], flows[_GENERATION, i]
            states[i] = states[i] + 1 if states[i] < final else after_final
    for i in range(size):
        left = ends[i] - slots[i]
        slots[i] += left > 0
        cursors[i] += left > 0
        run_out |= cursors[i] == tapes.shape[1]
        truncated[i] = left == 1
    for i in range(size if width > 1 else 0):
        branch = branches[i, unsigned(min(cursors[i], tapes.shape[1] - 1))]
        if i == 0 or slots[i] != slots[i - 1]:
            first_of_slot = slots[i] % encoding.period * width
        states[i] = first_of_slot + branch
    if run_out:
        return _TAPE_RAN_OUT
    fill_observations(
        system, encoding, Layout(*layout_fields), signals, clock_shifts, *now, observations
    )
    return _STEPPED


@compiled
def _play(
    shared: System,
    systems: Floats | None,
    encoding: Encoding,
    expected_risk: bool,
    storage: Floats,
    last: Floats,
    actions: Floats,
    trade: Floats,
    out: Floats,
    rewards: Floats,
) -> None:
    for i in range(storage.size):
        system = _system_in(shared, systems, i)
        flows = codes.act(system, encoding, storage[i], last[i], out[_NET, i], actions[i])
        out[_STORAGE, i], out[_GENERATION, i] = (
            physics.retained(system, flows.level),
            flows.generation,
        )
        out[_CHARGE, i], out[_DISCHARGE, i] = flows.charge, flows.discharge
        prices = physics.prices_in(trade, i)
        trade[len(prices), i] = sold = physics.exported(prices, flows)
        out[_CURTAILED, i], out[_UNSERVED, i] = flows.surplus - sold, flows.unserved
        loss = 0.0 if expected_risk else flows.lost
        rewards[i] = 0.0 - physics.cost(system, prices, flows, loss)
