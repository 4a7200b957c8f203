"""A task as a finite Markov decision process, in the form of Gymnasium's FrozenLake."""

import math
from functools import cached_property, partial
from itertools import islice
from typing import Any

import gymnasium
import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import ArrayLike
from scipy.sparse import block_diag, csr_array, eye_array, kron

from storage_baselines.policies import Rule
from storage_baselines.solving.cells import States
from storage_baselines.solving.grid import law_of
from storage_env import checks, dynamics
from storage_env.checks import Floats
from storage_env.encoding import invalid_action
from storage_env.physics import Flows
from storage_env.problem import Problem, problem_of

_ACTIONS, _NET_LEVELS = 3, 41
_REACH = 4.0  # standard deviations of Δ; the outer bins hold the tails too
_MOST_DENSE, _MOST_LISTED, _MOST_ENTRIES = 10**7, 10**7, 10**8  # about 0.1, 1 and 1 GB


class TabularEnv(gymnasium.Env[Any, Any]):
    """What `tabular` returns. Episodes are truncated as the task's are, and never terminate.

    A state is a slot of the day, a value of Δ and a storage level. Action 0 moves the store toward
    empty, 1 holds it and 2 moves it toward full, each as far as `action="target"` would. A move
    that ends between two levels goes to one of them at random, so that its mean is kept.

    Attributes:
        shape: The counts of slots, of values of Δ and of levels. States are numbered in that order.
        storage, net: S and Δ in each state, in the task's unit of power.
    """

    def __init__(self, problem: Problem, storage_levels: int, net_levels: int) -> None:
        self._problem, self._targets = problem, problem.changed(action="target", levels=None)
        self.shape = problem.period, net_levels, storage_levels
        self._edges, nets, self._moves, self._first = _outcomes(problem, net_levels)
        slot, outcome, level = np.indices(self.shape).reshape(3, -1, 1).repeat(_ACTIONS, axis=2)
        self._spacing = problem.storage_capacity / (storage_levels - 1)
        storage, net = level * self._spacing, nets[slot, outcome]
        self.storage, self.net = storage[:, 0], net[:, 0]
        branch = outcome * bool(problem.exogenous.chain)
        flows = self._play(storage.ravel(), net.ravel(), np.arange(net.size) % _ACTIONS)
        after = dynamics.retained(problem, flows.level)
        if problem.expected_risk:
            risks = [
                dynamics.risk(problem, x, 0.0, t + 1)
                for t, x in enumerate(np.split(after, problem.period))
            ]
            flows = flows._replace(lost=np.concatenate(risks))
        self._rewards = 0.0 - problem.cost_of(flows, slot.ravel(), branch.ravel()).reshape(
            net.shape
        )
        self._places = np.round(after / self._spacing, 9).reshape(net.shape)  # in levels
        self.observation_space = gymnasium.spaces.Discrete(len(net))
        self.action_space = gymnasium.spaces.Discrete(_ACTIONS)
        self._state, self._steps = -1, 0

    def _play(self, storage: Floats, net: Floats, actions: np.ndarray) -> Flows:
        targets = np.choose(actions, [0.0, storage, self._problem.storage_capacity])
        asked = 2 * targets / self._problem.storage_capacity - 1
        return dynamics.act(self._targets, storage, 0 * net, net, asked)

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[int, dict[str, Any]]:
        """Start an episode from a `seed`, and return `(state, {})`. `options` is ignored."""
        super().reset(seed=seed)
        storage = self._problem.initial_levels(self.np_random, 1).item()
        self._state, self._steps = self._drawn(0, self._first, storage / self._spacing), 0
        return self._state, {}

    def step(self, action: int) -> tuple[int, float, bool, bool, dict[str, Any]]:
        """Play an `action` of 0, 1 or 2, and return `(state, reward, False, truncated, {})`."""
        if self._state < 0:
            raise ResetNeeded("Call reset() before the first step.")
        if np.ndim(action) or action not in range(_ACTIONS):
            raise invalid_action(_ACTIONS, repr(action))
        pair, (slots, outcomes, levels) = (self._state, int(action)), self.shape
        slot, outcome = divmod(self._state // levels, outcomes)
        self._state = self._drawn(
            (slot + 1) % slots, self._moves[slot, outcome], self._places[pair]
        )
        self._steps += 1
        truncated = self._steps >= self._problem.episode_slots
        return self._state, self._rewards.item(pair), False, truncated, {}

    def _drawn(self, slot: int, probabilities: Floats, place: float) -> int:
        (_, outcomes, levels), totals = self.shape, probabilities.cumsum()
        outcome = int(totals.searchsorted(totals[-1] * self.np_random.random(), "right"))
        level = min(int(place + self.np_random.random()), levels - 1)
        return (slot * outcomes + outcome) * levels + level

    def arrays(self, sparse: bool | None = None) -> tuple[Any, Floats]:
        """The transition probabilities and the rewards.

        Args:
            sparse: Whether P is a SciPy sparse array. By default it is, past 10 million entries.

        Returns:
            (P, R), with the reward R[s, a]. The probability of the next state t is P[s, a, t], or
            if P is sparse, P[3·s + a, t].
        """
        (slots, outcomes, levels), size = self.shape, self.net.size
        pairs, below = np.arange(self._places.size), np.floor(self._places).ravel()
        up, first = self._places.ravel() - below, pairs // (_ACTIONS * levels) * levels
        columns = np.r_[first + below, first + np.minimum(below + 1, levels - 1)].astype(int)
        decisions = csr_array((np.r_[1 - up, up], (np.tile(pairs, 2), columns)), (pairs.size, size))
        decisions.eliminate_zeros()
        moves = csr_array(block_diag(list(map(csr_array, self._moves))))
        moves = moves[:, np.roll(np.arange(slots * outcomes), outcomes)]  # into the next slot
        matrix = (decisions @ kron(moves, eye_array(levels), "csr")).sorted_indices()
        if not (pairs.size * size > _MOST_DENSE if sparse is None else sparse):
            matrix = matrix.toarray().reshape(size, _ACTIONS, size)
        return matrix, self._rewards.copy()

    @cached_property
    def P(self) -> dict[int, dict[int, list[tuple[float, int, float, bool]]]]:
        """`P[s][a]` lists each (probability, next state, reward, terminated)."""
        _require_room(self.shape, _MOST_LISTED, "for P as lists; use arrays(), or fewer levels")
        matrix, rewards = self.arrays(sparse=True)
        entries = zip(matrix.data.tolist(), matrix.indices.tolist(), strict=True)
        counts = iter(np.diff(matrix.indptr).tolist())
        return {
            state: {
                action: [(*each, reward, False) for each in islice(entries, next(counts))]
                for action, reward in enumerate(row)
            }
            for state, row in enumerate(rewards.tolist())
        }

    def agent(self, actions: ArrayLike) -> Rule:
        """Turn a tabular policy into an agent of the real task.

        Args:
            actions: 0, 1 or 2 for each state.

        Returns:
            An agent that takes the action of the nearest level and of Δ's bin, from the real state.
        """
        table = np.asarray(actions)
        if (
            table.shape not in (self.shape, self.net.shape)
            or not np.isin(table, range(_ACTIONS)).all()
        ):
            raise ValueError(f"actions must hold 0, 1 or 2 for each of the {self.net.size} states.")
        return Rule(self._problem, partial(self._follow, table.astype(int).reshape(self.shape)))

    def _follow(self, table: np.ndarray, states: States) -> tuple[Floats, Floats]:
        slot, branch, storage, _, net = states
        outcome = (
            branch if self._problem.exogenous.chain else self._edges.searchsorted(net, "right")
        )
        level = np.clip(np.rint(storage / self._spacing), 0, self.shape[2] - 1).astype(int)
        return self._play(storage, net, table[slot % len(table), outcome, level])[:2]


def _outcomes(problem: Problem, count: int) -> tuple[Floats, Floats, Floats, Floats]:
    """The inner edges of Δ's bins; in each slot its values, and the probabilities of the next
    slot's after each; and their probabilities in the first slot."""
    law, exogenous, slots = law_of(problem), problem.exogenous, range(problem.period)
    if exogenous.chain:
        nets = np.array([exogenous.outcomes(slot)[0][:, 0] for slot in slots])
        moves = np.array([exogenous.transitions(slot) for slot in slots])
        return np.empty(0), nets, moves, exogenous.distribution(0)
    ends = np.clip(law.mean + _REACH * law.std * np.array([-1, 1]), law.lowest, law.highest)
    inner = np.linspace(ends[0], ends[1], count + 1)[1:-1]
    edges = np.r_[law.lowest, inner, law.highest + (law.std or 1.0)]
    shares, nets = np.array([law.cells(edges, slot) for slot in slots]).swapaxes(0, 1)
    shares /= shares.sum(axis=1, keepdims=True)
    return inner, nets, np.roll(shares, -1, axis=0)[:, None].repeat(count, axis=1), shares[0]


def _require_room(shape: tuple[int, int, int], most: int, remedy: str) -> None:
    if 2 * _ACTIONS * math.prod(shape) * max(shape[1], 10) > most:
        raise ValueError(f"{math.prod(shape):,} states have too many transitions {remedy}.")


def tabular(
    task: Any, *, storage_levels: int = 41, net_levels: int | None = None, **overrides: Any
) -> TabularEnv:
    """A finite version of a task, for dynamic programming and tabular learning.

    Args:
        task: A task id or an environment, with a known distribution of Δ and no ramp limit.
        storage_levels: How many evenly spaced levels there are, from empty to full.
        net_levels: How many bins of Δ there are; 41 by default. A Markov source keeps its states.
        overrides: Any arguments of the environment.

    Returns:
        A `TabularEnv`, with `Discrete` spaces, `P`, `arrays()` and `agent(actions)`.
    """
    problem = problem_of(task, **overrides)
    if problem.ramped or not problem.storage_capacity:
        raise ValueError("tabular needs a storage_capacity above 0, and no ramp_limit.")
    if chain := problem.exogenous.chain:
        if net_levels not in (None, chain.states):
            raise ValueError(f"This Markov source has {chain.states} states; leave net_levels out.")
        net_levels = chain.states
    net_levels = checks.integer("net_levels", _NET_LEVELS if net_levels is None else net_levels, 1)
    storage_levels = checks.integer("storage_levels", storage_levels, 2)
    shape = problem.period, net_levels, storage_levels
    _require_room(shape, _MOST_ENTRIES, "to fit in memory; use fewer levels")
    return TabularEnv(problem, storage_levels, net_levels)
