"""The JAX environment's speed beside gymnax's CartPole, as ratios measured in one run.

gymnax needs an older Gymnasium, so run this with the Python that `make clients` sets up for Rejax.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import gymnax
import jax
from timing import median_seconds

from storage_agents.extras import hardware
from storage_env.jax import make

LANES, STEPS = 1024, 1008
TASKS = "Tradeoff-v0", "Ramping-v0", "Tariff-v0", "WindFarm-v0"


def stepping(env: Any, params: Any) -> Callable[[], object]:
    """Keys and actions are drawn beforehand, so that only the environment is timed."""
    keys = jax.random.split(jax.random.key(0), (STEPS, LANES))
    actions = jax.vmap(jax.vmap(env.action_space(params).sample))(keys[::-1])

    @jax.jit
    def run(params: Any, keys: jax.Array, actions: jax.Array) -> Any:
        def step(carried: Any, inputs: Any) -> Any:
            state, totals = carried
            seen, state, reward, *_ = jax.vmap(env.step, (0, 0, 0, None))(
                inputs[0], state, inputs[1], params
            )
            return (state, (totals[0] + seen, totals[1] + reward)), None  # so that both are needed

        seen, state = jax.vmap(env.reset, (0, None))(keys[0], params)
        return jax.lax.scan(step, (state, (seen, seen[:, 0])), (keys, actions))[0]

    return partial(lambda *inputs: jax.block_until_ready(run(*inputs)), params, keys, actions)


def main() -> None:
    contenders = {task: stepping(*make(task)) for task in TASKS}
    seconds = median_seconds(contenders | {"CartPole": stepping(*gymnax.make("CartPole-v1"))})
    print(hardware())
    for task in TASKS:
        ratio, rate = seconds["CartPole"] / seconds[task], LANES * STEPS / seconds[task]
        target = "   target >= 3x" * (task == "Tradeoff-v0")
        print(f"{task:<14}{rate:>14,.0f} steps a second, {ratio:.2f}x gymnax's CartPole{target}")


if __name__ == "__main__":
    main()
