"""What two thresholds trade: generation for loss of load, and storage for generation capacity."""

from typing import Any

import numpy as np
import pandas as pd

from storage_baselines import sizing
from storage_baselines.figures import BLUE, GREEN, ORANGE, RED
from storage_baselines.paper import setting
from storage_baselines.paper.plates.plate import (
    LAPLACE,
    WIND,
    Plate,
    canvas,
    labelled,
    style_of,
)
from storage_baselines.paper.plates.residual import SUBTITLE
from storage_baselines.sizing.curves import corner
from storage_baselines.sizing.goals import checked_goals
from storage_baselines.sizing.meter import meter_of
from storage_baselines.sizing.plot import CAPACITY, GENERATION, GENERATION_CAPACITY, LOSS
from storage_env.problem import Problem

PAPER_GENERATION_CAPACITY, PAPER_CAPACITY = 170.0, 60.0
_FRONTIER_COLOURS = {0.0: GREEN, 50.0: RED, 100.0: BLUE}


def _problems(with_wind: bool) -> dict[str, Problem]:
    return {LAPLACE: setting.model()} | ({WIND: setting.wind()} if with_wind else {})


def _note(with_wind: bool) -> str:
    return f"α = {setting.EFFICIENCIES[0]}" + ", on wind by the fitted tail" * with_wind


def frontier(with_wind: bool) -> Plate:
    figure, (axes,) = canvas(f"The frontier of two thresholds, {_note(with_wind)}\n{SUBTITLE}")
    figure.set_figwidth(9.5)
    tables = []
    for capacity, colour in _FRONTIER_COLOURS.items():
        for name, problem in _problems(with_wind).items():
            table = sizing.frontier(problem, fitted_tail=name == WIND, storage_capacity=capacity)
            # With no storage there is one point, which a bare line would not show.
            style: dict[str, Any] = {"marker": "x" if len(table) == 1 else ""} | style_of(name)
            axes.plot(
                table["loss_of_load_probability"],
                table["generation"],
                color=colour,
                label=f"{name}, Smax = {capacity:g} MW",
                **style,
            )
            tables.append(labelled(table, source=name, storage_capacity=capacity))
    axes.set(xlabel=LOSS, ylabel=GENERATION, xscale="log")
    figure.legend(loc="outside right center")
    return Plate(figure, pd.concat(tables))


def least_generation_capacity(problem: Problem) -> float:
    """The Gmax at the corner of the curve for the paper's goals."""
    found = corner(meter_of(problem, problem.law is None), checked_goals(**setting.GOALS))
    assert found is not None
    return found


def storage_against_generation(with_wind: bool) -> Plate:
    figure, (axes,) = canvas(
        f"Sizes that give {setting.GOALS['max_generation']} MW of generation and a loss of load "
        f"of {setting.GOALS['max_loss']:g}\n{_note(with_wind)}"
    )
    tables = []
    for name, problem in _problems(with_wind).items():
        limits = np.union1d(np.arange(80, 181, 20), [least_generation_capacity(problem)])
        table = sizing.generation_capacity_curve(
            problem, limits, fitted_tail=name == WIND, **setting.GOALS
        )
        axes.plot(
            table["storage_capacity"],
            table["generation_capacity"],
            color=BLUE if name == LAPLACE else ORANGE,
            label=name,
            **style_of(name),
        )
        tables.append(labelled(table, source=name))
    axes.plot(PAPER_CAPACITY, PAPER_GENERATION_CAPACITY, "k*", label="The paper's choice")
    axes.set(xlabel=CAPACITY, ylabel=GENERATION_CAPACITY, xlim=(0, None))
    axes.legend()
    return Plate(figure, pd.concat(tables))
