"""Where net generation Δ comes from: a known law, or a series to replay."""

from storage_env.sources.base import Law, Source
from storage_env.sources.laplace import DailyCycle, Laplace
from storage_env.sources.recipes import as_source
from storage_env.sources.replay import Replay
from storage_env.sources.tabulated import Distribution, Empirical

__all__ = [
    "DailyCycle",
    "Distribution",
    "Empirical",
    "Laplace",
    "Law",
    "Replay",
    "Source",
    "as_source",
]
