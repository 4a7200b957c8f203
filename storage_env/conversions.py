"""Between an agent's numbers and MW, so that nobody hand-codes the scaling."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from storage_env.arrays import on_numpy
from storage_env.observations import CLOCK, prices_seen
from storage_env.physics import Prices
from storage_env.problem import Problem, problem_of


def observation_to_mw(env: Any, observation: ArrayLike) -> tuple[Any, Any]:
    """Return the level S and net generation Δ in MW, from an `observation` of `env` or a batch."""
    problem = problem_of(env)
    values = _checked(problem, observation)
    storage, net = values[..., problem.layout.storage], values[..., problem.layout.net]
    return storage * problem.storage_capacity, net * problem.scale


def last_generation(env: Any, observation: ArrayLike) -> Any:
    """Return G_last in MW, from an `observation` or a batch. `env` must have a ramp limit."""
    problem = problem_of(env)
    if not problem.ramped:
        raise ValueError("The last generation is observed only with a finite ramp_limit.")
    share = _checked(problem, observation)[..., problem.layout.last_generation]
    return share * problem.system.generation_capacity


def current_price(env: Any, observation: ArrayLike) -> Any:
    """Return the price per MWh in an `observation` of `env` or a batch, or 1 if it has none."""
    problem = problem_of(env)
    return prices_seen(problem.encoding, _checked(problem, observation)).buy


def known_prices(problem: Problem, observation: ArrayLike) -> Prices:
    """The prices that one observation shows, from the present slot on."""
    values, encoding, layout = _checked(problem, observation), problem.encoding, problem.layout
    buy, sell = prices_seen(encoding, values)
    buy = np.append(buy, values[layout.columns("coming_prices")] * encoding.price_scale)
    sell = np.append(sell, values[layout.columns("coming_export_prices")] * encoding.export_scale)
    return Prices(buy, buy if encoding.sells_at_price else sell)


def _checked(problem: Problem, observation: ArrayLike) -> NDArray[np.float64]:
    values = np.asarray(observation, np.float64)
    size = problem.observation_size
    if values.shape[-1:] != (size,):
        raise ValueError(f"observation must hold {size} numbers, not have shape {values.shape}.")
    return values


def generation_to_action(env: Any, generation: ArrayLike, observation: ArrayLike) -> Any:
    """Return the action of `env` nearest to a wanted `generation` in MW, at an `observation`.

    It takes a batch too. The store absorbs the rest of Δ. Only `action="generation"` can run the
    generator into a store that takes no more.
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
    return move_to_action(problem, 0.0, last_generation(problem, observation), 0.0, generation)


def power_to_action(env: Any, power: ArrayLike, observation: ArrayLike | None = None) -> Any:
    """Return the action of `env` nearest to a wanted `power` in MW at the bus, or to a batch.

    A positive power charges. Unless `action="power"`, the answer needs the `observation` too.
    """
    problem = problem_of(env)
    system, power = problem.system, np.asarray(power, np.float64)
    if np.isnan(power).any():
        raise ValueError("power must be a number in MW, not NaN.")
    if problem.action == "power":
        share = on_numpy.share(power, on_numpy.full_power(system, power > 0))
        return _in_action_space(problem, share)
    if observation is None:
        raise ValueError("power_to_action needs the observation unless action='power'.")
    storage, net = observation_to_mw(problem, observation)
    if problem.action == "generation":
        power = np.minimum(power, on_numpy.headroom(system, storage))
        return generation_to_action(problem, power - net, observation)
    return move_to_action(problem, storage, 0.0, on_numpy.level(system, storage, power), 0.0)


def move_to_action(
    problem: Problem, storage: Any, last_generation: Any, next_storage: Any, generation: Any
) -> Any:
    """The action nearest to the move from (S, G_last) to (S', G)."""
    move = storage, last_generation, next_storage, generation
    return _in_action_space(problem, on_numpy.action_for(problem.system, problem.encoding, *move))


def _in_action_space(problem: Problem, share: Any) -> NDArray[Any]:
    share = np.clip(share, -1.0, 1.0)
    if problem.levels:
        return np.rint((share + 1) / 2 * (problem.levels - 1)).astype(np.int64)
    return np.asarray(share, np.float32)[..., None]


def phase_of(observations: NDArray[Any], phases: int) -> NDArray[np.int64]:
    """Which of `phases` equal parts of the day each observation's clock shows."""
    if phases == 1:
        return np.zeros(observations.shape[:-1], np.int64)
    sine, cosine = observations[..., CLOCK], observations[..., CLOCK + 1]
    share = np.arctan2(sine, cosine, dtype=np.float64) / (2 * np.pi)
    return np.floor(share * phases + PHASE_MARGIN).astype(np.int64) % phases


PHASE_MARGIN = 1e-3
"""Keeps a time on the edge of two parts in the later one, despite float32 rounding."""
