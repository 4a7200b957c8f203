"""What every source offers the environment, and what a law offers the solver besides."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env.checks import Floats

Slots = NDArray[np.int64]


class Source(ABC):
    """A process of Δ in MW. It holds no state, so environments can share one."""

    std: float
    """The standard deviation of Δ; on data, of the train split."""
    lowest: float
    highest: float
    """The range of Δ. An unbounded law ends where its tail is lost in rounding."""
    slot_hours: float | None = None
    """The length of a slot, if the source has a clock."""
    first_hour: float | None = None
    """The hour of day at slot 0, if agents observe the time of day."""

    @abstractmethod
    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        """One row of `count` values for each generator, from that row's slot in `first`."""

    @abstractmethod
    def recipe(self) -> dict[str, Any]:
        """The JSON-able form, from which `as_source` rebuilds this source."""


class Law(Source):
    """Independent Δ whose distribution is known, and repeats every `period` slots."""

    period = 1
    mean: float
    bounded = False
    """Whether `lowest` is a true bound, and no mere end of a tail."""
    precision = 1e-10
    """The relative accuracy of `cumulative`."""

    @abstractmethod
    def cumulative(self, x: Any, slot: Any = 0) -> tuple[Any, Any]:
        """P(Δ < x) and its integral E[(x − Δ)⁺], at finite x."""

    def below(self, x: Any, slot: Any = 0) -> Any:
        """P(Δ < x)."""
        return self.cumulative(np.clip(x, self.lowest - 1, self.highest + 1), slot)[0]

    def shortfall(self, x: float, slot: int = 0) -> float:
        """E[(x − Δ)⁺]."""
        return float(self.cumulative(x, slot)[1]) if x > self.lowest else 0.0

    def cells(self, edges: Floats, slot: int = 0) -> tuple[Floats, Floats]:
        """The probability of Δ between neighbouring edges of each row, and its mean there."""
        chance, integral = self.cumulative(edges, slot)
        left, right = edges[..., :-1], edges[..., 1:]
        mass = np.maximum(np.diff(chance), 0.0)
        moment = np.diff(integral) - chance[..., :-1] * (right - left)
        centre = right - np.divide(moment, mass, out=np.zeros_like(mass), where=mass > 1e-290)
        return mass, np.clip(centre, left, right)
