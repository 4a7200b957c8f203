import json
import os
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from storage_baselines import paper
from storage_baselines.paper.claims import verdicts

PAGE = Path(__file__).parents[2] / "docs" / "claims.md"


def values(claims, words):
    return [claim["value"] for claim in claims if words in claim["claim"]]


@pytest.fixture(scope="module")
def without_data(tmp_path_factory):
    """Run in a process of its own, because the data sets stay in memory once read."""
    folder = tmp_path_factory.mktemp("figures")
    command = [sys.executable, "-c", "from storage_agents.cli.main import main; main()"]
    run = subprocess.run(
        [*command, "reproduce", "--out", folder, "--json"],
        env=os.environ | {"STORAGE_ENV_DATA": str(tmp_path_factory.mktemp("empty"))},
        capture_output=True,
        check=True,
    )
    return folder, json.loads(run.stdout), run.stderr.decode(errors="replace")


def test_without_data_it_draws_the_rest_and_says_what_it_left_out(without_data):
    folder, report, messages = without_data
    for suffix in ("png", "csv"):
        assert {each.stem for each in folder.glob(f"*.{suffix}")} == set(report["figures"])
    assert {"policy-diagrams", "frontier", "stationary-laws"} <= set(report["figures"])
    assert len(report["left_out"]) == 6
    assert all(name in messages for name in report["left_out"])
    assert {claim["about"] for claim in report["claims"]} == {"model"}


def test_the_claims_about_the_model(without_data):
    claims = without_data[1]["claims"]
    assert values(claims, "needs Smax under 4σ") == pytest.approx([51.77, 73.55], abs=0.005)
    assert values(claims, "leaves a tenth")[0] == pytest.approx(0.112, abs=5e-4)
    assert values(claims, "the least storage") == pytest.approx([53.7], abs=0.05)
    assert values(claims, "replaces 1 MW") == pytest.approx([0.6**-0.5], abs=0.01)


def test_the_stationary_laws_have_the_atoms_of_proposition_3(without_data):
    table = pd.read_csv(without_data[0] / "stationary-laws.csv")
    laws = table.groupby("quantity").laplace_probability
    left = 3.090855 / 6.99492  # the share of generation that storage leaves
    assert laws.sum().tolist() == pytest.approx([1, 1])
    assert laws.first().to_dict() == pytest.approx(
        {"storage": left / 2, "generation": 1 - left / 2}, rel=1e-5
    )


def test_with_data_the_page_in_docs_is_current(real_data, tmp_path):
    steps = []
    result = paper.reproduce(tmp_path, progress=lambda *step: steps.append(step))
    assert not result.left_out
    assert steps == [(done, 13) for done in range(1, 14)]
    savings = values(result.as_dict()["claims"], "914 GWh")
    assert savings == pytest.approx([0.282, 0.331], abs=5e-4)
    assert (tmp_path / "claims.md").read_text("utf-8") == PAGE.read_text("utf-8")


@pytest.mark.parametrize(
    ("policy", "storage", "net", "region"),
    [
        ("Least generation", 95, 55, "fill, and curtail the rest"),
        ("Least generation", 55, -35, "discharge only"),
        ("Least generation", 55, -85, "lose load"),
        ("Least loss of load", 55, -35, "generate and charge"),
        ("Two thresholds", 5, 35, "charge from surplus"),
        ("Two thresholds", 45, -35, "generate only"),
        ("Two thresholds", 95, -35, "generate and discharge"),
    ],
)
def test_the_policy_diagrams_match_the_papers_tables(without_data, policy, storage, net, region):
    table = pd.read_csv(without_data[0] / "policy-diagrams.csv", index_col=[0, 1, 2])
    assert table.region[policy, storage, net] == region


def test_verdicts():
    assert [verdicts.at_most(value, 0.1) for value in (0.01, 0.112, 0.13)] == [
        "holds",
        "holds approximately",
        "does not hold",
    ]
    assert verdicts.at_least(0.59, 0.8) == verdicts.rounds_to(0.6, 0.44, 0.01) == "does not hold"
    assert verdicts.rounds_to(1.29, 1.3, 0.1) == "holds"
