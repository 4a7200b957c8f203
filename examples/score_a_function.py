"""Score a function of your own, here or by name:

storage-env score examples/score_a_function.py:policy --task Tradeoff-v0
"""

import gymnasium as gym
import numpy as np

from storage_baselines import evaluate
from storage_env import observation_to_mw, power_to_action

env = gym.make("Storage/Tradeoff-v0")


def policy(observation: np.ndarray) -> np.ndarray:
    """Follow Δ, but hold the last 40 MW back for emergencies."""
    storage, net_generation = observation_to_mw(env, observation)
    power = np.where(storage > 40, net_generation, np.maximum(net_generation, 0))
    return power_to_action(env, power)


if __name__ == "__main__":
    result = evaluate(policy, env)
    print(f"Score {result.score:.4f} ({result.method}), {result.gap:.1%} above the optimum")
