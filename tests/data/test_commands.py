"""From a file to a report or a score, on the command line."""

import numpy as np
import pytest

SHORT = "Zeit;Wind [MWh];Last [MWh]\n00:00;1,5;1\n00:30;2,5;1\n01:00;4;1\n01:30;0;3\n02:00;-;-\n"


@pytest.fixture
def report(command):
    def run(*arguments):
        result = command(*arguments, "--json")
        return result.json() if result.status == 0 else (result.status, result.err)

    return run


def test_inspect_reports_the_readings_as_written(report, write):
    result = report("inspect", write(SHORT), "--column", "wind")
    assert (result["count"], result["total"], result["slot_hours"]) == (4, 8, 0.5)
    assert (result["unit"], result["checks"]) == ("MWh", None)
    assert "Trimmed 1 row with missing values at the bottom." in result["notes"]


def test_inspect_checks_and_draws_a_long_series_in_megawatts(report, write, tmp_path, command):
    noise = np.random.default_rng(0).laplace(0, 2000, 4000)
    path = write("wind (kW)\n" + "\n".join(f"{value:.1f}" for value in noise.repeat(2)))
    arguments = ["inspect", str(path), "--slot-minutes", "5", "--resample-minutes", "10"]
    checks = report(*arguments, "--plot", tmp_path / "checks.png")["checks"]
    assert checks["laplace_scale"] == pytest.approx(2, rel=0.05)
    assert (tmp_path / "checks.png").read_bytes().startswith(b"\x89PNG")
    status, out, _ = command(*arguments)
    assert status == 0
    assert "errors over 3994 slots" in out


def test_a_plot_that_cannot_be_drawn_is_an_error(report, write, tmp_path):
    result = report("inspect", write(SHORT), "--column", "wind", "--plot", tmp_path / "checks.png")
    assert result == (2, "The checks need 200 slots, but the series has 4.\n")


def test_a_file_is_scored_on_its_test_split(report, write):
    data = ["--data", write(SHORT), "--renewable", "wind", "--load", "last", "--test-fraction", 0.5]
    result = report("score", "min-generation", *data)
    # The test split is Δ = 6, −6 MW, and the storage gives back 0.6 of the first.
    assert (result["cost"], result["no_storage_cost"]) == pytest.approx((2.4 / 2, 6 / 2))


def test_a_data_option_without_a_file_is_an_error(report):
    result = report("score", "min-generation", "--task", "Generation-v0", "--over-provision", 0)
    assert result == (2, "--over-provision needs --data FILE.\n")


def test_inspect_says_how_a_price_is_read(report, write):
    path = write("time,Price (ct/kWh)\n00:00,30\n01:00,-5\n")
    result = report("inspect", path, "--price", "price", "--set", "power_unit=kW")
    assert (result["total"], result["unit"], result["checks"]) == (25, "ct/kWh", None)
    assert result["notes"][-1].endswith("-0.05 to 0.3 €/kWh.")
