"""The random generators of Python, NumPy and torch, behind one interface."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any

import numpy as np


class Mark:
    """Where a generator stands now."""

    def __init__(self, read: Callable[[], Any], write: Callable[[Any], Any]) -> None:
        self._read, self._write, self._state = read, write, read()

    @property
    def moved(self) -> bool:
        return not _is_equal(self._read(), self._state)

    def rewind(self) -> None:
        self._write(self._state)


def _is_equal(first: Any, second: Any) -> bool:
    if isinstance(first, dict):
        return all(_is_equal(first[key], second[key]) for key in first)
    if isinstance(first, tuple) and len(first) < 10:  # a long one holds only numbers
        return all(map(_is_equal, first, second))
    return np.array_equal(first, second) if hasattr(first, "shape") else bool(first == second)


def mark_of(thing: Any) -> Mark | None:
    """The mark of a generator, or None for anything else."""
    if isinstance(thing, np.random.Generator):
        bits = thing.bit_generator
        return Mark(partial(getattr, bits, "state"), partial(setattr, bits, "state"))
    if isinstance(thing, random.SystemRandom):  # it has no state, so it always counts as moved
        return Mark(partial(thing.getrandbits, 64), int)
    if isinstance(thing, random.Random):
        return Mark(thing.getstate, thing.setstate)
    torch = sys.modules.get("torch")
    if isinstance(thing, np.random.RandomState) or (torch and isinstance(thing, torch.Generator)):
        return Mark(thing.get_state, thing.set_state)
    return None


def global_marks() -> list[Mark]:
    marks = [Mark(random.getstate, random.setstate), Mark(np.random.get_state, np.random.set_state)]
    if torch := sys.modules.get("torch"):
        marks.append(Mark(torch.get_rng_state, torch.set_rng_state))
    return marks


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators, for agents that draw from them, and put them back after."""
    marks, word = global_marks(), int(np.random.SeedSequence([seed, 3]).generate_state(1)[0])
    random.seed(word)
    np.random.seed(word)  # noqa: NPY002
    if torch := sys.modules.get("torch"):
        torch.default_generator.manual_seed(word)
    try:
        yield
    finally:
        for mark in marks:
            mark.rewind()
