"""The closed forms of Propositions 1 to 7. `docs/theory.md` states each with its conditions."""

import math
from typing import Any

import numpy as np
from scipy.special import exprel

from storage_env import checks
from storage_env.problem import problem_of
from storage_env.rollout import Thresholds
from storage_env.sources import Distribution, Laplace, Law, as_source

__all__ = [
    "LaplaceSystem",
    "loss_of_load_vanishes",
    "no_storage_generation",
    "two_slot_thresholds",
    "unlimited_storage_generation",
]


def _iid_law(source: Any) -> Law:
    law = as_source(source)
    if not isinstance(law, Law) or law.period != 1:
        raise ValueError(
            "The propositions need an IID distribution; for a series use Empirical(series)."
        )
    return law


def _expected_surplus(law: Law, offset: float, efficiency: float) -> float:
    """E[α·(Δ + offset)⁺ − (Δ + offset)⁻]."""
    efficiency = checks.efficiency("round_trip_efficiency", efficiency)
    return efficiency * (law.mean + offset) - (1 - efficiency) * law.shortfall(-offset)


def _capacity(name: str, value: float) -> float:
    return checks.number(name, value, 0, infinite=True)


def no_storage_generation(source: Any, generation_capacity: float = math.inf) -> float:
    """Return the mean generation with no store, E[min(Δ⁻, Gmax)], in MW.

    `source` is any IID distribution, and `generation_capacity` is Gmax in MW.
    """
    law = _iid_law(source)
    return law.shortfall(0) - law.shortfall(-_capacity("generation_capacity", generation_capacity))


def unlimited_storage_generation(source: Any, round_trip_efficiency: float) -> float:
    """Return the least mean generation in MW, with unlimited storage, generation and rates.

    By Propositions 1 and 6 it is (E[Δ⁻ − α·Δ⁺])⁺ for an IID `source` and a `round_trip_efficiency`
    α. A positive mean of Δ stands for over-provisioning. At mean 0 this is (1 − α)·E[Δ⁻].
    """
    return max(0.0, -_expected_surplus(_iid_law(source), 0.0, round_trip_efficiency))


def loss_of_load_vanishes(
    source: Any, generation_capacity: float, round_trip_efficiency: float
) -> bool:
    """Return whether Proposition 4 shows that loss of load falls to 0 as the store grows.

    Its sufficient condition is E[α·(Gmax + Δ)⁺ − (Gmax + Δ)⁻] > 0, for an IID `source`, a
    `generation_capacity` Gmax in MW and a `round_trip_efficiency` α. Its condition on the tail
    holds for every source, since each has a finite variance.
    """
    limit = _capacity("generation_capacity", generation_capacity)
    return _expected_surplus(_iid_law(source), limit, round_trip_efficiency) > 0


def _integrated_exp(rate: float, length: Any) -> Any:
    """∫ exp(rate·s) ds from 0 to `length`, accurate as the rate nears 0."""
    if np.ndim(length) == 0 and length == math.inf:
        return -1 / rate if rate < 0 else math.inf
    with np.errstate(over="ignore"):
        return length * exprel(rate * length)


