"""The sizing curves as pictures, and the axis labels that the paper's figures share."""

from typing import NamedTuple

import pandas as pd
from matplotlib.figure import Figure

from storage_baselines.figures import BLUE, save_figure
from storage_baselines.sizing.meter import SMALLEST_LOSS
from storage_env.files import PathLike, write_text

CAPACITY = "Storage capacity Smax (MW for one slot)"
GENERATION = "Mean generation (MW)"
LOSS = "Loss-of-load probability per slot"
GENERATION_CAPACITY = "Generation capacity Gmax (MW)"
RATE_SHARE = "Rate limits, ηc·Cmax/Smax = Dmax/(ηd·Smax)"


class _Panel(NamedTuple):
    x: str
    x_label: str
    y: str
    y_label: str
    title: str


def _extremes(x: str, label: str) -> list[_Panel]:
    return [
        _Panel(x, label, "least_generation", GENERATION, "Least generation"),
        _Panel(x, label, "least_loss", LOSS, "Least loss of load"),
    ]


_PANELS = {
    "capacity": _extremes("storage_capacity", CAPACITY),
    "rates": _extremes("rate_share", RATE_SHARE),
    "frontier": [
        _Panel("generation", GENERATION, "loss_of_load_probability", LOSS, "Best fixed thresholds")
    ],
    "generation-capacity": [
        _Panel(
            "generation_capacity",
            GENERATION_CAPACITY,
            "storage_capacity",
            CAPACITY,
            "Least storage that meets the goals",
        )
    ],
}


def write_csv(table: pd.DataFrame, path: PathLike) -> None:
    write_text(path, table.to_csv(index=False, float_format="%.8g", lineterminator="\n"))


def draw(name: str, table: pd.DataFrame, path: PathLike) -> None:
    """Save a picture of the curve that the command line calls `name`."""
    figure = Figure(figsize=(5.5 * len(_PANELS[name]), 4), layout="constrained")
    for index, panel in enumerate(_PANELS[name], 1):
        axes = figure.add_subplot(1, len(_PANELS[name]), index)
        values = table[panel.y]
        if panel.y_label == LOSS and (values >= SMALLEST_LOSS).any():
            values = values.where(values >= SMALLEST_LOSS)
            axes.set_yscale("log")
        axes.plot(table[panel.x], values, "o-", color=BLUE)
        axes.set(xlabel=panel.x_label, ylabel=panel.y_label, title=panel.title)
        axes.grid(alpha=0.3)
    save_figure(figure, path)
