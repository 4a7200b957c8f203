"""PPO in JAX beside Stable-Baselines3's, with the same networks and batches.

Times are the processor's, over all threads. To hold JAX to one core, use `taskset -c 0`.
"""

import runpy
import time
from functools import partial
from pathlib import Path
from types import SimpleNamespace

import jax
import torch
from stable_baselines3 import PPO
from timing import median_seconds

from storage_agents import StorageVecEnv
from storage_agents.extras import hardware
from storage_baselines import evaluate
from storage_env.jax import make

TASK, ROUNDS = "Tradeoff-v0", 20
EXAMPLES = Path(__file__).parents[1] / "examples"


def example(name: str) -> SimpleNamespace:
    return SimpleNamespace(**runpy.run_path(str(EXAMPLES / f"{name}.py")))


def stable_baselines(ours: SimpleNamespace) -> PPO:
    torch.set_num_threads(1)
    return PPO(
        "MlpPolicy",
        StorageVecEnv(TASK, ours.ENVS),
        n_steps=ours.SLOTS,
        batch_size=ours.ENVS * ours.SLOTS // ours.MINIBATCHES,
        n_epochs=ours.EPOCHS,
        policy_kwargs={
            "net_arch": list(ours.HIDDEN),
            "activation_fn": torch.nn.ReLU,
            "log_std_init": ours.LOG_STD,
        },
        device="cpu",
    )


def main() -> None:
    print(hardware())
    for name, target in (("jax_ppo", 0.95), ("jax_gradients", 0.99)):
        trainer, start = example(name), time.process_time()
        steps, agent = trainer.learn(TASK, trainer.STEPS, seed=0)
        seconds, score = time.process_time() - start, evaluate(agent, TASK, progress=False).score
        print(
            f"{name}: score {score:.3f} in {steps:,} steps and {seconds:.1f} s, compiling included"
            f"   target >= {target} in 30 s"
        )

    ours, key, start = example("jax_ppo"), jax.random.key(0), time.process_time()
    train = jax.jit(partial(ours.ppo, make(TASK)[0], ROUNDS)).lower(key).compile()
    compiling, steps = time.process_time() - start, ROUNDS * ours.ENVS * ours.SLOTS
    contenders = {
        "JAX": lambda: jax.block_until_ready(train(key)),
        "Stable-Baselines3": partial(stable_baselines(ours).learn, steps),
    }
    seconds = median_seconds(contenders, rounds=3)
    for name, each in seconds.items():
        print(f"PPO in {name}: {steps / each:,.0f} steps a second")
    ratio = seconds["Stable-Baselines3"] / seconds["JAX"]
    print(f"{ratio:.1f}x, after {compiling:.1f} s of compiling   target >= 10x")


if __name__ == "__main__":
    main()
