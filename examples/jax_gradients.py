"""A policy trained by the gradient of its cost, taken through the simulator. It knows the physics.

python examples/jax_gradients.py --task Tradeoff-v0
storage-env benchmark --suite hard --agent examples/jax_gradients.py:learn
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import optax

from storage_baselines import evaluate
from storage_env import sources
from storage_env.jax import Params, make

STEPS, LANES, SLOTS, HIDDEN, LEARNING_RATE, NOISE = 3_000_000, 40, 96, 32, 1e-2, 0.1


def policy(weights: dict, seen: Any) -> Any:
    """A network of two hidden layers, in JAX or in NumPy."""
    first = seen @ weights["first"] + weights["biases"][0]
    second = (first * (first > 0)) @ weights["second"] + weights["biases"][1]
    return (second * (second > 0)) @ weights["last"] / HIDDEN


def descend(env: Any, lanes: Params, steps: int, seed: int) -> tuple[int, Callable]:
    """Train one policy on `LANES` systems, whose parameters are stacked in `lanes`."""
    updates = max(steps // (LANES * SLOTS), 1)
    optimizer = optax.flatten(optax.adam(optax.linear_schedule(LEARNING_RATE, 0, updates), b2=0.99))

    def loss(weights: dict, now: tuple, key: jax.Array, spread: jax.Array) -> tuple:
        def step(now: tuple, inputs: tuple) -> tuple[tuple, tuple]:
            (seen, state), (keys, noise) = now, inputs
            actions = policy(weights, seen)
            seen, state, rewards, *_ = jax.vmap(env.step)(keys, state, actions + noise, lanes)
            return (seen, state), (rewards, actions)

        # An action that asks for more than the store can do has no gradient. Noise and a pull
        # toward 0 lead out of there, and both fade as training goes on.
        step_key, noise_key = jax.random.split(key)
        noise = spread * jax.random.normal(noise_key, (SLOTS, LANES))
        inputs = jax.random.split(step_key, (SLOTS, LANES)), noise
        now, (rewards, actions) = jax.lax.scan(step, now, inputs)
        unit = jax.lax.stop_gradient(rewards.std()) + 1e-8
        return spread * jnp.mean(actions**2) - rewards.mean() / unit, now

    def update(carried: tuple, inputs: tuple) -> tuple[tuple, None]:
        # Each window goes on from where the last ended, but no gradient passes between them.
        weights, moments, now = carried
        gradient, now = jax.grad(loss, has_aux=True)(weights, now, *inputs)
        changes, moments = optimizer.update(gradient, moments)
        return (optax.apply_updates(weights, changes), moments, now), None

    @jax.jit
    def train(key: jax.Array) -> dict:
        reset_key, weights_key, key = jax.random.split(key, 3)
        now = jax.vmap(env.reset)(jax.random.split(reset_key, LANES), lanes)
        inputs = now[0].shape[1]
        draws = jax.random.normal(weights_key, (inputs + HIDDEN + 2, HIDDEN))
        weights = {
            "first": draws[:inputs] / inputs**0.5,
            "second": draws[inputs:-2] / HIDDEN**0.5,
            "biases": 0.3 * draws[-2:],
            "last": jnp.zeros(HIDDEN),
        }
        schedule = jax.random.split(key, updates), NOISE * jnp.linspace(1, 0, updates) ** 2
        return jax.lax.scan(update, (weights, optimizer.init(weights), now), schedule)[0][0]

    return updates * LANES * SLOTS, partial(policy, jax.device_get(train(jax.random.key(seed))))


def learn(task: Any, steps: int, seed: int) -> tuple[int, Callable]:
    """Train on a task id or an environment. Return the steps that it took, and the agent."""
    env, params = make(task)
    if isinstance(env.problem.source, sources.Laplace | sources.DailyCycle):
        # A loss of load has no gradient. Its probability has, and the long-run cost is the same.
        env, params = make(task, risk="expected")
    return descend(env, jax.vmap(lambda: params, axis_size=LANES)(), steps, seed)


learn.knows_physics = True  # so the benchmark ranks it apart

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="Tradeoff-v0")
    parser.add_argument("--steps", type=int, default=STEPS)
    options = parser.parse_args()
    taken, agent = learn(options.task, options.steps, seed=0)
    print(f"Score {evaluate(agent, options.task).score:.3f} in {taken:,} steps")
