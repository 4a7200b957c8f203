"""Between an agent's numbers and MW, so that nobody hand-codes the scaling."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from storage_env.encoding import Encoding, full_power, signal_column
from storage_env.physics import System, level, power_between
from storage_env.problem import Problem, problem_of


def observation_to_mw(env: Any, observation: ArrayLike) -> tuple[Any, Any]:
    """The stored power S and net generation Δ in an observation, or in a batch of them."""
    problem = problem_of(env)
    values = _checked(problem, observation)
    return values[..., 0] * problem.storage_capacity, values[..., 1] * problem.scale


def last_generation(env: Any, observation: ArrayLike) -> Any:
    """The generator's last output in MW, in an observation or a batch under a ramp limit."""
    problem = problem_of(env)
    if not problem.ramped:
        raise ValueError("The last generation is observed only with a finite ramp_limit.")
    return _checked(problem, observation)[..., -1] * problem.system.generation_capacity


def current_price(env: Any, observation: ArrayLike) -> Any:
    """The price in an observation or a batch, which is 1 if the task has none."""
    problem = problem_of(env)
    values = _checked(problem, observation)
    if not problem.priced:
        return np.ones(values.shape[:-1])[()]
    return values[..., signal_column(problem.encoding)] * problem.price_scale


def _checked(problem: Problem, observation: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(observation, np.float64)
    size = problem.observation_size
    if values.shape[-1:] != (size,):
        raise ValueError(f"observation must hold {size} numbers, not have shape {values.shape}.")
    return values


def generation_to_action(env: Any, generation: ArrayLike, observation: ArrayLike) -> Any:
    """The action nearest to a wanted G in MW, with the storage absorbing the rest of Δ.

    Only `action="generation"` can run the generator into a store that takes no more.
    """
    problem, generation = problem_of(env), np.asarray(generation, np.float64)
    if np.isnan(generation).any():
        raise ValueError("generation must be a number in MW, not NaN.")
    if not problem.encoding.generation:
        if problem.ramped:
            last, ramp = last_generation(problem, observation), problem.system.ramp_limit
            generation = np.maximum(generation, last - ramp)
        power = observation_to_mw(problem, observation)[1] + np.maximum(generation, 0.0)
        return power_to_action(problem, power, observation)
    change = generation - last_generation(problem, observation)
    return _in_action_space(problem.encoding, change / (problem.system.ramp_limit or 1.0))


def power_to_action(env: Any, power: ArrayLike, observation: ArrayLike | None = None) -> Any:
    """The action nearest to a wanted bus-side power in MW (positive charges), or to a batch.

    Unless `action="power"`, the answer depends on the state, so give the observation too.
    """
    problem = problem_of(env)
    system, power = problem.system, np.asarray(power, np.float64)
    if np.isnan(power).any():
        raise ValueError("power must be a number in MW, not NaN.")
    if not (problem.encoding.target or problem.encoding.generation):
        full = np.where(power > 0, full_power(system, True), full_power(system, False))
        share = np.divide(power, full, out=np.zeros_like(power), where=full > 0)
        return _in_action_space(problem.encoding, share)
    if observation is None:
        raise ValueError("power_to_action needs the observation unless action='power'.")
    storage, net = observation_to_mw(problem, observation)
    if problem.encoding.generation:
        room = _each(power_between, system, storage, system.storage_capacity)
        power = np.minimum(power, np.minimum(room, system.charge_limit))
        return generation_to_action(problem, power - net, observation)
    return target_to_action(problem, _each(level, system, storage, power))


def _each(function: Callable[..., float], system: System, *arrays: Any) -> Any:
    """A function of the physics over arrays, without loading Numba."""
    return np.vectorize(partial(function, system), otypes=[float])(*arrays)


def target_to_action(problem: Problem, target: Any) -> Any:
    """The action nearest to a target level in MW, under `action="target"`."""
    share = 2 * target / (problem.storage_capacity or 1.0) - 1
    return _in_action_space(problem.encoding, share)


def _in_action_space(encoding: Encoding, share: Any) -> NDArray[Any]:
    share = np.clip(share, -1.0, 1.0)
    if encoding.levels:
        return np.rint((share + 1) / 2 * (encoding.levels - 1)).astype(np.int64)
    return np.asarray(share, np.float32)[..., None]


def phase_of(observations: NDArray[Any], phases: int) -> NDArray[np.int64]:
    """Which of `phases` equal parts of the day each observation's clock shows."""
    if phases == 1:
        return np.zeros(observations.shape[:-1], np.int64)
    share = np.arctan2(observations[..., 2], observations[..., 3], dtype=np.float64) / (2 * np.pi)
    return np.floor(share * phases + PHASE_MARGIN).astype(np.int64) % phases


PHASE_MARGIN = 1e-3
"""Keeps a time on the edge of two parts in the later one, despite float32 rounding."""
