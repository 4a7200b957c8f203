"""Claims about the paper's data, tested on the series that stand in for them."""

from collections.abc import Iterator

import pandas as pd

from storage_baselines import sizing
from storage_baselines.paper import setting
from storage_baselines.paper.claims import measures
from storage_baselines.paper.claims.verdicts import (
    UNTESTED,
    Claim,
    at_least,
    at_most,
    rounds_to,
)
from storage_baselines.paper.plates import errors, residual
from storage_baselines.paper.plates.plate import LAPLACE, WIND
from storage_env.problem import Problem


def _claim(text: str, problem: Problem, ours: str, value: float, verdict: str) -> Claim:
    alpha = round(problem.system.round_trip_efficiency, 6)
    return Claim("data", text, alpha, problem.scale, ours, value, verdict)


def bulk_claims() -> Iterator[Claim]:
    problems = [setting.bulk(alpha) for alpha in setting.EFFICIENCIES]
    for problem, printed in zip(problems, (0.44, 0.53), strict=True):
        saved = _saving(problem, setting.LARGE_BULK_MWH)
        text = f"Bulk: 914 GWh saves {printed:.0%} of the generation"
        yield _claim(text, problem, f"{saved:.1%}", saved, rounds_to(saved, printed, 0.01))
    for problem in problems:
        share = _saving(problem, setting.BULK_MWH) / _saving(problem, setting.LARGE_BULK_MWH)
        text = "Bulk: 228 GWh gives 80% of that saving"
        yield _claim(text, problem, f"{share:.1%}", share, at_least(share, 0.8))
    yield from _bulk_loss_of_load(problems)
    for problem in problems:
        curve = sizing.rate_curve(problem, [0, 0.05, 1], storage_mwh=setting.BULK_MWH)
        idle, limited, free = curve["least_generation"]
        share = (idle - limited) / (idle - free)
        text = "Bulk: rate limits of 5% of Smax keep most of the saving"
        yield _claim(text, problem, f"{share:.1%} at 228 GWh", share, at_least(share, 0.5))


def _saving(problem: Problem, mwh: float) -> float:
    capacity = mwh / problem.slot_hours
    return 1 - measures.generation_at(problem, capacity) / measures.generation_at(problem, 0)


def _bulk_loss_of_load(problems: list[Problem]) -> Iterator[Claim]:
    text = "Bulk: Smax = 2σ leaves a tenth of the loss of load"
    for limit in (setting.BULK_GENERATION_CAPACITY, setting.tight_generation_capacity()):
        if problems[0].series.min() >= -limit:
            ours = f"at Gmax = {limit:,.0f} no load is lost even without storage"
            yield _claim(text, problems[0], ours, 0.0, UNTESTED)._replace(efficiency=None)
            continue
        for problem in problems:
            capacity = 2 * problem.scale
            left = measures.loss_left(problem.changed(generation_capacity=limit), capacity)
            ours = f"{left:.3g} at Gmax = {limit:,.0f}"
            yield _claim(text, problem, ours, left, at_most(left, 0.1))


def wind_claims() -> Iterator[Claim]:
    problems = [setting.wind(alpha) for alpha in setting.EFFICIENCIES]
    yield from _agreements("IID draws", errors.iid_table(), errors.IID, WIND, (0.03, 0.06))
    distance = errors.diagnosis().cdf_distance
    text, verdict = "Wind: the Laplace fit's CDF is within 0.018", at_most(distance, 0.018)
    yield _claim(text, problems[0], f"{distance:.3f}", distance, verdict)._replace(efficiency=None)
    table = residual.capacity_table(with_wind=True)
    yield from _agreements("Laplace errors", table, WIND, LAPLACE, (0.06, 0.08))
    for problem in problems:
        size, std = measures.capacity_for_share(problem, 0.8), problem.scale
        text = "Wind: 80% of the possible saving needs Smax under 4σ"
        ours = f"Smax = {size:.1f} MW, or {size / std:.2f}σ"
        yield _claim(text, problem, ours, size, at_most(size, 4 * std))
    for stds, bound, words in ((2, 0.1, "a tenth"), (5, 0.01, "under a hundredth")):
        problem, size = problems[0], stds * problems[0].scale
        left, counted = (measures.loss_left(problem, size, tail) for tail in (True, False))
        text = f"Wind: by the fitted tail, Smax = {stds}σ leaves {words} of the loss of load"
        ours = f"{left:.3g}, but {counted:.2f} of the losses that the series shows"
        yield _claim(text, problem, ours, left, at_most(left, bound))


def _agreements(
    name: str, table: pd.DataFrame, compared: str, base: str, bounds: tuple[float, float]
) -> Iterator[Claim]:
    """The largest difference in least generation between two sources, as a share of `base`."""
    for alpha, bound in zip(setting.EFFICIENCIES, bounds, strict=True):
        curves = table[table["efficiency"] == alpha].pivot(
            index="storage_capacity", columns="source", values="least_generation"
        )
        gaps = (curves[compared] / curves[base] - 1).abs()
        text = f"Wind: {name} give the series' generation to within {bound:.0%}"
        ours = f"{gaps.max():.1%}, at Smax = {gaps.idxmax():g}"
        gap = float(gaps.max())
        yield _claim(text, setting.wind(alpha), ours, gap, at_most(gap, bound))
