"""The claims and the misprints as one page of Markdown."""

import math
import textwrap
from collections.abc import Iterable, Sequence

from storage_baselines.paper import setting
from storage_baselines.paper.claims.verdicts import MARGIN, Claim
from storage_baselines.paper.plates.residual import CAPACITIES
from storage_baselines.sizing.meter import meter_of
from storage_baselines.theory import LaplaceSystem

_INTRODUCTION = f"""
Each numerical claim in Su and El Gamal's *Limits on the Benefits of Energy Storage for Renewable
Integration*, beside our figure. `storage-env reproduce --out DIR` writes this page as
`DIR/claims.md`, with the paper's figures and the numbers behind them.

A claim **holds** if our figure meets its bound or rounds to its number, and **holds
approximately** if it misses by less than {MARGIN:.0%} of that number. α is the round-trip
efficiency, split as ηc = ηd = √α. σ is the standard deviation of net generation Δ. Smax is in MW
held for one slot.
"""
_MODEL = f"""
Δ is IID Laplace with 1/λ = {setting.LAW.scale} MW, and Gmax = {setting.GENERATION_CAPACITY:g} MW
unless the row sets it or the proposition lifts it. That distribution's σ is
{setting.LAW.std:.2f} MW and that of the paper's wind errors {setting.PAPER_ERROR_STD} MW. The paper
does not always say which it means, so the claims that come close are tested with both.
"""
_DATA = f"""
The paper's series are not available, so a claim that fails here fails on our stand-ins, and may
well be true of its own.

**Bulk** is CAISO's 2019 in hourly slots, with wind scaled to the paper's share of load and no rate
limits, from empty storage. The paper has 2004's load and simulated wind. Its 914 GWh is 60 times
the turbines' rated power for ten minutes, so its sizes in σ and its rate limits may count shorter
slots than ours. It does not give the Smax of its rate limits; we read "most" as over half. Its
Gmax loses no load on our series, so for loss of load we take the one that loses it in
{setting.TIGHT_LOSS:.0%} of the hours without storage.

**Wind** is a year of RTS-GMLC ten-minute prediction errors, scaled to the paper's mean absolute
error of {setting.LAW.scale} MW. The paper has three years of 50 offshore sites. Agreements are the
largest difference for Smax from 0 to {CAPACITIES[-1]:g} MW, a range that we chose.
"""
_MISPRINTS = [
    ("Laplace density", r"exp(−λ\|δ\|) / 2λ", r"(λ/2)·exp(−λ\|δ\|)"),
    ("Loss-of-load integral after Proposition 3", "upper limit Gmax", "−Gmax"),
    (
        "Upper bound in the proof of Proposition 5",
        "denominator exp(λ₀·Smax) − exp(−λ·Gmax)",
        "α·exp(λ₀·Smax) − exp(−λ·Gmax)",
    ),
    ("The policy in that proof, fourth row", "G = −Gmax", "G = Gmax"),
    ("J₂ in the proof of Proposition 7", "integrand −ρ₁·δ", "−ρ₁·(δ + ηd·S₂)"),
    (
        "Caption of the figure on rate limits",
        "against storage capacity, with Cmax = Gmax = 160 MW",
        "against the rate limits, as its axes and the text say",
    ),
]


def page(claims: Sequence[Claim], left_out: Sequence[str] = ()) -> str:
    missing = f"Left out for want of data: {', '.join(left_out)}." if left_out else ""
    blocks = [
        "# The paper's claims",
        _prose(_INTRODUCTION),
        "## About the model",
        _prose(_MODEL),
        _claims_table(claims, "model"),
        "## About the paper's data",
        _prose(_DATA),
        _claims_table(claims, "data"),
        _prose(missing),
        "## Misprints",
        _table(("Where", "Printed", "Right"), _MISPRINTS),
        _prose(_wrong_bound()),
    ]
    return "\n\n".join(filter(None, blocks)) + "\n"


def _wrong_bound() -> str:
    alpha, capacity = setting.EFFICIENCIES[0], 100
    system = LaplaceSystem(storage_capacity=capacity, round_trip_efficiency=alpha)
    lower, upper = system.least_loss_bounds()
    tail = math.exp(-setting.GENERATION_CAPACITY / setting.LAW.scale)
    growth = math.exp(-system.least_loss_rates()[1] * capacity)
    printed = tail / 2 * (alpha - tail) / (growth - tail)
    solved = meter_of(setting.model(alpha)).sized(capacity).least_loss().loss
    return (
        f"The third changes a result. At α = {alpha} and Smax = {capacity}, the printed upper "
        f"bound is {printed:.4e}, below the paper's own lower bound of {lower:.4e}. The corrected "
        f"bound is {upper:.4e}, and the solver's least loss of load {solved:.4e}."
    )


def _prose(text: str) -> str:
    paragraphs = text.strip().split("\n\n")
    return "\n\n".join(textwrap.fill(each, 100, break_on_hyphens=False) for each in paragraphs)


def _claims_table(claims: Sequence[Claim], about: str) -> str:
    rows = [
        (
            each.claim,
            f"{each.efficiency:g}" if each.efficiency else "any",
            f"{each.std:,.{0 if each.std > 1000 else 2}f}",
            each.ours,
            each.verdict,
        )
        for each in claims
        if each.about == about
    ]
    return _table(("Claim", "α", "σ (MW)", "Ours", "Verdict"), rows) if rows else ""


def _table(header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(row)} |" for row in (header, ["---"] * len(header), *rows))