class LaplaceSystem:
    """Propositions 2, 3 and 5: IID Laplace Δ of mean 0, and no rate limits.

    Below, λ = 1/scale, θ = (1/ηc − ηd)·λ/2 and q = exp(−λ·Gmax). The formulas are the paper's,
    rearranged so that none is 0/0 at α = 1.

    Args:
        storage_capacity, generation_capacity: Smax and Gmax in MW. Either may be infinite.
        round_trip_efficiency: α, which is 0.6 by default.
        charge_efficiency, discharge_efficiency: ηc and ηd, each √α by default.
        scale: The scale of the Laplace distribution, in MW.
    """

    def __init__(
        self,
        *,
        storage_capacity: float = 100.0,
        generation_capacity: float = 160.0,
        round_trip_efficiency: float | None = None,
        charge_efficiency: float | None = None,
        discharge_efficiency: float | None = None,
        scale: float = 13.99,
    ) -> None:
        system = problem_of(
            "SingleBus-v0",
            round_trip_efficiency=round_trip_efficiency,
            charge_efficiency=charge_efficiency,
            discharge_efficiency=discharge_efficiency,
        ).system
        self._storage = _capacity("storage_capacity", storage_capacity)
        self._generation = _capacity("generation_capacity", generation_capacity)
        self._rate = 1 / checks.number("scale", scale, 0, above=True)  # λ
        self._discharge = system.discharge_efficiency  # ηd
        self._round_trip = system.round_trip_efficiency  # α
        self._stored_rate = self._rate / system.charge_efficiency  # λ/ηc
        self._decay = (1 - self._round_trip) * self._stored_rate / 2  # θ
        self._tail = math.exp(-self._rate * self._generation)  # q
        self._met = -math.expm1(-self._rate * self._generation)  # 1 − q

    def remaining_share(self) -> float:
        """R = (1 − α) / (1 − α·exp(−θ·Smax)): the share of generation that storage leaves."""
        reach = _integrated_exp(-self._decay, self._storage)
        return float(1 / (1 + self._round_trip * self._stored_rate / 2 * reach))

    def generation(self) -> float:
        """Proposition 2: the least mean generation in MW, (1 − q)·R / (2λ)."""
        return self._met * self.remaining_share() / (2 * self._rate)

    def generation_slope(self) -> float:
        """The derivative of `generation` in Smax, −ηd·(1 − q)·R²·exp(−θ·Smax) / 4."""
        if self._storage == math.inf:
            return 0.0
        fading = math.exp(-self._decay * self._storage)
        return -self._discharge * self._met * self.remaining_share() ** 2 * fading / 4

    def storage_cdf(self, storage: Any) -> Any:
        """Proposition 3: P(S ≤ s) under the least-generation policy, at `storage` s in MW.

        For 0 ≤ s < Smax it is R·(1 − (1 + α)/2·exp(−θ·s)) / (1 − α).
        """
        storage = np.asarray(storage, float)
        inside = (storage >= 0) & (storage < self._storage)
        reach = _integrated_exp(-self._decay, np.where(inside, storage, 0.0))
        chance = (1 + (1 + self._round_trip) * self._stored_rate / 2 * reach) / 2
        return np.where(inside, self.remaining_share() * chance, np.heaviside(storage, 1))[()]

    def generation_cdf(self, generation: Any) -> Any:
        """Proposition 3: P(G ≤ g) under the least-generation policy, at `generation` g in MW.

        For 0 ≤ g < Gmax it is 1 − R·exp(−λ·g) / 2.
        """
        generation = np.asarray(generation, float)
        inside = (generation >= 0) & (generation < self._generation)
        chance = 1 - self.remaining_share() * np.exp(-self._rate * np.abs(generation)) / 2
        return np.where(inside, chance, np.heaviside(generation, 1))[()]

    def loss_of_load(self) -> float:
        """The loss-of-load probability of the least-generation policy, q·R / 2."""
        return self._tail * self.remaining_share() / 2

    def _loss_decay(self) -> float:
        """λ₀ = (α − q)·λ / (ηc·(1 + q))."""
        return (self._round_trip - self._tail) * self._stored_rate / (1 + self._tail)

    def least_loss_bounds(self) -> tuple[float, float]:
        """Lower and upper bounds on the least loss-of-load probability, from Proposition 5's proof.

        Storage that is always full gives q·exp(−λ·ηd·Smax) / 2. Thresholds (0, Smax) give
        q·(α − q) / (2·(α·exp(λ₀·Smax) − q)), where the paper's print lacks the second α.
        """
        lower = self._tail * math.exp(-self._rate * self._discharge * self._storage) / 2
        reach = _integrated_exp(self._loss_decay(), self._storage)
        growth = self._round_trip * self._stored_rate / (1 + self._tail) * reach
        return lower, float(self._tail / (1 + growth) / 2)

    def least_loss_rates(self) -> tuple[float, float]:
        """Proposition 5: (−ηd·λ, −λ₀), between which ln(least loss) / Smax ends as Smax grows.

        Here λ₀ = (α − q)·λ / (ηc·(1 + q)). It needs α > q.
        """
        if self._round_trip <= self._tail:
            raise ValueError(
                f"Proposition 5 needs round_trip_efficiency > exp(−Gmax/scale) = {self._tail:g}."
            )
        return -self._discharge * self._rate, -self._loss_decay()


def two_slot_thresholds(task: Any, **overrides: Any) -> Thresholds:
    """Proposition 7: the optimal `Thresholds` in MW, in the first of two slots of a `task`.

    The second slot's are (0, 0). `overrides` are any arguments of the environment. With f the
    density of Δ, a unit stored at level s is worth this in the second slot::

        ηd·(ρ₂·f(−Gmax − ηd·s) + ρ₁·P(−Gmax − ηd·s < Δ < −ηd·s))

    Sc is where that falls to ρ₁/ηc, and Sd where it falls to ρ₁·ηd.
    """
    from scipy import optimize, stats

    problem = problem_of(task, **overrides)
    system, law = problem.system, problem.law
    capacity, efficiency = system.storage_capacity, system.discharge_efficiency
    problem.require_only(by="Proposition 7")
    if not isinstance(law, Laplace | Distribution):
        raise ValueError("Proposition 7 needs an IID distribution with a density.")
    if system.charge_limit < capacity / system.charge_efficiency or (
        system.discharge_limit < capacity * efficiency
    ):
        raise ValueError("Proposition 7 needs unlimited charge_limit and discharge_limit.")
    frozen = law.frozen if isinstance(law, Distribution) else stats.laplace(law.mean, law.scale)
    density = frozen.pdf(-np.geomspace(50, 1e-6, 2000) * law.std)
    if (np.diff(density) < -1e-12 * density.max()).any():
        raise ValueError("Proposition 7 needs a density that rises on (−∞, 0].")

    def worth(storage: float) -> float:
        edge = -system.generation_capacity - efficiency * storage
        generating = frozen.cdf(-efficiency * storage) - frozen.cdf(edge)
        losing = frozen.pdf(edge)
        return efficiency * (system.loss_weight * losing + system.generation_weight * generating)

    def threshold(price: float) -> float:
        if worth(0) < price:
            return 0.0
        if worth(capacity) >= price:
            return capacity
        return float(optimize.brentq(lambda storage: worth(storage) - price, 0, capacity))

    weight = system.generation_weight
    return Thresholds(threshold(weight / system.charge_efficiency), threshold(weight * efficiency))
