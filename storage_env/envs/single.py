"""The Gymnasium environment."""

import math
from collections import deque
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from storage_env.encoding import (
    act,
    invalid_action,
    is_valid,
    observe_history,
    observe_slot,
    output_share,
    scaled,
    signal_row,
    state_of_charge,
)
from storage_env.envs import tape
from storage_env.envs.info import after_reset
from storage_env.envs.rendering import METADATA, RECENT_SLOTS, Renderer
from storage_env.physics import cost, loss_edge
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

    | `action`       | a > 0                             | a < 0                           |
    |----------------|-----------------------------------|---------------------------------|
    | `"power"`      | charge a·min(Cmax, Smax/ηc)       | discharge −a·min(Dmax, ηd·Smax) |
    | `"target"`     | move toward (a + 1)/2·Smax        | the same                        |
    | `"generation"` | ask for G_last + a·`ramp_limit`   | the same                        |

    ## Observation

    | Entry                          | When                              |
    |--------------------------------|-----------------------------------|
    | S/Smax                         | always                            |
    | Δ/scale                        | always; scale is Δ's std          |
    | sin and cos of the time of day | the source has one, or a price    |
    | earlier Δ/scale, newest first  | `history` > 0; 0 before the start |
    | price, over its mean size      | there is a price                  |
    | observed columns, standardised | the series has any                |
    | G_last/Gmax                    | `ramp_limit` is finite            |

    ## Reward

        −ρ₁·price·G − ρ₂·[Δ < −Gmax − min(ηd·S, Dmax)]

    With `risk="expected"` the bracket is replaced by its probability in the next slot. Under a
    ramp limit R, min(Gmax, G_last + R) stands for Gmax.

    ## Episodes

    An episode starts at `initial_storage` and is truncated after `episode_slots`, or at the end of
    a replayed series. It never terminates. A series starts at a seeded offset, or at
    `reset(options={"start": i})`.

    ## Info

    In MW: `net_generation` (the Δ just met), `generation`, `charge`, `discharge`, `curtailed`,
    `unserved` and `storage` (after the slot); the flag `loss_of_load`; and the slot's `price`, if
    there is one. After a reset all are 0 but the storage.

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
        self._recent: deque[tuple[float, ...]] = deque(maxlen=RECENT_SLOTS)
        self._size = problem.observation_size
        # Copying these is quicker than a sine and a cosine in every step.
        repeats = problem.law and (problem.priced or not problem.encoding.clock)
        self._by_phase = [self._blank(slot) for slot in range(problem.period if repeats else 0)]
        self._risk_law = problem.law if problem.expected_risk else None
        self._tape: list[float] = []
        self._drawn_by: np.random.Generator | None = None
        self._storage = self._generation = 0.0
        self._cursor = self._slot = self._first = self._end = 0
        self._source_end: float = 0

    @property
    def np_random(self) -> np.random.Generator:
        """The generator of Δ. Setting it redraws all that has not been observed."""
        return super().np_random

    @np_random.setter
    def np_random(self, generator: np.random.Generator) -> None:
        self._np_random, self._np_random_seed = generator, -1
        self._drawn_by = None  # the next step redraws, unless a reset comes first

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        problem = self.problem
        start = tape.start_option(problem, options)
        super().reset(seed=seed)
        episode = tape.begin(problem, [self.np_random], start)
        self._drawn_by, self._generation = self.np_random, 0.0
        self._cursor = problem.history
        self._tape = [0.0] * self._cursor + episode.nets[0].tolist()
        self._slot = self._first = episode.first.item()
        self._end, self._storage = episode.end.item(), episode.storage.item()
        self._source_end = math.inf if problem.law else problem.series.size
        self._recent.clear()
        if self.render_mode == "human":
            self.render()
        return self._observe(), after_reset(problem, self._storage)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if self._slot >= self._source_end:
            raise ResetNeeded("Call reset() before the first step and after a series ends.")
        problem = self.problem
        system, encoding = problem.system, problem.encoding
        try:
            number = action.item() if type(action) is np.ndarray else np.asarray(action).item()
            valid = is_valid(encoding, number + 0.0)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise invalid_action(encoding.levels, repr(action))

        if self._drawn_by is not self._np_random:
            self._drawn_by = self.np_random
            tape.redraw(problem, self.np_random, self._tape, self._cursor, self._slot)
        net, price = self._tape[self._cursor], 1.0
        if encoding.price_scale:
            price = problem.prices.item(signal_row(encoding, problem.prices.size, self._slot))
        storage, generation, charge, discharge, curtailed, unserved = act(
            system, encoding, self._storage, self._generation, net, number
        )
        self._storage, self._generation = storage, generation
        self._slot += 1
        self._cursor += 1
        if self._cursor == len(self._tape):
            self._extend_tape()

        lost = unserved > 0.0
        risk: float = lost
        if self._risk_law is not None:
            risk = float(self._risk_law.below(loss_edge(system, storage, generation), self._slot))
        if self.render_mode is not None:
            self._recent.append((net, generation, unserved, storage, price))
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
        if encoding.price_scale:
            info["price"] = price
        reward = 0.0 - cost(system, price * generation, risk)
        return self._observe(), reward, False, self._slot >= self._end, info

    def _extend_tape(self) -> None:
        played, last = np.array([self._tape]), np.array([self._slot - 1])
        self._tape = tape.extend(self.problem, [self.np_random], played, last)[0].tolist()
        self._cursor = self.problem.history + 1

    def _observe(self) -> Observation:
        system, encoding = self.problem.system, self.problem.encoding
        if self._by_phase:
            observation = self._by_phase[self._slot % encoding.period].copy()
        else:
            observation = self._blank(self._slot)
        observation[0] = state_of_charge(system, self._storage)
        observation[1] = scaled(encoding, self._tape[self._cursor])
        if encoding.history:
            observe_history(observation, encoding, self._tape, self._cursor)
        if encoding.ramped:
            observation[-1] = output_share(system, self._generation)
        return observation

    def _blank(self, slot: int) -> Observation:
        """An observation with the entries that the slot alone fixes."""
        observation = np.zeros(self._size, _FLOAT32)
        if self._size > 2:
            observe_slot(observation, self.problem.encoding, self.problem.signals, slot)
        return observation

    def render(self) -> Any:
        return self._renderer.render(self._slot - self._first, self._storage, self._recent)

    def close(self) -> None:
        self._renderer.close()
