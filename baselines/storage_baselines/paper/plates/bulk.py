"""The bulk system: California's wind and load, against capacity and against the rate limits."""

from collections.abc import Callable

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from storage_baselines import sizing
from storage_baselines.figures import BLUE, ORANGE
from storage_baselines.paper import setting
from storage_baselines.paper.plates.plate import CAISO, Plate, canvas, labelled, plot_by_efficiency
from storage_baselines.sizing.plot import GENERATION, LOSS, RATE_SHARE
from storage_env.data import datasets
from storage_env.problem import Problem

_SAMPLE_HOURS = 90 * 24


def wind_and_load() -> Plate:
    series = datasets.caiso_series()
    wind, load = series.wind_scale * series.wind, series.load
    year = slice(series.test_start)
    figure, (axes,) = canvas(
        f"CAISO, January to March 2019. Over the year, wind averages {wind[year].mean():,.0f} MW "
        f"and load {load[year].mean():,.0f} MW"
    )
    figure.set_figwidth(11.5)
    hours = np.arange(_SAMPLE_HOURS)
    label = f"Wind × {series.wind_scale:.2f}, for the paper's share of load"
    axes.plot(hours, wind[hours], color=BLUE, linewidth=0.7, label=label)
    axes.plot(hours, load[hours], color=ORANGE, linewidth=0.9, label="Load")
    axes.set(xlabel="Time (hours)", ylabel="Power (MW)")
    figure.legend(loc="outside lower center", ncols=2)
    return Plate(figure, pd.DataFrame({"hour": hours, "wind": wind[hours], "load": load[hours]}))


def bulk_capacity() -> Plate:
    plate = _two_panels(
        "The bulk system against storage capacity",
        "storage_gwh",
        lambda problem: _in_gwh(problem, np.linspace(0, setting.LARGE_BULK_MWH, 21)),
        lambda problem: _in_gwh(problem, np.linspace(0, 5 * problem.scale, 26)),
    )
    for axes in plate.figure.axes:
        axes.set_xlabel("Storage capacity (GWh)")
    return plate


def rate_limits() -> Plate:
    def curve(problem: Problem) -> pd.DataFrame:
        shares = np.r_[np.arange(0, 0.05, 0.0025), np.arange(5, 21) / 100]
        return sizing.rate_curve(problem, shares, storage_mwh=setting.BULK_MWH)

    title = f"The bulk system against its rate limits, with {setting.BULK_MWH / 1000:g} GWh"
    plate = _two_panels(title, "rate_share", curve, curve)
    for axes in plate.figure.axes:
        axes.set_xlabel(RATE_SHARE)
        axes.xaxis.set_major_formatter(PercentFormatter(1))
    return plate


def _in_gwh(problem: Problem, capacities: np.ndarray) -> pd.DataFrame:
    table = sizing.capacity_curve(problem, capacities)
    return table.assign(storage_gwh=table["storage_mwh"] / 1000)


def _two_panels(
    title: str,
    x: str,
    generation_curve: Callable[[Problem], pd.DataFrame],
    loss_curve: Callable[[Problem], pd.DataFrame],
) -> Plate:
    def curves(curve: Callable[[Problem], pd.DataFrame], limit: float) -> pd.DataFrame:
        return pd.concat(
            labelled(
                curve(setting.bulk(efficiency, generation_capacity=limit)),
                source=CAISO,
                efficiency=efficiency,
                generation_capacity=limit,
            )
            for efficiency in setting.EFFICIENCIES
        )

    ample, tight = setting.BULK_GENERATION_CAPACITY, setting.tight_generation_capacity()
    generating, losing = curves(generation_curve, ample), curves(loss_curve, tight)
    figure, (left, right) = canvas(title, columns=2)
    left.set(title=f"Least generation, Gmax = {ample:,.0f} MW", ylabel=GENERATION)
    plot_by_efficiency(left, generating, x, "least_generation")
    # One lost hour is the least that a year can show, and below it the axis runs straight to 0.
    right.set_yscale("symlog", linthresh=1 / setting.bulk().series.size, linscale=0.4)
    plot_by_efficiency(right, losing, x, "least_loss")
    right.set(
        title=f"Least loss of load, Gmax = {tight:,.0f} MW",
        ylabel=LOSS,
        ylim=(-2e-5, 2 * losing["least_loss"].max()),
    )
    return Plate(figure, pd.concat([generating, losing]))
