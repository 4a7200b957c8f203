"""How far a series meets the paper's assumption: IID, Laplace prediction errors."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import stats

from storage_baselines.dependence import autocorrelation
from storage_env import checks
from storage_env.checks import Floats
from storage_env.data import linear_prediction
from storage_env.data.net import TEST_FRACTION
from storage_env.data.predictor import PAPER_LAGS
from storage_env.rollout import Thresholds, rollout

MIN_SLOTS = 200
"""The fewest slots that `diagnose` accepts."""
ROUND_TRIP_EFFICIENCY = 0.6
_CAPACITIES_IN_SCALES = (0, 1, 2, 4, 8, 16)
_RESAMPLED_SLOTS = 1_000_000


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """The checks on one series, in MW.

    Attributes:
        actual: The series, from the first slot that has a prediction.
        errors: Actual less predicted.
        laplace_scale: The mean absolute error, which is the scale of a Laplace fit of mean 0.
        cdf_distance: The largest distance between that distribution's CDF and the errors' own.
        autocorrelation: Of the errors, at lags 1, 2 and so on.
        capacities: The values of Smax at which the costs are compared.
        real_costs: Mean generation under Theorem 1, on the errors in their real order.
        iid_costs: The same on independent draws from them.
    """

    actual: Floats
    errors: Floats
    laplace_scale: float
    cdf_distance: float
    autocorrelation: Floats
    capacities: Floats
    real_costs: Floats
    iid_costs: Floats

    def summary(self) -> dict[str, Any]:
        """Return the figures in JSON-able form."""
        costs = zip(self.capacities, self.real_costs, self.iid_costs, strict=True)
        return {
            "slots": self.errors.size,
            "error_mean": float(self.errors.mean()),
            "error_std": float(self.errors.std()),
            "laplace_scale": self.laplace_scale,
            "cdf_distance": self.cdf_distance,
            "autocorrelation": self.autocorrelation.tolist(),
            "costs": [
                {"storage_capacity": float(capacity), "real": float(real), "iid": float(iid)}
                for capacity, real, iid in costs
            ],
        }


def diagnose(series: ArrayLike, *, test_start: int | None = None, seed: int = 0) -> Diagnosis:
    """Return a `Diagnosis` of the linear predictor's errors over a whole `series` of power in MW.

    The predictor is fitted before the index `test_start`, by default on the first two thirds. The
    costs are for a round-trip efficiency of 0.6 and unlimited generation. `seed` fixes the draws.
    """
    values = checks.series("series", series)
    if values.size < MIN_SLOTS:
        raise ValueError(f"The checks need {MIN_SLOTS} slots, but the series has {values.size}.")
    if test_start is None:
        test_start = values.size - round(TEST_FRACTION * values.size)
    errors = (values - linear_prediction(values, test_start))[PAPER_LAGS:]
    if errors.std() <= 1e-9 * np.abs(values).max():
        raise ValueError("The predictor is exact on this series, so there are no errors to check.")
    scale = float(np.abs(errors).mean())
    capacities = scale * np.array(_CAPACITIES_IN_SCALES)
    resampled = np.random.default_rng(seed).choice(errors, _RESAMPLED_SLOTS)
    return Diagnosis(
        actual=values[PAPER_LAGS:],
        errors=errors,
        laplace_scale=scale,
        cdf_distance=float(
            stats.kstest(errors, stats.laplace(0, scale).cdf, method="asymp").statistic
        ),
        autocorrelation=autocorrelation(errors),
        capacities=capacities,
        real_costs=np.array([_least_generation(errors, size) for size in capacities]),
        iid_costs=np.array([_least_generation(resampled, size) for size in capacities]),
    )


def _least_generation(errors: Floats, capacity: float) -> float:
    return rollout(
        "SingleBus-v0",
        Thresholds(0, 0),
        errors,
        storage_capacity=capacity,
        generation_capacity=math.inf,
        round_trip_efficiency=ROUND_TRIP_EFFICIENCY,
    ).generation
