"""`storage-env train`."""

import dataclasses
import signal
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from storage_agents.cli import money
from storage_agents.cli.common import (
    JsonFlag,
    TaskOptions,
    option_groups,
    parse_overrides,
    print_json,
    print_table,
    progress_bar,
    say,
)
from storage_env.problem import problem_of

if TYPE_CHECKING:
    from storage_agents.training.run import Run
    from storage_baselines import Evaluation
    from storage_baselines.scoring.year import Year

_SIGNALLED = 128  # the shell's status for a signal is this plus its number
_LABELS = {
    "min-generation": "paper: min-generation",
    "min-loss-of-load": "paper: min-loss-of-load",
    "best-thresholds": "best fixed thresholds",
}
_PRICED_LABELS = _LABELS | {"min-generation": "self-consumption", "min-loss-of-load": "keep full"}
_REFERENCES = {"lower-bound": "hindsight (lower bound)"}


@option_groups
def train(
    options: TaskOptions,
    algo: Annotated[
        str | None, typer.Option(help="sac (the default), ppo, dqn, q-learning or value.")
    ] = None,
    steps: Annotated[
        int | None, typer.Option(help="Environment steps; the tuned budget by default.")
    ] = None,
    seed: Annotated[int | None, typer.Option(help="Fixes the run; 0 by default.")] = None,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where to save; a new folder in runs/ by default."),
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace the run in DIR.")] = False,
    resume: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Go on with the run in this folder.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Train an agent, and score it beside no storage, the paper's policies and the optimum.

    Ctrl-C, SIGTERM and SIGHUP stop early and save what was learned. So does a checkpoint a minute.
    """
    from storage_agents.training import run as training
    from storage_agents.training.settings import check_request
    from storage_agents.training.verdict import PoorResultWarning

    warnings.simplefilter("ignore", PoorResultWarning)  # it is said below, after the table
    if resume is None:
        algo, seed = "sac" if algo is None else algo, seed or 0
        check_request(algo, seed, steps, parse_overrides(options.settings).get("levels"))
        task, overrides = options.task_id(), options.overrides()
        request: dict[str, Any] = {"steps": steps, "seed": seed, "out": out, "overwrite": overwrite}
        with progress_bar(f"{algo} on {task}") as progress:
            run = training.train(task, algo, progress=progress, **request, **overrides)
    else:
        given = dataclasses.asdict(options) | {"algo": algo, "seed": seed, "out": out}
        _refuse_beside_resume(given | {"overwrite": overwrite})
        with progress_bar(str(resume)) as progress:
            run = training.resume(resume, steps=steps, progress=progress)
    (_print_json if as_json else _print_table)(run, _baselines(run))
    if run.advice:
        say(run.advice, stderr=as_json)
    if run.interrupted:
        raise typer.Exit(_SIGNALLED + (run.signal or signal.SIGINT))


def _refuse_beside_resume(options: dict[str, Any]) -> None:
    for name, value in options.items():
        if value is not None and value is not False and value != []:
            flag = "set" if name == "settings" else name.replace("_", "-")
            raise ValueError(f"--resume takes the run's own options, bar --steps; drop --{flag}.")


def _baselines(run: "Run") -> dict[str, "Evaluation"]:
    from storage_agents.training.run import optional
    from storage_baselines import evaluate

    results = {}
    with optional("score the baselines"):
        problem = problem_of(run.policy.task, **run.policy.overrides)
        problem = problem.changed(levels=None, split="test")
        for name in ("min-generation", "min-loss-of-load"):
            results[name] = evaluate(name, problem)
        if run.best_thresholds:
            results["best-thresholds"] = run.best_thresholds
        if run.evaluation.reference_kind == "computed":
            results["optimal"] = evaluate("optimal", problem)
    return results


def _print_json(run: "Run", baselines: dict[str, "Evaluation"]) -> None:
    about = {"out": str(run.folder), "steps": run.steps, "interrupted": run.interrupted}
    others = {name: result.as_dict() for name, result in baselines.items()}
    print_json(run.evaluation.as_dict() | about | {"advice": run.advice, "baselines": others})


def _print_table(run: "Run", baselines: dict[str, "Evaluation"]) -> None:
    if year := run.evaluation.year:
        _print_bills(run, year, baselines)
    else:
        _print_costs(run, baselines)
    say(f"Saved in {run.folder}.")
    if run.interrupted:
        say(f"Stopped after {run.steps:,} steps; go on with train --resume {run.folder}.")


def _print_bills(run: "Run", year: "Year", baselines: dict[str, "Evaluation"]) -> None:
    mine = run.evaluation

    def row(name: str, saving: float, score: float | None) -> list[Any]:
        amounts = (year.money(each) for each in (year.no_storage_bill - saving, saving))
        return [name, *amounts, None if score is None or mine.score is None else f"{score:z.4f}"]

    best = "hindsight" if year.hours_replayed else mine.reference_kind
    rows = [
        row(run.algorithm, year.saving, mine.score),
        row("no storage", 0.0, 0.0),
        *(
            row(_PRICED_LABELS[name], each.year.saving, each.score)
            for name, each in baselines.items()
            if each.year and name != "optimal"
        ),
        row(f"best possible ({best})", year.best_saving, 1.0),
    ]
    headings = (money.heading(each, year) for each in ("Bill a year", "Saving a year"))
    print_table(("Agent", *headings, "Score"), rows)
    say("")
    print_table(None, money.energy_rows(mine, year))
    for note in year.notes:
        say(note)


def _print_costs(run: "Run", baselines: dict[str, "Evaluation"]) -> None:
    mine = run.evaluation

    def row(name: str, cost: float, score: float | None, result: "Evaluation | None") -> list[Any]:
        gap = cost / mine.reference_cost - 1 if mine.reference_cost > 0 else None
        gap = result.gap if result else gap
        return [
            name,
            None if score is None or mine.score is None else f"{score:z.4f}",
            None if gap is None else f"{gap:z.2%}",
            f"{cost:.7g}",
            result and f"{result.generation:.5g}",
            result and f"{result.loss_of_load_probability:.3g}",
        ]

    best = baselines.pop("optimal", None)
    reference = _REFERENCES.get(mine.reference_kind, f"optimum ({mine.reference_kind})")
    rows = [
        row(run.algorithm, mine.cost, mine.score, mine),
        row("no storage", mine.no_storage_cost, 0.0, None),
        *(row(_LABELS[name], each.cost, each.score, each) for name, each in baselines.items()),
        row(reference, mine.reference_cost, 1.0, best),
    ]
    print_table(("Agent", "Score", "Gap", "Cost", "Generation", "Load lost"), rows)
