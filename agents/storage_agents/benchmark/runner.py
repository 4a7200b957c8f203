"""Planning the runs, and executing them on local cores or on Ray."""

import json
import os
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import joblib

from storage_agents.benchmark.jobs import Job, Outcome, execute
from storage_agents.benchmark.reports import write_reports
from storage_agents.benchmark.statistics import ON_REQUEST, summarise
from storage_agents.benchmark.store import Store
from storage_agents.benchmark.yardsticks import PLANNERS, YARDSTICKS
from storage_agents.extras import require
from storage_agents.loading import is_function, read_source
from storage_agents.training.learner import Learner
from storage_agents.training.settings import ALGORITHMS, MOST_STEPS, tuned_settings
from storage_env import checks, limits
from storage_env.files import PathLike
from storage_env.problem import resolve
from storage_env.tasks import TASKS, task_name

DEFAULT_TASKS = tuple(name for name in TASKS if name not in ("SingleBus-v0", *ON_REQUEST))
DEFAULT_AGENTS = (*ALGORITHMS, *PLANNERS)
MOST_SEEDS, MOST_JOBS = 10_000, 1024


def run_benchmark(
    out: PathLike,
    tasks: Sequence[str] = DEFAULT_TASKS,
    agents: Sequence[str] = DEFAULT_AGENTS,
    *,
    seeds: int = 5,
    steps: int | None = None,
    jobs: int | None = None,
    ray: str | None = None,
    retry_failed: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **overrides: Any,
) -> dict[str, Any]:
    """Run whatever `out` still lacks, write its reports, and return the summary of all its runs.

    Args:
        agents: Built-in algorithms, `mpc`, `sdp`, or `file.py:function`. The function gets an
            environment, a step budget and a seed. It returns an agent, or yields (steps, agent) as
            it learns. If the agent needs wrappers, the wrapped environment follows it in a tuple.
        seeds: Runs use the seeds 0 to `seeds` − 1.
        steps: One budget for every agent. By default each has its own, and a user's has SAC's.
        jobs: How many runs go at once locally; one for each core by default.
        ray: The address of a Ray cluster to run on.
    """
    seeds = limits.size("seeds", seeds, 1, MOST_SEEDS)
    steps = None if steps is None else limits.size("steps", steps, 1, MOST_STEPS)
    workers = joblib.cpu_count() if jobs is None else limits.size("jobs", jobs, 1, MOST_JOBS)
    if ray is not None:
        require("ray", "ray", "Running on Ray")
    if "split" in overrides:
        raise ValueError("The benchmark trains on the train split and scores the test; drop split.")
    # Agents first, so that a mistyped one is named before any data is downloaded.
    sources = {agent: _source_of(agent) for agent in agents if agent not in PLANNERS}
    problems = [resolve(name, overrides) for name in dict.fromkeys(map(task_name, tasks))]
    if not problems:
        raise ValueError("tasks must name at least one task.")
    saved = json.loads(json.dumps(problems[0].saved_overrides()))

    fixed = [*YARDSTICKS, *(name for name in PLANNERS if name in agents)]
    plan = [Job(each.task, name, None, saved, {}) for each in problems for name in fixed]
    learning: list[tuple[str, str, dict[str, Any], bytes | None]] = []
    for problem in problems:
        for agent, source in sources.items():
            budget = {} if steps is None else {"steps": steps}
            if source is None:
                settings = Learner(problem, agent, 0, budget).settings
            else:
                settings = budget or {"steps": tuned_settings("sac", problem.task)["steps"]}
            learning.append((problem.task, agent, settings, source))
    # Seed by seed, so that a benchmark cut short still covers every task.
    plan += [
        Job(task, agent, seed, saved, settings, source)
        for seed in range(seeds)
        for task, agent, settings, source in learning
    ]

    store = Store(out, {"overrides": saved, "steps": steps})
    waiting = store.pending(plan, retry_failed)
    finished = _on_cores(waiting, workers) if ray is None else _on_ray(waiting, ray)
    done = len(plan) - len(waiting)
    progress(done, len(plan))
    for job, outcome in finished:
        store.write(job, outcome)
        progress(done := done + 1, len(plan))
    records = store.records()
    summary = summarise(records, saved)
    write_reports(store.folder, summary, records)
    return summary


def _source_of(agent: str) -> bytes | None:
    """The contents of a user's file, or None for a built-in algorithm."""
    if is_function(agent):
        return read_source(agent)
    checks.choice("agent", agent, [*DEFAULT_AGENTS, "file.py:function"])
    return None


def _labelled(job: Job) -> tuple[Job, Outcome]:
    return job, execute(job)


def _on_cores(jobs: list[Job], workers: int) -> Iterator[tuple[Job, Outcome]]:
    parallel = joblib.Parallel(workers, return_as="generator_unordered", batch_size=1)
    yield from parallel(joblib.delayed(_labelled)(job) for job in jobs)


def _on_ray(jobs: list[Job], address: str) -> Iterator[tuple[Job, Outcome]]:
    os.environ.setdefault("RAY_USAGE_STATS_ENABLED", "0")
    import ray

    try:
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
        ray.shutdown()
