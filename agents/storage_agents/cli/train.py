"""`storage-env train`."""

from pathlib import Path
from typing import Annotated

import typer

from storage_agents.cli.common import (
    JsonFlag,
    TaskOptions,
    option_groups,
    print_json,
    print_table,
    progress_bar,
    say,
)

_INTERRUPTED = 130  # the shell's status for Ctrl-C


@option_groups
def train(
    options: TaskOptions,
    algo: Annotated[str, typer.Option(help="sac, ppo, dqn or q-learning.")] = "sac",
    steps: Annotated[
        int | None, typer.Option(help="Environment steps; the tuned budget by default.")
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes the run.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to save; a new folder in runs/ by default."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train an agent, save it, and score it beside the paper's policies.

    Ctrl-C stops early and saves what was learned.
    """
    from storage_agents.training import run as training
    from storage_baselines import evaluate

    problem = options.problem()
    with progress_bar(f"{algo} on {problem.task}") as progress:
        run = training.train(
            problem, algo, steps=steps, seed=seed, out=out, overwrite=overwrite, progress=progress
        )
    names = ["min-generation", "min-loss-of-load"]
    names += ["optimal"] * (run.evaluation.reference_kind == "computed")
    continuous = problem.changed(levels=None, split="test")
    others = {name: evaluate(name, continuous) for name in names}
    if as_json:
        about = {"out": str(run.folder), "steps": run.steps, "interrupted": run.interrupted}
        baselines = {name: result.as_dict() for name, result in others.items()}
        print_json(run.evaluation.as_dict() | about | {"baselines": baselines})
    else:
        print_table(
            ("Agent", "Score", "Gap", "Cost", "Generation", "Loss of load"),
            [
                (
                    name,
                    None if result.score is None else f"{result.score:z.4f}",
                    None if result.gap is None else f"{result.gap:z.1%}",
                    result.cost,
                    result.generation,
                    f"{result.loss_of_load_probability:.3g}",
                )
                for name, result in ({algo: run.evaluation} | others).items()
            ],
        )
        mine = run.evaluation
        say(
            f"A score of 1 is the reference, {mine.reference_cost:.6g} ({mine.reference_kind}), "
            f"and 0 is no storage, {mine.no_storage_cost:.6g}."
        )
        stopped = f"Stopped after {run.steps:,} steps. " * run.interrupted
        say(f"{stopped}Saved in {run.folder}.")
    if run.interrupted:
        raise typer.Exit(_INTERRUPTED)
