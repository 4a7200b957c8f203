"""SAC, PPO and DQN from Stable-Baselines3, built from tuned settings."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import stable_baselines3
import torch
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvObs, VecEnvStepReturn

from storage_agents.training.vec_env import StorageVecEnv
from storage_env.encoding import full_power
from storage_env.problem import Problem


class _ScaledRewards(VecEnvWrapper):
    def __init__(self, venv: VecEnv, divisor: float) -> None:
        super().__init__(venv)
        self._divisor = divisor

    def reset(self) -> VecEnvObs:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, dones, infos = self.venv.step_wait()
        return observations, rewards / self._divisor, dones, infos


def build_model(
    problem: Problem, algorithm: str, settings: dict[str, Any], reward_divisor: float, seed: int
) -> BaseAlgorithm:
    options = {
        name: value
        for name, value in settings.items()
        if name not in ("steps", "levels", "reward_scale")
    }
    if slots := options.pop("exploring_starts", None):
        # A daily cycle starts at hour 0, so its episodes must span the day.
        slots *= problem.law.period if problem.law else 1
        problem = problem.changed(episode_slots=slots, initial_storage="random")
    env = _ScaledRewards(StorageVecEnv(problem, options.pop("envs")), reward_divisor)
    policy = {
        "net_arch": options.pop("net_arch"),
        "activation_fn": getattr(torch.nn, options.pop("activation", "ReLU")),
        "optimizer_kwargs": {"fused": True},  # networks this small spend their time on calls
    }
    gain = _action_gain(problem)
    if algorithm == "sac":
        policy["n_critics"] = options.pop("n_critics")
        options["target_entropy"] -= math.log(gain)
    if algorithm == "ppo":
        policy["log_std_init"] = options.pop("log_std_init") - math.log(gain)
    else:
        options["buffer_size"] = min(max(settings["steps"], 10_000), 1_000_000)
    rate, critic_gain = options.pop("learning_rate"), options.pop("critic_gain", 0.0)
    model = getattr(stable_baselines3, algorithm.upper())(
        "MlpPolicy",
        env,
        learning_rate=LinearSchedule(rate, rate / 100, 1.0),
        policy_kwargs=policy,
        seed=seed,
        device="cpu",
        **options,
    )
    if algorithm == "sac":
        _start_with_small_actions(model, 1.5 * gain, max(critic_gain * gain, 1.0))
    # Environment i gets seed + i, so neighbouring runs would otherwise share most sequences.
    env.seed(seed * env.num_envs)
    model.set_logger(Logger(None, []))
    return model


def _action_gain(problem: Problem) -> float:
    """How many standard deviations of Δ a full action spans, so that noise suits any system."""
    span = (full_power(problem.system, True) + full_power(problem.system, False)) / 2
    return 1.0 if problem.encoding.target else max(span / problem.encoding.scale, 1.0)


@torch.no_grad()
def _start_with_small_actions(
    model: stable_baselines3.SAC, gain: float, critic_gain: float
) -> None:
    """Initialise SAC for actions `gain` times finer than its box.

    Useful powers are a small part of the range, and the rest is a plateau on which the actor has
    no gradient to follow. So it starts near idle, and the critics start sensitive to the action.
    """
    actor: Any = model.actor
    actor.mu.weight /= gain
    actor.mu.bias.zero_()
    actor.log_std.bias.fill_(-math.log(gain))
    critic: Any
    for critic in model.critic.q_networks:
        critic[0].weight[:, -1] *= critic_gain
    model.critic_target.load_state_dict(model.critic.state_dict())


@contextmanager
def _lean_torch() -> Iterator[None]:
    """One thread and no argument checks: faster at this size, and the same on any core count."""
    threads, checked = torch.get_num_threads(), torch.distributions.Distribution._validate_args
    torch.set_num_threads(1)
    torch.distributions.Distribution.set_default_validate_args(False)
    try:
        yield
    finally:
        torch.set_num_threads(threads)
        torch.distributions.Distribution.set_default_validate_args(checked)


def fit(model: BaseAlgorithm, steps: int, after_step: Callable[[int], None]) -> None:
    def callback(*_: Any) -> bool:
        after_step(model.num_timesteps)
        return True

    with _lean_torch():
        model.learn(steps, callback=callback)
