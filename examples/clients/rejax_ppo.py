"""Rejax's PPO, compiled together with the JAX environment."""

import jax
from rejax import PPO

from storage_baselines import evaluate
from storage_env.jax import make

STEPS = 2**20

# Rejax takes a truncation for a termination, so the episode outlasts the training.
env, params = make("RateLimited-v0", five_values=True, episode_slots=STEPS)
ppo = PPO.create(
    env=env,
    env_params=params,
    agent_kwargs={"hidden_layer_sizes": (32, 32)},
    total_timesteps=STEPS,
    eval_freq=STEPS,
    num_envs=128,
    num_steps=32,
    num_epochs=4,
    num_minibatches=8,
    learning_rate=1e-3,
    gamma=0.95,
    gae_lambda=0.7,
    ent_coef=0.0,
    normalize_rewards=True,
).replace(eval_callback=lambda *_: ())  # its own evaluation would play those episodes to the end
trained, _ = jax.jit(ppo.train)(jax.random.key(0))


@jax.jit
def mean_action(seen: jax.Array) -> jax.Array:
    batch = seen.reshape(-1, seen.shape[-1])
    return ppo.actor.apply(
        trained.actor_ts.params, batch, method=lambda actor, x: actor.action_mean(actor.features(x))
    )


result = evaluate(mean_action, "RateLimited-v0")
print(f"{result.task}: score {result.score:.3f}, gap {result.gap:.1%}")
