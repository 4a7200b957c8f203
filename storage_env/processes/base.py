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

    Attributes:
        lowest, highest: The range of Δ. An unbounded tail ends where it is lost in rounding.
        period: The slots after which the distribution of Δ repeats.
        slot_hours: The length of a slot, if the source has a clock.
        first_hour: The hour of day at slot 0, if agents observe the time of day.
    """

    lowest: float = -math.inf
    highest: float = math.inf
    period = 1
    slot_hours: float | None = None
    first_hour: float | None = None

    @abstractmethod
    def draw(self, generators: Sequence[np.random.Generator], first: Slots, count: int) -> Floats:
        """Return a row of `count` values of Δ for each of `generators`, from its `first` slot."""

    @cached_property
    def std(self) -> float:
        """The standard deviation of Δ in MW, over a series' train split. By default, a sample's."""
        return float(np.std(self.draw([np.random.default_rng(0)], np.zeros(1, np.int64), 2**14)))

    def recipe(self) -> dict[str, Any]:
        """Return the JSON-able form, from which `as_source` rebuilds this source."""
        raise ValueError(f"A source of the class {type(self).__name__} cannot be saved.")


class Law(Source):
    """A source whose distribution is known, and repeats every `period` slots.

    Δ is independent from slot to slot, in every subclass but `Markov`.

    Attributes:
        mean: The mean of Δ in MW.
        bounded: Whether `lowest` is a true bound, and no mere end of a tail.
        precision: The relative accuracy of `cumulative`.
    """

    mean: float
    bounded = False
    precision = 1e-10

    @abstractmethod
    def cumulative(self, x: Any, slot: Any = 0) -> tuple[Any, Any]:
        """Return P(Δ < x) and its integral E[(x − Δ)⁺] in a `slot`, at finite `x` in MW."""

    def below(self, x: Any, slot: Any = 0) -> Any:
        """Return P(Δ < x) in a `slot`, at `x` in MW."""
        return self.cumulative(np.clip(x, self.lowest - 1, self.highest + 1), slot)[0]

    def shortfall(self, x: float, slot: int = 0) -> float:
        """Return E[(x − Δ)⁺] in a `slot`, at `x`. Both are in MW."""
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
