"""A claim, and the one rule by which every claim is judged."""

from typing import NamedTuple

HOLDS, NEARLY, FAILS, UNTESTED = "holds", "holds approximately", "does not hold", "cannot be tested"
MARGIN = 0.2
"""A figure that misses the paper's by less than this share of it holds approximately."""


class Claim(NamedTuple):
    """One row of the table of claims.

    Attributes:
        about: `"model"` or `"data"`.
        claim, ours: What the paper says and what was found here, in words.
        efficiency, std: The α, or None for any, and the σ in MW at which it was tested.
        value: The figure that the verdict rests on.
        verdict: `"holds"`, `"holds approximately"`, `"does not hold"` or `"cannot be tested"`.
    """

    about: str
    claim: str
    efficiency: float | None
    std: float
    ours: str
    value: float
    verdict: str


def at_most(value: float, bound: float) -> str:
    return _verdict(value <= bound, value, bound)


def at_least(value: float, bound: float) -> str:
    return _verdict(value >= bound, value, bound)


def rounds_to(value: float, printed: float, step: float) -> str:
    """Judge an equality that the paper prints to the nearest `step`."""
    return _verdict(abs(value - printed) <= step / 2, value, printed)


def _verdict(holds: bool, value: float, printed: float) -> str:
    return HOLDS if holds else NEARLY if abs(value - printed) < MARGIN * printed else FAILS
