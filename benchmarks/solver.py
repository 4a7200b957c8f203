"""Solving Tradeoff-v0 to 1e-3, beside QuantEcon's DiscreteDP. `docs/speed.md` gives the method."""

import time
import tracemalloc
from functools import partial

import numpy as np
from quantecon.markov import DiscreteDP
from scipy import sparse
from stable_baselines3 import PPO
from threadpoolctl import threadpool_limits
from timing import median_seconds

from storage_agents import StorageVecEnv
from storage_agents.extras import hardware
from storage_baselines import evaluate, solve
from storage_baselines.solving import reference
from storage_env import dynamics
from storage_env.problem import problem_of

PROBLEM = problem_of("Tradeoff-v0")
TOLERANCE = 1e-3
DISCOUNT = 1 - 1e-6  # DiscreteDP has no average cost


def discrete_dp(intervals: int, cells: int) -> float:
    """The least cost with states (S, Δ) on a grid, and actions that go to any grid level.

    It gets what helps our solver: cells of Δ at their exact means, the exact chance of loss, and
    the levels `natural` and `highest` as actions, shared between their neighbours.
    """
    law = PROBLEM.law
    grid = np.linspace(0, PROBLEM.storage_capacity, intervals + 1)
    inner = law.std * np.sinh(np.linspace(-2.3, 2.3, cells - 1))
    mass, nets = law.cells(np.r_[law.lowest, inner, law.highest])
    storage, net = np.repeat(grid, cells), np.tile(nets, grid.size)
    natural, highest = (
        dynamics.threshold_levels(PROBLEM, storage, net, (s, s)) for s in grid[[0, -1]]
    )
    choices = np.column_stack([natural, highest, np.tile(grid, (net.size, 1))])
    allowed = (choices > natural[:, None]) & (choices < highest[:, None])
    allowed[:, 0], allowed[:, 1] = True, highest > natural
    state, action = np.nonzero(allowed)
    levels = choices[state, action]

    flows = dynamics.settle(PROBLEM, storage[state], 0.0, net[state], levels)
    cost = PROBLEM.cost_of(flows._replace(lost=dynamics.risk(PROBLEM, levels)))
    position = levels / grid[1]
    below = np.minimum(position.astype(int), intervals - 1)
    rows = np.arange(state.size)
    shares = sparse.csr_array(
        (
            np.r_[below + 1 - position, position - below],
            (np.r_[rows, rows], np.r_[below, below + 1]),
        )
    )
    shares.eliminate_zeros()
    transitions = sparse.kron(shares, mass[None, :], format="csr")
    result = DiscreteDP(-cost, transitions, DISCOUNT, state, action).solve("policy_iteration")
    return float(-result.v.mean() * (1 - DISCOUNT))


def ours() -> float:
    reference._searched.cache_clear()
    return solve(PROBLEM, tolerance=TOLERANCE).cost


def untrained_network(task):
    """Stable-Baselines3's usual network, with weights large enough for it to act."""
    model = PPO("MlpPolicy", StorageVecEnv(task), seed=0)
    model.policy.action_net.weight.data *= 30
    return model.policy


def main() -> None:
    truth = solve(PROBLEM, tolerance=1e-5).cost

    def error(cost: float) -> float:
        return abs(cost / truth - 1)

    # Errors in S and in Δ have opposite signs, so a grid counts only if refining either keeps it
    # within the tolerance. Of those, DiscreteDP gets the smallest.
    sizes = (8, 12, 16, 24, 32, 48, 64, 96, 128)
    size = next(
        (levels, cells)
        for _, levels, cells in sorted((a * b, a, b) for a in sizes for b in sizes)
        if all(
            error(discrete_dp(*each)) < TOLERANCE
            for each in ((levels, cells), (2 * levels, cells), (levels, 2 * cells))
        )
    )
    network = untrained_network(PROBLEM)
    seconds = median_seconds({"ours": ours, "theirs": lambda: discrete_dp(*size)})
    seconds |= median_seconds({"network": lambda: evaluate(network, PROBLEM)})
    tracemalloc.start()
    found = ours()
    peak = tracemalloc.get_traced_memory()[1]

    print(hardware())
    print(
        f"solve:      {seconds['ours'] * 1e3:7.1f} ms, error {error(found):.1e}, "
        f"{peak / 1e6:.1f} MB"
    )
    print(
        f"DiscreteDP: {seconds['theirs'] * 1e3:7.1f} ms, error {error(discrete_dp(*size)):.1e}, "
        f"{size[0] + 1} levels by {size[1]} cells"
    )
    print(f"Ratio: {seconds['theirs'] / seconds['ours']:.1f}x   target >= 20x")
    print(f"Scoring a 64 × 64 network exactly: {seconds['network']:.2f} s")

    small = {"storage_capacity": 10, "generation_capacity": 10, "ramp_limit": 5}
    evaluate(network := untrained_network("Ramping-v0"), "Ramping-v0", **small)  # compiles
    for name, job in (("Solving", solve), ("Scoring a network on", partial(evaluate, network))):
        start = time.process_time()
        job("Ramping-v0")
        print(f"{name} Ramping-v0: {time.process_time() - start:.1f} s")


if __name__ == "__main__":
    with threadpool_limits(1):
        main()
