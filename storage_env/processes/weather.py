"""The chains of the built-in tasks: wind and prices that follow autoregressive processes."""

import functools

import numpy as np

from storage_env import checks
from storage_env.checks import Floats
from storage_env.processes.markov import Markov

_HOURS = np.arange(24)[:, None]


def rouwenhorst(count: int, autocorrelation: float) -> tuple[Floats, Floats]:
    """Evenly spaced values of variance 1, and their transitions.

    A state is how many of count − 1 coins show heads, where each coin turns over now and then.
    """
    stays, rows = (1 + autocorrelation) / 2, []
    for heads in range(count):
        coins = [[1 - stays, stays]] * heads + [[stays, 1 - stays]] * (count - 1 - heads)
        rows.append(functools.reduce(np.convolve, coins, np.ones(1)))
    return np.linspace(-1, 1, count) * np.sqrt(count - 1), np.array(rows)


def _price(z: Floats) -> Floats:
    daily = -10 * np.cos(2 * np.pi * (_HOURS - 3) / 24) + 10 * np.cos(4 * np.pi * (_HOURS - 8) / 24)
    return 50 + daily + 15 * np.sinh(z)


def _wind(u: Floats) -> Floats:
    return 100 / (1 + np.exp(1 - 1.5 * u))


def _arbitrage() -> Markov:
    z, transitions = rouwenhorst(15, 0.8)
    return Markov(np.zeros(z.size), transitions, _price(z))


def _wind_farm() -> Markov:
    (u, winds), (z, prices) = rouwenhorst(9, 0.9), rouwenhorst(9, 0.8)
    return Markov(_wind(u.repeat(z.size)), np.kron(winds, prices), _price(np.tile(z, u.size)))


def _island() -> Markov:
    u, transitions = rouwenhorst(21, 0.9)
    return Markov(_wind(u) - 30 - 10 * np.cos(2 * np.pi * (_HOURS - 18) / 24), transitions)


_CHAINS = {"arbitrage": _arbitrage, "wind-farm": _wind_farm, "island": _island}


def built_in_chain(name: str) -> Markov:
    return _built(checks.choice("chain", name, _CHAINS))


@functools.cache  # so that the solver knows one that it has met
def _built(name: str) -> Markov:
    return _CHAINS[name]()
