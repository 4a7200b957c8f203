"""The summary as JSON, CSV and Markdown, beside the page."""

import csv
import io
import re
from pathlib import Path
from typing import Any

from storage_agents.benchmark import tables
from storage_agents.benchmark.page import page
from storage_env.files import spreadsheet_text, write_json, write_text


def write_reports(folder: Path, summary: dict[str, Any], records: list[dict[str, Any]]) -> None:
    write_json(folder / "results.json", summary)
    write_text(folder / "results.csv", _csv(summary))
    write_text(folder / "results.md", _markdown(summary))
    write_text(folder / "report.html", page(summary, records))


def _csv(summary: dict[str, Any]) -> str:
    text = io.StringIO()
    columns = [name for name in summary["rows"][0] if name != "scores"]
    writer = csv.DictWriter(text, columns, extrasaction="ignore")
    writer.writeheader()
    writer.writerows(row | {"agent": spreadsheet_text(row["agent"])} for row in summary["rows"])
    return text.getvalue()


def _plain(text: str) -> str:
    return re.sub(r"([\\`*_\[\]<>|&~$])", r"\\\1", " ".join(text.split()))


def _table(cells: tables.Cells) -> str:
    header, rows = cells
    lines = [header, ["---"] * len(header), *rows] if rows else []
    return "\n".join(f"| {' | '.join(map(_plain, line))} |" for line in lines)


def _markdown(summary: dict[str, Any]) -> str:
    parts = ["## All tasks"]
    for caption, cells in tables.overview(summary):
        parts += [caption, _table(cells)]
    parts += [
        f"{tables.LEGEND} {tables.marks(summary)}".strip(),
        _plain(tables.provenance(summary)),
    ]
    for task, about in summary["tasks"].items():
        parts += [
            f"## {task}",
            tables.task_caption(about),
            _table(tables.task_table(summary, task)),
        ]
    if summary["failures"]:
        parts += ["## Failed runs", _table(tables.failure_table(summary))]
    return "\n\n".join(filter(None, parts)) + "\n"
