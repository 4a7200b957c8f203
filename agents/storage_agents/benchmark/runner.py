"""Planning the runs, and executing them on local cores or on Ray."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import joblib

from storage_agents.benchmark.entries import DEFAULT_AGENTS, Code, Entry, code_of, entry_of
from storage_agents.benchmark.jobs import Job, Outcome, execute
from storage_agents.benchmark.reports import write_reports
from storage_agents.benchmark.statistics import summarise
from storage_agents.benchmark.store import Store
from storage_agents.benchmark.suites import DEFAULT_TASKS, SUITES, shipped_runs
from storage_agents.benchmark.yardsticks import PLANNERS, YARDSTICKS
from storage_agents.extras import require
from storage_agents.training import settings as training
from storage_agents.training.learner import Learner
from storage_env import checks, limits
from storage_env.files import PathLike
from storage_env.problem import Problem, resolve
from storage_env.tasks import task_name

MOST_SEEDS, MOST_JOBS = 10_000, 1024


def run_benchmark(
    out: PathLike,
    tasks: Sequence[str] = DEFAULT_TASKS,
    agents: Sequence[str | Callable[..., Any] | Entry] = DEFAULT_AGENTS,
    *,
    suite: str | None = None,
    seeds: int = 5,
    first_seed: int = 0,
    steps: int | None = None,
    leaderboard: bool = True,
    jobs: int | None = None,
    ray: str | None = None,
    retry_failed: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **overrides: Any,
) -> dict[str, Any]:
    """Run whatever the folder `out` still lacks, and write its reports.

    Args:
        out: The folder of runs and reports.
        tasks: Task ids. By default the suite's, if there is one.
        agents: Built-in algorithms, `"mpc"`, `"sdp"`, functions, `"file.py:function"`, or an
            `Entry` of one. A function gets an environment, a step budget and a seed. It returns an
            agent, or yields (steps, agent) as it learns. If the agent needs wrappers, the wrapped
            environment follows it in a tuple.
        suite: A key of `SUITES`. `"hard"` gives every learner a million steps and no aids.
        seeds: How many seeds each learner runs on.
        first_seed: The first of them.
        steps: One budget for every agent. Outside `"hard"` each has its own by default, and a
            user's function has SAC's.
        leaderboard: Whether the reports of `"hard"`, at its own budget, show the shipped runs of
            the agents that the folder lacks.
        jobs: How many runs go at once locally; one for each core by default.
        ray: The address of a Ray cluster to run on. If Ray is already started, it is used as it is.
        retry_failed: Whether to repeat the runs that failed.
        progress: Called with the runs done and their total.
        overrides: Any arguments of the environment.

    Returns:
        The contents of `results.json`, which cover all runs in the folder.
    """
    seeds = limits.size("seeds", seeds, 1, MOST_SEEDS)
    first_seed = checks.integer("first_seed", first_seed, 0, training.LARGEST_SEED - seeds + 1)
    steps = None if steps is None else limits.size("steps", steps, 1, training.MOST_STEPS)
    workers = joblib.cpu_count() if jobs is None else limits.size("jobs", jobs, 1, MOST_JOBS)
    if ray is not None:
        require("ray", "ray", "Running on Ray")
    if "split" in overrides:
        raise ValueError("The benchmark trains on the train split and scores the test; drop split.")
    hard = suite == "hard"
    if hard and overrides:
        raise ValueError(
            f"The suite hard takes its tasks as they are; drop {', '.join(overrides)}."
        )
    steps = None if hard and steps == training.HARD_STEPS else steps
    # Agents first, so that a mistyped one is named before any data is downloaded.
    entries = _named(agents)
    learners = [(entry, code_of(entry)) for entry in entries if entry.learn not in PLANNERS]
    problems = [resolve(name, overrides) for name in _task_names(tasks, suite)]
    saved = json.loads(json.dumps(problems[0].saved_overrides()))

    shipped = shipped_runs(suite) if hard and leaderboard and steps is None else []
    fixed = [name for name in YARDSTICKS if not any(run["agent"] == name for run in shipped)]
    fixed += [str(entry.name) for entry in entries if entry.learn in PLANNERS]
    plan = [Job(each.task, name, None, saved, {}) for each in problems for name in fixed]
    learning = [
        _first_job(problem, entry, code, saved, steps, hard)
        for problem in problems
        for entry, code in learners
    ]
    # Seed by seed, so that a benchmark cut short still covers every task.
    plan += [replace(job, seed=first_seed + each) for each in range(seeds) for job in learning]

    store = Store(out, {"overrides": saved, "steps": steps} | ({"suite": suite} if hard else {}))
    waiting = store.pending(plan, retry_failed)
    finished = _on_cores(waiting, workers) if ray is None else _on_ray(waiting, ray)
    done = len(plan) - len(waiting)
    progress(done, len(plan))
    for job, outcome in finished:
        store.write(job, outcome)
        progress(done := done + 1, len(plan))
    records = store.records()
    own = {(run["task"], run["agent"]) for run in records}
    shown = {task for task, _ in own} | {problem.task for problem in problems}
    records += [r for r in shipped if r["task"] in shown and (r["task"], r["agent"]) not in own]
    summary = summarise(records, saved, suite)
    write_reports(store.folder, summary, records)
    return summary


def _named(agents: Sequence[Any]) -> list[Entry]:
    entries: dict[str | None, Entry] = {}
    for entry in map(entry_of, agents):
        if entries.setdefault(entry.name, entry) != entry:
            raise ValueError(f"Two agents are called {entry.name!r}; give each Entry its own name.")
    return list(entries.values())


def _task_names(tasks: Sequence[str], suite: str | None) -> list[str]:
    usual = DEFAULT_TASKS if suite is None else SUITES[checks.choice("suite", suite, SUITES)]
    names = list(dict.fromkeys(map(task_name, usual if tasks is DEFAULT_TASKS else tasks)))
    if not names:
        raise ValueError("tasks must name at least one task.")
    if suite and (others := [name for name in names if name not in usual]):
        raise ValueError(f"{others[0]} is not in the suite {suite}: {', '.join(usual)}.")
    return names


def _first_job(
    problem: Problem,
    entry: Entry,
    code: Code | None,
    overrides: dict[str, Any],
    steps: int | None,
    hard: bool,
) -> Job:
    given, algorithm = dict(entry.settings), str(entry.learn)
    if "steps" in given:
        raise ValueError("The budget is the benchmark's, and not an entry's setting; use steps.")
    if code:
        usual = training.tuned_settings("sac", problem.task, hard=hard)["steps"]
        settings = {"steps": steps or usual} | ({"given": given} if given else {})
    else:
        tuned = training.tuned_settings(algorithm, problem, steps, hard=hard)
        training.check_changes(algorithm, tuned, given)
        settings = Learner(problem, algorithm, 0, tuned | given, exact=True).settings
    learn = code or algorithm
    return Job(problem.task, str(entry.name), 0, overrides, settings, learn, entry.knows_physics)


def _labelled(job: Job) -> tuple[Job, Outcome]:
    return job, execute(job)


def _on_cores(jobs: list[Job], workers: int) -> Iterator[tuple[Job, Outcome]]:
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    yield from parallel(joblib.delayed(_labelled)(job) for job in jobs)


def _on_ray(jobs: list[Job], address: str) -> Iterator[tuple[Job, Outcome]]:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    ours = not ray.is_initialized()
    try:
        if ours:
            ray.init(address, log_to_driver=False, logging_level="error")
    except (ConnectionError, ValueError) as error:
        raise ValueError(f"Cannot reach a Ray cluster at {address}: {error}") from error
    try:
        remote = ray.remote(num_cpus=1)(execute)
        running = {remote.remote(job): job for job in jobs}
        while running:
            (ready,), _ = ray.wait(list(running))
            job = running.pop(ready)
            try:
                yield job, ray.get(ready)
            except ray.exceptions.RayError as error:
                yield job, job.failure(f"{type(error).__name__}: {error}")
    finally:
        if ours:
            ray.shutdown()
