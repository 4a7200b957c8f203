"""A forecast of a series from nothing but the values seen so far.

Each value is regressed on the last two, on the mean of the same time of day over the past week
(for this slot and the last), and on the mean of all. The fit starts from "as on the past days, with
the present deviation fading", and follows the data as they come.
"""

from collections.abc import Sequence

import numpy as np

from storage_env.checks import Floats

_DAYS = 7
_PRIOR = np.array([0.9, 0.0, 1.0, -0.9, 0.0])
_PRIOR_WEIGHT = 0.5  # in slots of data


class Forecast:
    def __init__(self, slots_a_day: int) -> None:
        self._day = slots_a_day
        self._values: list[float] = []
        self._total, self._lowest, self._highest = 0.0, np.inf, -np.inf
        self._squares, self._products = np.zeros((5, 5)), np.zeros(5)

    def _see(self, value: float) -> None:
        if len(self._values) > self._day:  # until then the time of day has no mean
            features = np.array(self._features(self._total / len(self._values)))
            self._squares += np.outer(features, features)
            self._products += features * value
        self._values.append(value)
        self._total += value
        self._lowest, self._highest = min(self._lowest, value), max(self._highest, value)

    def ahead(self, count: int, known: Sequence[float] | Floats) -> Floats:
        """`count` values: those `known` in this slot, from its own on, and then the forecast."""
        for value in known[-1:] if self._values else known:
            self._see(float(value))
        values, seen = self._values, len(self._values)
        if self._lowest == self._highest:
            return np.full(count, self._lowest)
        ridge = _PRIOR_WEIGHT * self._squares[0, 0] / seen or 1.0
        weights = np.linalg.solve(
            self._squares + ridge * np.eye(5), self._products + ridge * _PRIOR
        )
        for _ in range(count - len(known)):
            guess = float(weights @ self._features(self._total / seen))
            values.append(min(max(guess, self._lowest), self._highest))
        path = np.array(values[seen - len(known) :][:count])
        del values[seen:]
        return path

    def _features(self, mean: float) -> list[float]:
        values, now = self._values, len(self._values)
        usual = self._usual(now, mean), self._usual(now - 1, mean)
        return [values[-1], values[max(now - 2, 0)], *usual, mean]

    def _usual(self, slot: int, mean: float) -> float:
        first = max(slot - _DAYS * self._day, slot % self._day)
        earlier = self._values[first : slot : self._day]
        return sum(earlier) / len(earlier) if earlier else mean
