"""The residual system: what storage saves, and the stationary laws of Proposition 3."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from storage_baselines import sizing
from storage_baselines.figures import BLUE, ORANGE
from storage_baselines.paper import setting
from storage_baselines.paper.plates.plate import (
    COLOURS,
    LAPLACE,
    WIND,
    Plate,
    canvas,
    labelled,
    plot_by_efficiency,
)
from storage_baselines.sizing.meter import LEAST_GENERATION, meter_of
from storage_baselines.sizing.plot import CAPACITY, GENERATION, LOSS
from storage_baselines.theory import LaplaceSystem, unlimited_storage_generation
from storage_env.checks import Floats

CAPACITIES = np.r_[0:40:5, 40:201:10].astype(float)
SUBTITLE = f"Gmax = {setting.GENERATION_CAPACITY:g} MW, mean absolute error {setting.LAW.scale} MW"
_STATIONARY_CAPACITY = 100.0


def capacity_table(with_wind: bool) -> pd.DataFrame:
    tables = []
    for efficiency in setting.EFFICIENCIES:
        curves = {LAPLACE: sizing.capacity_curve(setting.model(efficiency), CAPACITIES)}
        if with_wind:
            problem = setting.wind(efficiency)
            curves[WIND] = sizing.capacity_curve(problem, CAPACITIES, fitted_tail=True)
        tables += [labelled(curves[name], source=name, efficiency=efficiency) for name in curves]
    return pd.concat(tables)


def residual_capacity(with_wind: bool) -> Plate:
    table = capacity_table(with_wind)
    figure, (left, right) = canvas(f"The residual system, {SUBTITLE}", columns=2)
    tail = ", on wind by the fitted tail" if with_wind else ""
    left.set(title="Least generation", xlabel=CAPACITY, ylabel=GENERATION)
    right.set(title=f"Least loss of load{tail}", xlabel=CAPACITY, ylabel=LOSS, yscale="log")
    plot_by_efficiency(left, table, "storage_capacity", "least_generation")
    plot_by_efficiency(right, table, "storage_capacity", "least_loss")
    return Plate(figure, table)


def storage_benefit() -> Plate:
    """The model's curves alone, with the floors that storage cannot pass."""
    figure, table = residual_capacity(with_wind=False)
    figure.set_size_inches(9, 3.4)
    figure.suptitle("A little storage gives most of the benefit (Laplace errors, σ ≈ 20 MW)")
    left, right = figure.axes
    for efficiency in setting.EFFICIENCIES:
        floor = unlimited_storage_generation(setting.LAW, efficiency)
        left.axhline(floor, color=COLOURS[efficiency], linestyle="--", linewidth=1)
        left.annotate(
            "unlimited storage",
            (0, floor),
            (0, -11),
            textcoords="offset points",
            color=COLOURS[efficiency],
            fontsize="small",
        )
    left.set_ylim(0, None)
    right.set_ylabel("Probability per slot")
    for axes in (left, right):
        axes.legend([f"round trip {efficiency:.0%}" for efficiency in setting.EFFICIENCIES])
    return Plate(figure, table)


def stationary_laws(with_wind: bool) -> Plate:
    system = LaplaceSystem(
        storage_capacity=_STATIONARY_CAPACITY,
        generation_capacity=setting.GENERATION_CAPACITY,
        round_trip_efficiency=setting.EFFICIENCIES[0],
        scale=setting.LAW.scale,
    )
    storage = generation = None
    if with_wind:
        meter = meter_of(setting.wind(storage_capacity=_STATIONARY_CAPACITY))
        storage, generation, _ = meter.replay(LEAST_GENERATION)
    figure, (left, right) = canvas(
        f"Stationary distributions under least generation, α = {setting.EFFICIENCIES[0]}, "
        f"Smax = {_STATIONARY_CAPACITY:g} MW, {SUBTITLE}",
        columns=2,
    )
    stored = _bins(system.storage_cdf, storage, _STATIONARY_CAPACITY)
    generated = _bins(system.generation_cdf, generation, setting.GENERATION_CAPACITY)
    _plot_law(left, stored, "Stored power S (MW)", "empty {:.1%}, full {:.1%}")
    _plot_law(right, generated, "Generation G (MW)", "off {:.1%}, at Gmax {:.4%}")
    left.set_ylim(0, 1.3 * left.get_ylim()[1])
    right.set(yscale="log", ylim=(None, 1))
    tables = [labelled(stored, quantity="storage"), labelled(generated, quantity="generation")]
    return Plate(figure, pd.concat(tables))


def _bins(cdf: Callable[[Any], Any], sample: Floats | None, most: float) -> pd.DataFrame:
    """The chance of each 5 MW bin, between a first and a last row for the atoms at the ends."""
    edges = np.arange(0, most + 1, 5.0)
    inner = np.r_[edges[:-1], np.nextafter(most, 0)]
    table = pd.DataFrame({"from": np.r_[0, edges], "to": np.r_[edges, most]})
    table["laplace_probability"] = np.diff(cdf(inner), prepend=0, append=1)
    if sample is not None:
        below = np.searchsorted(np.sort(sample), inner, side="right") / sample.size
        table["wind_probability"] = np.diff(below, prepend=0, append=1)
    return table


def _plot_law(axes: Axes, table: pd.DataFrame, label: str, atoms: str) -> None:
    edges = table["to"].to_numpy()[:-1]
    for column, name in (("laplace_probability", LAPLACE), ("wind_probability", WIND)):
        if column not in table:
            continue
        empty, *inside, full = table[column]
        density, text = inside / np.diff(edges), f"{name}: {atoms.format(empty, full)}"
        if name == WIND:
            axes.stairs(density, edges, fill=True, color=ORANGE, alpha=0.7, label=text)
        else:
            axes.plot((edges[:-1] + edges[1:]) / 2, density, color=BLUE, label=text)
    axes.set(xlabel=label, ylabel="Density between the ends (1/MW)")
    axes.legend(title="Share of slots at the ends")
