"""The storage level and the recent slots, as text, as a picture or in a window."""

import math
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np

from storage_env import checks
from storage_env.checks import Floats
from storage_env.encoding import share
from storage_env.physics import output_range
from storage_env.problem import Problem

METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array", "human"], "render_fps": 10}
RECENT_SLOTS = 96
_TEXT_ROWS = 8


def decimals_for(typical: float) -> int:
    """How many decimals show a typical number with three digits or more."""
    return max(2 - math.floor(math.log10(typical)), 0) if typical > 0 else 0


def amount(value: float, typical: float) -> str:
    """A number without an exponent, as precise as a typical one of its kind."""
    return f"{value:z,.{decimals_for(typical)}f}"


class Renderer:
    """Draws frames from `recent`, whose rows are (Δ, G, unserved, S', price), oldest first."""

    def __init__(self, problem: Problem, mode: str | None) -> None:
        if mode is not None:
            checks.choice("render_mode", mode, METADATA["render_modes"])
        self._problem, self._mode = problem, mode
        self._bought = "import" if problem.priced or problem.sells else "generation"
        self._figure: Any = None

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_figure": None}  # a copy opens its own window

    def render(self, slot: int, storage: float, slots: Sequence[Any]) -> Any:
        recent = np.array(slots).reshape(-1, 5)
        if self._mode is None:
            gymnasium.logger.warn("render() draws nothing unless gym.make is given a render_mode.")
            return None
        if self._mode == "ansi":
            return self._text(slot, storage, recent)
        if self._figure is None:
            self._open()
        self._draw(slot, storage, recent)
        canvas = self._figure.canvas
        canvas.draw()
        if self._mode == "rgb_array":
            return np.array(canvas.buffer_rgba())[..., :3].copy()
        if canvas.required_interactive_framework:
            canvas.start_event_loop(1 / METADATA["render_fps"])
        return None

    def close(self) -> None:
        if self._figure is not None and self._mode == "human":
            from matplotlib import pyplot

            pyplot.close(self._figure)
        self._figure = None

    def _text(self, slot: int, storage: float, recent: Floats) -> str:
        problem, system, unit = self._problem, self._problem.system, self._problem.power_unit
        typical = min(problem.typical_power, system.storage_capacity or math.inf)
        form = f".{max(decimals_for(typical), 1)}f"
        bar = "#" * round(30 * share(storage, system.storage_capacity))
        lines = [
            f"{self._problem.task}  storage [{bar:.<30}] "
            f"{storage:{form}} of {system.storage_capacity:g} {unit}",
            f"{'slot':>6}{f'net ({unit})':>12}{self._bought:>12}{'storage':>12}",
        ]
        if self._problem.ramped:
            last = recent[-1, 1] if len(recent) else problem.initial_generation
            floor, ceiling = output_range(system, last)
            lines[0] += f", next generation {floor:{form}} to {ceiling:{form}} {unit}"
        lines[1] += f"{'price':>12}" * self._problem.priced
        shown = recent[-_TEXT_ROWS:]
        for number, row in enumerate(shown, slot - len(shown) + 1):
            net, generation, unserved, level, price = row
            paid = f"{price:>12.4g}" * self._problem.priced
            loss = f"  LOSS OF LOAD ({unserved:{form}} {unit})" if unserved else ""
            powers = "".join(f"{each:>12{form}}" for each in (net, generation, level))
            lines.append(f"{number:>6}{powers}{paid}{loss}")
        return "\n".join(lines) + "\n"

    def _open(self) -> None:
        if self._mode == "human":
            from matplotlib import pyplot

            self._figure = pyplot.figure(figsize=(8, 4.8), dpi=100)
            if self._figure.canvas.required_interactive_framework:
                self._figure.show()
        else:
            from matplotlib.backends.backend_agg import FigureCanvasAgg
            from matplotlib.figure import Figure

            self._figure = Figure(figsize=(8, 4.8), dpi=100)
            FigureCanvasAgg(self._figure)
        panels = ["level", *["price"] * self._problem.priced, "power"]
        self._axes = self._figure.subplot_mosaic(
            [[panel, "gauge"] for panel in panels],
            width_ratios=[10, 1],
            gridspec_kw={"left": 0.12, "right": 0.96, "top": 0.92, "hspace": 0.12, "wspace": 0.08},
        )

    def _draw(self, slot: int, storage: float, recent: Floats) -> None:
        system, unit = self._problem.system, self._problem.power_unit
        level, power, gauge = (self._axes[name] for name in ("level", "power", "gauge"))
        for axes in self._axes.values():
            axes.clear()
        net, generation, unserved, levels, prices = recent.T
        slots = np.arange(slot - len(recent), slot) + 1
        edges = np.arange(slot - len(recent), slot + 1) + 0.5
        window = (edges[0], edges[0] + RECENT_SLOTS)

        level.stairs(levels, edges, fill=True, color="#009e73", alpha=0.7)
        level.set(title=self._problem.task, ylabel=f"Stored ({unit})", xlim=window, xticks=[])
        level.set_ylim(0, 1.05 * system.storage_capacity or 1)

        if self._problem.priced:
            self._axes["price"].stairs(prices, edges, baseline=None, color="#cc79a7")
            self._axes["price"].set(ylabel="Price", xlim=window, xticks=[])

        power.stairs(net, edges, fill=True, color="#0072b2", alpha=0.6, label="Net generation Δ")
        power.stairs(generation, edges, color="#e69f00", linewidth=1.5, label=self._bought.title())
        power.plot(slots[unserved > 0], net[unserved > 0], "X", color="#c00", label="Loss of load")
        reach = 1.1 * max(3 * self._problem.typical_power, np.abs(recent[:, :2]).max(initial=0))
        power.set(xlabel="Slot", ylabel=f"Power ({unit})", xlim=window, ylim=(-reach, 1.4 * reach))
        power.legend(loc="upper center", ncols=3, frameon=False)

        filled = share(storage, system.storage_capacity)
        gauge.bar(0, filled, width=1, color="#009e73")
        gauge.set(title=f"{filled:.0%}", xlabel="Charge", xticks=[], yticks=[])
        gauge.set(xlim=(-0.5, 0.5), ylim=(0, 1))
