"""The summary as cells of plain text, for the terminal, Markdown and the page."""

from typing import Any

Cells = tuple[list[str], list[list[str]]]

LEGEND = (
    "A score of 0 is no storage, and 1 is the reference. The gap is cost / reference − 1. "
    "Figures are medians over seeds, with their range in brackets. Steps to 0.9 is the first point "
    "of the learning curve at that score. Seconds are processor time spent learning."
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


def aggregate_caption(summary: dict[str, Any]) -> str:
    ranked = [task for task, about in summary["tasks"].items() if about["ranked"]]
    if not ranked:
        return "None of these tasks counts toward the aggregate."
    return (
        f"The interquartile mean (IQM) of the scores on {', '.join(ranked)}, "
        "with a stratified bootstrap interval over seeds."
    )


def aggregate_table(summary: dict[str, Any]) -> Cells:
    return ["Agent", "IQM", "95% interval"], [
        [
            row["agent"],
            "incomplete" if row["iqm"] is None else _shown(row["iqm"], ".3f"),
            " to ".join(_shown(end, ".3f") for end in row["interval"] or [None]),
        ]
        for row in summary["aggregate"]
    ]


def task_caption(about: dict[str, Any]) -> str:
    return (
        f"Reference {about['reference_cost']:.6g} ({about['reference_kind']}); "
        f"no storage {about['no_storage_cost']:.6g}."
        + " Not in the aggregate."
        * (not about["ranked"])
    )


def task_table(summary: dict[str, Any], task: str) -> Cells:
    return ["Agent", "Score", "Gap", "Cost", "Steps", "Steps to 0.9", "Seconds", "Runs"], [
        [
            row["agent"],
            _with_range(row, "score", ".3f"),
            _with_range(row, "gap", ".1%"),
            _shown(row["cost"], ".5g"),
            _shown(row["steps"], ",.0f"),
            "never"
            if row["steps"] and not row["steps_to_0.9"]
            else _shown(row["steps_to_0.9"], ",.0f"),
            _shown(row["seconds"], ".0f"),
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
