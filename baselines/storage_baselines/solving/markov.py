"""The stationary distribution and the relative values of a periodic Markov chain.

A dense chain is solved by elimination, whose time is cubic in its size. A sparse one is solved by
GMRES on 0.25·I + 0.75·P, which has the same solutions and is aperiodic.
"""

from collections.abc import Callable
from functools import cached_property, reduce
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres

from storage_env.checks import Floats
from storage_env.compiled import compiled

_RESTART = 1e-100
NEGLIGIBLE = 1e20 * _RESTART
"""A probability under this is the trace of the restarts."""
_DISCOUNT = 1 - 1e-12  # keeps a policy with several closed classes solvable
_MOVED = 0.75
_KRYLOV_VECTORS, _KRYLOV_RESTARTS = 100, 4
_CALL = 10_000  # multiplications that take as long as one call from Python
_MOST_WORK = 2 * 10**9


class Transitions:
    """One slot: a decision within each exogenous state, and then that state's own move."""

    def __init__(self, decisions: Any, exogenous: Floats) -> None:
        self.decisions, self._exogenous = decisions, exogenous
        self.is_sparse = sparse.issparse(decisions)

    def expected(self, values: Floats) -> Floats:
        """P·V."""
        return self.decisions @ mixed(self._exogenous, values)

    def advanced(self, distribution: Floats) -> Floats:
        """π·P."""
        return mixed(self._exogenous.T, self._reversed @ distribution)

    def matrix(self) -> Floats:
        return mixed(self._exogenous.T, self.decisions.T).T

    @cached_property
    def _reversed(self) -> Any:
        return self.decisions.T


Cycle = list[Transitions]


def mixed(matrix: Floats, values: Floats) -> Floats:
    """A matrix over the exogenous states, applied to arrays that lie one state after another."""
    if len(matrix) == 1:
        return values
    return (matrix @ values.reshape(len(matrix), -1)).reshape(values.shape)


def costs_to_go(
    cycle: Cycle, costs: list[Floats], end: Floats, discount: float = 1.0
) -> list[Floats]:
    """From each slot to the end of the period, where the cost to go is `end`."""
    values = [end]
    for transitions, cost in zip(reversed(cycle), reversed(costs), strict=True):
        values.append(cost + discount * transitions.expected(values[-1]))
    return values[:0:-1]


def stationary_distribution(
    cycle: Cycle, start: Floats, risks: list[Floats]
) -> tuple[Floats, float]:
    """The long-run share of each phase and state, and the share that had not settled.

    Each closed class has the probability of ending in it from `start`. The mean of `risks` keeps
    its relative accuracy, however small it is.
    """
    if cycle[0].is_sparse:
        first, unsettled = _iterated(cycle, start, costs_to_go(cycle, risks, 0 * start)[0])
    else:  # restarting with a vanishing probability leaves one closed class
        restarted = np.zeros((start.size + 1, start.size + 1))
        restarted[0, 1:], restarted[1:, 0], restarted[1:, 1:] = start, _RESTART, _product(cycle)
        first, unsettled = _eliminated(restarted)[1:], 0.0
    shares = [first]
    for transitions in cycle[:-1]:
        shares.append(transitions.advanced(shares[-1]))
    return np.array(shares) / np.sum(shares), unsettled


def relative_values(
    cycle: Cycle, costs: list[Floats], guess: Floats, residual: float, discount: float = 1.0
) -> Floats:
    """V in the first slot: g + V = cost + γ·P·V to within `residual`, and 0 in the last state."""
    kept = discount ** len(cycle)
    if not cycle[0].is_sparse:
        matrix = np.eye(guess.size) - _DISCOUNT * kept * _product(cycle)
        matrix[:, -1] = 1.0  # V is 0 there, so its column can stand for g
        totals = costs_to_go(cycle, costs, 0 * guess, discount)[0]
        return np.append(np.linalg.solve(matrix, totals)[:-1], 0.0)

    def swept(values: Floats) -> Floats:
        ahead = reduce(lambda later, each: each.expected(later), reversed(cycle), values)
        ahead = values + _MOVED * (kept * ahead - values)
        return ahead - ahead[-1]

    gains = costs_to_go(cycle, costs, guess, discount)[0] - guess
    values = guess + _solved(cycle, swept, _MOVED * (gains - gains[-1]), residual)
    return values - values[-1]


def _product(cycle: Cycle) -> Floats:
    return reduce(np.matmul, (each.matrix() for each in cycle))


def _work(cycle: Cycle) -> int:
    return sum(each.decisions.nnz + _CALL for each in cycle)


def _solved(
    cycle: Cycle, swept: Callable[[Floats], Floats], target: Floats, residual: float
) -> Floats:
    """Solve x = swept(x) + target. Each step of GMRES takes as many sweeps as its own work."""
    sweeps = 1 + (_KRYLOV_VECTORS * target.size + 10 * _CALL) // _work(cycle)

    def excess(values: Floats) -> Floats:
        return values - reduce(lambda each, _: swept(each), range(sweeps), values)

    total = reduce(lambda each, _: swept(each) + target, range(sweeps - 1), target)
    operator = LinearOperator((target.size, target.size), excess, dtype=np.float64)
    limits = {"restart": _KRYLOV_VECTORS, "maxiter": _KRYLOV_RESTARTS}
    return gmres(operator, total, rtol=1e-13, atol=residual, **limits)[0]


def _iterated(cycle: Cycle, start: Floats, risk: Floats) -> tuple[Floats, float]:
    """GMRES adds to `start` only what the chain moves. Power iteration, which never subtracts,
    then clears its noise out of the rare states."""

    def swept(shares: Floats) -> Floats:
        later = reduce(lambda earlier, each: each.advanced(earlier), cycle, shares)
        return (1 - _MOVED) * shares + _MOVED * later

    shares = np.maximum(start + _solved(cycle, swept, swept(start) - start, 1e-11), 0.0)
    sweeps = 16
    while True:
        before, shares = shares, reduce(lambda each, _: swept(each), range(sweeps), shares)
        shares[shares < 1e-200] = 0.0  # smaller numbers are slow, and count for nothing
        moved, sweeps = float(np.abs(shares - before).sum()), 2 * sweeps
        if moved < 1e-9 and abs((shares - before) @ risk) <= 1e-6 * (shares @ risk) + 1e-18:
            return shares, 0.0
        if sweeps * _work(cycle) > _MOST_WORK:
            return shares, moved


@compiled
def _eliminated(matrix: Floats) -> Floats:
    """Grassmann, Taksar and Heyman's (GTH) elimination, in place and unnormalised.

    It never subtracts, so a probability of 1e-20 has as many right digits as one of 0.1.
    """
    size = len(matrix)
    for last in range(size - 1, 0, -1):
        leaving = matrix[last, :last].copy()
        total = leaving.sum()
        for i in range(last):
            matrix[i, last] /= total
            row, share = matrix[i], matrix[i, last]
            if share > 0:
                for j in range(last):
                    row[j] += share * leaving[j]
    shares = np.zeros(size)
    shares[0] = 1.0
    for state in range(1, size):
        for i in range(state):
            shares[state] += shares[i] * matrix[i, state]
    return shares
