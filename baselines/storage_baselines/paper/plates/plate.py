"""A figure with its numbers, and the styles that tell theory from data."""

from typing import Any, NamedTuple

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from storage_baselines.figures import BLUE, RED
from storage_baselines.paper.setting import EFFICIENCIES

COLOURS = dict(zip(EFFICIENCIES, (BLUE, RED), strict=True))
THEORY: dict[str, Any] = {"linestyle": "-"}
DATA: dict[str, Any] = {"linestyle": ":", "marker": "o", "markersize": 4, "fillstyle": "none"}
LAPLACE, WIND, CAISO = "Laplace model", "RTS-GMLC wind", "CAISO 2019"


class Plate(NamedTuple):
    figure: Figure
    numbers: pd.DataFrame


def canvas(title: str, columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(2.5 + 4.5 * columns, 4.6), layout="constrained")
    figure.suptitle(title)
    panels = [figure.add_subplot(1, columns, index + 1) for index in range(columns)]
    for axes in panels:
        axes.grid(alpha=0.3)
    return figure, panels


def labelled(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """The table behind leading columns that say which curve it is."""
    return table.assign(**labels)[[*labels, *table.columns]]


def style_of(source: Any) -> dict[str, Any]:
    return DATA if source in (WIND, CAISO) else THEORY


def plot_by_efficiency(axes: Axes, table: pd.DataFrame, x: str, y: str) -> None:
    """A curve for each source and α. A logarithmic axis leaves out zeros."""
    for (source, efficiency), rows in table.groupby(["source", "efficiency"], sort=False):
        values = rows[y].where(rows[y] > 0) if axes.get_yscale() == "log" else rows[y]
        label = f"{source}, α = {efficiency}"
        axes.plot(rows[x], values, color=COLOURS[efficiency], label=label, **style_of(source))
    axes.legend()
