"""IID laws given by a sample or by a SciPy distribution."""

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from storage_env import checks, limits
from storage_env.checks import Floats
from storage_env.processes.base import Law, Slots


class Empirical(Law):
    """IID draws from a `sample` in MW, with replacement, in proportion to any `weights`."""

    bounded = True

    def __init__(self, sample: Any, weights: Any = None) -> None:
        sample = checks.series("sample", sample)
        weights = np.ones(sample.size) if weights is None else checks.series("weights", weights)
        if weights.size != sample.size or weights.min() < 0 or weights.sum() == 0:
            raise ValueError("weights must be one number of 0 or more a value, and not all 0.")
        self.values, index = np.unique(sample[weights > 0], return_inverse=True)
        self.weights = np.bincount(index, weights[weights > 0])
        chances = self.weights / self.weights.sum()
        self._chance = np.concatenate([[0.0], np.cumsum(chances[:-1]), [1.0]])
        self._moment = np.concatenate([[0.0], np.cumsum(chances * self.values)])
        self.mean = float(self._moment[-1])
        self.std = math.sqrt(chances @ (self.values - self.mean) ** 2)
        self.lowest, self.highest = float(self.values[0]), float(self.values[-1])

    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        uniform = np.array([generator.random(count) for generator in generators])
        return self.values[np.searchsorted(self._chance[1:-1], uniform, side="right")]

    def cumulative(self, x: Any, slot: Any = 0) -> tuple[Any, Any]:
        count = np.searchsorted(self.values, x)
        return self._chance[count], x * self._chance[count] - self._moment[count]

    def recipe(self) -> dict[str, Any]:
        return {
            "kind": "empirical",
            "sample": self.values.tolist(),
            "weights": self.weights.tolist(),
        }


class Distribution(Law):
    """IID Δ in MW from `frozen`, a frozen continuous `scipy.stats` distribution."""

    precision = 1e-5

    def __init__(self, frozen: Any) -> None:
        self.frozen = frozen
        self.mean, self.std = _moments(frozen)
        low, high = (float(end) for end in frozen.support())
        self.bounded = math.isfinite(low)
        self.lowest = low if self.bounded else _tail_end(frozen.ppf)
        self.highest = high if math.isfinite(high) else _tail_end(frozen.isf)

    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        return np.array([self.frozen.rvs(size=count, random_state=each) for each in generators])

    def below(self, x: Any, slot: Any = 0) -> Any:
        return self.frozen.cdf(x)

    @cached_property
    def _table(self) -> tuple[Floats, Floats, Floats]:
        """Knots that follow the law into its tails, the CDF at each, and its integral."""
        tails = np.geomspace(1e-20, 0.01, 200)
        with np.errstate(all="ignore"):
            coarse = np.concatenate(
                [self.frozen.ppf(np.r_[tails, np.linspace(0, 1, 201)]), self.frozen.isf(tails)]
            )
        coarse = coarse[(coarse > self.lowest) & (coarse < self.highest)]
        coarse = np.unique(np.r_[self.lowest, coarse, self.highest])
        knots = np.unique(np.linspace(coarse[:-1], coarse[1:], 101))
        chance = np.maximum.accumulate(self.frozen.cdf(knots))
        chance[0], chance[-1] = 0.0, 1.0
        areas = np.diff(knots) * (chance[:-1] + chance[1:]) / 2
        return knots, chance, np.concatenate([[0.0], np.cumsum(areas)])

    def cumulative(self, x: Any, slot: Any = 0) -> tuple[Any, Any]:
        knots, chances, integrals = self._table
        chance = np.interp(x, knots, chances)
        left = np.maximum(np.searchsorted(knots, x) - 1, 0)
        return chance, integrals[left] + (x - knots[left]) * (chances[left] + chance) / 2

    def recipe(self) -> dict[str, Any]:
        from scipy import stats

        family = getattr(self.frozen, "dist", None)
        name = getattr(family, "name", "")
        if type(getattr(stats, name, None)) is not type(family) or family is None:
            raise ValueError(
                "source is a custom distribution, which cannot be saved; "
                "use one of scipy.stats' own, or Empirical on a sample of it."
            )
        names = [*(family.shapes or "").replace(",", " ").split(), "loc", "scale"]
        values = dict(zip(names, self.frozen.args, strict=False)) | self.frozen.kwds
        return {"kind": "scipy", "name": name} | {key: float(each) for key, each in values.items()}


def from_scipy(frozen: Any) -> Law:
    """The law of a frozen `scipy.stats` distribution, continuous or discrete."""
    if not hasattr(frozen, "pmf"):
        return Distribution(frozen)
    _moments(frozen)
    family = getattr(frozen, "dist", frozen)
    if hasattr(family, "xk"):
        return Empirical(family.xk - family.xk[0] + frozen.support()[0], family.pk)
    lowest, highest = _tail_end(frozen.ppf), _tail_end(frozen.isf)
    limits.size(
        "The number of values of a discrete distribution",
        highest - lowest + 1,
        1,
        limits.LAW_VALUES,
    )
    values = np.arange(lowest, highest + 1)
    return Empirical(values, frozen.pmf(values))


def _moments(frozen: Any) -> tuple[float, float]:
    try:
        mean, std = float(frozen.mean()), float(frozen.std())
    except TypeError as error:
        raise ValueError(
            "source must be a frozen distribution of one variable, such as scipy.stats.t(4, 0, 15)."
        ) from error
    if not math.isfinite(mean + std):
        raise ValueError(f"source must have a finite standard deviation, not {std}.")
    return mean, std


def _tail_end(quantile: Any) -> float:
    """The farthest quantile that the distribution can compute."""
    with np.errstate(all="ignore"):
        ends = quantile([1e-20, 1e-15, 1e-12, 1e-9])
    return float(ends[np.isfinite(ends)][0])
