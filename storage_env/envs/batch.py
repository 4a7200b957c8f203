"""Many environments stepped by one compiled loop, beneath both vector interfaces."""

from collections import deque
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.utils import seeding
from numpy.typing import NDArray

from storage_env import checks, physics
from storage_env import encoding as codes
from storage_env.checks import Floats
from storage_env.compiled import compiled
from storage_env.encoding import Encoding
from storage_env.envs import tape
from storage_env.envs.rendering import RECENT_SLOTS, Renderer
from storage_env.kernels import first_invalid, loss_edges
from storage_env.physics import System
from storage_env.problem import Problem
from storage_env.processes.base import Slots

FLOWS = ("net_generation", "generation", "charge", "discharge", "curtailed", "unserved", "storage")
_NET, _GENERATION, _CHARGE, _DISCHARGE, _CURTAILED, _UNSERVED, _STORAGE = range(len(FLOWS))
_STEPPED, _TAPE_RAN_OUT = -1, -2
_DRAWN_TOGETHER = 16  # tapes at a time, few enough to stay in the processor's cache


class Step(NamedTuple):
    observations: NDArray[np.float32]
    rewards: Floats
    truncated: NDArray[np.bool_]
    flows: Floats  # one row for each of FLOWS
    lost: NDArray[np.bool_]


class Batch:
    """The state of `size` environments. It never resets one unasked."""

    def __init__(
        self, problem: Problem, size: int, max_episode_steps: int | None, render_mode: str | None
    ) -> None:
        self.problem = problem
        self.size = size = checks.integer("num_envs", size, 1)
        self._step_limit = problem.episode_slots
        if max_episode_steps not in (None, -1):
            self._step_limit = checks.integer("max_episode_steps", max_episode_steps, 1)
        self.generators: list[Any] = [None] * size
        self.seeds: list[int | None] = [None] * size
        self._started = False
        # Numba takes plain tuples several times faster than named ones.
        self._constants = tuple(problem.system), tuple(problem.encoding)
        self._action_shapes = (size,), (size, 1)
        self._observations_shape = size, codes.observation_size(problem.encoding)
        self._tapes = np.zeros((size, problem.encoding.history + 1 + tape.block_size(problem)))
        self._storage = np.zeros(size)
        self._cursors, self._slots, self._first, self._ends = (
            np.zeros(size, np.int64) for _ in range(4)
        )
        self._renderer = Renderer(problem, render_mode)
        self._recent: deque[Floats] | None = deque(maxlen=RECENT_SLOTS) if render_mode else None

    def seed(self, rows: Sequence[int], seeds: Sequence[int | None]) -> None:
        """Seed as `Env.reset` does: None keeps a generator that already exists."""
        for row in rows:
            if seeds[row] is not None or self.generators[row] is None:
                self.generators[row], self.seeds[row] = seeding.np_random(seeds[row])
        self._started = None not in self.generators

    def reset(self, rows: Slots, start: int | None = None) -> None:
        history = self.problem.encoding.history
        for offset in range(0, rows.size, _DRAWN_TOGETHER):
            some = rows[offset : offset + _DRAWN_TOGETHER]
            episodes = tape.begin(self.problem, self._generators_of(some), start)
            self._tapes[some, history:] = episodes.nets
            self._first[some] = episodes.first
            self._ends[some] = episodes.end
            self._storage[some] = episodes.storage
        self._tapes[rows, :history] = 0.0
        self._cursors[rows] = history
        self._slots[rows] = self._first[rows]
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
        size, system = self.size, self.problem.system
        observations = np.empty(self._observations_shape, np.float32)
        rewards, flows = np.empty(size), np.empty((len(FLOWS), size))
        truncated, lost = np.empty(size, np.bool_), np.empty(size, np.bool_)
        law = self.problem.law if self.problem.expected_risk else None
        playing = self._slots < self._ends if law else None

        outcome = _advance(
            *self._constants,
            self._tapes,
            self._storage,
            self._cursors,
            self._slots,
            self._ends,
            numbers,
            observations,
            rewards,
            truncated,
            flows,
            lost,
        )
        if outcome >= 0:
            found = f"{numbers[outcome]:g} for environment {outcome}"
            raise codes.invalid_action(self.problem.encoding, found)
        if outcome == _TAPE_RAN_OUT:
            self._extend_tapes()
            observations = self.observe()
        if law:
            risk = law.below(loss_edges(system, self._storage), self._slots) * playing
            rewards = 0.0 - physics.cost(system, flows[_GENERATION], risk)
        if self._recent is not None:
            self._recent.append(flows[[_NET, _GENERATION, _UNSERVED, _STORAGE]])
        return Step(observations, rewards, truncated, flows, lost)

    def observe(self) -> NDArray[np.float32]:
        system, encoding = self.problem.system, self.problem.encoding
        out = np.empty(self._observations_shape, np.float32)
        _observe(system, encoding, self._tapes, self._storage, self._cursors, self._slots, out)
        return out

    def render(self, row: int) -> Any:
        played = int(self._slots[row] - self._first[row])
        recent = np.array([flows[:, row] for flows in self._recent or ()]).reshape(-1, 4)
        recent = recent[max(len(recent) - played, 0) :]
        return self._renderer.render(played, self._storage[row], recent)

    def close(self) -> None:
        self._renderer.close()

    def _generators_of(self, rows: Slots) -> list[np.random.Generator]:
        return [self.generators[row] for row in rows.tolist()]

    def _extend_tapes(self) -> None:
        rows = np.flatnonzero(self._cursors == self._tapes.shape[1])
        self._tapes[rows] = tape.extend(
            self.problem, self._generators_of(rows), self._tapes[rows], self._slots[rows] - 1
        )
        self._cursors[rows] = self.problem.encoding.history + 1


