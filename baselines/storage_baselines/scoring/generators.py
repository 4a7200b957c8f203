"""The random generators of Python, NumPy and torch."""

import pickle
import random
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


def state_reader(thing: Any) -> Callable[[], bytes] | None:
    """A function that reads a generator's state, or None for anything but a generator."""
    torch = sys.modules.get("torch")
    if torch and isinstance(thing, torch.Generator):
        return lambda: thing.get_state().numpy().tobytes()
    if isinstance(thing, random.SystemRandom):  # it has no state, so it always counts as moved
        return lambda: thing.randbytes(8)
    if isinstance(thing, np.random.Generator | np.random.RandomState | random.Random):
        return lambda: pickle.dumps(thing)
    return None


def global_states() -> bytes:
    torch = sys.modules.get("torch")
    tensor = torch.get_rng_state().numpy().tobytes() if torch else b""
    return pickle.dumps((random.getstate(), np.random.get_state())) + tensor  # noqa: NPY002


@contextmanager
def seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators, for agents that draw from them, and put them back after."""
    word = int(np.random.SeedSequence([seed, 3]).generate_state(1)[0])
    generators: list[tuple[Any, Any, Any]] = [
        (random.seed, random.setstate, random.getstate()),
        (np.random.seed, np.random.set_state, np.random.get_state()),  # noqa: NPY002
    ]
    if torch := sys.modules.get("torch"):
        own = torch.default_generator
        generators.append((own.manual_seed, own.set_state, own.get_state()))
    for set_seed, _, _ in generators:
        set_seed(word)
    try:
        yield
    finally:
        for _, set_state, state in generators:
            set_state(state)
