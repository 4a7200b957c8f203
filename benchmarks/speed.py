"""The environment's speed, as ratios measured in one run. `docs/speed.md` gives the method."""

import subprocess
import sys
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import gymnasium as gym
import numpy as np
from timing import median_seconds

from storage_agents.extras import hardware
from storage_agents.training import deep
from storage_agents.training.settings import tuned_settings
from storage_env.problem import problem_of
from storage_env.rollout import Thresholds, rollout

TASK, CARTPOLE = "Storage/Tradeoff-v0", "CartPole-v1"
NEWER_TASKS = {  # and their targets, singly and in a batch
    "Storage/Ramping-v0": (1.5, 2.5),
    "Storage/Tariff-v0": (1.5, 2.5),
    "Storage/Arbitrage-v0": (1.5, 2),
    "Storage/WindFarm-v0": (1.5, 2),
    "Storage/Island-v0": (1.5, 2),
}
SINGLE_STEPS, ROLLOUT_SLOTS = 20 * 1008, 10**7
BATCH_STEPS = 1009  # an episode and its reset


def single(name: str, **overrides: int) -> Callable[[], None]:
    env = gym.make(name, **overrides)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(SINGLE_STEPS)]

    def run() -> None:
        for action in actions:
            _, _, terminated, truncated, _ = env.step(action)
            if terminated or truncated:
                env.reset()

    return run


def batch(name: str, count: int) -> Callable[[], None]:
    env = gym.make_vec(name, count)
    env.reset(seed=0)
    actions = [env.action_space.sample() for _ in range(16)]

    def run() -> None:
        for step in range(BATCH_STEPS):
            env.step(actions[step % 16])

    return run


def start_up(imports: str, name: str) -> Callable[[], object]:
    code = f"import {imports}; env = gymnasium.make('{name}')"
    code += "; env.reset(); env.step(env.action_space.sample())"
    return partial(subprocess.run, [sys.executable, "-c", code], check=True)


def share_of_ppo() -> float:
    """The share of PPO's training, at its tuned settings, that is spent in the environment."""
    settings = tuned_settings("ppo", "Tradeoff-v0") | {"envs": 64}
    model = deep.build_model(problem_of(TASK), "ppo", settings, 100.0, seed=0)
    deep.fit(model, 1, lambda _: None)
    env, inside = model.env.unwrapped, 0.0
    step_wait = env.step_wait

    def timed_step() -> object:
        nonlocal inside
        start = time.perf_counter()
        result = step_wait()
        inside += time.perf_counter() - start
        return result

    env.step_wait = timed_step
    start = time.perf_counter()
    deep.fit(model, 300_000, lambda _: None)
    return inside / (time.perf_counter() - start)


def peak_memory(count: int) -> int:
    tracemalloc.start()
    env = gym.make_vec(TASK, count)
    env.reset(seed=0)
    env.step(env.action_space.sample())
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def late_over_early() -> float:
    """A step's time over ten episodes' length into one episode, beside that at its start."""
    env, action = gym.make(TASK, episode_slots=10**9), np.zeros(1, np.float32)

    def timed(steps: int) -> float:
        start = time.process_time()
        for _ in range(steps):
            env.step(action)
        return time.process_time() - start

    ratios = []
    for _ in range(21):
        env.reset(seed=0)
        early, _, late = timed(2048), timed(8192), timed(2048)
        ratios.append(late / early)
    return float(np.median(ratios))


def main() -> None:
    series = np.random.default_rng(0).laplace(0, 13.99, ROLLOUT_SLOTS)
    seconds = median_seconds(
        {
            "single": single(TASK),
            "single CartPole": single(CARTPOLE),
            "batch": batch(TASK, 1024),
            "batch CartPole": batch(CARTPOLE, 1024),
            "tenfold batch": batch(TASK, 10_240),
            "rollout": partial(rollout, TASK, Thresholds(30.5, 57.3), series),
        }
        | {f"single {name}": single(name) for name in NEWER_TASKS}
        | {f"batch {name}": batch(name, 1024) for name in NEWER_TASKS}
    )
    seconds |= median_seconds(
        {
            "start": start_up("gymnasium, storage_env", TASK),
            "start CartPole": start_up("gymnasium", CARTPOLE),
        },
        clock=time.perf_counter,
    )

    def ratio(first: str, second: str) -> float:
        return seconds[first] / seconds[second]

    rollout_ratio = ratio("single", "rollout") * ROLLOUT_SLOTS / SINGLE_STEPS
    rows = [
        ("One environment, over CartPole", f"{ratio('single CartPole', 'single'):.2f}x", ">= 2x"),
        (
            "1,024 environments, over CartPole's",
            f"{ratio('batch CartPole', 'batch'):.2f}x",
            ">= 3x",
        ),
        ("Threshold rollout, over one environment", f"{rollout_ratio:.0f}x", ">= 300x"),
        ("The environment's share of PPO", f"{share_of_ppo():.1%}", "< 5%"),
        ("Start-up time, over CartPole's", f"{ratio('start', 'start CartPole'):.2f}x", "<= 4x"),
        ("Step time at slot 10,240, over slot 0", f"{late_over_early():.2f}x", "1x"),
        (
            "Time at 10,240 environments, over 1,024",
            f"{ratio('tenfold batch', 'batch'):.1f}x",
            "10x",
        ),
        ("Memory at 10,240, over 1,024", f"{peak_memory(10_240) / peak_memory(1024):.1f}x", "10x"),
    ]
    for name, targets in NEWER_TASKS.items():
        for kind, target in zip(("single", "batch"), targets, strict=True):
            found = ratio(f"{kind} CartPole", f"{kind} {name}")
            rows.append((f"{name}, {kind}, over CartPole", f"{found:.2f}x", f">= {target}x"))
    print(hardware())
    for name, found, target in rows:
        print(f"{name:<48}{found:>8}   target {target}")
    print(
        f"Steps a second: {SINGLE_STEPS / seconds['single']:,.0f} single, "
        f"{1024 * BATCH_STEPS / seconds['batch']:,.0f} batched, "
        f"{ROLLOUT_SLOTS / seconds['rollout']:,.0f} rolled out"
    )


if __name__ == "__main__":
    main()
