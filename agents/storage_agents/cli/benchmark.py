"""`storage-env benchmark`."""

from pathlib import Path
from typing import Annotated

import typer

from storage_agents.cli.common import (
    JsonFlag,
    SetOption,
    parse_overrides,
    print_json,
    print_table,
    progress_bar,
    say,
)

_AGENT_HELP = (
    "sac, ppo, dqn, q-learning, value, mpc, sdp (all by default), or file.py:function, which "
    "gets (env, steps, seed) and returns an agent. A .py agent runs its author's code. Repeatable."
)


def benchmark(
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="The folder of runs and reports.")
    ] = Path("runs/benchmark"),
    task: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="The leaderboard's by default. Repeatable."),
    ] = None,
    agent: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_AGENT_HELP)] = None,
    seeds: Annotated[int, typer.Option(help="How many seeds, from 0.")] = 5,
    steps: Annotated[
        int | None, typer.Option(help="One budget for all; the tuned ones by default.")
    ] = None,
    jobs: Annotated[int | None, typer.Option(help="Runs at once; one a core by default.")] = None,
    ray: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Ray cluster.")
    ] = None,
    retry_failed: Annotated[
        bool, typer.Option("--retry-failed", help="Repeat failed runs.")
    ] = False,
    settings: SetOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Run tasks × agents × seeds, and report them against the optimum.

    The same command resumes where it was stopped. The exit status is 1 if any run failed.
    """
    from storage_agents.benchmark import runner, tables

    with progress_bar("Runs") as progress:
        summary = runner.run_benchmark(
            out,
            task or runner.DEFAULT_TASKS,
            agent or runner.DEFAULT_AGENTS,
            seeds=seeds,
            steps=steps,
            jobs=jobs,
            ray=ray,
            retry_failed=retry_failed,
            progress=progress,
            **parse_overrides(settings),
        )
    if as_json:
        print_json(summary)
    else:
        for name, about in summary["tasks"].items():
            say(f"{name}. {tables.task_caption(about)}")
            header, rows = tables.task_table(summary, name)
            print_table(header[:4], [row[:4] for row in rows])
            say("")
        for caption, (header, rows) in tables.overview(summary):
            say(caption)
            if rows:
                print_table(header, rows)
        if any(row["agent"] in tables.KNOW_THE_PHYSICS for row in summary["rows"]):
            say(tables.MARKS)
        say(f"\nWrote report.html, results.json, results.csv and results.md in {out}.")
    for failure in summary["failures"]:
        say("{agent} failed on {task} with seed {seed}: {error}".format(**failure), stderr=True)
    if summary["failures"]:
        raise typer.Exit(1)
