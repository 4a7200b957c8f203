"""`storage-env score`."""

import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from storage_agents.cli.common import (
    JsonFlag,
    TaskOptions,
    option_groups,
    print_json,
    print_table,
    prints_to_stderr,
    say,
)
from storage_env.problem import Problem, problem_of
from storage_env.tasks import task_name

_AGENT_HELP = (
    "min-generation, min-loss-of-load, two-threshold:SC,SD, optimal, mpc, mpc:HORIZON, random, "
    "pretrained, a training folder, a policy .npz, a Stable-Baselines3 .zip, or file.py:function."
)
_PART_OF_THE_AGENT = ("action", "levels", "history")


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
        Path | None, typer.Option(metavar="FILE", help="Draw where the agent loses.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Score an agent: 0 is no storage, and 1 the best possible.

    A saved agent brings its own task and overrides.

    A .zip or .py agent runs its author's code. An .npz or a training folder runs none.
    """
    from storage_agents.loading import is_function, load_agent
    from storage_baselines import evaluate
    from storage_baselines.policies import is_baseline
    from storage_baselines.scoring.methods import check_options

    check_options(method, seed, slots)
    if plot:
        from storage_baselines.figures import check_picture_path
        from storage_baselines.scoring.plot import plot_score

        check_picture_path(plot)
    with prints_to_stderr(), _blamed_on(agent):
        task = options.task_id() if agent == "pretrained" else None
        loaded = agent if is_baseline(agent) else load_agent(agent, task)
        problem = _problem(loaded, options)
        how: dict[str, Any] = {"method": method, "seed": seed, "deterministic": not stochastic}
        result = evaluate(loaded, problem, slots=slots, **how)
        if plot:  # a function is loaded anew, since scoring has moved any memory that it has
            plot_score(load_agent(agent) if is_function(agent) else loaded, problem, plot, **how)
    if as_json:
        print_json(result.as_dict())
        return
    kind = "95% interval" if result.method == "simulated" else "numerical error"
    interval = ""
    if result.score_interval:
        interval = f" ± {(result.score_interval[1] - result.score_interval[0]) / 2:.1g} ({kind})"
    undefined = "none: storage cannot help here"
    rows = [
        ("Task", result.task),
        ("Score", undefined if result.score is None else f"{result.score:z.4f}{interval}"),
        ("Gap", None if result.gap is None else f"{result.gap:z.2%}"),
        ("Cost per slot", f"{result.cost:.7g} ({result.method})"),
        ("Reference", f"{result.reference_cost:.7g} ({result.reference_kind})"),
        ("No storage", f"{result.no_storage_cost:.7g}"),
        ("Generation (MW)", result.generation),
        ("Loss of load", result.loss_of_load_probability),
    ]
    print_table(None, rows)
    if result.simulated_because:
        say(f"Simulated, since {result.simulated_because}.")
    if plot:
        say(f"Drew {plot}.")


def _problem(agent: Any, options: TaskOptions) -> Problem:
    """The task asked for, under the overrides that a saved agent remembers."""
    from storage_baselines.proportions import warn_if_out_of_scale

    if not hasattr(agent, "trained_for"):
        return options.problem()
    task, given = task_name(options.task or agent.task), options.overrides()
    kept = {
        name: value
        for name, value in agent.overrides.items()
        if name not in (*given, "split") and (task == agent.task or name in _PART_OF_THE_AGENT)
    }
    if "source" in given:
        kept.pop("slot_hours", None)
    if kept:
        say(f"Using the agent's own {', '.join(kept)}.", stderr=True)
    problem = problem_of(task, **kept).changed(**given)
    warn_if_out_of_scale(problem)
    return problem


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
