"""The report as one HTML page that loads nothing and runs no script."""

import base64
import io
from html import escape
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from storage_agents.benchmark import tables
from storage_baselines.figures import BLUE, GREEN, ORANGE, PURPLE, RED
from storage_baselines.scoring.methods import scored_problem
from storage_baselines.scoring.plot import draw_policy, map_caption, policy_map, yardstick

Record = dict[str, Any]
_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, RED, "#56b4e9", "#7f6000", "#000000", "#999933")
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff;
       max-width: 72rem; margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word; }
h2 { margin-top: 2.5rem; border-bottom: 1px solid #ccc; }
.table { overflow-x: auto; margin: 1rem 0; }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; }
th, td { padding: .2rem .5rem; text-align: right; }
td:not(:last-child) { white-space: nowrap; }
th:first-child, td:first-child { text-align: left; }
tbody tr:nth-child(odd) { background: #f3f5f7; }
img { max-width: 100%; }
.maps { display: grid; grid-template-columns: repeat(auto-fill, minmax(19rem, 1fr)); gap: 1rem; }
figure { margin: 0; }
figcaption { text-align: center; font-weight: 600; }
.key { border-left: 1.2em solid; padding: 0 1em 0 .4em; }
nav a { margin-right: .8em; white-space: nowrap; }
"""


def page(summary: Record, records: list[Record]) -> str:
    learners = dict.fromkeys(row["agent"] for row in summary["rows"] if row["steps_are"])
    colours = dict(zip(learners, cycle(_COLOURS)))
    links = " ".join(f'<a href="#{task}">{task}</a>' for task in summary["tasks"])
    body = [
        f"<h1>storage-env benchmark</h1><nav>{links}</nav><h2>All tasks</h2>",
        *(_paragraph(caption) + _table(cells) for caption, cells in tables.overview(summary)),
        _paragraph(f"{tables.LEGEND} {tables.marks(summary)}"),
        _paragraph(tables.provenance(summary)),
    ]
    if summary["failures"]:
        body += ["<h2>Failed runs</h2>", _table(tables.failure_table(summary))]
    for task, about in summary["tasks"].items():
        finished = [run for run in records if run["task"] == task and run["error"] is None]
        runs = {agent: [run for run in finished if run["agent"] == agent] for agent in colours}
        runs = {agent: seeds for agent, seeds in runs.items() if seeds}
        counted = {name: seeds for name, seeds in runs.items() if all(r["steps"] for r in seeds)}
        body += [
            f'<h2 id="{task}">{task}</h2>',
            _paragraph(tables.task_caption(about)),
            _table(tables.task_table(summary, task)),
            _curves(about, counted, colours) if counted else "",
            _maps(task, summary["overrides"], runs),
        ]
    return (
        '<!doctype html>\n<html lang="en"><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>storage-env benchmark</title><style>{_STYLE}</style>\n"
        + "\n".join(body)
        + "\n</html>\n"
    )


def _paragraph(text: str) -> str:
    return f"<p>{escape(text)}</p>"


def _table(cells: tables.Cells) -> str:
    def line(tag: str, row: list[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(cell)}</{tag}>" for cell in row) + "</tr>"

    header, rows = cells
    lines = "".join(line("td", row) for row in rows)
    table = f"<table><thead>{line('th', header)}</thead><tbody>{lines}</tbody></table>"
    return f'<div class="table">{table}</div>' if rows else ""


def _image(figure: Figure, description: str) -> str:
    picture = io.BytesIO()
    figure.savefig(picture, format="png", dpi=100)
    encoded = base64.b64encode(picture.getvalue()).decode()
    return f'<img alt="{escape(description)}" src="data:image/png;base64,{encoded}">'


def _curves(about: Record, runs: dict[str, list[Record]], colours: dict[str, str]) -> str:
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    axes = figure.subplots()
    for agent, seeds in runs.items():
        for run in seeds:
            curve = [point for point in run["curve"] if point["steps"]]
            steps, costs = ([point[name] for point in curve] for name in ("steps", "cost"))
            axes.plot(
                steps, costs, ".-", color=colours[agent], linewidth=1, markersize=4, alpha=0.7
            )
    best, without = about["reference_cost"], about["no_storage_cost"]
    axes.axhline(best, color="k", linestyle="--", label=f"Reference ({about['reference_kind']})")
    axes.axhline(without, color="0.5", linestyle=":", label="No storage")
    span = without - best or without or 1
    axes.set(xscale="log", xlabel="Environment steps", ylabel="Cost per slot")
    axes.set_ylim(best - 0.08 * span, without + 0.3 * span)
    axes.legend(loc="upper right", ncols=2)
    # Names stay out of the picture, where Matplotlib would read them as mathematics.
    keys = "".join(
        f'<span class="key" style="border-color:{colours[agent]}">{escape(agent)}</span> '
        for agent in runs
    )
    image = _image(figure, "Learning curves")
    return f"<h3>Learning curves, one for each seed</h3><p>{keys}</p>{image}"


def _maps(task: str, overrides: Record, runs: dict[str, list[Record]]) -> str:
    problem = scored_problem(task, overrides)
    name, best = yardstick(problem)
    powers = [(name, policy_map(best))]
    for agent, seeds in runs.items():
        median = sorted(seeds, key=lambda run: run["evaluation"]["cost"])[len(seeds) // 2]
        if "policy_map" in median:  # which a shipped run lacks
            powers.append((agent, np.array(median["policy_map"], float)))
    figures = []
    for caption, power in powers:
        figure = Figure(figsize=(3.6, 2.7))
        figure.set_layout_engine("none")  # whatever the user's settings
        figure.subplots_adjust(left=0.24, right=0.86, bottom=0.17, top=0.97)
        figure.colorbar(draw_policy(figure.subplots(), problem, power, ""))
        image = _image(figure, f"Policy map of {caption}")
        figures.append(f"<figure><figcaption>{escape(caption)}</figcaption>{image}</figure>")
    return (
        f"<h3>Policies of the median seed{map_caption(problem)}</h3>"
        f'<p>Blue charges and red discharges, in MW.</p><div class="maps">{"".join(figures)}</div>'
    )
