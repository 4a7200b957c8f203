import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

NOTEBOOK = Path(__file__).parents[2] / "examples" / "introduction.ipynb"


def test_the_introduction_runs_and_finds_the_papers_figure(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    notebook = nbformat.read(NOTEBOOK, as_version=4)
    nbformat.validate(notebook)
    NotebookClient(notebook, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    printed = "".join(output.get("text", "") for output in outputs)
    cost = float(re.search(r"Theorem 1: +cost (\S+),", printed)[1])
    assert cost == pytest.approx(3.090855, abs=1e-3)  # Proposition 2
    assert sum("image/png" in output.get("data", {}) for output in outputs) == 3
