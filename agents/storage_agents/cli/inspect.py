"""`storage-env inspect`: what the reader makes of a file, and the paper's checks on it."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from storage_agents.cli.common import (
    JsonFlag,
    figure,
    option_groups,
    parse_overrides,
    print_json,
    print_table,
    say,
)
from storage_agents.cli.data_options import FileOptions
from storage_agents.cli.matching import report_match
from storage_env.sources import Markov

if TYPE_CHECKING:
    from storage_env.data import Reading


@option_groups
def inspect(
    files: Annotated[
        list[Path],
        typer.Argument(
            metavar="FILE...", help="CSV, text or Excel files, archives, folders or patterns."
        ),
    ],
    options: FileOptions,
    column: Annotated[str | None, typer.Option(metavar="NAME", help="The column to read.")] = None,
    price: Annotated[
        str | None, typer.Option(metavar="NAME", help="Read this column as a price instead.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option("--set", metavar="power_unit=kW", help="Report in kW, and prices per kWh."),
    ] = None,
    resample_minutes: Annotated[
        float | None, typer.Option(metavar="MINUTES", help="Run the checks on longer slots.")
    ] = None,
    markov: Annotated[
        int | None,
        typer.Option(
            metavar="STATES",
            help="Check a Markov chain fitted to the series instead, with any --price.",
        ),
    ] = None,
    renewable: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="With --markov: renewable power.")
    ] = None,
    load: Annotated[
        list[str] | None, typer.Option(metavar="NAME", help="With --markov: load, to subtract.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the checks.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Say how a file is read, and check its series against the paper's assumptions."""
    from storage_baselines.diagnostics import diagnose
    from storage_env.data import from_file
    from storage_env.data.net import readings_per_slot
    from storage_env.data.timescales import block_means

    overrides = parse_overrides(settings)
    unit = overrides.pop("power_unit", "MW")
    if overrides:
        raise ValueError(f"inspect takes no {next(iter(overrides))}; --set gives only power_unit.")
    if markov is not None:
        columns: dict[str, Any] = {"renewable": renewable, "load": load, "price": price}
        columns |= {"resample_minutes": resample_minutes, **options.given()}
        series = from_file(files, column, power_unit=unit, **columns)
        report_match(Markov.fit(series, markov), plot, files[0].name, as_json)
        return
    if renewable or load:
        raise ValueError("--renewable and --load need --markov here; else give one --column.")
    reading = _read(files, column, price, unit, options.given())
    size = 1 if resample_minutes is None else readings_per_slot(reading, resample_minutes)
    try:
        if price:
            raise ValueError("They are for power, and this column is a price.")
        diagnosis, obstacle = diagnose(block_means(reading.power(unit), size)), None
    except ValueError as error:
        if plot:
            raise
        diagnosis, obstacle = None, str(error)
    if plot and diagnosis:
        from storage_baselines.diagnostics.plot import draw

        # The plot's axes are in MW.
        drawn = diagnosis if unit == "MW" else diagnose(block_means(reading.megawatts, size))
        draw(drawn, plot, f"{files[0].name}: {reading.column}")

    starts = reading.starts
    first, last = (None, None) if starts is None else starts[[0, -1]].astype("M8[s]").astype(str)
    report = {
        "column": reading.column,
        "count": reading.count,
        "total": reading.total,
        "unit": reading.unit.name,
        "slot_hours": reading.slot_hours,
        "first_slot": first,
        "last_slot": last,
        "minimum": float(reading.values.min()),
        "maximum": float(reading.values.max()),
        "filled": int(reading.filled.sum()),
        "notes": list(reading.notes),
        "power_unit": unit,
        "checks": diagnosis.summary() if diagnosis else None,
        "checks_skipped": obstacle,
    }
    if as_json:
        print_json(report)
        return
    _print_reading(report)
    if diagnosis:
        _print_checks(diagnosis.summary(), unit)
    else:
        say(f"\nThe paper's checks were not run. {obstacle}")
    if plot:
        say(f"\nDrew the checks in {plot}.")


def _read(
    files: list[Path], column: str | None, price: str | None, unit: str, options: dict[str, Any]
) -> "Reading":
    from storage_env.data.prices import read_price
    from storage_env.data.reader import read

    stated = options.pop("price_unit", None)
    if price and column:
        raise ValueError("inspect reads one column at a time; give --column or --price.")
    if price:
        return read_price(files, price, stated, unit, options)
    if stated:
        raise ValueError("--price-unit needs --price.")
    return read(files, column, power_unit=unit, **options)


def _print_reading(report: dict[str, Any]) -> None:
    hours = report["slot_hours"]
    print_table(
        None,
        [
            ("Column", report["column"]),
            ("Readings", report["count"]),
            ("Total", figure(report["total"], 12)),
            ("Range", f"{report['minimum']:.8g} to {report['maximum']:.8g}"),
            ("Unit", report["unit"] or "not given"),
            ("Slot", f"{hours * 60:g} minutes" if hours else "not given"),
            ("First slot begins", report["first_slot"]),
            ("Last slot begins", report["last_slot"]),
        ],
    )
    say("".join(f"\n- {note}" for note in report["notes"]))


def _print_checks(checks: dict[str, Any], unit: str) -> None:
    correlations = checks["autocorrelation"]
    lag, largest = max(enumerate(correlations, 1), key=lambda pair: abs(pair[1]))
    say(f"\nThe linear predictor's errors over {checks['slots']} slots")
    print_table(
        None,
        [
            (f"Mean ({unit})", checks["error_mean"]),
            (f"Standard deviation ({unit})", checks["error_std"]),
            (f"Laplace scale ({unit})", checks["laplace_scale"]),
            ("Largest CDF distance", f"{checks['cdf_distance']:.3f}"),
            ("Autocorrelation", f"{correlations[0]:.3f} at lag 1; largest {largest:.3f} at {lag}"),
        ],
    )
    say(f"\nLeast mean generation on those errors ({unit})")
    print_table(
        ["Storage capacity", "Real order", "IID resampling"],
        [list(row.values()) for row in checks["costs"]],
    )
