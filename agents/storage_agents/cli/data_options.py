"""The options that turn a file into a source, shared by several verbs."""

from dataclasses import dataclass, fields
from pathlib import Path
from typing import Annotated, Any

import typer

from storage_env import limits


def _reading(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(
        *names, metavar=metavar, help=text, rich_help_panel="If the file leaves it open"
    )


def _series(metavar: str | None, text: str, *names: str) -> Any:
    return typer.Option(*names, metavar=metavar, help=text, rich_help_panel="Your own data")


@dataclass
class FileOptions:
    """How to read a file, where it cannot be worked out from the file."""

    sheet: Annotated[str | None, _reading("NAME", "The workbook's sheet.")] = None
    encoding: Annotated[str | None, _reading("NAME", "Such as cp1250 or shift_jis.")] = None
    separator: Annotated[str | None, _reading("MARK", "One mark, tab or space.")] = None
    header_line: Annotated[int | None, _reading("N", "The header's line, or 0 for none.")] = None
    where: Annotated[
        list[str] | None,
        _reading("COLUMN=VALUE", "Keep only these rows. Repeat it for any of several values."),
    ] = None
    decimal: Annotated[str | None, _reading("MARK", "point or comma.")] = None
    missing: Annotated[list[str] | None, _reading("MARK", "A mark for a missing value.")] = None
    unit: Annotated[str | None, _reading("UNIT", "Such as kW, MWh, '10 MW' or kWh/day.")] = None
    time: Annotated[list[str] | None, _reading("NAME", "A time column, or none.")] = None
    date_order: Annotated[str | None, _reading("ORDER", "dmy, mdy or ymd.")] = None
    timezone: Annotated[str | None, _reading("ZONE", "Whose daylight saving applies, or UTC.")] = (
        None
    )
    stamps: Annotated[
        list[str] | None,
        _reading("WHICH", "Times mark a slot's start or end. FILE:end speaks for one file."),
    ] = None
    price_unit: Annotated[str | None, _reading("UNIT", "Such as EUR/MWh or ct/kWh.")] = None
    slot_minutes: Annotated[float | None, _reading("MINUTES", "The time between rows.")] = None
    repeated: Annotated[str | None, _reading("WHICH", "Keep a time's first or last row.")] = None
    blank_rows: Annotated[str | None, _reading("HOW", "skip or missing, if there is no time.")] = (
        None
    )
    fill: Annotated[str | None, _reading("HOW", "Fill gaps: previous, linear or zero.")] = None
    differences: Annotated[
        bool | None,
        _reading(
            None, "Take the rise of a meter's running total.", "--differences/--no-differences"
        ),
    ] = None

    def given(self) -> dict[str, Any]:
        """Return the options that the user set."""
        values = ((field, getattr(self, field.name)) for field in fields(self))
        return {
            field.name: value
            for field, value in values
            if value is not field.default and value != []
        }


@dataclass
class DataOptions(FileOptions):
    """A file as the task's source. Repeating an option that names a column adds the columns up."""

    data: Annotated[
        list[Path] | None,
        _series(
            "FILE", "A CSV, text or Excel file, an archive, a folder or a pattern. Repeatable."
        ),
    ] = None
    column: Annotated[list[str] | None, _series("NAME", "Net generation. Repeat to add up.")] = None
    renewable: Annotated[
        list[str] | None, _series("NAME", "Renewable power. Repeat to add up.")
    ] = None
    load: Annotated[list[str] | None, _series("NAME", "Load, which is subtracted.")] = None
    renewable_share: Annotated[
        float | None, _series("SHARE", "Scale renewables to this share of mean load.")
    ] = None
    resample_minutes: Annotated[float | None, _series("MINUTES", "Average into longer slots.")] = (
        None
    )
    residual: Annotated[
        bool, _series(None, "Use the linear predictor's errors as Δ.", "--residual")
    ] = False
    forecast: Annotated[
        list[str] | None,
        _series("NAME", "Use the errors of this forecast of --column or --renewable."),
    ] = None
    load_forecast: Annotated[list[str] | None, _series("NAME", "The same for --load.")] = None
    lead_minutes: Annotated[
        float | None, _series("MINUTES", "The predictor's lead; one slot by default.")
    ] = None
    lags: Annotated[int | None, _series("N", "Slots that the predictor sees; 6 by default.")] = None
    over_provision: Annotated[float | None, _series("POWER", "Schedule this much to spare.")] = None
    test_fraction: Annotated[
        float | None, _series("SHARE", "The share held out at the end; a third by default.")
    ] = None
    test_from: Annotated[str | None, _series("DATE", "Hold out from this date instead.")] = None
    time_of_day: Annotated[
        bool, _series(None, "Let agents observe the time of day.", "--time-of-day")
    ] = False
    price: Annotated[str | None, _series("NAME", "The price of buying in each slot.")] = None
    export_price: Annotated[
        str | None, _series("NAME", "The price of selling, which may be the same column.")
    ] = None
    observe: Annotated[
        list[str] | None,
        _series("NAME", "Let agents see this column, known at the slot's start. Repeatable."),
    ] = None
    markov: Annotated[
        int | None,
        _series(
            "STATES", "Draw from a Markov chain fitted to the train split, such as of 16 states."
        ),
    ] = None

    def recipe(self, power_unit: str | None = None) -> dict[str, Any] | None:
        """Read the file, say how on standard error, and return the recipe for `source=`."""
        options = self.given()
        if options.pop("data", None) is None:
            if options:
                raise ValueError(f"--{next(iter(options)).replace('_', '-')} needs --data FILE.")
            return None
        from storage_env.data import from_file  # pandas loads only for data

        assert self.data is not None
        if options.pop("markov", None) is not None:
            limits.size("--markov", self.markov, 1, limits.CHAIN_STATES)
        series = from_file(self.data, power_unit=power_unit, **options).recipe()
        if self.markov is None:
            return series
        typer.echo(
            "The task is a chain fitted to the train split. Its optimum is the model's, and no "
            "bound on the real series.",
            err=True,
        )
        return {"kind": "fitted", "series": series, "states": self.markov}
