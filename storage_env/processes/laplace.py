"""The paper's Laplace prediction errors, alone or on a daily cycle."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from storage_env import checks
from storage_env.checks import Floats
from storage_env.processes.base import Law, Slots

_TAIL = 700  # exp(−700) is near the smallest float


class Laplace(Law):
    """IID Δ with the density `exp(−|Δ − mean| / scale) / (2·scale)`.

    `scale` and `mean` are in MW. The paper's λ is 1/scale.
    """

    def __init__(self, scale: float = 13.99, mean: float = 0.0) -> None:
        self.scale = checks.number("scale", scale, 0, above=True)
        self.mean = checks.number("mean", mean)
        self.std = math.sqrt(2) * self.scale
        self.lowest = self.mean - _TAIL * self.scale
        self.highest = self.mean + _TAIL * self.scale

    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        # The size of a uniform on (−1, 1) gives an exponential, and its sign gives the side.
        uniform = np.empty((len(generators), count))
        for generator, row in zip(generators, uniform, strict=True):
            generator.random(out=row)
        uniform *= 2.0
        uniform -= 1.0 - 2.0**-53  # symmetric, and never 0
        values = np.abs(uniform)
        np.log(values, out=values)
        values *= self.scale
        np.copysign(values, uniform, out=values)
        if self.mean:
            values += self.mean
        return values

    def _tail(self, x: Any) -> Any:
        return 0.5 * np.exp(abs(x - self.mean) / -self.scale)

    def below(self, x: Any, slot: Any = 0) -> Any:
        # Every step with risk="expected" asks for the lower tail, so that has a short way.
        if type(x) is float and x <= self.mean:
            return 0.5 * float(np.exp((x - self.mean) / self.scale))
        if type(x) is np.ndarray and x.ndim and x.size and x.flat[x.argmax()] <= self.mean:
            chance = (x - self.mean if self.mean else x) / self.scale
            return np.multiply(np.exp(chance, chance), 0.5, chance)
        return abs((x > self.mean) - self._tail(x))

    def cumulative(self, x: Any, slot: Any = 0) -> tuple[Any, Any]:
        tail = self._tail(x)
        return abs((x > self.mean) - tail), self.scale * tail + np.maximum(x - self.mean, 0.0)

    def recipe(self) -> dict[str, Any]:
        return {"kind": "laplace", "scale": self.scale, "mean": self.mean}


class DailyCycle(Law):
    """Hourly Δ = `mean` + `amplitude`·cos(2π(hour − `peak_hour`)/24) + Laplace noise of `scale`.

    All but the hours are in MW.
    """

    period = 24
    slot_hours = 1.0
    first_hour = 0.0

    def __init__(
        self,
        amplitude: float = 30.0,
        scale: float = 8.0,
        mean: float = 0.0,
        peak_hour: float = 12.0,
    ) -> None:
        self.amplitude = checks.number("amplitude", amplitude, 0)
        self.peak_hour = checks.number("peak_hour", peak_hour, 0, 24)
        self.noise = Laplace(scale, mean)
        self.swing = self.amplitude * np.cos(2 * np.pi * (np.arange(24) - self.peak_hour) / 24)
        self.mean = self.noise.mean
        self.std = math.sqrt(self.amplitude**2 / 2 + self.noise.std**2)
        self.lowest = self.noise.lowest - self.amplitude
        self.highest = self.noise.highest + self.amplitude

    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        days = np.resize(self.swing, count + 24)
        values = self.noise.draw(generators, first, count)
        for row, hour in zip(values, (first % 24).tolist(), strict=True):
            row += days[hour : hour + count]
        return values

    def below(self, x: Any, slot: Any = 0) -> Any:
        return self.noise.below(x - self.swing[slot % 24])

    def cumulative(self, x: Any, slot: Any = 0) -> tuple[Any, Any]:
        return self.noise.cumulative(x - self.swing[slot % 24])

    def recipe(self) -> dict[str, Any]:
        cycle = {"amplitude": self.amplitude, "peak_hour": self.peak_hour}
        return self.noise.recipe() | {"kind": "daily-cycle"} | cycle
