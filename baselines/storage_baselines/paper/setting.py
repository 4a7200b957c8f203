"""The settings of the paper's examples, and the series that stand in for its data."""

import math
from typing import Any

import numpy as np

from storage_env.checks import Floats
from storage_env.data import datasets
from storage_env.problem import Problem, problem_of
from storage_env.sources import Laplace

EFFICIENCIES = (0.6, 0.8)  # α
LAW = Laplace(13.99)
PAPER_ERROR_STD = 20.88  # of the paper's wind errors, whose tails are heavier than the law's
GENERATION_CAPACITY = 160.0
GOALS: dict[str, Any] = {"max_generation": 3.6, "max_loss": 2e-6}

BULK_GENERATION_CAPACITY = 40_000.0
BULK_MWH, LARGE_BULK_MWH = 228_000.0, 914_000.0
TIGHT_LOSS = 0.01


def model(efficiency: float = EFFICIENCIES[0], **overrides: Any) -> Problem:
    """The residual system on IID Laplace errors."""
    arguments = {"source": LAW, "generation_capacity": GENERATION_CAPACITY} | overrides
    return problem_of("SingleBus-v0", round_trip_efficiency=efficiency, **arguments)


def wind_factor() -> float:
    """What gives our wind errors the paper's mean absolute value, so that its sizes in MW apply."""
    return LAW.scale / float(np.abs(datasets.wind().values).mean())


def wind_errors() -> Floats:
    return wind_factor() * datasets.wind().values


def wind(efficiency: float = EFFICIENCIES[0], **overrides: Any) -> Problem:
    """The residual system on a year of RTS-GMLC errors, in their real order."""
    return model(efficiency, source=wind_errors(), **overrides)


def bulk(efficiency: float = EFFICIENCIES[0], **overrides: Any) -> Problem:
    """The bulk system on CAISO's 2019, with no rate limits."""
    arguments = {"generation_capacity": BULK_GENERATION_CAPACITY} | overrides
    return problem_of(
        "Caiso-v0",
        split="train",
        round_trip_efficiency=efficiency,
        charge_limit=math.inf,
        discharge_limit=math.inf,
        **arguments,
    )


def tight_generation_capacity() -> float:
    """The Gmax that loses load in `TIGHT_LOSS` of 2019's hours. The paper's would lose none."""
    return float(np.round(-np.quantile(bulk().series, TIGHT_LOSS), -2))
