"""An algorithm of your own for the benchmark: random search over a linear policy.

storage-env benchmark --agent examples/own_algorithm.py:learn --task Tradeoff-v0
"""

from collections.abc import Callable, Iterator

import gymnasium as gym
import numpy as np

from storage_baselines import evaluate

TRIAL_SLOTS = 500


def linear(weights: np.ndarray) -> Callable:
    return lambda observation: observation @ weights[1:] + weights[0]


def learn(env: gym.Env, steps: int, seed: int) -> Iterator[tuple[int, Callable]]:
    """Yield (steps, agent) at each improvement. Returning one agent would do, without a curve."""
    generator = np.random.default_rng(seed)
    best, best_reward = np.zeros(1 + env.observation_space.shape[0]), -np.inf
    for used in range(TRIAL_SLOTS, steps + 1, TRIAL_SLOTS):
        weights = best + generator.normal(0, 0.04, best.size)
        agent, total = linear(weights), 0.0
        observation, _ = env.reset(seed=seed)  # every trial meets the same Δ
        for _ in range(TRIAL_SLOTS):
            observation, reward, *_ = env.step(agent(observation))
            total += reward
        if total > best_reward:
            best, best_reward = weights, total
            yield used, agent
    yield steps, linear(best)


if __name__ == "__main__":
    *_, (_, agent) = learn(gym.make("Storage/Tradeoff-v0"), steps=50_000, seed=0)
    print(f"Score {evaluate(agent, 'Tradeoff-v0').score:.3f}")
