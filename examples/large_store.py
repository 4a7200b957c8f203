"""A store of 1,000 MWh for errors of 20 MW: let your own trainer act on the scale of Δ.

The task's action spans the whole store, so every useful one lies within 1% of 0. One wrapper mends
that. The same two conversions make the model a function of the task's own observation, which
`evaluate` scores exactly; through the wrapper it would have to simulate.
"""

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv

from storage_baselines import evaluate
from storage_env import observation_to_mw, power_to_action

TYPICAL_MW, STEPS = 20.0, 60_000


class OnTheScaleOfNet(gym.Wrapper):
    """Amounts are straight up to about TYPICAL_MW, and logarithmic beyond."""

    def __init__(self, env: gym.Env) -> None:
        super().__init__(env)
        self.observation_space = gym.spaces.Box(-np.inf, np.inf, (2,), np.float32)

    def reset(self, **options):
        observation, info = self.env.reset(**options)
        return self.shown(observation), info

    def step(self, action):
        observation, reward, *ends, info = self.env.step(self.taken(action))
        # What is stored pays off far beyond the discount's horizon, so credit part of it now.
        reward += 0.5 * (0.6 * info["charge"] - info["discharge"])
        return self.shown(observation), reward / TYPICAL_MW, *ends, info

    def shown(self, observation: np.ndarray) -> np.ndarray:
        megawatts = np.stack(observation_to_mw(self.env, observation), axis=-1)
        return np.arcsinh(megawatts / TYPICAL_MW).astype(np.float32)

    def taken(self, action: np.ndarray) -> np.ndarray:
        return power_to_action(self.env, TYPICAL_MW * np.sinh(3 * action[..., 0]))


def make() -> gym.Env:
    system = {"storage_mwh": 1000, "generation_capacity": np.inf}
    return OnTheScaleOfNet(gym.make("Storage/Generation-v0", **system))


settings = {"n_steps": 128, "batch_size": 256, "n_epochs": 4, "gamma": 0.8, "gae_lambda": 0.3}
settings |= {
    "learning_rate": lambda left: 3e-3 * left,
    "policy_kwargs": {"log_std_init": -2},
    "seed": 0,
}
model = PPO("MlpPolicy", DummyVecEnv([make] * 16), **settings).learn(STEPS)

env = make()


def agent(observation: np.ndarray) -> np.ndarray:
    return env.taken(model.predict(env.shown(observation), deterministic=True)[0])


result = evaluate(agent, env.unwrapped)
print(f"Score {result.score:.3f}: cost {result.cost:.3f}, optimum {result.reference_cost:.3f}")
