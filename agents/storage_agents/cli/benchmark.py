"""`storage-env benchmark`."""

from pathlib import Path
from typing import Annotated, Any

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
    suite: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="hard (the leaderboard's protocol), paper or real."),
    ] = None,
    task: Annotated[
        list[str] | None,
        typer.Option(metavar="ID", help="The suite's by default. Repeatable."),
    ] = None,
    agent: Annotated[list[str] | None, typer.Option(metavar="NAME", help=_AGENT_HELP)] = None,
    name: Annotated[str | None, typer.Option(help="What the tables call the one --agent.")] = None,
    param: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUE", help="A hyperparameter of the one --agent. Repeatable."),
    ] = None,
    knows_physics: Annotated[
        bool, typer.Option("--knows-physics", help="Rank the one --agent apart.")
    ] = False,
    seeds: Annotated[int, typer.Option(help="How many seeds.")] = 5,
    first_seed: Annotated[int, typer.Option(help="The first of them.")] = 0,
    steps: Annotated[
        int | None, typer.Option(help="One budget for all; the tuned ones by default.")
    ] = None,
    leaderboard: Annotated[
        bool, typer.Option(help="Show the shipped runs of the suite hard beside yours.")
    ] = True,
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
    from storage_agents.benchmark import Entry, runner, tables

    agents: list[Any] = list(agent or runner.DEFAULT_AGENTS)
    if name is not None or param or knows_physics:
        if len(agents) != 1:
            raise ValueError(
                "--name, --param and --knows-physics describe one --agent; add others to the same "
                "--out in commands of their own."
            )
        agents = [Entry(agents[0], name, parse_overrides(param, "--param"), knows_physics)]
    with progress_bar("Runs") as progress:
        summary = runner.run_benchmark(
            out,
            task or runner.DEFAULT_TASKS,
            agents,
            suite=suite,
            seeds=seeds,
            first_seed=first_seed,
            steps=steps,
            leaderboard=leaderboard,
            jobs=jobs,
            ray=ray,
            retry_failed=retry_failed,
            progress=progress,
            **parse_overrides(settings),
        )
    if as_json:
        print_json(summary)
    else:
        for each, about in summary["tasks"].items():
            say(f"{each}. {tables.task_caption(about)}")
            header, rows = tables.task_table(summary, each)
            print_table(header[:5], [row[:5] for row in rows])
            say("")
        for caption, (header, rows) in tables.overview(summary):
            say(caption)
            if rows:
                print_table(header, rows)
        if marks := tables.marks(summary):
            say(marks)
        say(f"\nWrote report.html, results.json, results.csv and results.md in {out}.")
    for failure in summary["failures"]:
        say("{agent} failed on {task} with seed {seed}: {error}".format(**failure), stderr=True)
    if summary["failures"]:
        raise typer.Exit(1)
