"""Each source's Δ from 32 random bits, by inversion.

A float32 uniform has 23 bits, too few for a loss of load in one slot of a million. Working from
the integer resolves probabilities to 5e-10, and gives one key the same Δ in either precision.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from storage_env.checks import Floats
from storage_env.sources import DailyCycle, Empirical, Laplace, Markov, Replay, Source

Array = jax.Array


class Sampler(NamedTuple):
    """A source in JAX."""

    # From (bits, slot, the branch of the slot before or None at a reset) to (Δ, branch).
    draw: Callable[[Array, Array, Array | None], tuple[Array, Any]]
    # From (x, slot) to P(Δ < x), where draws are independent.
    below: Callable[[Array, Array], Array] | None = None


def sampler_of(source: Source) -> Sampler:
    # A subclass may draw otherwise, so the type must be exact.
    build = _BUILDERS.get(type(source))
    if build is None:
        raise ValueError(
            f"storage_env.jax cannot draw from a source of the class {type(source).__name__}; "
            "use a series, Laplace, DailyCycle, Markov, or Empirical on a sample of it."
        )
    return build(source)


def look_up(table: np.ndarray, *index: Any) -> Array:
    """A table's entry in JAX's present precision. Past the end, the last stays."""
    table = table.astype(jax.dtypes.canonicalize_dtype(table.dtype), copy=False)
    if all(size == 1 for size in table.shape[: len(index)]):  # a constant needs no gather
        return jnp.asarray(table[(0,) * len(index)])
    return jnp.asarray(table).at[index].get(mode="clip", wrap_negative_indices=False)


def _laplace(scale: float, means: Floats) -> Sampler:
    def draw(bits: Array, slot: Array, before: Array | None) -> tuple[Array, int]:
        size = -scale * jnp.log(((bits >> 1).astype(jnp.int32).astype(float) + 0.5) / 2.0**31)
        return look_up(means, slot % means.size) + jnp.where(bits & 1, size, -size), 0

    def below(x: Array, slot: Array) -> Array:
        excess = (x - look_up(means, slot % means.size)) / scale
        tail = 0.5 * jnp.exp(jnp.where(excess > 0.0, -excess, excess))
        return jnp.where(excess > 0.0, 1.0 - tail, tail)

    return Sampler(draw, below)


def _empirical(source: Empirical) -> Sampler:
    edges, chances = _edges(source.weights), source.below(np.append(source.values, np.inf))

    def draw(bits: Array, slot: Array, before: Array | None) -> tuple[Array, int]:
        return look_up(source.values, _search(bits, edges)), 0

    def below(x: Array, slot: Array) -> Array:
        return look_up(chances, jnp.searchsorted(source.values.astype(x.dtype), x))

    return Sampler(draw, below)


def _markov(chain: Markov) -> Sampler:
    alike = (chain.transitions == chain.transitions[0]).all()
    starts, moves = _edges(chain.stationary[0]), _edges(chain.transitions[: 1 if alike else None])

    def draw(bits: Array, slot: Array, before: Array | None) -> tuple[Array, Array]:
        if before is None:
            branch = _search(bits, starts)
        else:
            branch = _search(bits, moves, (slot - 1) % len(moves), before)
        return look_up(chain.net, slot % chain.period, branch), branch

    return Sampler(draw)


def _edges(weights: np.ndarray) -> np.ndarray:
    """The cumulative distribution along the last axis, out of 2³¹."""
    cumulative = np.cumsum(weights, axis=-1)
    return np.rint(cumulative / cumulative[..., -1:] * 2**31).astype(np.uint32)


def _search(bits: Array, edges: np.ndarray, *row: Array) -> Array:
    """Bisection in one row. Under `vmap`, `searchsorted` would copy the whole row for each lane."""
    found = jnp.int32(0)
    for power in reversed(range((edges.shape[-1] - 1).bit_length())):
        beyond = look_up(edges, *row, found + (2**power - 1)) <= bits >> 1
        found = jnp.where(beyond, found + 2**power, found)
    return found


_BUILDERS: dict[type, Callable[[Any], Sampler]] = {
    Laplace: lambda law: _laplace(law.scale, np.array([law.mean])),
    DailyCycle: lambda law: _laplace(law.noise.scale, law.mean + law.swing),
    Empirical: _empirical,
    Markov: _markov,
    Replay: lambda series: Sampler(lambda bits, slot, before: (look_up(series.values, slot), 0)),
}
