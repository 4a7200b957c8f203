"""Panels that follow a run slot by slot: the price, Δ, the grid's flows and the level."""

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import FigureBase

from storage_baselines.figures import BLUE, GREEN, ORANGE, PURPLE, RED
from storage_baselines.scoring.played import Played
from storage_baselines.scoring.schedule import dates_of
from storage_baselines.scoring.year import currency_of, has_price
from storage_env.checks import Floats
from storage_env.problem import Problem

_BESIDE = {"loc": "center left", "bbox_to_anchor": (1, 0.5), "frameon": False}


def draw_timeline(
    figure: FigureBase, problem: Problem, played: Played, title: str, beside: dict[str, Floats]
) -> None:
    """Draw the first run. `beside` holds other levels by name: S before each slot and after all."""
    unit, priced, nets = problem.power_unit, has_price(problem), played.nets[0]
    names = [*["price"] * priced, *["net"] * bool(nets.any()), "grid", "level"]
    axes = dict(zip(names, figure.subplots(len(names), sharex=True), strict=True))
    axes[names[0]].set_title(title, parse_math=False)
    edges = _edges(axes["level"], problem, nets.size)

    if priced:
        buy, sell = problem.exogenous.prices_at(played["slot"][0], played["branch"][0])
        axes["price"].stairs(buy, edges, baseline=None, color=PURPLE, label="Price")
        if problem.sells and (sell != buy).any():
            axes["price"].stairs(sell, edges, baseline=None, color=GREEN, label="Export price")
        axes["price"].set_ylabel(f"{currency_of(problem) or 'Price'} per {unit}h", parse_math=False)
    if "net" in axes:
        axes["net"].stairs(nets, edges, fill=True, color="0.55", label="Net generation Δ")
        axes["net"].set_ylabel(unit)
    bought = "Import" if priced else "Generation"
    axes["grid"].stairs(played["generation"][0], edges, fill=True, color=RED, label=bought)
    if problem.sells:
        sold = played.exported(problem)[0]
        axes["grid"].stairs(-sold, edges, fill=True, color=GREEN, label="Export")
    axes["grid"].set_ylabel(unit)

    level, hours = axes["level"], problem.slot_hours if priced else 1.0
    for name, levels in beside.items():
        level.plot(edges, hours * levels, color=ORANGE, linewidth=3, label=name)
    levels, lost = hours * played.levels[0], np.flatnonzero(played["lost"][0]) + 1
    level.plot(edges, levels, color=BLUE, label="Agent")
    if lost.size:
        level.plot(edges[lost], levels[lost], "X", color=RED, label="Loss of load")
    level.set(ylabel=f"Stored ({unit}h)" if priced else f"S ({unit})", xlim=edges[[0, -1]])
    for each in axes.values():
        each.legend(**_BESIDE)
        each.grid(axis="x", alpha=0.4)


def _edges(axes: Axes, problem: Problem, slots: int) -> Floats:
    """Where the slots begin and end on the time axis, which is labelled to suit."""
    steps, times = np.arange(slots + 1.0), dates_of(problem)
    if times is None:
        axes.set_xlabel("Slot")
        return steps
    locator = dates.AutoDateLocator()
    axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))
    # Even steps from the first stamp, since the stamps turn back where daylight saving ends.
    return dates.date2num(times[0]) + steps * problem.slot_hours / 24
