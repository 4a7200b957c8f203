"""RLlib's PPO, on this machine alone and with usage reporting off."""

import os
import tempfile
from pathlib import Path

# Ray reads these as it is imported. The second keeps it to loopback, on any system.
os.environ["RAY_USAGE_STATS_ENABLED"] = "0"
os.environ["RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER"] = "0"
# Even with reporting off, Ray asks cloud metadata services where it runs, unless this file in the
# home folder tells it. A home of its own also takes Ray's logs and token away afterwards.
home = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
os.environ["HOME"] = os.environ["USERPROFILE"] = home.name
Path(home.name, "ray_bootstrap_config.yaml").write_text("provider: {type: local}")

# ruff: noqa: E402
import gymnasium as gym
import ray
import torch
from ray.rllib.algorithms.ppo import PPOConfig
from ray.rllib.core.rl_module.default_model_config import DefaultModelConfig
from ray.tune import register_env

from storage_baselines import evaluate

ROUNDS, SLOTS = 40, 4096


def make_env(overrides: dict) -> gym.Env:
    # With the module in the id, a worker process registers the tasks too.
    env = gym.make("storage_env:Storage/RateLimited-v0", **overrides)
    # A slot costs 7 without storage. Scaled, the value's error stays under RLlib's clip.
    return gym.wrappers.TransformReward(env, lambda reward: reward / 20)


ray.init("local", num_cpus=1, num_gpus=0, include_dashboard=False, object_store_memory=10**8)
register_env("storage", make_env)
config = (
    PPOConfig()
    .environment("storage")
    .env_runners(num_env_runners=0, num_envs_per_env_runner=32)
    .rl_module(model_config=DefaultModelConfig(fcnet_hiddens=[64, 64], vf_share_layers=False))
    .training(
        gamma=0.95,
        lambda_=0.6,
        lr=[[0, 3e-3], [ROUNDS * SLOTS, 1e-4]],
        train_batch_size_per_learner=SLOTS,
        minibatch_size=512,
        num_epochs=6,
        use_kl_loss=False,
        grad_clip=0.5,
    )
    .debugging(seed=0)
)
algorithm = config.build_algo()
for _ in range(ROUNDS):
    algorithm.train()
module = algorithm.get_module()
algorithm.stop()
ray.shutdown()


def agent(observation):
    """The mean of the policy's Gaussian, which comes before the logarithm of its spread."""
    batch = torch.tensor(observation).reshape(-1, 2)
    return module.forward_inference({"obs": batch})["action_dist_inputs"][:, 0].detach().numpy()


result = evaluate(agent, "RateLimited-v0")
print(f"{result.task}: score {result.score:.3f}, gap {result.gap:.1%}")
