"""What the verbs share: options, and ways to report."""

import dataclasses
import functools
import inspect
import json
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, redirect_stdout
from typing import Annotated, Any

import typer
from rich import box
from rich.console import Console
from rich.progress import Progress, TimeElapsedColumn
from rich.table import Table

from storage_agents.cli.data_options import DataOptions
from storage_env import checks
from storage_env.problem import Problem, problem_of
from storage_env.tasks import DEFAULTS, TASKS, task_name

JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")]


def option_groups(verb: Callable[..., None]) -> Callable[..., None]:
    """Spread each parameter that is a dataclass into one option for each of its fields."""
    parameters = inspect.signature(verb, eval_str=True).parameters.values()
    groups: dict[str, Any] = {
        each.name: each.annotation
        for each in parameters
        if dataclasses.is_dataclass(each.annotation)
    }
    spread = [
        option.replace(kind=option.KEYWORD_ONLY)
        for each in parameters
        for option in (
            inspect.signature(groups[each.name]).parameters.values()
            if each.name in groups
            else [each]
        )
    ]

    @functools.wraps(verb)
    def gathered(**options: Any) -> None:
        for name, group in groups.items():
            fields = dataclasses.fields(group)
            options[name] = group(**{field.name: options.pop(field.name) for field in fields})
        verb(**options)

    gathered.__signature__ = inspect.Signature(spread)  # type: ignore[attr-defined]
    gathered.__annotations__ = {option.name: option.annotation for option in spread}
    return gathered


SetOption = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="NAME=VALUE", help="Override an argument of the task. Repeatable."
    ),
]


def parse_overrides(settings: Sequence[str] | None, flag: str = "--set") -> dict[str, Any]:
    """Read each value as JSON, else as a number or a list such as 1,2,4, else as text."""
    overrides = {}
    for setting in settings or ():
        name, equals, text = (part.strip() for part in setting.partition("="))
        if not equals:
            raise ValueError(f"{flag} takes NAME=VALUE, as in history=3, not {setting!r}.")
        name = name.replace("-", "_")
        if flag == "--set":
            checks.choice("argument", name, DEFAULTS)
        if name in overrides:
            raise ValueError(f"{flag} gives {name} twice.")
        overrides[name] = _parse_value(text)
    return overrides


def _parse_value(text: str) -> Any:
    def numbers(text: str) -> list[float]:
        return [float(each) for each in text.strip("[]()").split(",")]

    for parse in (json.loads, float, numbers):
        try:
            return parse(text)
        except (ValueError, RecursionError):
            continue
    return None if text.lower() == "none" else text


@dataclasses.dataclass
class TaskOptions(DataOptions):
    """A task, its overrides, and perhaps a file as its source."""

    task: Annotated[
        str | None, typer.Option(metavar="ID", help="Such as Generation-v0; see `tasks`.")
    ] = None
    settings: SetOption = None

    def overrides(self, unit: str | None = None) -> dict[str, Any]:
        """A file is read in a saved agent's `unit`, unless the user sets another."""
        if self.task is not None:
            task_name(self.task)  # before a file is read
        overrides = parse_overrides(self.settings)
        names = [field.name for field in dataclasses.fields(DataOptions)]
        own = TASKS[task_name(self.task or "SingleBus-v0")].arguments
        unit = overrides.get("power_unit") or unit or own.get("power_unit")
        recipe = DataOptions(**{name: getattr(self, name) for name in names}).recipe(unit)
        if recipe is not None and "source" in overrides:
            raise ValueError("Give --data or --set source, not both.")
        return overrides if recipe is None else overrides | {"source": recipe}

    def task_id(self) -> str:
        if self.task is None and self.data is None:
            raise ValueError("Name a task, such as --task Generation-v0, or give --data FILE.")
        return self.task or "SingleBus-v0"

    def problem(self, *, sizing: bool = False) -> Problem:
        """The problem, with a warning if it is out of scale. `sizing` leaves its store open."""
        from storage_baselines.proportions import warn_if_out_of_scale

        problem = problem_of(self.task_id(), **self.overrides())
        warn_if_out_of_scale(problem, storage=not sizing)
        return problem


def console(*, stderr: bool = False) -> Console:
    """A console that prints text as it is, with no markup."""
    return Console(stderr=stderr, markup=False, highlight=False, emoji=False)


def say(text: str, *, stderr: bool = False) -> None:
    console(stderr=stderr).print(text, soft_wrap=True)


def print_json(document: Any) -> None:
    print(json.dumps(document, indent=2, allow_nan=False))


def figure(value: Any, digits: int = 6) -> str:
    """A table's cell: a float to `digits` significant digits, and a dash for None."""
    if value is None:
        return "-"
    return f"{value:.{digits}g}" if isinstance(value, float) else str(value)


def print_table(header: Sequence[str] | None, rows: Iterable[Sequence[Any]]) -> None:
    table = Table(
        box=box.SIMPLE_HEAD, show_header=header is not None, show_edge=False, pad_edge=False
    )
    cells = [[figure(value) for value in row] for row in rows]
    for name in header or [""] * len(cells[0]):
        table.add_column(name, overflow="fold")
    for row in cells:
        table.add_row(*row)
    console().print(table)


@contextmanager
def progress_bar(label: str) -> Iterator[Callable[[int, int], None]]:
    """Yield a function of (done, total) that moves a bar on standard error, if it is a terminal."""
    columns = (*Progress.get_default_columns(), TimeElapsedColumn())
    bar = Progress(
        *columns, console=console(stderr=True), redirect_stdout=False, refresh_per_second=4
    )
    job = bar.add_task(label, total=None)

    def advance(done: int, total: int) -> None:
        if sys.stderr.isatty():
            bar.start()  # only now, so that a refusal is the only thing printed
        bar.update(job, completed=done, total=total)

    try:
        yield advance
    finally:
        if bar.live.is_started:
            bar.stop()


def prints_to_stderr() -> redirect_stdout[Any]:
    """Keep what a user's code prints out of the report."""
    return redirect_stdout(sys.stderr)
