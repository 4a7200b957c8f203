"""The paper's timescales: a series as a scheduled part plus ever finer residuals.

With schedules P₁, …, Pₙ from coarse to fine, the parts are P₁, P₂ − P₁, …, and actual − Pₙ.
Over-provisioning by μ schedules as if net generation were μ lower, which raises the mean of the
next part by μ.
"""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import ArrayLike

from storage_env import checks
from storage_env.checks import Floats
from storage_env.data.predictor import PAPER_LAGS, linear_prediction
from storage_env.processes.replay import Replay

REAL_TIME = "real-time"


@dataclass(frozen=True, eq=False)
class Timescale:
    """One round of scheduling.

    Attributes:
        name: The key of its part, such as "day-ahead".
        slot_hours: The length of the slots that it schedules.
        forecast: MW for each of those slots. Without it, the linear predictor makes one.
        lead_hours: From the end of the predictor's newest input to the end of the slot that it
            predicts. One slot by default.
        lags: How many slots the predictor looks at.
        over_provision: μ, the MW by which the schedule is set below the forecast.
    """

    name: str
    slot_hours: float
    _: KW_ONLY
    forecast: ArrayLike | None = None
    lead_hours: float | None = None
    lags: int = PAPER_LAGS
    over_provision: float = 0.0

    def schedule(self, actual: Floats, test_start: int) -> Floats:
        """Return the MW scheduled for each slot of `actual`, or NaN before the first prediction."""
        if self.forecast is None:
            lead_hours = self.slot_hours if self.lead_hours is None else self.lead_hours
            lead = slots_in("The lead", lead_hours, self.slot_hours)
            predicted = linear_prediction(actual, test_start, lead=lead, lags=self.lags)
        elif self.lead_hours is not None:
            raise ValueError("A forecast has its own lead; give a forecast or a lead, not both.")
        else:
            predicted = checks.series("forecast", self.forecast)
            if predicted.size != actual.size:
                raise ValueError(
                    f"The {self.name} forecast must have {actual.size} values, one for each slot "
                    f"of {self.slot_hours * 60:g} minutes, not {predicted.size}."
                )
        return predicted - checks.number("over_provision", self.over_provision, 0)


def slots_in(what: str, hours: float, slot_hours: float) -> int:
    """Return how many slots make up `hours`, which must be a whole number of them."""
    ratio = checks.number(what, hours, 0, above=True) / slot_hours
    if not math.isclose(ratio, round(ratio), rel_tol=1e-6):
        raise ValueError(
            f"{what} must be a whole number of slots of {slot_hours * 60:g} minutes, "
            f"not {hours * 60:g} minutes."
        )
    return round(ratio)


def block_means(values: Floats, size: int) -> Floats:
    """Average each run of `size` slots, dropping an incomplete one at the end."""
    return values[: values.size // size * size].reshape(-1, size).mean(axis=1)


def split_timescales(
    actual: ArrayLike, timescales: Sequence[Timescale], *, slot_hours: float, test_start: int
) -> dict[str, Replay]:
    """Split a series into what each round of scheduling covers, and a residual.

    Args:
        actual: The series, in MW.
        timescales: Each `Timescale`, from the coarsest to the finest.
        slot_hours: The length of a slot of `actual`.
        test_start: The index where the test split begins. Predictors are fitted before it.

    Returns:
        A `Replay` under each timescale's name, and the residual under `"real-time"`. All cover the
        same span, in whole slots of the first timescale, from when every predictor has its history.
        Held over their slots, they add up to `actual` on it.
    """
    values = checks.series("actual", actual)
    checks.number("slot_hours", slot_hours, 0, above=True)
    checks.integer("test_start", test_start, 1, values.size - 1)
    names = [*(timescale.name for timescale in timescales), REAL_TIME]
    if len(names) < 2 or len(set(names)) < len(names):
        raise ValueError(
            f"Give one or more timescales, with distinct names other than {REAL_TIME}."
        )
    lengths = [*(timescale.slot_hours for timescale in timescales), slot_hours]
    sizes = [
        slots_in(f"A {name} slot", hours, slot_hours)
        for name, hours in zip(names, lengths, strict=True)
    ]
    for name, (coarse, fine) in zip(names, pairwise(lengths), strict=False):
        slots_in(f"A {name} slot", coarse, fine)
    longest = sizes[0]
    if test_start % longest:
        raise ValueError(
            f"test_start must be a multiple of {longest}, where a {names[0]} slot begins."
        )

    stop = values.size // longest * longest
    levels = [
        timescale.schedule(block_means(values, size), test_start // size).repeat(size)[:stop]
        for timescale, size in zip(timescales, sizes, strict=False)
    ]
    warm_up = max(int(np.isnan(level).sum()) for level in levels)
    start = math.ceil(warm_up / longest) * longest
    parts = np.diff([*levels, values[:stop]], axis=0, prepend=0)
    return {
        name: Replay(part[start::size], slot_hours=hours, test_start=(test_start - start) // size)
        for name, part, size, hours in zip(names, parts, sizes, lengths, strict=True)
    }
