"""`storage-env score`."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from storage_agents.cli import money
from storage_agents.cli.common import (
    JsonFlag,
    TaskOptions,
    option_groups,
    print_json,
    print_table,
    prints_to_stderr,
    say,
)
from storage_env.files import write_text
from storage_env.problem import Problem, problem_of
from storage_env.tasks import task_name

if TYPE_CHECKING:
    from storage_baselines import Evaluation

_AGENT_HELP = (
    "min-generation, min-loss-of-load, two-threshold:SC,SD, optimal, mpc, mpc:HORIZON, sdp, "
    "random, pretrained, a training folder, a policy .npz, a Stable-Baselines3 .zip, or "
    "file.py:function."
)
_PART_OF_THE_AGENT = ("action", "levels", "history", "lookahead")


@option_groups
def score(
    agent: Annotated[str, typer.Argument(help=_AGENT_HELP)],
    options: TaskOptions,
    method: Annotated[
        str | None,
        typer.Option(help="exact, simulated or replayed; by default the best that applies."),
    ] = None,
    seed: Annotated[int, typer.Option(help="Fixes a simulation.")] = 0,
    slots: Annotated[int | None, typer.Option(help="How many slots a simulation counts.")] = None,
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Sample the actions of a .zip model.")
    ] = False,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the agent beside the best possible.")
    ] = None,
    schedule: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Write a CSV row for each slot.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Score an agent: 0 is no storage, and 1 the best possible.

    A saved agent brings its own task, overrides and scaling.

    A .zip or .py agent runs its author's code. An .npz or a training folder runs none.
    """
    from storage_agents.loading import is_function, load_agent
    from storage_baselines import evaluate
    from storage_baselines.policies import is_baseline
    from storage_baselines.scoring.methods import check_options

    check_options(method, seed, slots)
    if schedule and schedule.suffix.lower() != ".csv":
        raise ValueError(f"A schedule's name must end in .csv, unlike {schedule}.")
    if plot:
        from storage_baselines.figures import check_picture_path
        from storage_baselines.scoring.plot import plot_score

        check_picture_path(plot)
    with prints_to_stderr(), _blamed_on(agent):
        task = options.task_id() if agent == "pretrained" else None
        loaded = agent if is_baseline(agent) else load_agent(agent, task)
        problem = _problem(loaded, options)
        how: dict[str, Any] = {"method": method, "seed": seed, "deterministic": not stochastic}
        result = evaluate(loaded, problem, slots=slots, schedule=bool(schedule), **how)
        if schedule and result.schedule is not None:
            write_text(schedule, result.schedule.to_csv(index=False))
        if plot:  # a function is loaded anew, since scoring has moved any memory that it has
            plot_score(load_agent(agent) if is_function(agent) else loaded, problem, plot, **how)
    if as_json:
        print_json(result.as_dict())
        return
    print_table(None, _rows(result, problem))
    for note in result.year.notes if result.year else ():
        say(note)
    if result.simulated_because:
        say(f"Simulated, since {result.simulated_because}.")
    if schedule:
        say(f"Wrote {schedule}.")
    if plot:
        say(f"Drew {plot}.")


def _rows(result: "Evaluation", problem: Problem) -> list[tuple[str, Any]]:
    kind = "95% interval" if result.method == "simulated" else "numerical error"
    interval = ""
    if result.score_interval:
        interval = f" ± {(result.score_interval[1] - result.score_interval[0]) / 2:.1g} ({kind})"
    undefined = "none: storage cannot help here"
    score = "Score", undefined if result.score is None else f"{result.score:z.4f}{interval}"
    if year := result.year:
        best = "hindsight bound" if year.hours_replayed else result.reference_kind
        amounts = [
            ("Bill a year", year.bill, f" ({result.method})"),
            ("Bill with no storage", year.no_storage_bill, ""),
            ("Saving a year", year.saving, ""),
            ("Best possible saving", year.best_saving, f" ({best})"),
        ]
        rows = [(money.heading(x, year), year.money(y) + note) for x, y, note in amounts]
        return [("Task", result.task), *rows, score, *money.energy_rows(result, year)]
    return [
        ("Task", result.task),
        score,
        ("Gap", None if result.gap is None else f"{result.gap:z.2%}"),
        ("Cost per slot", f"{result.cost:.7g} ({result.method})"),
        ("Reference", f"{result.reference_cost:.7g} ({result.reference_kind})"),
        ("No storage", f"{result.no_storage_cost:.7g}"),
        (f"Generation ({problem.power_unit})", result.generation),
        ("Loss of load", result.loss_of_load_probability),
    ]


def _problem(agent: Any, options: TaskOptions) -> Problem:
    """The task asked for, under the overrides and the scaling that a saved agent remembers."""
    from storage_baselines.proportions import warn_if_out_of_scale
    from storage_baselines.scoring.fit import with_saved_scaling

    if not hasattr(agent, "trained_for"):
        return options.problem()
    task = task_name(options.task or agent.task)
    given = options.overrides(agent.trained_for.get("power_unit") if task == agent.task else None)
    kept = {
        name: value
        for name, value in agent.overrides.items()
        if name not in (*given, "split") and (task == agent.task or name in _PART_OF_THE_AGENT)
    }
    if "source" in given:
        kept.pop("slot_hours", None)
    if kept:
        say(f"Using the agent's own {', '.join(kept)}.", stderr=True)
    # The agent's other arguments may rest on these, as a lookahead does on a file's prices.
    replaced = {name: given[name] for name in given if name in (*agent.overrides, "source")}
    problem = problem_of(task, **kept, **replaced).changed(**given)
    warn_if_out_of_scale(problem)
    return with_saved_scaling(agent, problem)


@contextmanager
def _blamed_on(agent: str) -> Iterator[None]:
    """Report an exception in the user's file as their mistake, with its line."""
    try:
        yield
    except Exception as error:
        file = agent.rpartition(":")[0]
        frames = traceback.extract_tb(error.__traceback__)
        lines = [frame.lineno for frame in frames if frame.filename == str(Path(file).resolve())]
        if not lines:
            raise
        raise ValueError(f"{file}, line {lines[-1]}: {type(error).__name__}: {error}") from error
