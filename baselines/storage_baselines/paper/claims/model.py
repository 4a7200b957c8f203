"""Claims about the paper's model, which we can test as they stand."""

import math
from collections.abc import Iterator

from storage_baselines import sizing, solve
from storage_baselines.paper import setting
from storage_baselines.paper.claims import measures
from storage_baselines.paper.claims.verdicts import (
    FAILS,
    HOLDS,
    Claim,
    at_least,
    at_most,
    rounds_to,
)
from storage_baselines.paper.plates.tradeoffs import (
    PAPER_CAPACITY,
    PAPER_GENERATION_CAPACITY,
    least_generation_capacity,
)
from storage_baselines.sizing.budget import safest
from storage_baselines.sizing.meter import meter_of
from storage_baselines.theory import LaplaceSystem

_STD = setting.LAW.std
_ALPHA = setting.EFFICIENCIES[0]


def model_claims() -> list[Claim]:
    return [*_generation(), *_loss_of_load(), *_goals(), _thresholds()]


def _claim(
    claim: str, alpha: float | None, ours: str, value: float, verdict: str, std: float = _STD
) -> Claim:
    return Claim("model", claim, alpha, std, ours, value, verdict)


def _generation() -> Iterator[Claim]:
    for alpha in setting.EFFICIENCIES:
        problem = setting.model(alpha, generation_capacity=math.inf)
        left = measures.generation_at(problem, 100 * _STD) / measures.generation_at(problem, 0)
        text = "Unlimited storage leaves 1 − α of the generation (Proposition 1)"
        verdict = rounds_to(left, 1 - alpha, 1e-3)
        yield _claim(text, alpha, f"{left:.3f} at Smax = 100σ", left, verdict)
    for alpha in setting.EFFICIENCIES:
        size = measures.capacity_for_share(setting.model(alpha), 0.8)
        text = "80% of the possible saving needs Smax under 4σ"
        ours = f"Smax = {size:.2f} MW, or {size / _STD:.2f}σ"
        yield _claim(text, alpha, ours, size, at_most(size, 4 * _STD))
    std = setting.PAPER_ERROR_STD
    energy = 4 * std * setting.model().slot_hours
    ours = f"{energy:.2f} MWh in ten-minute slots"
    yield _claim("4σ is 13.9 MWh", None, ours, energy, rounds_to(energy, 13.9, 0.1), std)


def _loss_of_load() -> Iterator[Claim]:
    for stds, bound, words in ((2, 0.1, "a tenth"), (5, 0.01, "under a hundredth")):
        for alpha in setting.EFFICIENCIES:
            for std in (_STD, setting.PAPER_ERROR_STD):
                left = measures.loss_left(setting.model(alpha), stds * std)
                text = f"Smax = {stds}σ leaves {words} of the loss of load"
                yield _claim(text, alpha, f"{left:.3g}", left, at_most(left, bound), std)
    low, high = LaplaceSystem(round_trip_efficiency=_ALPHA).least_loss_rates()
    rate = math.log(measures.loss_left(setting.model(), 200)) / 200
    yield _claim(
        "The least loss of load falls exponentially in Smax (Proposition 5)",
        _ALPHA,
        f"exponent {rate:.6f} per MW up to 200 MW; its bounds are {low:.6f} and {high:.6f}",
        rate,
        # The bounds lie closer together than the solver can promise to be.
        HOLDS if low * 1.001 <= rate <= high / 1.001 else FAILS,
    )


def _goals() -> Iterator[Claim]:
    problem = setting.model()
    budget, risk = setting.GOALS["max_generation"], setting.GOALS["max_loss"]
    generation = measures.generation_for_share(problem, 0.8)
    text, verdict = "3.6 MW is 80% of the possible saving", rounds_to(generation, budget, 0.1)
    yield _claim(text, _ALPHA, f"{generation:.3f} MW", generation, verdict)

    years = problem.slot_hours / risk / (365.25 * 24)
    text = "A loss of load of 2e-6 is one event in 10 years"
    yield _claim(text, None, f"{years:.2f} years", years, rounds_to(years, 10, 1))

    chosen = meter_of(
        problem, storage_capacity=PAPER_CAPACITY, generation_capacity=PAPER_GENERATION_CAPACITY
    )
    means = safest(chosen, budget)[1]
    yield _claim(
        "Gmax = 170 and Smax = 60 give 3.6 MW and 2e-6",
        _ALPHA,
        f"{means.generation:.2f} MW and {means.loss:.2g}",
        means.loss,
        at_most(means.loss, risk) if means.generation <= budget else FAILS,
    )

    limit, low_limit = least_generation_capacity(problem), 100
    curve = sizing.generation_capacity_curve(problem, [limit, low_limit], **setting.GOALS)
    size, larger = curve["storage_capacity"]
    ours = f"Smax = {size:.1f}, with Gmax = {limit:.1f}"
    text = "Smax = 60 is the least storage for those goals"
    yield _claim(text, _ALPHA, ours, size, rounds_to(size, PAPER_CAPACITY, 1))

    slope = (larger - size) / (limit - low_limit)
    ours = f"{slope:.2f} MW, from Gmax = {limit:.1f} down to {low_limit}"
    text = "1.3 MW of storage replaces 1 MW of generation capacity"
    yield _claim(text, _ALPHA, ours, slope, rounds_to(slope, 1.3, 0.1))


def _thresholds() -> Claim:
    found = solve(setting.model(storage_capacity=100, loss_weight=1e6))
    return _claim(
        "Two thresholds are optimal in the examples (a numerical finding, proven for two slots)",
        _ALPHA,
        f"they cost {found.threshold_cost:.4f}, and the best policy {found.cost:.4f} ± "
        f"{found.error:.4f}, at Smax = 100 and ρ₂/ρ₁ = 1e6",
        found.threshold_cost,
        at_least(found.cost + found.error, found.threshold_cost),
    )
