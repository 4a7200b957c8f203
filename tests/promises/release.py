"""What a release promises, described the same way when it is recorded and when it is tested.

To record a release, run this file with that release's code installed:

    python tests/promises/release.py tests/promises/release-2

The samples are the release's own output, so they are never edited or written again.
"""

import contextlib
import dataclasses
import importlib
import inspect
import io
import json
import os
import pkgutil
import shutil
import sys
import zipfile
from pathlib import Path
from unittest import mock

import gymnasium
import numpy as np
import typer

from storage_agents.cli.main import app, main
from storage_env.sources import Replay
from storage_env.tasks import DEFAULTS, TASKS

PACKAGES = ("storage_env", "storage_baselines", "storage_agents")
TRAININGS = {
    "sac": "--task RateLimited-v0 --algo sac --steps 12000",
    "ppo": "--task DailyCycle-v0 --algo ppo --steps 12000 --set action=target",
    "dqn": "--task Tradeoff-v0 --algo dqn --steps 12000",
    "q-learning": "--task Tradeoff-v0 --algo q-learning --steps 50000",
    "on-a-file": "--data site.csv --renewable wind --load load --time-of-day "
    "--set storage_mwh=40 --algo q-learning --steps 50000",
}
MODELS = ("sac",)
BENCHMARK = (
    "benchmark --out benchmark --task Generation-v0 --agent q-learning --steps 20000 --jobs 1"
)
GRADING = "grade policies student --variant s001 --settings course.toml"
JSON_COMMANDS = (
    "tasks",
    "solve --task Generation-v0",
    "solve --data site.csv --renewable wind --load load",
    "score min-generation --task Generation-v0",
    "train --task Generation-v0 --algo q-learning --steps 2000 --out fresh",
    "inspect site.csv --column wind",
    "size --task Generation-v0 --max-generation 3.6 --curve none",
    "course",
    "course policies --out handout",
)
VARIATIONS = ({}, {"action": "target", "history": 2, "initial_storage": "random"}, {"levels": 5})
INFO = ("net_generation", "generation", "charge", "discharge", "curtailed", "unserved", "storage")


def run(line):
    """The JSON that a command prints."""
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed):
        try:
            main([*line.split(), "--json"])
        except SystemExit as stop:
            if stop.code:
                raise
    return json.loads(printed.getvalue())


def key_paths(document, prefix=""):
    if isinstance(document, list):
        return {path for each in document for path in key_paths(each, f"{prefix}[]")}
    if not isinstance(document, dict):
        return set()
    paths = {f"{prefix}/{key}" for key in document}
    return paths.union(*(key_paths(value, f"{prefix}/{key}") for key, value in document.items()))


def parameters(function):
    """[name, kind, default] of each parameter, where only a plain default is spelled out."""

    def default(value):
        if value is inspect.Parameter.empty:
            return None
        return repr(value) if isinstance(value, str | int | float | None) else "..."

    found = inspect.signature(function).parameters.values()
    return [[each.name, each.kind.name, default(each.default)] for each in found]


def members(kind):
    """The public attributes that a class gets from this project."""
    names = (
        {field.name for field in dataclasses.fields(kind)}
        if dataclasses.is_dataclass(kind)
        else set()
    )
    for base in kind.__mro__:
        if base.__module__.startswith(PACKAGES):
            names |= {name for name in vars(base) if not name.startswith("_")}
    return sorted(names)


def public_names():
    """Each name in an `__all__` and each member of such a class, with its parameters if any."""
    modules = list(PACKAGES)
    for package in PACKAGES:
        inner = pkgutil.walk_packages(importlib.import_module(package).__path__, f"{package}.")
        modules += [each.name for each in inner if "materials" not in each.name]
    found = {}
    for module in (importlib.import_module(name) for name in modules if "__main__" not in name):
        for name in getattr(module, "__all__", ()):
            things = {name: (thing := getattr(module, name))}
            if inspect.isclass(thing):
                things |= {f"{name}.{each}": getattr(thing, each, None) for each in members(thing)}
            for path, each in things.items():
                found[f"{module.__name__}:{path}"] = parameters(each) if callable(each) else None
    datasets = importlib.import_module("storage_env.data.datasets")
    for name, function in inspect.getmembers(datasets, callable):
        if function.__module__ == datasets.__name__ and not name.startswith("_"):
            found[f"{datasets.__name__}:{name}"] = parameters(function)
    return found


