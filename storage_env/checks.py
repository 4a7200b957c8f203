"""Argument checks whose errors name the argument and its allowed range."""

import difflib
import math
from collections.abc import Collection
from numbers import Integral, Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


def number(
    name: str,
    value: Any,
    low: float = -math.inf,
    high: float = math.inf,
    *,
    above: bool = False,
    infinite: bool = False,
) -> float:
    """Return `value` as a float from `low` (exclusive if `above`) to `high`."""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        in_range = (result > low if above else result >= low) and result <= high
        if in_range and (infinite or math.isfinite(result)):
            return result
    opening = "(" if above or low == -math.inf else "["
    closing = "]" if infinite or high < math.inf else ")"
    allowed = f"{opening}{low:.10g}, {high:.10g}{closing}"
    raise ValueError(f"{name} must be a number in {allowed}, not {value!r}.")


def efficiency(name: str, value: Any) -> float:
    """Return an efficiency in (0, 1], with a hint for one given as a percentage."""
    if isinstance(value, Real) and 1 < float(value) <= 100:
        raise ValueError(
            f"{name} must be a number in (0, 1], not {value!r}; "
            f"for {float(value):g}% write {float(value) / 100:g}."
        )
    return number(name, value, 0, 1, above=True)


def integer(name: str, value: Any, low: int = 0, high: int | None = None) -> int:
    """Return `value` as an int from `low` to `high`."""
    whole = isinstance(value, Integral) or (isinstance(value, float) and value.is_integer())
    if whole and not isinstance(value, bool) and low <= value and (high is None or value <= high):
        return int(value)
    allowed = f"of {low} or more" if high is None else f"from {low} to {high}"
    raise ValueError(f"{name} must be an integer {allowed}, not {value!r}.")


def choice(name: str, value: Any, options: Collection[str]) -> str:
    """Return `value` if it is one of `options`."""
    if isinstance(value, str) and value in options:
        return value
    raise ValueError(f"Unknown {name} {value!r}{_alternatives(value, options)}")


class UnknownArgumentError(TypeError, ValueError):
    """A user's mistake, and also the error by which a library finds what it may not pass."""


def keyword(name: str, options: Collection[str]) -> None:
    """Refuse an unknown keyword, in the words of Python's own that TorchRL looks for."""
    if name not in options:
        raise UnknownArgumentError(
            f"Unknown argument {name!r}: the task got an unexpected keyword argument {name!r}"
            f"{_alternatives(name, options)}"
        )


def _alternatives(value: Any, options: Collection[str]) -> str:
    close = difflib.get_close_matches(str(value), list(options), n=1)
    hint = f" (did you mean {close[0]!r}?)" if close else ""
    return f"{hint}; choose from {', '.join(options)}."


def series(name: str, values: Any, unit: str = " in MW") -> Floats:
    """Return a private copy of a non-empty, one-dimensional series of finite numbers."""
    try:
        if np.asarray(values).dtype.kind in "mMc":
            raise TypeError("it holds dates or complex numbers")
        array = np.ma.array(values, dtype=np.float64, copy=True).filled(np.nan)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{name} must be a series of numbers{unit}: {error}.") from error
    if array.ndim != 1 or array.size == 0:
        raise ValueError(
            f"{name} must be a non-empty series of one dimension, not of shape {array.shape}."
        )
    bad = np.flatnonzero(~np.isfinite(array))
    if bad.size:
        found = "NaN" if np.isnan(array[bad[0]]) else array[bad[0]]
        raise ValueError(
            f"{name} must hold finite numbers, but has {found} at position {bad[0]} "
            f"({bad.size} of {array.size} values are not finite)."
        )
    return np.ascontiguousarray(array)
