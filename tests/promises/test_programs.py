"""A program written against a release works in every later one. Additions pass."""

import functools
import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from storage_env.tasks import DEFAULTS, TASKS

from . import release

SAMPLES = Path(__file__).parent / "release-1"
SURFACE = json.loads((SAMPLES / "surface.json").read_text())
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def breaks(old, new):
    """Why a call that fitted the `old` parameters might not fit the `new`."""
    now = {name: (place, kind, default) for place, (name, kind, default) in enumerate(new)}
    kinds = {kind for _, kind, _ in new}
    for place, (name, kind, default) in enumerate(old):
        if kind.startswith("VAR_"):
            if kind not in kinds:
                yield f"{name} is gone"
        elif name not in now:
            yield f"{name} is gone"
        elif kind in POSITIONAL and now[name][:2] != (place, kind):
            yield f"{name} has moved"
        elif default is not None and now[name][2] != default:
            yield f"{name} has another default"
    known = {name for name, _, _ in old}
    for name, kind, default in new:
        if name not in known and default is None and not kind.startswith("VAR_"):
            yield f"{name} is new and required"


@pytest.mark.parametrize(
    ("later", "broken"),
    [
        (lambda a, b=1, c=2, *, d=3, e=4: None, False),
        (lambda a, *, b=1, d=3: None, True),
        (lambda a, b=2, *, d=3: None, True),
        (lambda a, b=1: None, True),
        (lambda a, b=1, *, d=3, e: None, True),
    ],
)
def test_the_comparison_tells_a_break_from_an_addition(later, broken):
    first = release.parameters(lambda a, b=1, *, d=3: None)
    assert bool(list(breaks(first, release.parameters(later)))) == broken


def test_public_names_keep_their_signatures():
    faults = []
    for path, old in SURFACE["names"].items():
        module, _, name = path.partition(":")
        *owners, last = name.split(".")
        owner = functools.reduce(getattr, owners, importlib.import_module(module))
        if not hasattr(owner, last) and not (owners and last in release.members(owner)):
            faults.append(f"{path} is gone")
        elif old is not None:
            new = release.parameters(getattr(owner, last))
            faults += [f"{path}: {fault}" for fault in breaks(old, new)]
    assert not faults


@pytest.mark.parametrize("name", SURFACE["commands"])
def test_commands_keep_their_flags(name):
    old, new = SURFACE["commands"][name], release.commands()[name]
    assert set(old["flags"]) <= set(new["flags"])
    assert old["arguments"] <= new["arguments"]


@pytest.mark.parametrize("line", SURFACE["json"])
def test_commands_keep_their_json_keys(line, tmp_path, monkeypatch):
    shutil.copy(SAMPLES / "site.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert set(SURFACE["json"][line]) <= release.key_paths(release.run(line))


def test_tasks_keep_their_arguments():
    assert {name: repr(DEFAULTS[name]) for name in SURFACE["defaults"]} == SURFACE["defaults"]
    assert {name: TASKS[name].arguments for name in SURFACE["tasks"]} == SURFACE["tasks"]


def test_seeded_trajectories_are_unchanged():
    with np.load(SAMPLES / "trajectories.npz") as recorded:
        for name, expected in recorded.items():
            task, number = name.split()
            found = release.trajectory(task, release.VARIATIONS[int(number)])
            # Another processor's logarithm may differ in its last bit.
            np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12, err_msg=name)
