"""Scores over seeds, and their interquartile mean over tasks (Agarwal et al., NeurIPS 2021)."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from storage_agents.benchmark.suites import SUITES
from storage_agents.benchmark.yardsticks import PLANNERS, YARDSTICKS
from storage_agents.training.settings import AIDS, ALGORITHMS
from storage_env.tasks import TASKS

Record = dict[str, Any]
_KNOW_THE_PHYSICS = ("value", *PLANNERS)
_LAST_BATCH = 0.01  # the share of its budget by which a run may pass it, to finish a batch
_THRESHOLDS_FALL_SHORT = 0.01  # as a gap
_RESAMPLES = 10_000


def summarise(
    records: list[Record], overrides: dict[str, Any], suite: str | None = None
) -> dict[str, Any]:
    """The document behind every report."""
    present = {record["agent"] for record in records}
    ours = [*ALGORITHMS, *PLANNERS, *YARDSTICKS]
    agents = [agent for agent in (*sorted(present - {*ours}), *ours) if agent in present]
    groups = {
        (task, agent): sorted(runs, key=lambda run: run["seed"] or 0)
        for task in TASKS
        for agent in agents
        if (runs := [run for run in records if (run["task"], run["agent"]) == (task, agent)])
    }
    rows = [_row(task, agent, runs) for (task, agent), runs in groups.items()]
    finished = [run for runs in groups.values() for run in runs if run["error"] is None]
    tasks: dict[str, Record] = {}
    for run in finished:
        names = ("reference_kind", "reference_cost", "no_storage_cost")
        # A yardstick comes last and wins, since it is never simulated.
        tasks[run["task"]] = {name: run["evaluation"][name] for name in names} | {
            "ranked": _is_ranked(run, overrides, suite)
        }
    gaps = {(row["task"], row["agent"]): row["gap"] for row in rows}
    for task, about in tasks.items():
        # With V = 0 the value learner is Theorem 1's policy.
        theorem, best = (gaps.get((task, name)) for name in ("min-generation", "best-thresholds"))
        proven = about["reference_kind"] == "proven"
        about["optimal_untrained"] = proven and theorem is not None and theorem < 1e-6
        about["beyond_thresholds"] = best is not None and best > _THRESHOLDS_FALL_SHORT
    ranked = [task for task, about in tasks.items() if about["ranked"]]
    aggregates = [_aggregate(agent, ranked, rows) for agent in agents] if ranked else []
    knowing = {row["agent"] for row in rows if row["knows_physics"]}
    return {
        "format": "storage-env benchmark results",
        "format_version": 1,
        "suite": suite,
        "overrides": overrides,
        "tasks": tasks,
        "aggregate": [each for each in aggregates if each["agent"] not in knowing],
        "aggregate_with_physics": [each for each in aggregates if each["agent"] in knowing],
        "rows": rows,
        "failures": [
            {name: run[name] for name in ("task", "agent", "seed", "error")}
            for run in records
            if run["error"] is not None
        ],
        "hardware": sorted({run["hardware"] for run in finished}),
        "versions": sorted(
            {f"{name} {v}" for run in finished for name, v in run["versions"].items()}
        ),
    }


def _is_ranked(run: Record, overrides: dict[str, Any], suite: str | None) -> bool:
    """Not where a constant action is optimal, or where a score of 1 is out of reach."""
    tasks = SUITES["hard" if suite == "hard" else "paper"]
    trivial = run["task"] not in tasks or overrides.get("action") == "target"
    result = run["evaluation"]
    return not trivial and result["reference_kind"] != "lower-bound" and result["score"] is not None


def _median(values: Sequence[float | None]) -> float | None:
    known = [value for value in values if value is not None]
    return float(np.median(known)) if known else None


def _row(task: str, agent: str, runs: list[Record]) -> Record:
    finished = [run for run in runs if run["error"] is None]
    results = [run["evaluation"] for run in finished]
    scores = [result["score"] for result in results if result["score"] is not None]
    gaps = [result["gap"] for result in results if result["gap"] is not None]
    learned = [run for run in finished if run["seed"] is not None]
    # One run of unknown length makes the row's unknown.
    kinds = {_steps_are(run) for run in learned}
    steps_are = next((kind for kind in ("unknown", "reported", "counted") if kind in kinds), None)
    counted = [] if steps_are == "unknown" else learned
    setup = runs[0]["setup"]
    return {
        "task": task,
        "agent": agent,
        "runs": len(finished),
        "failed": len(runs) - len(finished),
        "score": _median(scores),
        "score_min": min(scores, default=None),
        "score_max": max(scores, default=None),
        "gap": _median(gaps),
        "gap_min": min(gaps, default=None),
        "gap_max": max(gaps, default=None),
        "cost": _median([result["cost"] for result in results]),
        "steps": _median([run["steps"] for run in counted]),
        "steps_to_0.9": _median_effort([steps_to_reach(run["curve"]) for run in counted]),
        "seconds": _median([run["seconds"] for run in learned]),
        "seconds_to_0.99": _median_effort([_seconds_to_reach(run, 0.99) for run in learned]),
        "method": results[0]["method"] if results else None,
        "steps_are": steps_are,
        "budget": setup.get("steps"),
        "over_budget": any(
            (run["steps"] or 0) > setup["steps"] * (1 + _LAST_BATCH) for run in learned
        ),
        "aids": ", ".join(name for name in AIDS if setup.get(name)),
        "knows_physics": agent in _KNOW_THE_PHYSICS or any(r.get("knows_physics") for r in runs),
        "shipped": runs[0].get("shipped", False),
        "scores": scores,
    }


def _steps_are(run: Record) -> str:
    """Earlier releases gave a user's function its budget, if they saw none of its steps."""
    return str(run.get("steps_are", "unknown" if "file contents" in run["setup"] else "counted"))


