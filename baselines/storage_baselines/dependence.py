"""How far a series is from independent draws."""

import numpy as np

from storage_env.checks import Floats

LAGS = 24
_FAR = 0.2
_BEYOND_CHANCE = 4  # standard errors


def autocorrelation(values: Floats, lags: int = LAGS) -> Floats:
    """At lags 1, 2 and so on. A series that never varies has none."""
    centred = (values - values.mean()) * bool(np.ptp(values))
    products = [centred[:-lag] @ centred[lag:] for lag in range(1, lags + 1)]
    return np.array(products) / (centred @ centred or 1.0)


def strong_autocorrelation(values: Floats) -> tuple[int, float] | None:
    """The lag and the value of the largest autocorrelation, if it is too large to ignore."""
    correlations = autocorrelation(values)
    largest = int(np.abs(correlations).argmax())
    if abs(correlations[largest]) <= max(_FAR, _BEYOND_CHANCE / values.size**0.5):
        return None
    return largest + 1, float(correlations[largest])