@compiled
def _advance(
    system_fields: tuple[Any, ...],
    encoding_fields: tuple[Any, ...],
    tapes: Floats,
    storage: Floats,
    cursors: Slots,
    slots: Slots,
    ends: Slots,
    actions: Floats,
    observations: NDArray[np.float32],
    rewards: Floats,
    truncated: NDArray[np.bool_],
    flows: Floats,
    lost: NDArray[np.bool_],
) -> int:
    """Step in place. Return the row of an invalid action, `_TAPE_RAN_OUT`, or `_STEPPED`.

    The loops are short and apart so that the compiler turns each into vector instructions.
    """
    system, encoding, size = System(*system_fields), Encoding(*encoding_fields), storage.size
    invalid = first_invalid(encoding, actions)
    if invalid >= 0:
        return invalid
    nets, levels = flows[_NET], flows[_STORAGE]
    for i in range(size):
        nets[i] = tapes[i, cursors[i]]
    for i in range(size):
        levels[i] = codes.apply_action(system, encoding, storage[i], nets[i], actions[i])
    for i in range(size):
        generation, charge, discharge, curtailed, unserved = physics.settle(
            system, storage[i], nets[i], levels[i]
        )
        flows[_GENERATION, i], flows[_CHARGE, i], flows[_DISCHARGE, i] = (
            generation,
            charge,
            discharge,
        )
        flows[_CURTAILED, i], flows[_UNSERVED, i] = curtailed, unserved
    for i in range(size):
        lost[i] = flows[_UNSERVED, i] > 0.0
        rewards[i] = 0.0 - physics.cost(system, flows[_GENERATION, i], 1.0 if lost[i] else 0.0)
    run_out = False
    for i in range(size):
        if slots[i] < ends[i]:
            storage[i] = levels[i]
            slots[i] += 1
            cursors[i] += 1
            truncated[i] = slots[i] == ends[i]
            run_out |= cursors[i] == tapes.shape[1]
        else:
            for flow in range(flows.shape[0]):
                flows[flow, i] = 0.0
            rewards[i], truncated[i], lost[i] = 0.0, False, False
    if run_out:
        return _TAPE_RAN_OUT
    _observe(system, encoding, tapes, storage, cursors, slots, observations)
    return _STEPPED


@compiled
def _observe(
    system: System,
    encoding: Encoding,
    tapes: Floats,
    storage: Floats,
    cursors: Slots,
    slots: Slots,
    out: NDArray[np.float32],
) -> None:
    for i in range(storage.size):
        out[i, 0] = codes.state_of_charge(system, storage[i])
        out[i, 1] = codes.scaled(encoding, tapes[i, cursors[i]])
    if out.shape[1] > 2:
        for i in range(storage.size):
            codes.observe_context(out[i], encoding, tapes[i], cursors[i], slots[i])
