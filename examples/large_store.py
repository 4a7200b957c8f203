"""A store of 1,000 MWh for errors of 20 MW: let your own trainer act on the scale of Δ.

The task's action spans the whole store, so every useful one lies within 1% of 0. One wrapper mends
that. The same two conversions make the model a function of the task's own observation, which
`evaluate` scores exactly; through the wrapper it would have to simulate.
"""

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnvWrapper

from storage_agents import StorageVecEnv
from storage_baselines import evaluate
from storage_env import observation_to_mw, power_to_action

TYPICAL_MW, STEPS = 20.0, 400_000
env = gym.make("Storage/Generation-v0", storage_mwh=1000, generation_capacity=np.inf)


def shown(observations: np.ndarray) -> np.ndarray:
    """Amounts are straight up to about TYPICAL_MW, and logarithmic beyond."""
    megawatts = np.stack(observation_to_mw(env, observations), axis=-1)
    return np.arcsinh(megawatts / TYPICAL_MW).astype(np.float32)


def taken(actions: np.ndarray) -> np.ndarray:
    return power_to_action(env, TYPICAL_MW * np.sinh(3 * actions[..., 0]))


class OnTheScaleOfNet(VecEnvWrapper):
    def __init__(self, envs: StorageVecEnv) -> None:
        super().__init__(envs, gym.spaces.Box(-np.inf, np.inf, (2,), np.float32))

    def reset(self):
        return shown(self.venv.reset())

    def step_async(self, actions):
        self.venv.step_async(taken(actions))

    def step_wait(self):
        observations, rewards, ended, infos = self.venv.step_wait()
        for row in np.flatnonzero(ended):
            infos[row]["terminal_observation"] = shown(infos[row]["terminal_observation"])
        # What is stored pays off far beyond the discount's horizon, so credit part of it now.
        credit = np.array([0.5 * (0.6 * info["charge"] - info["discharge"]) for info in infos])
        return shown(observations), (rewards + credit) / TYPICAL_MW, ended, infos


settings = {"n_steps": 64, "batch_size": 512, "n_epochs": 4, "gamma": 0.8, "gae_lambda": 0.3}
settings |= {"learning_rate": lambda left: 2e-3 * left, "policy_kwargs": {"log_std_init": -2}}
model = PPO("MlpPolicy", OnTheScaleOfNet(StorageVecEnv(env, 64)), seed=0, **settings).learn(STEPS)


def agent(observations: np.ndarray) -> np.ndarray:
    return taken(model.predict(shown(observations), deterministic=True)[0])


result = evaluate(agent, env)
print(f"Score {result.score:.3f}: cost {result.cost:.3f}, optimum {result.reference_cost:.3f}")
