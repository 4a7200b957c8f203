"""Train plain Stable-Baselines3, with no adapter, and score the model."""

import gymnasium as gym
from stable_baselines3 import PPO

import storage_env  # noqa: F401 (registers the tasks)
from storage_baselines import evaluate

model = PPO("MlpPolicy", gym.make("Storage/Tradeoff-v0"), seed=0)
model.learn(6_000)  # a glimpse; `storage-env train` has tuned settings and budgets

result = evaluate(model, "Tradeoff-v0")
print(f"Score {result.score:.3f}: cost {result.cost:.3f}, optimum {result.reference_cost:.3f}")
