"""`storage-env size`."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from storage_agents.cli.common import (
    JsonFlag,
    TaskOptions,
    console,
    figure,
    option_groups,
    print_json,
    print_table,
    say,
)
from storage_env import checks

if TYPE_CHECKING:
    from storage_baselines.sizing import Sizing
    from storage_baselines.sizing.meter import Meter

_TITLES = {
    "capacity": "Against storage capacity, each under its own optimal policy",
    "rates": "Against the rate limits, as the share of the store that one slot can move",
    "frontier": "The frontier of fixed thresholds",
    "generation-capacity": "The least storage at each Gmax, or a dash where none is enough",
}
_HEADINGS = {
    "generation_capacity": "Gmax (MW)",
    "storage_capacity": "Smax (MW)",
    "storage_mwh": "MWh",
    "rate_share": "Share",
    "charge_limit": "Cmax (MW)",
    "discharge_limit": "Dmax (MW)",
    "charge_threshold": "Sc (MW)",
    "discharge_threshold": "Sd (MW)",
    "generation": "Generation (MW)",
    "loss_of_load_probability": "Loss of load",
    "least_generation": "Least generation (MW)",
    "least_loss": "Least loss of load",
}
_METHODS = {
    "exact": "long-run means under the known distribution",
    "replayed": "means along {:,} slots of the series",
    "fitted-tail": "means along {:,} slots of the series, with losses by a fitted Laplace tail",
}


@option_groups
def size(
    task: TaskOptions,
    max_generation: Annotated[
        float | None, typer.Option(metavar="MW", help="Goal: the most mean generation.")
    ] = None,
    max_loss: Annotated[
        float | None, typer.Option(metavar="P", help="Goal: the most loss of load per slot.")
    ] = None,
    fitted_tail: Annotated[
        bool,
        typer.Option("--fitted-tail", help="On a series, take loss of load from a Laplace fit."),
    ] = False,
    curve: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME", help=f"{', '.join(_TITLES)} or none. Repeatable."),
    ] = None,
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Save each curve as CSV and PNG.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Show how much storage helps, or find the least that meets your goals."""
    from storage_baselines import sizing
    from storage_baselines.sizing.meter import meter_of

    goals: dict[str, Any] = {"max_generation": max_generation, "max_loss": max_loss}
    has_goal = max_generation is not None or max_loss is not None
    names = _curve_names(curve, has_goal, max_loss is not None)
    problem = task.problem(sizing=True)
    meter = meter_of(problem, fitted_tail)
    makers = {
        "capacity": lambda: sizing.capacity_curve(problem, fitted_tail=fitted_tail),
        "rates": lambda: sizing.rate_curve(problem, fitted_tail=fitted_tail),
        "frontier": lambda: sizing.frontier(problem, fitted_tail=fitted_tail),
        "generation-capacity": lambda: sizing.generation_capacity_curve(
            problem, fitted_tail=fitted_tail, **goals
        ),
    }

    document: dict[str, Any] = {"task": problem.task, "method": meter.method}
    answer = None
    if has_goal:
        with _working("the least storage"), warnings.catch_warnings():
            if not as_json:
                warnings.simplefilter("ignore", UserWarning)  # the report ends with them
            answer = sizing.least_storage(problem, fitted_tail=fitted_tail, **goals)
        document |= answer.as_dict()
    if not as_json:
        _print_system(meter)
        if answer:
            _print_answer(answer)

    document["curves"] = {}
    for name in names:
        with _working(f"the curve: {name}"):
            table = makers[name]()
        rows = table.astype(object).where(table.notna(), None).to_dict("records")
        document["curves"][name] = rows
        if not as_json:
            _print_curve(name, rows, meter, max_loss)
        if out:
            from storage_baselines.sizing import plot

            plot.write_csv(table, out / f"{name}.csv")
            plot.draw(name, table, out / f"{name}.png")
    if as_json:
        print_json(document)
    elif out and names:
        say(f"\nSaved each curve as CSV and PNG in {out}.")


def _curve_names(asked: list[str] | None, has_goal: bool, has_loss_goal: bool) -> list[str]:
    if not asked:
        if has_goal:
            return ["generation-capacity"] if has_loss_goal else []
        return ["capacity", "rates", "frontier"]
    names = dict.fromkeys(checks.choice("curve", name, [*_TITLES, "none"]) for name in asked)
    if "generation-capacity" in names and not has_loss_goal:
        raise ValueError("The curve generation-capacity needs --max-loss.")
    return [name for name in names if name != "none"]


def _working(subject: str) -> Any:
    return console(stderr=True).status(f"Working out {subject}")


def _print_system(meter: "Meter") -> None:
    system, problem = meter.system, meter.problem
    limits = {
        "Gmax": system.generation_capacity,
        "Cmax": system.charge_limit,
        "Dmax": system.discharge_limit,
    }
    constants = [
        f"{name} {value:g} MW" if value < math.inf else f"no {name}"
        for name, value in limits.items()
    ]
    say(
        f"{problem.task}: {', '.join(constants)}, round trip "
        f"{system.round_trip_efficiency:.3g}, slots of "
        f"{60 * problem.slot_hours:g} minutes. Change these with --set."
    )
    say(f"Figures are {_METHODS[meter.method].format(0 if problem.law else problem.series.size)}.")


def _print_answer(answer: "Sizing") -> None:
    rows = [
        ("Generation floor as storage grows (MW)", answer.generation_floor),
        ("Loss-of-load floor as storage grows", answer.loss_floor),
    ]
    found = [
        ("Least storage capacity (MW for one slot)", answer.storage_capacity),
        ("The same in MWh", answer.storage_mwh),
        ("Charge threshold Sc (MW)", answer.charge_threshold),
        ("Discharge threshold Sd (MW)", answer.discharge_threshold),
        ("Mean generation (MW)", answer.generation),
        ("Loss-of-load probability", answer.loss_of_load_probability),
        ("Slots of the series that lose load", answer.observed_losses),
    ]
    say("")
    print_table(None, [row for row in [*found, *rows] if row[1] is not None])
    for note in answer.notes:
        say(f"\n{note}")


def _print_curve(
    name: str, rows: list[dict[str, Any]], meter: "Meter", max_loss: float | None
) -> None:
    resolved = min(meter.loss_of_interest, (max_loss or 1) / 2) if meter.problem.law else 0

    def cell(row: dict[str, Any], column: str) -> str:
        value = row[column]
        if "loss" in column and value is not None and value < resolved:
            return f"< {resolved:g}"
        text = f"{value:.0f}" if value is not None and value >= 1e5 else figure(value, 5)
        return text if row["converged"] or column != columns[-1] else f"{text} (rough row)"

    columns = [column for column in _HEADINGS if column in rows[0]]
    size = f", at Smax = {meter.problem.storage_capacity:g} MW" * (name in ("rates", "frontier"))
    say(f"\n{_TITLES[name]}{size}:")
    print_table(
        [_HEADINGS[column] for column in columns],
        [[cell(row, column) for column in columns] for row in rows],
    )
