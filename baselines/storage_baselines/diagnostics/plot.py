"""The checks on a series as figures."""

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from storage_baselines.diagnostics.assumptions import ROUND_TRIP_EFFICIENCY, Diagnosis
from storage_baselines.diagnostics.chains import Match
from storage_baselines.figures import BLUE, ORANGE, save_figure
from storage_env.files import PathLike

_SLOTS_SHOWN = 300
_COLOURS = {"chain": ORANGE, "train": BLUE, "test": "0.6"}


def draw(diagnosis: Diagnosis, path: PathLike, title: str = "") -> None:
    """Save the prediction, the Laplace fit, the autocorrelation and the costs to an image file."""
    figure = Figure(figsize=(11, 7.5), layout="constrained")
    figure.suptitle(title, parse_math=False)
    (prediction, fit), (memory, costs) = figure.subplots(2, 2)
    for axes in figure.axes:
        axes.set_prop_cycle(color=[BLUE, ORANGE])
    errors = diagnosis.errors

    slots = np.arange(errors.size)[-_SLOTS_SHOWN:]
    prediction.plot(slots, diagnosis.actual[slots], label="actual")
    prediction.plot(slots, (diagnosis.actual - errors)[slots], linewidth=0.8, label="predicted")
    prediction.set(title=f"The last {slots.size} slots", xlabel="Slot", ylabel="Power (MW)")

    heights, edges = np.histogram(errors, bins=min(100, int(errors.size**0.5)), density=True)
    fit.stairs(heights, edges, fill=True, alpha=0.6, label="errors")
    points = np.union1d(edges, [0])
    law = stats.laplace(0, diagnosis.laplace_scale)
    fit.plot(
        points,
        law.pdf(points),
        color=ORANGE,
        label=f"Laplace, scale {diagnosis.laplace_scale:.4g} MW",
    )
    fit.set(
        title=f"Largest CDF distance {diagnosis.cdf_distance:.3f}",
        xlabel="Prediction error (MW)",
        ylabel="Density (1/MW)",
        yscale="log",
        ylim=(heights[heights > 0].min() / 2, 2 * max(heights.max(), law.pdf(0))),
    )

    band = 1.96 / errors.size**0.5
    memory.axhspan(-band, band, color="0.85", label="95% band for IID errors")
    memory.bar(np.arange(diagnosis.autocorrelation.size) + 1, diagnosis.autocorrelation, 0.5)
    memory.set(title="Autocorrelation of the errors", xlabel="Lag (slots)", ylabel="Correlation")
    memory.use_sticky_edges = False

    costs.plot(diagnosis.capacities, diagnosis.real_costs, "o-", label="real order")
    costs.plot(diagnosis.capacities, diagnosis.iid_costs, "s--", label="IID resampling")
    costs.set(
        title=f"Least generation at α = {ROUND_TRIP_EFFICIENCY}",
        xlabel="Storage capacity (MW for one slot)",
        ylabel="Mean generation (MW)",
        ylim=(0, None),
    )
    for axes in figure.axes:
        axes.legend()
    save_figure(figure, path)


def draw_match(match: Match, path: PathLike, title: str = "") -> None:
    """Save a chain's distribution, daily profile and autocorrelation beside its series'."""
    if not match.quantities:
        raise ValueError("The series never varies, so there is nothing to draw.")
    figure = Figure(figsize=(12, 3.8 * len(match.quantities)), layout="constrained")
    figure.suptitle(title, parse_math=False)
    rows = figure.subplots(len(match.quantities), 3, squeeze=False)
    hours = np.arange(match.chain.period) * 24 / match.chain.period
    for (name, parts), (shares, day, memory) in zip(match.quantities.items(), rows, strict=True):
        for part, each in parts.items():
            style = {"color": _COLOURS[part], "linewidth": 3 if part == "chain" else 1.2}
            shares.step(each.values, each.cumulative, where="post", label=part, **style)
            day.plot(hours, each.profile, marker=".", **style)
            memory.plot(np.arange(each.autocorrelation.size) + 1, each.autocorrelation, **style)
        label = "Price" if name == "price" else f"Δ ({match.chain.power_unit or 'MW'})"
        shares.set(title="Distribution", xlabel=label, ylabel="Share of slots at or below")
        day.set(title="Daily profile", xlabel="Hour", ylabel=label)
        memory.set(title="Autocorrelation about the profile", xlabel="Lag (slots)")
        shares.legend()
    save_figure(figure, path)
