"""The paper's linear predictor: x̂[t] = c + Σ aₖ·x[t − lead − k], for k from 0 to lags − 1."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import ArrayLike

from storage_env import checks
from storage_env.checks import Floats

PAPER_LAGS = 6


def linear_prediction(
    values: ArrayLike, test_start: int, *, lead: int = 1, lags: int = PAPER_LAGS
) -> Floats:
    """Return a prediction of each of `values` from `lags` others, the newest `lead` slots earlier.

    The least-squares fit sees only `values[:test_start]`. The first `lead + lags − 1` slots have
    too little history, and their prediction is NaN. The default is the paper's six lags.
    """
    actual = checks.series("values", values)
    test_start = checks.integer("test_start", test_start, 0, actual.size)
    warm_up = checks.integer("lead", lead, 1) + checks.integer("lags", lags, 1) - 1
    needed = warm_up + 2 * (lags + 1)
    if test_start < needed:
        raise ValueError(
            f"A linear predictor with {lags} lags and a lead of {lead} slots needs {needed} slots "
            f"to train on, but the train split has {test_start}."
        )
    history = sliding_window_view(actual[:-lead], lags)
    inputs = np.column_stack([np.ones(len(history)), history])
    weights = np.linalg.lstsq(inputs[: test_start - warm_up], actual[warm_up:test_start])[0]
    return np.concatenate([np.full(warm_up, np.nan), inputs @ weights])
