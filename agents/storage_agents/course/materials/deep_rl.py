"""Deep RL on the daily cycle. Read handout.md first. Running this writes policy.npz."""

import torch
from stable_baselines3 import SAC
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecNormalize

from storage_agents import StorageVecEnv, load_policy, save_policy
from storage_baselines import evaluate
from storage_env.sources import DailyCycle

VARIANT: str | None = None
AMPLITUDE = 30.0
PEAK_HOUR = 12.0
LAPLACE_SCALE = 8.0
GENERATION_CAPACITY = 20.0  # Gmax
GENERATION_WEIGHT = 1.0  # ρ₁
LOSS_WEIGHT = 200.0  # ρ₂
DISCHARGE_EFFICIENCY = 0.8944271909999159  # ηd
CHARGE_EFFICIENCY = 0.8944271909999159  # ηc
STORAGE_CAPACITY = 150.0  # Smax


def make_env(copies: int, risk: str = "realized") -> StorageVecEnv:
    """Copies of your system. With risk="expected", a slot pays for the probability of a loss."""
    return StorageVecEnv(
        "DailyCycle-v0",
        copies,
        risk=risk,
        source=DailyCycle(AMPLITUDE, LAPLACE_SCALE, peak_hour=PEAK_HOUR),
        storage_capacity=STORAGE_CAPACITY,
        charge_efficiency=CHARGE_EFFICIENCY,
        discharge_efficiency=DISCHARGE_EFFICIENCY,
        generation_capacity=GENERATION_CAPACITY,
        generation_weight=GENERATION_WEIGHT,
        loss_weight=LOSS_WEIGHT,
    )


def training_env() -> VecEnv:
    """The environment to learn in, with rewards of a size that suits a network."""
    # begin solution
    return VecNormalize(make_env(64, risk="expected"), norm_obs=False, gamma=0.95)
    # end solution


def train(env: VecEnv, steps: int = 400_000, seed: int = 0) -> BaseAlgorithm:
    """A trained model. SAC is a good start, and LinearSchedule lets its learning rate fall."""
    # begin solution
    model = SAC(
        "MlpPolicy",
        env,
        policy_kwargs={"net_arch": [64, 64], "optimizer_kwargs": {"fused": True}},
        learning_rate=LinearSchedule(3e-3, 3e-5, 1.0),
        gamma=0.95,  # looks about a day ahead
        gradient_steps=3,
        tau=0.02,
        learning_starts=5000,
        # The action spans the whole store, so the default noise would swamp a slot's power.
        ent_coef="auto_0.02",
        target_entropy=-3.5,
        seed=seed,
        device="cpu",
    )
    return model.learn(steps)
    # end solution


if __name__ == "__main__":
    torch.set_num_threads(1)  # faster, for networks this small
    save_policy(train(training_env()), "policy.npz", make_env(1))
    result = evaluate(load_policy("policy.npz"), make_env(1))
    print(f"Cost per slot: {result.cost:.4g}. The computed optimum: {result.reference_cost:.4g}.")
