"""SAC, PPO and DQN from Stable-Baselines3, built from tuned settings."""

import io
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import stable_baselines3
import torch
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.save_util import load_from_zip_file
from stable_baselines3.common.utils import LinearSchedule

from storage_agents.portable.archive import Arrays
from storage_agents.portable.network import Network, from_model
from storage_agents.training.practice import Practice
from storage_agents.training.scaling import action_gain, stretch_of
from storage_agents.training.settings import AIDS
from storage_agents.training.stretched import POLICIES
from storage_env.problem import Problem

_OURS = ("steps", "envs", "levels", "reward_scale", "unaided", *AIDS)
_BUFFER_VALUES = 2**26  # of observations, which a long history would otherwise multiply
_REFILL = 50_000  # steps gathered before a resumed run updates again


class Deep:
    """A `Method` of `learner.py`."""

    def __init__(
        self,
        problem: Problem,
        algorithm: str,
        settings: dict[str, Any],
        reward_divisor: float,
        seed: int,
    ) -> None:
        self._budget, self._seed = settings["steps"], seed
        self._model = build_model(problem, algorithm, settings, reward_divisor, seed)
        # Offered only if it gives the task's own actions.
        self.model = self._model if self._model.action_space == problem.action_space() else None

    def function(self) -> Network:
        return from_model(self._model)

    def run(self, after_step: Callable[[int], None]) -> None:
        model, done = self._model, self._model.num_timesteps
        updates = getattr(model, "gradient_steps", None)
        refilled = done + min(_REFILL, done, (self._budget - done) // 10)

        def step(steps: int) -> None:
            if updates:
                model.gradient_steps = updates
            after_step(steps)  # which may save the model, so it must see the true setting
            if updates and steps < refilled:
                model.gradient_steps = 0

        try:
            fit(model, self._budget - done, step)
        finally:
            if updates:
                model.gradient_steps = updates

    def state(self) -> Arrays:
        self._model.save(file := io.BytesIO())
        return {"model": np.frombuffer(file.getvalue(), np.uint8)}

    def restore(self, state: Arrays, steps: int) -> list[str]:
        model = self._model
        # Without its data, a .zip is read as tensors alone, and runs no code.
        file = io.BytesIO(state["model"].tobytes())
        _, parameters, variables = load_from_zip_file(file, load_data=False, device="cpu")
        model.set_parameters(parameters)
        for name, tensor in (variables or {}).items():
            getattr(model, name).data = tensor.data
        model.num_timesteps = steps
        model.set_random_seed(int(np.random.SeedSequence([self._seed, steps]).generate_state(1)[0]))
        return [
            "the replay buffer" if hasattr(model, "replay_buffer") else "the unfinished rollout"
        ]


def build_model(
    problem: Problem, algorithm: str, settings: dict[str, Any], reward_divisor: float, seed: int
) -> Any:
    options = {name: value for name, value in settings.items() if name not in _OURS}
    stretch = stretch_of(problem) if settings.get("stretch") else None
    env = Practice(problem, settings, reward_divisor, stretch)
    policy = {
        "net_arch": options.pop("net_arch"),
        "activation_fn": getattr(torch.nn, options.pop("activation", "ReLU")),
        "optimizer_kwargs": {"fused": True},  # networks this small spend their time on calls
    }
    if stretch:
        policy["stretch"] = stretch._asdict()
    gain = 1.0 if settings.get("unaided") else action_gain(problem, stretch)
    if algorithm == "sac":
        policy["n_critics"] = options.pop("n_critics")
        options["target_entropy"] -= math.log(gain)
        if stretch:  # until then it would draw from all of the task's actions
            options["learning_starts"] = 0
    if algorithm == "ppo":
        policy["log_std_init"] = options.pop("log_std_init") - math.log(gain)
    else:
        most = min(1_000_000, _BUFFER_VALUES // problem.observation_size)
        options["buffer_size"] = min(max(settings["steps"], 10_000), most)
    rate, critic_gain = options.pop("learning_rate"), options.pop("critic_gain", 0.0)
    model = getattr(stable_baselines3, algorithm.upper())(
        POLICIES[algorithm] if stretch else "MlpPolicy",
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


def fit(model: Any, steps: int, after_step: Callable[[int], None]) -> None:
    """Take `steps` more steps."""

    def callback(*_: Any) -> bool:
        after_step(model.num_timesteps)
        return True

    with _lean_torch():
        model.learn(steps, callback=callback, reset_num_timesteps=False)
