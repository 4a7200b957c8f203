import dataclasses
import itertools

import pytest

from storage_agents.course import ASSIGNMENTS, Settings, grade, read_settings, write_folder

HEADER = 'format = "storage-env-course"\nformat_version = 1\n'


@pytest.fixture
def solved(tmp_path):
    """Write a solved folder, with text replaced in its script or added at the end."""
    numbers = itertools.count()

    def write(name="policies", *, replace=(), append="", variant=None, folder=None):
        folder = folder or tmp_path / f"solved-{next(numbers)}"
        write_folder(name, folder, variant=variant, solution=True)
        script = folder / ASSIGNMENTS[name].script
        text = script.read_text("utf-8")
        for old, new in replace:
            assert old in text
            text = text.replace(old, new)
        script.write_text(f"{text}\n{append}\n", "utf-8")
        return folder

    return write


@pytest.fixture
def parts_of():
    """Grade only the checks that hold the named parts, which saves starting processes."""

    def run(name, folder, *wanted, settings=None):
        settings = settings or Settings()
        whole = settings.assignment(name)
        checks = tuple(c for c in whole.checks if {part.name for part in c.parts} & set(wanted))
        narrowed = Settings(settings.seed, {name: type(whole)(**vars(whole) | {"checks": checks})})
        parts = {part.name: part for part in grade(name, folder, settings=narrowed).parts}
        return [parts[each] for each in wanted]

    return run


@pytest.fixture
def settings_from(tmp_path):
    def read(text, header=HEADER):
        (tmp_path / "course.toml").write_text(header + text, "utf-8")
        return read_settings(tmp_path / "course.toml")

    return read


@pytest.fixture
def one_check(monkeypatch):
    """Grade `policies` by its closed form alone, for 10 marks, which starts a quarter as much."""
    whole = ASSIGNMENTS["policies"]
    monkeypatch.setitem(
        ASSIGNMENTS, "policies", dataclasses.replace(whole, checks=whole.checks[2:3])
    )
