import gymnasium as gym
import numpy as np
import pytest


@pytest.fixture
def plain_loop():
    """Mean cost, generation and loss, each with four standard errors, in Gymnasium's loop."""

    def run(make_agent, task, runs=256, slots=720, burn_in=288, **overrides):
        envs = gym.make_vec(f"Storage/{task}", runs, episode_slots=10**6, **overrides)
        agent, (observations, _) = make_agent(envs), envs.reset(seed=0)
        totals = dict.fromkeys(["cost", "generation", "loss_of_load"], 0.0)
        for slot in range(burn_in + slots):
            observations, rewards, _, _, info = envs.step(agent.predict(observations)[0])
            if slot >= burn_in:
                info = info | {"cost": -rewards}
                totals = {name: total + info[name] / slots for name, total in totals.items()}
        return {
            name: (each.mean(), 4 * each.std() / np.sqrt(runs)) for name, each in totals.items()
        }

    return run
