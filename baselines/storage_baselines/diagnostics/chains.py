"""How well a fitted chain matches its series: distribution, daily profile and autocorrelation."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage_baselines.dependence import LAGS, autocorrelation
from storage_env.checks import Floats
from storage_env.processes import fitting
from storage_env.processes.base import Slots
from storage_env.sources import Markov

PERCENTILES = (1, 50, 99)


@dataclass(frozen=True, eq=False)
class Behaviour:
    """Δ or the price, in a chain or in one split of a series.

    Attributes:
        values, cumulative: Its rising values, and the share of slots at or below each.
        profile: Its mean at each time of day, or NaN at one that never occurs.
        autocorrelation: Of its deviation from that profile, at lags 1, 2 and so on.
    """

    values: Floats
    cumulative: Floats
    profile: Floats
    autocorrelation: Floats

    def at_most(self, values: Floats) -> Floats:
        return np.r_[0.0, self.cumulative][np.searchsorted(self.values, values, side="right")]

    def summary(self, chain: "Behaviour") -> dict[str, Any]:
        """The figures in JSON-able form, with the largest distances from the chain's."""
        weights = np.diff(self.cumulative, prepend=0.0)
        mean = float(weights @ self.values)
        # Just above each value, so that rounding in a bin's mean does not count as a distance.
        points = np.r_[self.values, chain.values] + 1e-9 * np.abs(self.values).max()
        places = np.searchsorted(self.cumulative, np.array(PERCENTILES) / 100)
        return {
            "mean": mean,
            "std": float(weights @ (self.values - mean) ** 2) ** 0.5,
            "percentiles": dict(
                zip(map(str, PERCENTILES), self.values[places].tolist(), strict=True)
            ),
            "cdf_distance": float(np.abs(self.at_most(points) - chain.at_most(points)).max()),
            "profile": [None if np.isnan(each) else each for each in self.profile.tolist()],
            "profile_distance": float(np.nanmax(np.abs(self.profile - chain.profile))),
            "autocorrelation": self.autocorrelation.tolist(),
        }


@dataclass(frozen=True, eq=False)
class Match:
    """How a fitted `chain` compares with its series.

    Attributes:
        quantities: For `"net"` and `"price"`, where they vary, the `Behaviour` of the `"chain"`,
            of the `"train"` split and of any `"test"` split.
    """

    chain: Markov
    quantities: dict[str, dict[str, Behaviour]]

    def summary(self) -> dict[str, Any]:
        """Return the figures in JSON-able form."""
        return {"states": self.chain.states, "slots_a_day": self.chain.period} | {
            name: {part: each.summary(parts["chain"]) for part, each in parts.items()}
            for name, parts in self.quantities.items()
        }


def match(chain: Markov) -> Match:
    """Return the `Match` of a `chain` from `Markov.fit` with each split of its series."""
    series = getattr(chain, "series", None)
    if series is None:
        raise ValueError("Only a chain from Markov.fit has a series to compare with.")
    lags, phases = max(chain.period, LAGS), fitting.phases_of(series)[0]
    spans = {split: series.span(split) for split in ["train"] + ["test"] * bool(series.test_start)}
    quantities = {}
    pairs = {"net": (chain.net, series.values), "price": (chain.price, series.prices)}
    for name, (modelled, real) in pairs.items():
        if modelled is not None and real is not None and np.ptp(real):
            quantities[name] = {"chain": _of_chain(chain, modelled, lags)} | {
                split: _of_series(real[span], phases[span], chain.period, lags)
                for split, span in spans.items()
            }
    return Match(chain, quantities)


def _of_series(values: Floats, phases: Slots, period: int, lags: int) -> Behaviour:
    profile = fitting.means_in(0 * phases, phases, values, (period, 1))[:, 0]
    profile[np.bincount(phases, minlength=period) == 0] = np.nan
    correlations = autocorrelation(_deviations(values, profile[phases]), lags)
    cumulative = np.arange(1, values.size + 1) / values.size
    return Behaviour(np.sort(values), cumulative, profile, correlations)


def _of_chain(chain: Markov, values: Floats, lags: int) -> Behaviour:
    profile = (chain.stationary * values).sum(axis=1)
    expected = deviations = _deviations(values, profile[:, None])
    covariances = []
    for _ in range(lags + 1):
        covariances.append((chain.stationary * deviations * expected).sum())
        expected = np.einsum("pij,pj->pi", chain.transitions, np.roll(expected, -1, axis=0))
    possible = chain.stationary > 0
    order = np.argsort(values[possible])
    cumulative = np.cumsum(chain.stationary[possible][order]) / chain.period
    correlations = np.array(covariances[1:]) / (covariances[0] or 1.0)
    return Behaviour(values[possible][order], cumulative, profile, correlations)


def _deviations(values: Floats, means: Floats) -> Floats:
    """Without the rounding error, which would seem to persist."""
    return np.where(np.isclose(values, means, rtol=1e-9, atol=0), 0.0, values - means)
