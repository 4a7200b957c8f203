"""Tabular Q-learning. Read handout.md first. All powers are in MW."""

from bisect import bisect_right

import gymnasium as gym
import numpy as np

import storage_env

VARIANT: str | None = None
STORAGE_CAPACITY = 40.0  # Smax
CHARGE_LIMIT = 20.0  # Cmax, and Dmax too
GENERATION_CAPACITY = 160.0  # Gmax
LAPLACE_SCALE = 13.99  # 1/λ
CHARGE_EFFICIENCY = 0.7745966692414834  # ηc
DISCHARGE_EFFICIENCY = 0.7745966692414834  # ηd

ACTIONS, SYSTEMS, STEPS = 7, 200, 1000
random = np.random.default_rng(0)


def updated(
    value: float, reward: float, next_values: np.ndarray, rate: float, discount: float
) -> float:
    """Q(s, a) after one step of Q-learning. `next_values` holds Q(s', ·)."""
    # begin solution
    return float(value + rate * (reward + discount * next_values.max() - value))
    # end solution


def epsilon_greedy(values: np.ndarray, epsilon: float) -> int:
    """With probability ε any action, all equally likely, and otherwise the best one."""
    # begin solution
    if random.random() < epsilon:
        return int(random.integers(len(values)))
    return int(values.argmax())
    # end solution


class Learner:
    """One agent that runs all the systems, and learns from all of them."""

    storage_edges: list[float]  # the rising inner edges of the bins of S
    net_edges: list[float]  # the same for Δ
    values: np.ndarray  # Q, of shape (bins of S, bins of Δ, ACTIONS)

    def __init__(self) -> None:
        """Choose the bins, and set up Q and whatever else you need."""
        # begin solution
        # S matters mainly when little is left. Δ gets two bins between neighbouring actions.
        self.storage_edges = [share * STORAGE_CAPACITY for share in (0.125, 0.375, 0.75)]
        self.net_edges = np.linspace(-CHARGE_LIMIT, CHARGE_LIMIT, 2 * ACTIONS - 1).tolist()
        shape = (len(self.storage_edges) + 1, len(self.net_edges) + 1, ACTIONS)
        self.values, self.visits = np.zeros(shape), np.zeros(shape)
        self.worth = np.zeros((shape[0], 1))  # max Q in each bin of S, averaged over Δ
        self.steps, self.mean_reward = 0, 0.0
        # end solution

    def cell(self, storage: float, net: float) -> tuple[int, int]:
        """The bins of a state. An edge belongs to the bin above it."""
        return bisect_right(self.storage_edges, storage), bisect_right(self.net_edges, net)

    def act(self, storage: float, net: float) -> int:
        """The action to try in this state."""
        # begin solution
        cell = self.cell(storage, net)
        # Rare states go on exploring after the common ones have settled.
        return epsilon_greedy(self.values[cell], 150 / (150 + self.visits[cell].sum()))
        # end solution

    def learn(
        self,
        storage: float,
        net: float,
        action: int,
        reward: float,
        next_storage: float,
        next_net: float,
    ) -> None:
        """Learn from one transition."""
        # begin solution
        self.steps += 1
        # Taking off the mean reward changes no decision, and keeps Q near its start at 0.
        self.mean_reward += (reward - self.mean_reward) / min(self.steps, 5000)
        # The next Δ does not depend on the action, so its luck is averaged out of the target.
        row, column = self.cell(next_storage, next_net)
        self.worth[row] += (self.values[row, column].max() - self.worth[row]) / 500
        entry = (*self.cell(storage, net), action)
        self.visits[entry] += 1
        self.values[entry] = updated(
            self.values[entry],
            reward - self.mean_reward,
            self.worth[row],
            rate=10 / (9 + self.visits[entry]),  # forgets the early, wrong targets
            discount=0.8,
        )
        # end solution

    def table(self) -> tuple[list[float], list[float], np.ndarray]:
        """The edges, and the action for each pair of bins."""
        return self.storage_edges, self.net_edges, self.values.argmax(axis=2)


def practise(seed: int = 0) -> tuple[Learner, list[float]]:
    """Train as the grader does, but with the actions in order. Also gives each step's cost."""
    envs = gym.make_vec(
        "Storage/RateLimited-v0",
        SYSTEMS,
        levels=ACTIONS,
        source=storage_env.sources.Laplace(LAPLACE_SCALE),
        charge_limit=CHARGE_LIMIT,
        discharge_limit=CHARGE_LIMIT,
        storage_capacity=STORAGE_CAPACITY,
        generation_capacity=GENERATION_CAPACITY,
        charge_efficiency=CHARGE_EFFICIENCY,
        discharge_efficiency=DISCHARGE_EFFICIENCY,
    )
    learner, costs = Learner(), []
    states = storage_env.observation_to_mw(envs, envs.reset(seed=seed)[0])
    for _ in range(STEPS):
        actions = [learner.act(*state) for state in zip(*states, strict=True)]
        observations, rewards, *_rest = envs.step(np.array(actions))
        following = storage_env.observation_to_mw(envs, observations)
        for transition in zip(*states, actions, rewards, *following, strict=True):
            learner.learn(*transition)
        states = following
        costs.append(-float(rewards.mean()))
    return learner, costs


if __name__ == "__main__":
    learner, costs = practise()
    print("Cost per slot in each tenth of the run:", np.reshape(costs, (10, -1)).mean(1).round(2))
    print("Actions, with storage rising downwards and net generation to the right:")
    print(learner.table()[2])
