"""A system of one's own from any text, exactly as hard as the task it comes from.

Three changes leave the decision problem the same but for its units:

- all powers, and the price of a loss, are multiplied by one factor;
- the round-trip efficiency is split anew between ηc and ηd, with ηd·Smax kept, since only that
  product and ηc·ηd enter the costs;
- a daily cycle is shifted by whole hours.
"""

import hashlib
import math
import unicodedata
from typing import Any

from storage_env.problem import Problem
from storage_env.sources import DailyCycle

_IN_MW = ("generation_capacity", "charge_limit", "discharge_limit", "loss_weight")


def digest(*words: object) -> int:
    """63 bits that depend on the words alone, on every platform and in every release."""
    text = "\n".join(map(str, words)).encode(errors="backslashreplace")
    return int.from_bytes(hashlib.sha256(text).digest()[:8]) >> 1


def variant_key(text: str | None) -> str | None:
    """The key without what differs between a roster, a keyboard and a folder's name."""
    if text is None:
        return None
    key = unicodedata.normalize("NFC", str(text)).strip().lower()
    if not key:
        raise ValueError("A variant must be some text, such as a student number, not blank.")
    return key


def vary(problem: Problem, key: str | None) -> Problem:
    """The variant of a problem for a key from `variant_key`."""
    if key is None:
        return problem
    size, split, shift = (digest(key, what) / 2**63 for what in ("size", "split", "shift"))
    system, factor = problem.system, round(4 ** (2 * size - 1), 3)
    round_trip = system.round_trip_efficiency
    discharge = max(round(round_trip ** (0.15 + 0.7 * split), 3), round_trip)
    deliverable = system.storage_capacity * system.discharge_efficiency

    source: dict[str, Any] = problem.source.recipe()
    for name in source.keys() & {"scale", "amplitude"}:
        source[name] = _short(source[name] * factor)
    if isinstance(problem.source, DailyCycle):
        source["peak_hour"] = (source["peak_hour"] + math.floor(24 * shift)) % 24
    return problem.changed(
        source=source,
        storage_capacity=_short(factor * deliverable / discharge),
        charge_efficiency=_short(round_trip / discharge),
        discharge_efficiency=discharge,
        **{name: _short(getattr(system, name) * factor) for name in _IN_MW},
    )


def _short(value: float) -> float:
    return float(f"{value:.6g}")