def _first_with(curve: list[Record], score: float) -> Record | None:
    return next((point for point in curve if (point["score"] or 0) >= score), None)


def steps_to_reach(curve: list[Record], score: float = 0.9) -> float:
    """The steps at the first point of a curve with that score."""
    return (point["steps"] or 0) if (point := _first_with(curve, score)) else math.inf


def _seconds_to_reach(run: Record, score: float) -> float:
    point = _first_with(run["curve"], score)
    if point and "seconds" in point:
        return point["seconds"]
    # Release 1 kept no seconds along a curve.
    return (run["seconds"] or 1) * steps_to_reach(run["curve"], score) / (run["steps"] or 1)


def _median_effort(efforts: list[float]) -> float | None:
    """A run that never got there counts as infinitely slow, and is not dropped."""
    median = _median(efforts)
    return None if median == math.inf else median


def _aggregate(agent: str, tasks: list[str], rows: list[Record]) -> Record:
    mine = [row for row in rows if row["agent"] == agent and row["task"] in tasks]
    # Leaving out an agent's failures or missing tasks would flatter it.
    complete = len(mine) == len(tasks) and not any(row["failed"] for row in mine)
    if not complete or len({len(row["scores"]) for row in mine}) > 1:
        return {"agent": agent, "iqm": None, "interval": None}
    iqm, interval = interquartile_mean([row["scores"] for row in mine])
    return {"agent": agent, "iqm": iqm, "interval": interval}


def interquartile_mean(scores: list[list[float]]) -> tuple[float, list[float] | None]:
    """The mean of the middle half of all scores, with a 95% percentile bootstrap interval.

    `scores` has one list for each task, and seeds are resampled within their task.
    """
    from scipy import stats

    def statistic(*tasks: Any, axis: int = -1) -> Any:
        return stats.trim_mean(np.concatenate(tasks, axis=axis), 0.25, axis=axis)

    if len(scores[0]) < 2:
        return float(statistic(*scores)), None
    resampled = stats.bootstrap(
        scores, statistic, n_resamples=_RESAMPLES, method="percentile", rng=0
    )
    return float(statistic(*scores)), [float(end) for end in resampled.confidence_interval]
