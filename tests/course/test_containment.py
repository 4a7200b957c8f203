"""A misbehaving submission loses the marks concerned, is told why, and harms nothing else."""

import sys

import pytest

from storage_agents.course import grade

posix = pytest.mark.skipif(sys.platform == "win32", reason="Windows has no limit on CPU time")
linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the memory limit")
RIGHT = "return solved(capacity)"


def closed_form(body):
    start = "import os, sys, time, storage_env\nsolved = closed_form\n"
    return f"{start}def closed_form(capacity):\n {body}"


@pytest.mark.parametrize(
    ("body", "reason"),
    [
        ("return 1 / 0", "raised ZeroDivisionError: division by zero (policies.py, line "),
        ("sys.exit(0)", "called sys.exit"),
        ("os._exit(0)", "ended before it answered"),
        ("raise KeyboardInterrupt", "raised KeyboardInterrupt"),
        ("return input()", "raised EOFError"),
        ("return math.nan", "returned NaN"),
        ("return [1, 2]", "wrong shape"),
        ("pass", "returned None"),
        ("return '2.3'", "must return one number"),
        ("while True: print('x' * 1000)", "more than 1 MB of output"),
        (f"storage_env.physics.cost = max; {RIGHT}", "patches storage_env.physics.cost"),
        (f"storage_env.StorageEnv.step = None; {RIGHT}", "patches storage_env.envs.single.Stor"),
        (f"storage_env.tasks.DEFAULTS.clear(); {RIGHT}", "patches storage_env.tasks.DEFAULTS["),
        ("import storage_baselines", "imports storage_baselines"),
        pytest.param("bytearray(2**32)", "memory limit of 2048 MB", marks=linux),
    ],
)
def test_a_fault_costs_the_part_with_a_plain_reason(solved, parts_of, capfd, body, reason):
    (part,) = parts_of("policies", solved(append=closed_form(body)), "closed-form")
    assert (part.points, part.value) == (0, None)
    assert reason in part.feedback
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("body", "limits", "reason"),
    [
        pytest.param(
            "while True: pass", "seconds = 1\nwait_seconds = 300", "1 s of CPU", marks=posix
        ),
        ("time.sleep(1000)", "wait_seconds = 1", "1 s on the clock"),
    ],
)
def test_time_limits(solved, parts_of, settings_from, body, limits, reason):
    folder, settings = solved(append=closed_form(body)), settings_from(f"[policies]\n{limits}")
    (part,) = parts_of("policies", folder, "closed-form", settings=settings)
    assert part.points == 0
    assert reason in part.feedback


def test_the_other_parts_keep_their_marks(solved):
    result = grade("policies", solved(append="def least_loss(storage, net): raise SystemExit"))
    assert [part.points for part in result.parts] == [20, 20, 0, 0, 10, 10]


def test_prints_helpers_and_files_are_allowed_and_the_folder_stays_as_it_is(solved, parts_of):
    body = f"import helper; print('Δ', capacity); open('policies.py', 'w').close(); {RIGHT}"
    folder = solved(append=closed_form(body))
    (folder / "helper.py").write_text("from storage_env import rollout")
    before = {file: file.read_bytes() for file in folder.iterdir()}
    assert parts_of("policies", folder, "closed-form")[0].points == 10
    assert {file: file.read_bytes() for file in folder.iterdir()} == before


@pytest.mark.parametrize(
    ("file", "text", "reason"),
    [
        ("policies.py", "x = 1\ndef (", "raised SyntaxError: invalid syntax (policies.py, line 2)"),
        ("policies.py", "raise ValueError('\\x1b[2J\\n\\ud800')", "raised ValueError:  [2J"),
        ("policies.py", None, "policies.py is missing"),
        ("storage_env.py", "", "holds its own storage_env"),
    ],
)
def test_a_submission_that_cannot_load_loses_every_part(solved, file, text, reason):
    folder = solved()
    (folder / file).unlink(missing_ok=True)
    if text is not None:
        (folder / file).write_text(text)
    result = grade("policies", folder)
    assert (result.points, result.max_points) == (0, 100)
    assert all(reason in part.feedback and part.feedback.isprintable() for part in result.parts)


def test_the_private_seed_chooses_the_cases(solved, parts_of, settings_from):
    folder = solved(append="def closed_form(capacity): return 0")
    first, again, other = (
        parts_of("policies", folder, "closed-form", settings=settings_from(f"seed = {seed}"))
        for seed in (1, 1, 2)
    )
    assert first == again != other
