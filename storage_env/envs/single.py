"""The Gymnasium environment."""

import math
from collections import deque
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from storage_env.encoding import (
    apply_action,
    invalid_action,
    is_valid,
    observation_size,
    observe_context,
    scaled,
    state_of_charge,
)
from storage_env.envs import tape
from storage_env.envs.rendering import METADATA, RECENT_SLOTS, Renderer
from storage_env.physics import ROUNDING, cost, settle, supply
from storage_env.problem import problem_of

Observation = NDArray[np.float32]
_FLOAT32 = np.dtype(np.float32)


class StorageEnv(gymnasium.Env[Observation, Any]):
    """A single bus with storage, renewables, load and a conventional generator.

    In each slot the agent sees the stored power S and the net renewable generation Δ, and moves
    the storage. Generation G covers what is then missing, up to Gmax, and surplus is curtailed.
    Load that can be met is always met, whatever the action.

    ## Action

    A `Box(-1, 1, (1,))`, clipped to that range, or `Discrete(levels)` over the same range.

    | `action`   | a > 0                             | a < 0                                |
    |------------|-----------------------------------|--------------------------------------|
    | `"power"`  | charge a·min(Cmax, Smax/ηc)       | discharge −a·min(Dmax, ηd·Smax)      |
    | `"target"` | move toward (a + 1)/2·Smax        | the same                             |

    ## Observation

    | Entry                          | When                              |
    |--------------------------------|-----------------------------------|
    | S/Smax                         | always                            |
    | Δ/scale                        | always; scale is Δ's std          |
    | sin and cos of the time of day | the source has a time of day      |
    | earlier Δ/scale, newest first  | `history` > 0; 0 before the start |

    ## Reward

        −ρ₁·G − ρ₂·[Δ < −Gmax − min(ηd·S, Dmax)]

    With `risk="expected"` the bracket is replaced by its probability in the next slot.

    ## Episodes

    An episode starts at `initial_storage` and is truncated after `episode_slots`, or at the end of
    a replayed series. It never terminates. A series starts at a seeded offset, or at
    `reset(options={"start": i})`.

    ## Info

    In MW: `net_generation` (the Δ just met), `generation`, `charge`, `discharge`, `curtailed`,
    `unserved` and `storage` (after the slot); and the flag `loss_of_load`.

    ## Arguments

    A task id, and overrides of any key in `storage_env.tasks.DEFAULTS`; `docs/environment.md`
    describes each.
    """

    metadata = METADATA

    def __init__(
        self, task: Any = "SingleBus-v0", render_mode: str | None = None, **overrides: Any
    ) -> None:
        self.problem = problem = problem_of(task, **overrides)
        self.observation_space = problem.observation_space()
        self.action_space = problem.action_space()
        self.render_mode = render_mode
        self._renderer = Renderer(problem, render_mode)
        self._recent: deque[tuple[float, float, float, float]] = deque(maxlen=RECENT_SLOTS)
        self._size = observation_size(problem.encoding)
        self._risk_law = problem.law if problem.expected_risk else None
        self._tape: list[float] = []
        self._storage = 0.0
        self._cursor = self._slot = self._first = self._end = 0
        self._source_end: float = 0

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        problem = self.problem
        start = tape.start_option(problem, options)
        super().reset(seed=seed)
        episode = tape.begin(problem, [self.np_random], start)
        self._cursor = problem.encoding.history
        self._tape = [0.0] * self._cursor + episode.nets[0].tolist()
        self._slot = self._first = episode.first.item()
        self._end, self._storage = episode.end.item(), episode.storage.item()
        self._source_end = math.inf if problem.law else problem.series.size
        self._recent.clear()
        if self.render_mode == "human":
            self.render()
        return self._observe(), {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._slot >= self._source_end:
            raise ResetNeeded("Call reset() before the first step and after a series ends.")
        system, encoding = self.problem.system, self.problem.encoding
        try:
            number = action.item() if type(action) is np.ndarray else np.asarray(action).item()
            valid = is_valid(encoding, number + 0.0)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise invalid_action(encoding, repr(action))

        net = self._tape[self._cursor]
        storage = apply_action(system, encoding, self._storage, net, number)
        generation, charge, discharge, curtailed, unserved = settle(
            system, self._storage, net, storage
        )
        self._storage = storage
        self._slot += 1
        self._cursor += 1
        if self._cursor == len(self._tape):
            self._extend_tape()

        lost = unserved > 0.0
        risk: float = lost
        if self._risk_law is not None:
            risk = float(self._risk_law.below(-supply(system, storage) - ROUNDING, self._slot))
        if self.render_mode is not None:
            self._recent.append((net, generation, unserved, storage))
            if self.render_mode == "human":
                self.render()
        info = {
            "net_generation": net,
            "generation": generation,
            "charge": charge,
            "discharge": discharge,
            "curtailed": curtailed,
            "unserved": unserved,
            "storage": storage,
            "loss_of_load": lost,
        }
        reward = 0.0 - cost(system, generation, risk)
        return self._observe(), reward, False, self._slot >= self._end, info

    def _extend_tape(self) -> None:
        played, last = np.array([self._tape]), np.array([self._slot - 1])
        self._tape = tape.extend(self.problem, [self.np_random], played, last)[0].tolist()
        self._cursor = self.problem.encoding.history + 1

    def _observe(self) -> Observation:
        encoding = self.problem.encoding
        observation = np.empty(self._size, _FLOAT32)
        observation[0] = state_of_charge(self.problem.system, self._storage)
        observation[1] = scaled(encoding, self._tape[self._cursor])
        if self._size > 2:
            observe_context(observation, encoding, self._tape, self._cursor, self._slot)
        return observation

    def render(self) -> Any:
        recent = np.array(self._recent).reshape(-1, 4)
        return self._renderer.render(self._slot - self._first, self._storage, recent)

    def close(self) -> None:
        self._renderer.close()
