"""Results in money and energy a year, for a task with a price."""

from typing import TYPE_CHECKING

from storage_env.envs.rendering import amount

if TYPE_CHECKING:
    from storage_baselines import Evaluation
    from storage_baselines.scoring.year import Year

Row = tuple[str, str]


def heading(words: str, year: "Year") -> str:
    return f"{words} ({year.currency})" if year.currency else words


def energy_rows(result: "Evaluation", year: "Year") -> list[Row]:
    energies = {"Import": year.imported, "Export": year.exported, "Curtailed": year.curtailed}
    rows = [
        (f"{name} a year ({year.power_unit}h)", amount(value, max(energies.values())))
        for name, value in energies.items()
    ]
    rows.append(("Full cycles a year", amount(year.full_cycles, max(year.full_cycles, 10))))
    if (peak := year.peak_import) is not None:
        rows.append((f"Peak import ({year.power_unit})", amount(peak, peak)))
    if result.loss_of_load_probability:
        rows.append(("Loss of load", f"{result.loss_of_load_probability:.3g}"))
    return rows
