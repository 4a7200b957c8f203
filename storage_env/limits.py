"""The most of each size that a user can set: far above real use, so that a slip fails at once."""

from typing import Any

from storage_env import checks

HISTORY = 10_000
LEVELS = 100_000
ENVIRONMENTS = 250_000
ROLLOUT_SLOTS = 10**12
SLOTS_A_DAY = 86_400
LOOKAHEAD = 1000
CHAIN_STATES = 2000
CHAIN_TRANSITIONS = 10**8
LAW_VALUES = 10**7
TAPE_VALUES = 2**29
"""Of Δ held at once by a batch: 4 GiB."""


def size(name: str, value: Any, low: int, most: int) -> int:
    """Return `value` as an int of `low` or more, within its limit."""
    count = checks.integer(name, value, low)
    if count > most:
        raise ValueError(f"{name} must be at most {most:,}, not {count:,}.")
    return count


def chain_size(slots: int, states: int) -> None:
    size("The number of a chain's states", states, 1, CHAIN_STATES)
    size("A chain's slots × states²", slots * states**2, 1, CHAIN_TRANSITIONS)
