"""Train PPO under VecNormalize on real wind, and score it with the statistics that it learned."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecNormalize

from storage_agents import StorageVecEnv
from storage_baselines import evaluate

env = VecNormalize(StorageVecEnv("Wind-v0", num_envs=64))
settings = {"n_steps": 64, "batch_size": 512, "n_epochs": 4, "gamma": 0.9, "gae_lambda": 0.3}
model = PPO("MlpPolicy", env, learning_rate=2e-3, policy_kwargs={"log_std_init": -2}, **settings)
model.set_random_seed(0)
model.learn(100_000)

result = evaluate(model, "Wind-v0")  # on the test split, through the model's own VecNormalize
print(f"Score {result.score:.3f}: cost {result.cost:.3f}, optimum {result.reference_cost:.3f}")
