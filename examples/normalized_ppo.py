"""Train PPO with and without VecNormalize, where a slot's reward can be hundreds of euros."""

from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from storage_agents import StorageVecEnv
from storage_baselines import evaluate

TASK, STEPS, GAMMA = "Arbitrage-v0", 300_000, 0.97


def trained(env: VecEnv) -> PPO:
    settings = {"n_steps": 64, "batch_size": 512, "n_epochs": 4, "gamma": GAMMA, "gae_lambda": 0.8}
    return PPO("MlpPolicy", env, lambda left: 3e-3 * left, seed=0, **settings).learn(STEPS)


plain = trained(StorageVecEnv(TASK, num_envs=64))
print(f"Without VecNormalize: score {evaluate(plain, TASK).score:.3f}")

model = trained(VecNormalize(StorageVecEnv(TASK, num_envs=64), gamma=GAMMA))
result = evaluate(model, TASK)  # through the model's own VecNormalize, with its statistics frozen
print(f"Score {result.score:.3f}: cost {result.cost:.3f}, optimum {result.reference_cost:.3f}")
