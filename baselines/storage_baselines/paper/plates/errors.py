"""The wind's prediction errors, and how nearly they are IID and Laplace."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy import stats

from storage_baselines import sizing
from storage_baselines.diagnostics import Diagnosis, diagnose
from storage_baselines.figures import BLUE, GREEN, ORANGE, RED
from storage_baselines.paper import setting
from storage_baselines.paper.plates.plate import WIND, Plate, canvas, labelled, plot_by_efficiency
from storage_baselines.paper.plates.residual import CAPACITIES, SUBTITLE
from storage_baselines.sizing.plot import CAPACITY, GENERATION
from storage_env.data import datasets
from storage_env.sources import Empirical

IID = "IID draws of the same errors"
_TWO_WEEKS = 14 * 24 * 6


def diagnosis() -> Diagnosis:
    series = datasets.wind_power()
    return diagnose(series.power, test_start=series.test_start)


def prediction() -> Plate:
    series = datasets.wind_power()
    shown = slice(series.test_start, series.test_start + _TWO_WEEKS)
    actual, predicted = series.power[shown], datasets.wind_prediction()[shown]
    table = pd.DataFrame(
        {"slot": range(_TWO_WEEKS), "actual": actual, "predicted": predicted}
    ).assign(error=actual - predicted)
    figure = Figure(figsize=(10, 7), layout="constrained")
    figure.suptitle(f"{WIND}, the first two weeks that the predictor was not fitted on")
    panels = [
        ("actual", "Wind power", BLUE),
        ("predicted", "Its prediction ten minutes ahead, from the last six slots", GREEN),
        ("error", "Actual less predicted", RED),
    ]
    for axes, (column, title, colour) in zip(figure.subplots(3, sharex=True), panels, strict=True):
        axes.plot(table["slot"], table[column], color=colour, linewidth=0.7)
        axes.set(title=title, ylabel="Power (MW)")
    axes.set_xlabel("Time (ten-minute slots)")
    return Plate(figure, table)


def iid_table() -> pd.DataFrame:
    errors = setting.wind_errors()
    return pd.concat(
        labelled(
            sizing.capacity_curve(setting.model(efficiency, source=source), CAPACITIES),
            source=name,
            efficiency=efficiency,
        )[["source", "efficiency", "storage_capacity", "least_generation"]]
        for efficiency in setting.EFFICIENCIES
        for name, source in ((WIND, errors), (IID, Empirical(errors)))
    )


def iid_check() -> Plate:
    table = iid_table()
    figure, (axes,) = canvas(f"The errors in their real order, and as IID draws\n{SUBTITLE}")
    axes.set(xlabel=CAPACITY, ylabel=GENERATION)
    plot_by_efficiency(axes, table, "storage_capacity", "least_generation")
    return Plate(figure, table)


def laplace_check() -> Plate:
    found = diagnosis()
    law = stats.laplace(0, found.laplace_scale)
    edges = np.arange(-302.5, 303, 5)
    centres, widths = (edges[:-1] + edges[1:]) / 2, np.diff(edges)
    density = np.histogram(found.errors, edges)[0] / found.errors.size / widths
    fitted = np.diff(law.cdf(edges)) / widths
    figure, (centre, tails) = canvas(
        f"The unscaled errors against their Laplace fit: the CDFs differ by at most "
        f"{found.cdf_distance:.3f}",
        columns=2,
    )
    for axes in (centre, tails):
        axes.stairs(density, edges, fill=True, color=ORANGE, alpha=0.7, label=WIND)
        axes.plot(centres, fitted, color=BLUE, label=f"Laplace, 1/λ = {found.laplace_scale:.2f} MW")
        axes.set(xlabel="Prediction error (MW)", ylabel="Density (1/MW)")
        axes.legend(loc="upper left")
    centre.set(title="The centre", xlim=(-100, 100), ylim=(0, 1.25 * density.max()))
    tails.set(title="The tails", yscale="log", ylim=(1e-6, 1))
    table = pd.DataFrame({"error": centres, "wind_density": density, "laplace_density": fitted})
    return Plate(figure, table)
