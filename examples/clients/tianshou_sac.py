"""Tianshou's SAC."""

import gymnasium as gym
import numpy as np
import torch
from tianshou.algorithm import SAC
from tianshou.algorithm.modelfree.sac import SACPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Collector, VectorReplayBuffer
from tianshou.env import DummyVectorEnv
from tianshou.trainer import OffPolicyTrainerParams
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic

import storage_env  # noqa: F401 (registers the tasks)
from storage_baselines import evaluate

ENVS, STEPS = 32, 96_000


def make_env() -> gym.Env:
    # A slot costs 7 without storage. Scaled, the rewards are near 1.
    return gym.wrappers.TransformReward(gym.make("Storage/RateLimited-v0"), lambda cost: cost / 10)


def make_critic() -> ContinuousCritic:
    body = Net(state_shape=2, action_shape=1, hidden_sizes=[64, 64], concat=True)
    return ContinuousCritic(preprocess_net=body)


torch.manual_seed(0)
np.random.seed(0)  # noqa: NPY002 (Tianshou samples from NumPy's global generator)
envs = DummyVectorEnv([make_env] * ENVS)
envs.seed(0)

actor = ContinuousActorProbabilistic(
    preprocess_net=Net(state_shape=2, hidden_sizes=[64, 64]),
    action_shape=1,
    unbounded=True,
    conditioned_sigma=True,
)
policy = SACPolicy(actor=actor, action_space=envs.action_space[0])
algorithm = SAC(
    policy=policy,
    policy_optim=AdamOptimizerFactory(lr=1e-3),
    critic=make_critic(),
    critic_optim=AdamOptimizerFactory(lr=3e-3),
    critic2=make_critic(),
    gamma=0.95,
    tau=0.03,
    alpha=0.02,
)
algorithm.run_training(
    OffPolicyTrainerParams(
        training_collector=Collector(algorithm, envs, VectorReplayBuffer(STEPS, ENVS)),
        max_epochs=1,
        epoch_num_steps=STEPS,
        collection_step_num_env_steps=ENVS,
        update_step_num_gradient_steps_per_sample=1 / ENVS,
        batch_size=256,
        show_progress=False,
    )
)


def agent(observation):
    """The squashed mean of the actor's Gaussian. It takes batches, so it is scored exactly."""
    (mean, _), _ = actor(np.atleast_2d(observation))
    return mean.tanh().detach().numpy()


result = evaluate(agent, "RateLimited-v0")
print(f"{result.task}: score {result.score:.3f}, gap {result.gap:.1%}")
