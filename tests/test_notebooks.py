"""The tutorials show the results that their prose describes, both as saved and when run again."""

import re
from pathlib import Path

import nbformat
import pytest
from nbclient import NotebookClient

FOLDER = Path(__file__).parents[1] / "docs" / "tutorials"


def outputs(notebook):
    return [output for cell in notebook.cells for output in cell.get("outputs", [])]


def printed(notebook):
    return "".join(output.text for output in outputs(notebook) if output.get("name") == "stdout")


def number(text, pattern):
    """The number that stands in the pattern's `#`."""
    found = re.search(pattern.replace("#", r"(-?\d+(?:\.\d+)?)"), text)
    assert found, pattern
    return float(found[1])


def first_steps(text):
    assert number(text, "eager +cost #") == pytest.approx(3.090855, abs=1e-3)  # Proposition 2
    assert number(text, "The optimum: +cost #") == pytest.approx(4.3968, abs=1e-3)
    excess = number(text, "cautious +cost #") - 3.090855
    assert number(text, "Total regret: #") == pytest.approx(excess, abs=0.02)


def tabular_methods(text):
    assert number(text, "discounted optimum scores #") == pytest.approx(0.95, abs=0.005)
    assert number(text, "The table's mean error is #") < 1
    assert 0.92 < number(text, "Value iteration scores #") < number(text, "Q-learning scores #")
    assert number(text, "the table scores #") > 0.99


def policy_gradient(text):
    assert number(text, "The actor scores #") > 0.9
    bias = number(text, "a mean of #")
    assert bias < 0
    assert number(text, "predicts #") == pytest.approx(bias, rel=0.5)


def stable_baselines3(text):
    assert number(text, "Optimal +cost #") == pytest.approx(19.64, abs=0.02)
    assert number(text, "PPO +cost .* score #") > 0.6
    assert number(text, "Small PPO +3 +#") > number(text, "best-thresholds +1 +#")


def home_battery(text):
    rule, learner, bound = (
        number(text, f"{name} saves €#") for name in ("Self-consumption", "learner", "foresight")
    )
    assert 0 < rule < learner < bound < 1.15 * learner


def arbitrage(text):
    assert number(text, "policy earns #") == pytest.approx(48.19, abs=0.02)
    assert number(text, "Foresight earns #") == pytest.approx(1.73, abs=0.04)


RESULTS = {
    "1-first-steps": first_steps,
    "2-tabular-methods": tabular_methods,
    "3-policy-gradient": policy_gradient,
    "4-stable-baselines3": stable_baselines3,
    "5-home-battery": home_battery,
    "6-arbitrage": arbitrage,
}
FIRST, *OTHERS = RESULTS


def read(name):
    return nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)


def prose(notebook):
    text = "\n\n".join(cell.source for cell in notebook.cells if cell.cell_type == "markdown")
    return re.sub(r"```.*?```", "", text, flags=re.DOTALL)


def test_every_notebook_is_checked():
    assert {path.stem for path in FOLDER.glob("*.ipynb")} == RESULTS.keys()


@pytest.mark.parametrize("name", RESULTS)
def test_a_notebook_has_one_title_and_ends_with_an_exercise(name):
    notebook = read(name)
    nbformat.validate(notebook)
    assert notebook.metadata.kernelspec.name == "python3"
    headings = re.findall(r"^(#+) (.+)", prose(notebook), re.MULTILINE)
    depths = [len(marks) for marks, _ in headings]
    assert depths[0] == depths.count(1) == 1
    assert all(depths[i] <= depths[i - 1] + 1 for i in range(1, len(depths)))
    assert headings[-1] == ("##", "Exercise")
    for link in re.findall(r"\]\((?!http)([^)#]+)", prose(notebook)):
        assert (FOLDER / link).exists(), link


@pytest.mark.parametrize("name", RESULTS)
def test_the_saved_output_is_whole_and_clean_and_shows_the_result(name):
    notebook = read(name)
    counts = [cell.execution_count for cell in notebook.cells if cell.cell_type == "code"]
    assert counts == list(range(1, len(counts) + 1))
    assert not any("execution" in cell.metadata for cell in notebook.cells)  # timestamps
    figures = [each for each in outputs(notebook) if "image/png" in each.get("data", {})]
    assert 2 <= len(figures) <= 3
    assert all(each in figures or each.get("name") == "stdout" for each in outputs(notebook))
    assert not re.search(r"(?<!\w)/\w+/|\b[A-Z]:\\|Warning|\r", printed(notebook))
    assert (FOLDER / f"{name}.ipynb").stat().st_size < 300_000
    RESULTS[name](printed(notebook))


@pytest.mark.parametrize(
    "name", [FIRST, *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)]
)
def test_a_notebook_runs_to_its_result_and_leaves_no_file(name, tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND", raising=False)
    monkeypatch.setenv("STORAGE_ENV_DATA", str(tmp_path / "no-data"))  # so nothing can download
    notebook = NotebookClient(read(name)).execute(cwd=tmp_path)
    RESULTS[name](printed(notebook))
    assert not any(tmp_path.iterdir())
