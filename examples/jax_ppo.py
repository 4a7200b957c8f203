"""PPO in JAX, compiled together with the environment, on several seeds at once.

python examples/jax_ppo.py --task Tradeoff-v0 --seeds 3
storage-env benchmark --suite hard --agent examples/jax_ppo.py:learn
"""

import argparse
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import optax

from storage_baselines import evaluate
from storage_env.jax import Environment, make

STEPS, ENVS, SLOTS, MINIBATCHES, EPOCHS, HIDDEN = 3_000_000, 128, 48, 12, 2, (32, 32)
LEARNING_RATE, DISCOUNT, GAE_LAMBDA, CLIP, LOG_STD = 4e-3, 0.97, 0.7, 0.2, -1.5


def new_network(key: jax.Array, inputs: int) -> list:
    """Its last layer starts near 0, so that the policy starts with no leaning."""
    shapes, gains = list(pairwise([inputs, *HIDDEN, 1])), [1.0] * len(HIDDEN) + [0.01]
    return [
        (gain * jax.random.normal(each, shape) / shape[0] ** 0.5, jnp.zeros(shape[1]))
        for each, shape, gain in zip(jax.random.split(key, len(shapes)), shapes, gains, strict=True)
    ]


def forward(layers: list, values: Any) -> Any:
    """One number for each observation, in JAX or in NumPy."""
    for weights, biases in layers[:-1]:
        values = values @ weights + biases
        values = values * (values > 0)
    return (values @ layers[-1][0] + layers[-1][1])[..., 0]


def log_density(model: dict, seen: jax.Array, actions: jax.Array) -> jax.Array:
    """Of a Gaussian policy, less a constant."""
    errors = (actions - forward(model["actor"], seen)) / jnp.exp(model["log_std"])
    return -0.5 * errors**2 - model["log_std"]


def loss(model: dict, batch: tuple) -> jax.Array:
    seen, actions, old_density, advantages, returns = batch
    advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
    ratio = jnp.exp(log_density(model, seen, actions) - old_density)
    gain = jnp.minimum(ratio * advantages, ratio.clip(1 - CLIP, 1 + CLIP) * advantages)
    return 0.5 * jnp.mean((forward(model["critic"], seen) - returns) ** 2) - gain.mean()


def collect(env: Environment, model: dict, now: tuple, key: jax.Array) -> tuple[tuple, tuple]:
    """Play `SLOTS` steps in each environment, from the observations and states in `now`."""

    def step(now: tuple, inputs: tuple) -> tuple[tuple, tuple]:
        (seen, state), (keys, noise) = now, inputs
        actions = forward(model["actor"], seen) + jnp.exp(model["log_std"]) * noise
        later, state, rewards, _, ended, info = jax.vmap(env.step)(keys, state, actions)
        density = -0.5 * noise**2 - model["log_std"]
        return (later, state), (seen, actions, density, rewards, ended, info["final_observation"])

    step_key, noise_key = jax.random.split(key)
    noise = jax.random.normal(noise_key, (SLOTS, ENVS))
    return jax.lax.scan(step, now, (jax.random.split(step_key, (SLOTS, ENVS)), noise))


def advantages_of(errors: jax.Array, ended: jax.Array) -> jax.Array:
    """Generalised advantage estimates, from temporal-difference errors."""

    def back(later: jax.Array, slot: tuple) -> tuple[jax.Array, jax.Array]:
        return (slot[0] + DISCOUNT * GAE_LAMBDA * ~slot[1] * later,) * 2

    return jax.lax.scan(back, jnp.zeros(ENVS), (errors, ended), reverse=True)[1]


def ppo(env: Environment, rounds: int, key: jax.Array) -> list:
    """The actor after `rounds` of collecting and updating."""
    actor_key, critic_key, reset_key, key = jax.random.split(key, 4)
    (inputs,) = env.observation_space().shape
    model = {
        "actor": new_network(actor_key, inputs),
        "critic": new_network(critic_key, inputs),
        "log_std": jnp.float32(LOG_STD),
    }
    rate = optax.linear_schedule(LEARNING_RATE, 0.0, rounds * EPOCHS * MINIBATCHES)
    optimizer = optax.flatten(optax.chain(optax.clip_by_global_norm(0.5), optax.adam(rate)))

    def one_round(carried: tuple, key: jax.Array) -> tuple[tuple, None]:
        model, moments, now, unit = carried
        play_key, order_key = jax.random.split(key)
        now, (seen, actions, density, rewards, ended, after) = collect(env, model, now, play_key)
        # The first round fixes the reward's unit. No episode terminates, so a shift is harmless.
        unit = jnp.where(unit > 0, unit, 4 * rewards.std() + 1e-8)
        rewards = (rewards - rewards.mean()) / unit
        values = forward(model["critic"], seen)
        errors = rewards + DISCOUNT * forward(model["critic"], after) - values
        advantages = advantages_of(errors, ended)
        data = seen, actions, density, advantages, advantages + values

        def update(learner: tuple, slots: jax.Array) -> tuple[tuple, None]:
            model, moments = learner
            batch = jax.tree.map(lambda each: jax.lax.collapse(each[slots], 0, 2), data)
            changes, moments = optimizer.update(jax.grad(loss)(model, batch), moments)
            return (optax.apply_updates(model, changes), moments), None

        # A minibatch is a few slots of every environment: sorting every step would be slow.
        order = jnp.argsort(jax.random.bits(order_key, (EPOCHS, SLOTS)))
        learner, _ = jax.lax.scan(update, (model, moments), order.reshape(EPOCHS * MINIBATCHES, -1))
        return (*learner, now, unit), None

    now = jax.vmap(env.reset)(jax.random.split(reset_key, ENVS))
    start = model, optimizer.init(model), now, jnp.zeros(())
    return jax.lax.scan(one_round, start, jax.random.split(key, rounds))[0][0]["actor"]


def learn(task: Any, steps: int, seed: int) -> tuple[int, Callable]:
    """Train on a task id or an environment. Return the steps that it took, and the agent."""
    rounds = max(steps // (ENVS * SLOTS), 1)
    actor = jax.jit(partial(ppo, make(task)[0], rounds))(jax.random.key(seed))
    return rounds * ENVS * SLOTS, partial(forward, jax.device_get(actor))


def learn_seeds(task: Any, steps: int, seeds: Sequence[int]) -> tuple[int, list[Callable]]:
    """The same for several seeds, in one program."""
    rounds, keys = max(steps // (ENVS * SLOTS), 1), jax.vmap(jax.random.key)(np.array(seeds))
    actors = jax.device_get(jax.jit(jax.vmap(partial(ppo, make(task)[0], rounds)))(keys))
    layers = [[(weights[i], biases[i]) for weights, biases in actors] for i in range(len(seeds))]
    return rounds * ENVS * SLOTS, [partial(forward, each) for each in layers]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--task", default="Tradeoff-v0")
    parser.add_argument("--steps", type=int, default=STEPS)
    parser.add_argument("--seeds", type=int, default=3)
    options = parser.parse_args()
    taken, agents = learn_seeds(options.task, options.steps, range(options.seeds))
    for seed, agent in enumerate(agents):
        print(f"Seed {seed}: score {evaluate(agent, options.task).score:.3f} in {taken:,} steps")
