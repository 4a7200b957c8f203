"""Step the environment with a rule in MW: store each surplus, and cover each deficit."""

import gymnasium as gym

import storage_env

env = gym.make("Storage/Tradeoff-v0", render_mode="ansi")
observation, _ = env.reset(seed=0)
cost, slots, truncated = 0.0, 0, False
while not truncated:
    storage, net_generation = storage_env.observation_to_mw(env, observation)
    action = storage_env.power_to_action(env, net_generation)
    observation, reward, _, truncated, info = env.step(action)
    cost -= float(reward)
    slots += 1

print(env.render())
print(f"Cost per slot: {cost / slots:.3f}")
