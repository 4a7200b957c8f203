"""A slip on the command line gets one sentence, and a log gets no progress bar."""

import sys

import pytest

from storage_agents.cli.common import progress_bar
from storage_baselines.scoring import progress


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("train --stepz 5", "--steps"),
        ("tasks --zzz", "see storage-env tasks --help."),
        ("trian", "trian"),
        ("grade", "Missing argument"),
        ("train --task", "requires an argument"),
        ("tasks a b", "extra argument"),
        ("course --solution=3", "does not take a value"),
    ],
)
def test_a_slip_gets_one_sentence(cli, line, words):
    status, output, error = cli(line)
    assert (status, output, error.count("\n")) == (2, "", 1)
    assert words in error


@pytest.mark.parametrize(("line", "status"), [("", 2), ("--help", 0), ("grade --help", 0)])
def test_help_is_still_shown(cli, line, status):
    result = cli(line)
    assert (result.status, "Usage" in result.out, result.err) == (status, True, "")


@pytest.mark.parametrize("terminal", [False, True])
def test_bars_are_drawn_only_on_a_terminal(monkeypatch, capsys, terminal):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: terminal)
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    with progress_bar("Grading") as advance:
        advance(2, 2)
    shown = capsys.readouterr().err
    assert "100%" in shown if terminal else shown == ""

    scoring = progress.Progress(shown=True)
    for _ in range(3):
        scoring.advance(1)
    scoring.close()
    shown = capsys.readouterr().err
    assert "\r" in shown if terminal else shown == "Scoring...\n"
