"""The environment as pure functions of a key, a state and the parameters."""

import math
from functools import cache, partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from storage_env.arrays import OnArrays
from storage_env.encoding import invalid_action
from storage_env.jax.params import Params, params_of
from storage_env.jax.sampling import look_up, sampler_of
from storage_env.jax.spaces import Box, Discrete
from storage_env.physics import ROUNDING, Prices, System
from storage_env.problem import Problem, problem_of

Array = jax.Array
_FLOAT32_ROUNDING = 32 * 2.0**-23
"""What stands for `ROUNDING` in float32, which cannot hold 1e-9 MW, as a share of Δ's size."""


@cache
def _physics_with(rounding: float) -> OnArrays:
    return OnArrays(jnp, ROUNDING=rounding)


class State(NamedTuple):
    """All that changes during an episode.

    Attributes:
        storage, last_generation: S and G_last, in MW.
        nets: Δ in MW, and then its history, newest first.
        slot: The place in the source's period, or in the series.
        branch: The state of a Markov source.
        time: The steps since the reset.
    """

    storage: Array
    last_generation: Array
    nets: Array
    slot: Array
    branch: Array
    time: Array


class Environment:
    """`StorageEnv` for `jit`, `vmap`, `scan` and `grad`, in JAX's default precision; see `make`.

    Attributes:
        default_params: The task's own `Params`, which a method uses if it is given none.
    """

    def __init__(self, problem: Problem, five_values: bool = False) -> None:
        self.problem, self.five_values = problem, five_values
        self.name, self.default_params = problem.task, params_of(problem)
        self._sampler = sampler_of(problem.source)
        self._net_size = math.hypot(problem.source.std, problem.mean_net) or problem.typical_power
        # Late in a series float32 would blur the time of day, so it is worked out here.
        exogenous = problem.exogenous
        slots = np.arange(exogenous.period or problem.series.size + 1)
        shifts = exogenous.clock_shifts[exogenous.state(slots)]
        self._hours = (slots * problem.slot_hours + shifts) % 24

    def observation_space(self, params: Params | None = None) -> Box:
        """Return a `Box` like gymnax's, whatever the `params`."""
        space: Any = self.problem.observation_space()
        return Box(space.low, space.high, space.shape, jnp.result_type(float))

    def action_space(self, params: Params | None = None) -> Box | Discrete:
        """Return a `Box` or `Discrete` like gymnax's, whatever the `params`."""
        levels = self.problem.levels
        return Discrete(levels) if levels else Box(-1.0, 1.0, (1,), jnp.result_type(float))

    @partial(jax.jit, static_argnums=0)
    def reset(self, key: Array, params: Params | None = None) -> tuple[Array, State]:
        """Start an episode under `params` from a random `key`. Return `(observation, state)`."""
        params = self.default_params if params is None else params
        state = self._start(self._bits(key, params)[1:], params)
        return self._observe(params.finite_system(), state), state

    @partial(jax.jit, static_argnums=0)
    def step(self, key: Array, state: State, action: Any, params: Params | None = None) -> Any:
        """Play an `action` from a `state` under `params`, drawing the next Δ with a random `key`.

        Compiled code cannot raise, so an invalid action's reward is NaN.

        Returns:
            `(observation, state, reward, terminated, truncated, info)`, or with `five_values` one
            `done` for the two flags. When an episode ends, the observation and the state are the
            next episode's first, and `info["final_observation"]` is the old one's last.
        """
        params = self.default_params if params is None else params
        system, bits = params.finite_system(), self._bits(key, params)
        state, reward, info = self._advance(bits[0], state, action, system)
        info["final_observation"] = self._observe(system, state)
        truncated = state.time >= params.max_steps_in_episode
        if self.problem.replays:
            truncated |= state.slot >= self.problem.series.size
        fresh = self._start(bits[1:], params)
        state = jax.tree.map(partial(jnp.where, truncated), fresh, state)
        info |= {"terminated": jnp.zeros_like(truncated), "truncated": truncated}
        flags = (truncated,) if self.five_values else (info["terminated"], truncated)
        return self._observe(system, state), state, reward, *flags, info

    @property
    def _physics(self) -> OnArrays:
        single = jnp.result_type(float) == np.float32
        return _physics_with(_FLOAT32_ROUNDING * self._net_size if single else ROUNDING)

    def _bits(self, key: Array, params: Params) -> Array:
        """A random word for the next Δ, one for a new episode's Δ, and one for its S if needed."""
        return jax.random.bits(key, (2 + (params.initial_storage is None),), jnp.uint32)

    def _start(self, bits: Array, params: Params) -> State:
        problem, system = self.problem, params.finite_system()
        slot = zero = jnp.int32(0)
        if problem.replays:  # whose Δ needs no random word
            starts = jnp.maximum(problem.series.size - params.max_steps_in_episode, 0) + 1
            slot = jnp.int32(bits[0] % jnp.uint32(starts))
        capacity, storage = system.storage_capacity, params.initial_storage
        if storage is None:
            storage = bits[1].astype(float) / 2.0**32 * capacity
        storage = jnp.where(storage > capacity, capacity, storage)
        generation = jnp.zeros(())
        if problem.ramped:
            generation += jnp.minimum(params.initial_generation, system.generation_capacity)
        net, branch = self._sampler.draw(bits[0], slot, None)
        nets = jnp.append(net, jnp.zeros(problem.history))
        return State(storage, generation, nets, slot, jnp.int32(branch), zero)

    def _advance(
        self, bits: Array, state: State, action: Any, system: System
    ) -> tuple[State, Array, dict[str, Array]]:
        problem, physics, net = self.problem, self._physics, state.nets[0]
        action = jnp.asarray(action, float)
        if action.size != 1:
            raise invalid_action(problem.levels, f"the shape {action.shape}, which needs jax.vmap")
        action = action.reshape(())
        valid = Discrete(problem.levels).contains(action) if problem.levels else ~jnp.isnan(action)
        prices = Prices(*look_up(problem.exogenous.prices.T, self._exogenous_state(state)))
        before = state.storage, state.last_generation
        flows = physics.act(system, problem.encoding, *before, net, action)
        storage, slot = physics.retained(system, flows.level), state.slot + 1
        if not problem.replays:
            slot = jnp.where(slot < problem.period, slot, 0)

        risk = flows.lost
        if problem.expected_risk:
            assert self._sampler.below
            risk = self._sampler.below(physics.loss_edge(system, storage, flows.generation), slot)
        reward = jnp.where(valid, 0.0 - physics.cost(system, prices, flows, risk), jnp.nan)
        sold = physics.exported(prices, flows)
        info = {
            "net_generation": net,
            "generation": flows.generation,
            "charge": flows.charge,
            "discharge": flows.discharge,
            "curtailed": flows.surplus - sold,
            "unserved": flows.unserved,
            "storage": storage,
            "loss_of_load": flows.lost > 0.0,
        }
        if problem.priced:
            info["price"] = prices.buy
        if problem.sells:
            info["exported"] = sold
        coming, branch = self._sampler.draw(bits, slot, state.branch)
        nets = jnp.append(coming, state.nets[:-1])
        state = State(storage, flows.generation, nets, slot, jnp.int32(branch), state.time + 1)
        return state, reward, info

    def _exogenous_state(self, state: State) -> Array:
        return state.slot * self.problem.exogenous.width + state.branch

    def _observe(self, system: System, state: State) -> Array:
        signals = look_up(self.problem.exogenous.signals, self._exogenous_state(state))
        clock = 0, look_up(self._hours, state.slot)
        now = state.storage, state.last_generation, state.nets
        return self._physics.observe(system, self.problem.encoding, signals, *clock, *now)


def make(
    task: Any = "SingleBus-v0", *, five_values: bool = False, **overrides: Any
) -> tuple[Environment, Params]:
    """Return `(env, params)` for a `task` id or a Gymnasium environment, with any `overrides`.

    With `five_values`, `step` returns one `done`, as PureJaxRL and Rejax need.
    """
    env = Environment(problem_of(task, **overrides), five_values)
    return env, env.default_params
