"""Observations and actions of any space, declared or not: arrays, or dicts and tuples of them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from storage_env.checks import Floats


def mapped(function: Callable[..., Any], first: Any, *others: Any) -> Any:
    """Apply `function` to the matching arrays of values that are nested alike."""
    if isinstance(first, dict):
        return {key: mapped(function, first[key], *(each[key] for each in others)) for key in first}
    if isinstance(first, tuple):
        return tuple(mapped(function, *parts) for parts in zip(first, *others, strict=True))
    return function(first, *others)


def stacked(values: list[Any]) -> Any:
    return mapped(lambda *parts: np.array(parts), *values)


def flat(value: Any) -> Floats:
    """A copy of all the numbers in a value."""
    parts: list[Floats] = []
    mapped(lambda part: parts.append(np.asarray(part, np.float64).ravel()), value)
    return np.concatenate(parts)
