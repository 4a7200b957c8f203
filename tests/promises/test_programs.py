"""A program written against a release works in every later one. Additions pass."""

import functools
import importlib
import shutil

import numpy as np
import pytest

from storage_env.tasks import DEFAULTS, TASKS

from . import release

FIRST = release.RELEASES["release-1"]
SURFACES = release.recorded("surface.json")
EPISODES = release.recorded("episodes.json")
POSITIONAL = ("POSITIONAL_ONLY", "POSITIONAL_OR_KEYWORD")


def entries(section):
    """The names in a section of any release. Each is tested once, against all that have it."""
    return list(dict.fromkeys(name for each in SURFACES.values() for name in each[section]))


def versions(section, name):
    return [each[section][name] for each in SURFACES.values() if name in each[section]]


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


@pytest.mark.parametrize("version", SURFACES)
def test_public_names_keep_their_signatures(version):
    faults = []
    for path, old in SURFACES[version]["names"].items():
        module, _, name = path.partition(":")
        *owners, last = name.split(".")
        owner = functools.reduce(getattr, owners, importlib.import_module(module))
        if not hasattr(owner, last) and not (owners and last in release.members(owner)):
            faults.append(f"{path} is gone")
        elif old is not None:
            new = release.parameters(getattr(owner, last))
            faults += [f"{path}: {fault}" for fault in breaks(old, new)]
    assert not faults


@pytest.mark.parametrize("name", entries("commands"))
def test_commands_keep_their_flags(name):
    new = release.commands()[name]
    for old in versions("commands", name):
        assert set(old["flags"]) <= set(new["flags"])
        assert old["arguments"] <= new["arguments"]


@pytest.mark.parametrize("line", entries("json"))
def test_commands_keep_their_json_keys(line, tmp_path, monkeypatch):
    shutil.copy(FIRST / "site.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    assert set().union(*versions("json", line)) <= release.key_paths(release.run(line))


@pytest.mark.parametrize("version", SURFACES)
def test_tasks_keep_their_arguments(version):
    old = SURFACES[version]
    assert {name: repr(DEFAULTS[name]) for name in old["defaults"]} == old["defaults"]
    assert {name: TASKS[name].arguments for name in old["tasks"]} == old["tasks"]


def test_seeded_trajectories_are_unchanged():
    with np.load(FIRST / "trajectories.npz") as recorded:
        for name, expected in recorded.items():
            task, number = name.split()
            found = release.trajectory(task, release.VARIATIONS[int(number)])
            # Another processor's logarithm may differ in its last bit.
            np.testing.assert_allclose(found, expected, rtol=1e-12, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(
    ("version", "name"),
    [(version, name) for version, each in EPISODES.items() for name in each["runs"]],
)
def test_seeded_episodes_are_unchanged_to_the_last_bit(version, name):
    old = EPISODES[version]["runs"][name]
    rows = release.episodes(old["task"], old["overrides"], old["vector"])
    with np.load(release.RELEASES[version] / "episodes.npz") as excerpts:
        np.testing.assert_allclose(release.excerpt(rows), excerpts[name], rtol=1e-12, atol=1e-12)
    assert release.portable_digest(rows, old["overrides"]) == old["portable_sha256"]
    # The other runs can match to the last bit only where logarithms and sines do.
    if release.math_digest() == EPISODES[version]["machine"]["math_sha256"]:
        assert release.digest(rows) == old["sha256"]
