"""What every source offers the environment, and what a law offers the solver besides."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from storage_env.checks import Floats

Slots = NDArray[np.int64]


class Source(ABC):
    """A process of Δ in MW. It holds no state, so environments can share one.

    A subclass needs only `draw` to run in an environment, which asks for up to 1,025 slots at a
    time. To be solved and scored it must be a `Law`.
    """

    lowest: float = -math.inf
    highest: float = math.inf
    """The range of Δ. An unbounded law ends where its tail is lost in rounding."""
    period = 1
    """The slots after which the distribution of Δ repeats."""
    slot_hours: float | None = None
    """The length of a slot, if the source has a clock."""
    first_hour: float | None = None
    """The hour of day at slot 0, if agents observe the time of day."""

    @abstractmethod
    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        """One row of `count` values for each generator, from that row's slot in `first`."""

    @cached_property
    def std(self) -> float:
        """The standard deviation of Δ: on data, of the train split; unless set, of a sample."""
        return float(np.std(self.draw([np.random.default_rng(0)], np.zeros(1, np.int64), 2**14)))

    def recipe(self) -> dict[str, Any]:
        """The JSON-able form, from which `as_source` rebuilds this source."""
        raise ValueError(f"A source of the class {type(self).__name__} cannot be saved.")


class Law(Source):
    """Δ whose distribution is known, and repeats every `period` slots.

    It is independent from slot to slot, in every law but `Markov`.
    """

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
        widths, mass, depth = (each[..., 1:] - each[..., :-1] for each in (edges, chance, integral))
        np.maximum(mass, 0.0, out=mass)
        depth -= chance[..., :-1] * widths
        depth /= mass + 1e-290  # how far under its upper edge a cell's mean lies
        return mass, edges[..., 1:] - np.minimum(
            np.maximum(depth, 0.0, out=depth), widths, out=depth
        )
