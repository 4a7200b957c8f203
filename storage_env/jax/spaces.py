"""Spaces with the attributes of gymnax's, which sample from a key."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp


class Box(NamedTuple):
    low: Any
    high: Any
    shape: tuple[int, ...]
    dtype: Any

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.uniform(key, self.shape, self.dtype, self.low, self.high)

    def contains(self, value: jax.Array) -> jax.Array:
        value = jnp.asarray(value, jnp.float32)  # as the bounds are
        return jnp.all((value >= self.low) & (value <= self.high))


class Discrete(NamedTuple):
    n: int
    shape: tuple[int, ...] = ()
    dtype: Any = jnp.int32

    def sample(self, key: jax.Array) -> jax.Array:
        return jax.random.randint(key, self.shape, 0, self.n, self.dtype)

    def contains(self, value: jax.Array) -> jax.Array:
        return (value >= 0) & (value < self.n) & (value == jnp.round(value))
