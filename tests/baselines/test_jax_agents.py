"""Policies in JAX, Flax and Equinox score as the same function does in NumPy."""

from functools import cache, partial

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import linen, nnx

from storage_baselines import evaluate

WEIGHTS = np.array([[-0.02], [0.15]], np.float32)


@cache
def expected():
    return evaluate(lambda seen: seen @ WEIGHTS, "Tradeoff-v0").cost


def plain():
    weights = jnp.asarray(WEIGHTS)
    return lambda seen: jnp.asarray(seen) @ weights


def with_linen():
    layer, variables = linen.Dense(1, use_bias=False), {"params": {"kernel": jnp.asarray(WEIGHTS)}}
    return jax.jit(lambda seen: layer.apply(variables, seen))


def with_nnx():
    return nnx.Linear(
        2, 1, use_bias=False, kernel_init=lambda *_: jnp.asarray(WEIGHTS), rngs=nnx.Rngs(0)
    )


def with_nnx_jit():
    return partial(nnx.jit(lambda layer, seen: layer(seen)), with_nnx())


def with_equinox():
    """It takes one observation, and no batch."""
    layer = eqx.nn.Linear(2, 1, use_bias=False, key=jax.random.key(0))
    return eqx.tree_at(lambda each: each.weight, layer, jnp.asarray(WEIGHTS.T))


@pytest.mark.parametrize("build", [plain, with_linen, with_nnx_jit, with_equinox])
def test_a_policy_without_memory_is_scored_exactly(build):
    result = evaluate(build(), "Tradeoff-v0")
    assert (result.method, result.cost) == ("exact", pytest.approx(expected(), rel=1e-5))


def test_a_policy_that_splits_its_key_is_simulated():
    @jax.jit
    def draw(key):
        key, used = jax.random.split(key)
        return key, jax.random.uniform(used, (1,), minval=-1)

    class Uniform:
        key = jax.random.key(0)

        def __call__(self, seen):
            self.key, action = draw(self.key)
            return action

    result = evaluate(Uniform(), "Generation-v0", slots=4000)
    other = evaluate("random", "Generation-v0", slots=10**5)
    assert result.method == "simulated"
    assert result.cost == pytest.approx(other.cost, abs=np.ptp(result.cost_interval))
