"""The entry point, which turns a user's mistake into one sentence and exit status 2."""

import os
import sys
import warnings
from collections.abc import Sequence
from typing import Annotated

import typer

from storage_agents.cli.benchmark import benchmark
from storage_agents.cli.course import course
from storage_agents.cli.grade import grade
from storage_agents.cli.inspect import inspect
from storage_agents.cli.parsing import UsageError, usage_sentence, with_number_rule
from storage_agents.cli.reproduce import reproduce
from storage_agents.cli.score import score
from storage_agents.cli.size import size
from storage_agents.cli.solve import solve
from storage_agents.cli.tasks import tasks
from storage_agents.cli.train import train
from storage_env import __version__

app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
for _verb in (tasks, train, score, solve, inspect, benchmark, size, reproduce, course, grade):
    app.command()(with_number_rule(_verb))


def _print_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


@app.callback()
def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, help="Print the version.")
    ] = False,
) -> None:
    """Train agents on a power system with storage, and score them against the optimum."""


def main(arguments: Sequence[str] | None = None) -> None:
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="replace")  # not every code page has Δ
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_, **__: print(
            f"Warning: {message}", file=sys.stderr
        )
        given = sys.argv[1:] if arguments is None else arguments
        try:
            # Standing alone, Typer would answer a mistake with a box of usage.
            status = app(
                arguments if given else ["--help"], prog_name="storage-env", standalone_mode=False
            )
        except typer.Abort:
            sys.exit("Aborted.")
        except (ValueError, UsageError) as error:
            if os.environ.get("STORAGE_ENV_TRACEBACK"):
                raise
            print(
                error if isinstance(error, ValueError) else usage_sentence(error), file=sys.stderr
            )
            sys.exit(2)
    sys.exit((status or 0) if given else 2)
