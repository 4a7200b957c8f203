"""Every page and heading that the project points to exists, and the pages' Python runs."""

import re
import statistics
from pathlib import Path

import pytest

from storage_agents.benchmark.suites import SUITES, shipped_runs
from storage_env.tasks import TASKS

ROOT = Path(__file__).parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
BLOCKS = [
    pytest.param(code, id=f"{page.name}-{number}", marks=[pytest.mark.slow] * (".learn(" in code))
    for page in PAGES
    for number, code in enumerate(
        re.findall(r"^```python\n(.*?)^```", page.read_text("utf-8"), re.MULTILINE | re.DOTALL), 1
    )
]


def anchors(page):
    headings = re.findall(r"^#+ (.+)", page.read_text("utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda path: path.name)
def test_links_lead_somewhere(page):
    for file, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        target = page.parent / file if file else page
        assert target.exists(), file
        assert not anchor or anchor in anchors(target), f"{file}#{anchor}"


def test_the_code_names_pages_that_exist():
    named = {
        page
        for folder in ("storage_env", "baselines", "agents", "examples", "benchmarks")
        for file in (ROOT / folder).rglob("*")
        if file.suffix in (".py", ".toml", ".yml", ".ipynb")
        for page in re.findall(r"docs/[\w-]+\.md", file.read_text("utf-8"))
    }
    assert named
    assert {page for page in named if not (ROOT / page).exists()} == set()


@pytest.mark.parametrize("page", ["README.md", "docs/leaderboard.md"])
def test_the_hard_table_is_that_of_the_shipped_runs(page):
    runs, text = shipped_runs("hard"), (ROOT / page).read_text("utf-8")
    for agent in {run["agent"] for run in runs if run["seed"] is not None} | {"mpc"}:
        cells = re.search(rf"^\| `{agent}`[^|]*\|(.*)\|$", text, re.MULTILINE)[1].split("|")
        for task, cell in zip(SUITES["hard"], cells[1:], strict=True):
            mine = [run for run in runs if (run["agent"], run["task"]) == (agent, task)]
            median = statistics.median(run["evaluation"]["score"] for run in mine)
            assert float(cell.split()[0]) == pytest.approx(median, abs=0.00501), (agent, task)


def test_the_gallery_has_every_task():
    shown = re.findall(r"^### (.+)", (ROOT / "docs/tasks.md").read_text("utf-8"), re.MULTILINE)
    assert {*shown, "SingleBus-v0"} == set(TASKS)


def test_every_python_block_is_found():
    fences = sum(len(re.findall(r"```\s*py", page.read_text("utf-8"))) for page in PAGES)
    assert len(BLOCKS) == fences > 0


@pytest.mark.parametrize("code", BLOCKS)
def test_a_python_block_runs_and_prints_what_its_comments_say(
    code, request, capsys, tmp_path, monkeypatch
):
    """Each block stands alone, and a comment after a `print` is the line that it prints."""
    monkeypatch.chdir(tmp_path)
    rows = (f"2024-01-{1 + h // 24:02} {h % 24:02}:00,{h * 37 % 101},50\n" for h in range(720))
    Path("export.csv").write_text("Time,Wind,Load\n" + "".join(rows))
    promised = re.findall(r"^print\(.*\)  # (?!about )(.+)", code, re.MULTILINE)
    if re.search(r"datasets\.|(Wind|WindTradeoff|Caiso|Home|Market)-v\d", code):
        request.getfixturevalue("real_data")
    exec(compile(code, request.node.name, "exec"), {"__name__": "__main__"})
    assert set(promised) <= set(capsys.readouterr().out.splitlines())