def commands():
    """The flags of each command, and how many arguments it takes without one."""
    return {
        name: {
            "flags": sorted(flag for each in verb.params for flag in each.opts if flag[0] == "-"),
            "arguments": sum(each.param_type_name == "argument" for each in verb.params),
        }
        for name, verb in typer.main.get_command(app).commands.items()
    }


def trajectory(task, overrides):
    """Observations, rewards and flows of a seeded run, at its start and around its first end."""
    env = gymnasium.make(f"Storage/{task}", **overrides)
    env.reset(seed=7)
    actions, rows = np.random.default_rng(11), []
    for _ in range(1030):
        action = np.float32(actions.uniform(-0.4, 0.4, 1))
        if "levels" in overrides:
            action = actions.integers(overrides["levels"])
        observation, reward, _, truncated, info = env.step(action)
        rows.append([*observation, reward, truncated, *(info[key] for key in INFO)])
        if truncated:
            env.reset()
    rows = np.array(rows, np.float64)
    return np.vstack([rows[:8], rows[1004:1012], rows.sum(axis=0)])


def _write_site():
    hours, noise = np.arange(24 * 30), np.random.default_rng(3)
    wind = np.abs(30 + np.cumsum(noise.normal(0, 2, hours.size)) % 25 - 12)
    load = 32 + 9 * np.sin(2 * np.pi * hours / 24)
    stamps = np.datetime64("2031-03-01T00:00") + hours * np.timedelta64(1, "h")
    rows = [f"{t},{w:.1f},{x:.1f}\n" for t, w, x in zip(stamps, wind, load, strict=True)]
    Path("site.csv").write_text("time,wind,load\n" + "".join(rows))


def _record_stored_data():
    _write_site()
    recipe, scores = Replay.recipe, {}
    # A run remembers its file by an absolute path, which no other machine would have.
    with mock.patch.object(Replay, "recipe", lambda self: recipe(self) | {"path": "site.csv"}):
        for name, options in TRAININGS.items():
            run(f"train {options} --out {name}")
            Path(name, "learning-curve.png").unlink()
            if name not in MODELS:
                Path(name, "model.zip").unlink(missing_ok=True)
    for agent in [*TRAININGS, *(f"{name}/model.zip" for name in MODELS)]:
        scores[agent] = run(f"score {agent}")

    run(f"{BENCHMARK} --seeds 1")
    Path("benchmark/report.html").unlink()
    shutil.copytree("benchmark", "half")
    resumed = run(f"{BENCHMARK} --seeds 2")
    shutil.rmtree("benchmark")
    Path("half").rename("benchmark")

    run("course policies --new-settings course.toml")
    run("course policies --solution --variant s001 --settings course.toml --out student")
    run("grade policies --autograder built.zip --settings course.toml --variant-from sid")
    with zipfile.ZipFile("built.zip") as archive:
        archive.extractall("autograder", ["autograder.json", "settings.toml"])
    Path("built.zip").unlink()
    return {"scores": scores, "benchmark": resumed, "grade": run(GRADING)}


def record(folder):
    folder.mkdir()
    os.chdir(folder)
    results = _record_stored_data()
    with_law = [task for task in TASKS if gymnasium.make(f"Storage/{task}").unwrapped.problem.law]
    runs = {
        f"{task} {number}": trajectory(task, overrides)
        for task in with_law
        for number, overrides in enumerate(VARIATIONS)
    }
    np.savez_compressed("trajectories.npz", **runs)
    surface = {
        "names": public_names(),
        "commands": commands(),
        "json": {line: sorted(key_paths(run(line))) for line in JSON_COMMANDS},
        "defaults": {name: repr(value) for name, value in DEFAULTS.items()},
        "tasks": {name: task.arguments for name, task in TASKS.items()},
    }
    for scratch in ("fresh", "handout"):
        shutil.rmtree(scratch)
    for name, document in (("surface.json", surface), ("results.json", results)):
        sections = (
            f"{json.dumps(section)}: {{\n"
            + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
            + "\n}"
            for section, part in document.items()
        )
        Path(name).write_text("{" + ",\n".join(sections) + "}\n")


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve())
