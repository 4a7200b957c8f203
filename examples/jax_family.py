"""One agent for stores of many sizes, scored against the optimum of sizes that it never saw.

python examples/jax_family.py
"""

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax_gradients import LANES, STEPS, descend

from storage_baselines import evaluate
from storage_env.jax import Params, State, make

TRAINED, UNSEEN = (25.0, 50.0, 100.0, 200.0), (35, 70, 140)


def with_size(seen: Any, capacity: Any, xp: Any = jnp) -> Any:
    """The observation holds only S/Smax, so the agent is told Smax too."""
    return xp.concatenate([seen, xp.ones_like(seen[..., :1]) * xp.log2(capacity / 70)], axis=-1)


class Sized:
    """An environment whose observations end in the store's size."""

    def __init__(self, env: Any) -> None:
        self.env = env

    def reset(self, key: jax.Array, params: Params) -> tuple:
        seen, state = self.env.reset(key, params)
        return with_size(seen, params.system.storage_capacity), state

    def step(self, key: jax.Array, state: State, action: jax.Array, params: Params) -> tuple:
        seen, *rest = self.env.step(key, state, action, params)
        return with_size(seen, params.system.storage_capacity), *rest


def learn(task: Any, steps: int, seed: int) -> tuple[Callable, int]:
    """Return an agent that takes an observation and a `capacity`, and the steps that it took."""
    env, params = make(task, risk="expected")
    lanes = jax.vmap(lambda size: params.replace(storage_capacity=size))(np.resize(TRAINED, LANES))
    taken, policy = descend(Sized(env), lanes, steps, seed)
    return lambda seen, capacity: policy(with_size(seen, capacity, np)), taken


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=STEPS)
    agent, _ = learn("Tradeoff-v0", parser.parse_args().steps, seed=0)
    for size in UNSEEN:
        result = evaluate(partial(agent, capacity=size), "Tradeoff-v0", storage_capacity=size)
        print(f"Smax {size}: score {result.score:.3f}")
