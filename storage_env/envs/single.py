"""The Gymnasium environment."""

import math
from collections import deque
from functools import partial
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from storage_env.arrays import on_numpy
from storage_env.encoding import act, invalid_action, is_valid
from storage_env.envs import tape
from storage_env.envs.info import after_reset
from storage_env.envs.rendering import METADATA, RECENT_SLOTS, Renderer
from storage_env.observations import STORAGE
from storage_env.physics import Flows, Prices, System, cost, exported, loss_edge, retained
from storage_env.problem import problem_of

Observation = NDArray[np.float32]
_as_prices = partial(tuple.__new__, Prices)  # three times as fast as Prices._make


class StorageEnv(gymnasium.Env[Observation, Any]):
    """A single bus with storage, renewables, load and a conventional generator.

    In each slot the agent sees the store's level S and the net renewable generation Δ, and charges
    or discharges. Generation G covers what is then missing, up to Gmax, and surplus is curtailed or
    sold. Load that can be met is always met, whatever the action.

    Action:
        A number a in `Box(-1, 1, (1,))`, clipped to that range, or `Discrete(levels)` over it.

        ==============  ===============================  ===============================
        `action`        a > 0                            a < 0
        ==============  ===============================  ===============================
        `"power"`       charge a·min(Cmax, Smax/ηc)      discharge −a·min(Dmax, ηd·Smax)
        `"target"`      move toward (a + 1)/2·Smax       the same
        `"generation"`  ask for G_last + a·R             the same
        ==============  ===============================  ===============================

    Observation:
        ==============================  =================================================
        Entry                           When
        ==============================  =================================================
        S/Smax                          always
        Δ/scale                         always; scale is Δ's standard deviation
        sin and cos of the time of day  the source has one, or a price follows it
        earlier Δ/scale, newest first   `history` > 0; 0 before the start
        price, over its mean size       there is a price
        export price, likewise          it varies, and is not `"price"`
        coming prices, soonest first    `lookahead` > 0; then any coming export prices
        observed columns, standardised  the series has any
        G_last/Gmax                     the `ramp_limit` R is finite
        ==============================  =================================================

    Reward:
        With X the power sold, D the discharge and U the load that is not served, it is::

            −ρ₁·(price·G − export_price·X) − wear_cost·D − unserved_cost·U − ρ₂·[U > 0]

        With `risk="expected"` the bracket is replaced by its probability in the next slot. Under
        a ramp limit R, the generator can reach only min(Gmax, G_last + R).

    Episodes:
        An episode starts at `initial_storage` and is truncated after `episode_slots`, or at the end
        of a replayed series. It never terminates.

    Info:
        In MW: `net_generation` (the Δ just met), `generation`, `charge`, `discharge`, `curtailed`,
        `unserved` and `storage` (after the slot); the flag `loss_of_load`; the slot's `price`, if
        there is one; and `exported`, if there is an export price. After a reset all are 0 but the
        storage.

    Args:
        task: A task id, or an environment whose task to copy.
        render_mode: `"ansi"`, `"rgb_array"`, `"human"` or None.
        overrides: Any keys of `storage_env.tasks.DEFAULTS`; docs/environment.md describes each.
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
        self._output_column = problem.layout.last_generation if problem.ramped else None
        self._risk_law = problem.law if problem.expected_risk else None
        self._tape: list[float] = []
        self._prices: list[Prices] = []  # for each slot of the tape, unless they never change
        self._first_prices = _as_prices(problem.exogenous.prices[:, 0].tolist())
        self._drawn_by: np.random.Generator | None = None
        self._storage = self._generation = 0.0
        self._flows: Flows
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
        """Start an episode, and return `(observation, info)`.

        Args:
            seed: Fixes the draws of Δ, or where a series starts.
            options: `{"start": i}` starts a series at slot i of its split.
        """
        problem = self.problem
        start = tape.start_option(problem, options)
        super().reset(seed=seed)
        episode = tape.begin(problem, [self.np_random], start)
        self._drawn_by, self._generation = self.np_random, problem.initial_generation
        self._slot = self._first = episode.first.item()
        self._branches = np.append(np.zeros(problem.history, np.int32), episode.branches[0])
        self._load(np.append(np.zeros(problem.history), episode.nets[0]), problem.history)
        self._end, self._storage = episode.end.item(), episode.storage.item()
        self._source_end = problem.series.size if problem.replays else math.inf
        self._recent.clear()
        if self.render_mode == "human":
            self.render()
        return self._observe(problem.system), after_reset(problem, self._storage)

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        """Play an `action`, and return `(observation, reward, terminated, truncated, info)`."""
        if self._slot >= self._source_end:
            raise ResetNeeded("Call reset() before the first step and after a series ends.")
        problem = self.problem
        system = encoding = problem.plain_constants
        try:
            number = action.item() if type(action) is np.ndarray else np.asarray(action).item()
            valid = is_valid(encoding, number + 0.0)
        except (TypeError, ValueError):
            valid = False
        if not valid:
            raise invalid_action(encoding.levels, repr(action))

        if self._drawn_by is not self._np_random:
            self._drawn_by = self.np_random
            tape.redraw(
                problem, self.np_random, self._tape, self._branches, self._cursor, self._slot
            )
            self._load(np.array(self._tape), self._cursor)
        net, prices = self._tape[self._cursor], self._first_prices
        if self._prices:
            prices = self._prices[self._slot - self._seen_from]
        self._flows = flows = act(system, encoding, self._storage, self._generation, net, number)
        storage, generation, charge, discharge, surplus, _, _, unserved, lost = flows
        if system.self_discharge:
            storage = retained(system, storage)
        self._storage, self._generation = storage, generation
        self._slot += 1
        self._cursor += 1
        if self._cursor == len(self._tape):
            self._extend_tape()

        risk = lost
        if self._risk_law is not None:
            risk = float(self._risk_law.below(loss_edge(system, storage, generation), self._slot))
        if self.render_mode is not None:
            self._recent.append((net, generation, unserved, storage, prices.buy))
            if self.render_mode == "human":
                self.render()
        info = {
            "net_generation": net,
            "generation": generation,
            "charge": charge,
            "discharge": discharge,
            "curtailed": surplus,
            "unserved": unserved,
            "storage": storage,
            "loss_of_load": lost > 0.0,
        }
        if encoding.price_scale:
            info["price"] = prices.buy
        if problem.sells:
            info["exported"] = sold = exported(prices, flows)
            info["curtailed"] = surplus - sold
        reward = 0.0 - cost(system, prices, flows, risk)
        return self._observe(system), reward, False, self._slot >= self._end, info

    def _extend_tape(self) -> None:
        played, last = np.array([self._tape]), np.array([self._slot - 1])
        nets, branches = tape.extend(
            self.problem, [self.np_random], played, self._branches[None], last
        )
        self._branches = branches[0]
        self._load(nets[0], self.problem.history + 1)

    def _load(self, nets: NDArray[np.float64], cursor: int) -> None:
        """Take a tape, and work out for all of it at once what no action can change."""
        problem, history = self.problem, self.problem.history
        self._tape, self._cursor = nets.tolist(), cursor
        self._seen_from = self._slot - (cursor - history)
        slots = self._seen_from + np.arange(nets.size - history)
        states = problem.exogenous.state(slots, self._branches[history:])
        if problem.prices_vary:
            self._prices = list(map(_as_prices, problem.exogenous.prices[:, states].T.tolist()))
        recent = sliding_window_view(nets, history + 1)[:, ::-1] if history else nets[:, None]
        zeros, shifts = np.zeros(slots.size), problem.exogenous.clock_shifts[states]
        constants = problem.system, problem.encoding, problem.exogenous.signals[states]
        self._seen = on_numpy.observe(*constants, slots, shifts, zeros, zeros, recent).astype(
            np.float32
        )

    def _observe(self, system: System) -> Observation:
        observation = self._seen[self._slot - self._seen_from].copy()
        observation[STORAGE] = self._storage / (system.storage_capacity or 1.0)
        if self._output_column:
            observation[self._output_column] = self._generation / (
                system.generation_capacity or 1.0
            )
        return observation

    def render(self) -> Any:
        """Return text for `"ansi"` or an image for `"rgb_array"`, or draw in a window."""
        return self._renderer.render(self._slot - self._first, self._storage, self._recent)

    def close(self) -> None:
        """Close the window, if there is one."""
        self._renderer.close()
