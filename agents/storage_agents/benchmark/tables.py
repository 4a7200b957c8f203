"""The summary as cells of plain text, for the terminal, Markdown and the page."""

import itertools
from typing import Any

from storage_agents.benchmark.yardsticks import YARDSTICKS

Cells = tuple[list[str], list[list[str]]]

_MARKS = {
    "†": "knows the physics and the costs",
    "‡": "is optimal here before it learns anything",
    "§": "went over its budget of steps",
    "¶": "is from the shipped leaderboard, and was not run here",
}
LEGEND = (
    "A score of 0 is no storage, and 1 is the reference. The gap is cost / reference − 1. "
    "Figures are medians over seeds, with their range in brackets. Steps to 0.9 and seconds to "
    "0.99 are at the first point of the learning curve with that score. Seconds are processor time "
    "spent learning. Steps are counted, unless they say that the entry reported them."
)


def _shown(value: Any, form: str) -> str:
    if value is None:
        return "-"
    return format(value, form if form.startswith(",") else "z" + form)


def _with_range(row: dict[str, Any], name: str, form: str) -> str:
    if row[name] is None or row["runs"] < 2:
        return _shown(row[name], form)
    low, high = (_shown(row[f"{name}_{end}"], form) for end in ("min", "max"))
    return f"{_shown(row[name], form)} ({low} to {high})"


def _label(summary: dict[str, Any], agent: str, task: str | None = None) -> str:
    rows = [row for row in summary["rows"] if row["agent"] == agent and task in (None, row["task"])]
    marks = (
        any(row["knows_physics"] for row in rows),
        agent == "value" and task is not None and summary["tasks"][task]["optimal_untrained"],
        any(row["over_budget"] for row in rows),
        any(row["shipped"] for row in rows),
    )
    return f"{agent} {''.join(itertools.compress(_MARKS, marks))}".rstrip()


def marks(summary: dict[str, Any]) -> str:
    """What the marks beside the agents' names mean."""
    rows = [row for row in summary["rows"] if row["task"] in summary["tasks"]]
    used = "".join(_label(summary, row["agent"], row["task"]) for row in rows)
    return " ".join(f"{mark} {meaning}." for mark, meaning in _MARKS.items() if mark in used)


def _steps(row: dict[str, Any]) -> str:
    if row["steps_are"] == "unknown":
        return "unknown"
    return _shown(row["steps"], ",.0f") + " reported" * (row["steps_are"] == "reported")


def _or_never(row: dict[str, Any], name: str, form: str) -> str:
    return "never" if row["steps"] and row[name] is None else _shown(row[name], form)


def aggregate_caption(summary: dict[str, Any]) -> str:
    ranked = [task for task, about in summary["tasks"].items() if about["ranked"]]
    if not ranked:
        return "None of these tasks counts toward the aggregate."
    return (
        f"The interquartile mean (IQM) of the scores on {', '.join(ranked)}, "
        "with a stratified bootstrap interval over seeds."
    )


def overview(summary: dict[str, Any]) -> list[tuple[str, Cells]]:
    """The tables over all tasks, each with its caption."""
    tables = [(aggregate_caption(summary), _aggregate_table(summary, "aggregate"))]
    if summary["aggregate_with_physics"]:
        caption = "The same, for those that know the physics."
        tables.append((caption, _aggregate_table(summary, "aggregate_with_physics")))
    if summary["suite"]:
        tables.append(("Median scores.", _by_task(summary, [*summary["tasks"]], "score", ".3f")))
    elif tasks := [task for task, about in summary["tasks"].items() if about["beyond_thresholds"]]:
        caption = "Gaps on the tasks where fixed thresholds are over 1% above the reference."
        tables.append((caption, _by_task(summary, tasks, "gap", ".1%")))
    return tables


def _aggregate_table(summary: dict[str, Any], name: str) -> Cells:
    return ["Agent", "IQM", "95% interval"], [
        [
            _label(summary, row["agent"]),
            "incomplete" if row["iqm"] is None else _shown(row["iqm"], ".3f"),
            " to ".join(_shown(end, ".3f") for end in row["interval"] or [None]),
        ]
        for row in summary[name]
    ]


def _by_task(summary: dict[str, Any], tasks: list[str], name: str, form: str) -> Cells:
    figures = {(row["agent"], row["task"]): row[name] for row in summary["rows"]}
    agents = dict.fromkeys(agent for agent, task in figures if task in tasks)
    return ["Agent", *tasks], [
        [_label(summary, agent), *(_shown(figures.get((agent, task)), form) for task in tasks)]
        for agent in agents
        if agent not in YARDSTICKS or agent == "best-thresholds"
    ]


def task_caption(about: dict[str, Any]) -> str:
    return (
        f"Reference {about['reference_cost']:.6g} ({about['reference_kind']}); "
        f"no storage {about['no_storage_cost']:.6g}."
        + " Not in the aggregate."
        * (not about["ranked"])
    )


def task_table(summary: dict[str, Any], task: str) -> Cells:
    effort = ["Steps", "Steps to 0.9", "Seconds", "Seconds to 0.99", "Aids"]
    return ["Agent", "Score", "Gap", "Cost", *effort, "Runs"], [
        [
            _label(summary, row["agent"], task),
            _with_range(row, "score", ".3f"),
            _with_range(row, "gap", ".2%"),
            _shown(row["cost"], ".5g"),
            _steps(row),
            _or_never(row, "steps_to_0.9", ",.0f"),
            _shown(row["seconds"], ".0f"),
            _or_never(row, "seconds_to_0.99", ".1f"),
            row["aids"] or "-",
            str(row["runs"]) + f", {row['failed']} failed" * bool(row["failed"]),
        ]
        for row in summary["rows"]
        if row["task"] == task
    ]


def failure_table(summary: dict[str, Any]) -> Cells:
    rows = [[str(value) for value in failure.values()] for failure in summary["failures"]]
    return ["Task", "Agent", "Seed", "Error"], rows


def provenance(summary: dict[str, Any]) -> str:
    overrides = ", ".join(f"{name}={value!s:.80}" for name, value in summary["overrides"].items())
    return (
        f"Hardware: {'; '.join(summary['hardware'])}. Software: {', '.join(summary['versions'])}."
        + f" Overrides: {overrides}." * bool(overrides)
    )
