"""What a release promises, described the same way when it is recorded and when it is tested.

To record a release, run this file with that release's code installed. Name the groups of `SAMPLES`
whose formats are new in it, since the earlier releases' samples stand for the rest:

    python tests/promises/release.py tests/promises/release-2 checkpoints gradebook

The samples are the release's own output, so they are never edited or written again.
"""

import contextlib
import dataclasses
import hashlib
import importlib
import inspect
import io
import json
import math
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

from storage_agents import load_agent
from storage_agents.cli.main import app, main
from storage_baselines import evaluate, solve
from storage_env.sources import Replay
from storage_env.tasks import DEFAULTS, TASKS

PACKAGES = ("storage_env", "storage_baselines", "storage_agents")
# No doc names these, so what their `__all__` gains is not promised.
INNER = (
    "storage_env.data.reader",
    "storage_baselines.paper",
    "storage_baselines.solving",
    "storage_agents.course",
)
RELEASES = {folder.name: folder for folder in sorted(Path(__file__).parent.glob("release-*"))}
TRAININGS = {
    "sac": "--task RateLimited-v0 --algo sac --steps 12000",
    "ppo": "--task DailyCycle-v0 --algo ppo --steps 12000 --set action=target",
    "dqn": "--task Tradeoff-v0 --algo dqn --steps 12000",
    "q-learning": "--task Tradeoff-v0 --algo q-learning --steps 50000",
    "on-a-file": "--data site.csv --renewable wind --load load --time-of-day "
    "--set storage_mwh=40 --algo q-learning --steps 50000",
}
MODELS = ("sac",)
LATER_TRAININGS = {
    "value": "--task Tradeoff-v0 --algo value --steps 51200",
    "value-ramped": "--task Ramping-v0 --algo value --steps 7200",
    "value-priced": "--task Tariff-v0 --algo value --steps 51200",
    "stretched": "--task Generation-v0 --algo ppo --steps 40000 --set storage_mwh=1000",
    "table": "--task Tradeoff-v0 --algo q-learning --steps 51200",
}
CHECKPOINTS = ("value", "stretched", "table")
BENCHMARK = (
    "benchmark --out benchmark --task Generation-v0 --agent q-learning --steps 20000 --jobs 1"
)
GRADING = "grade policies student --variant s001 --settings course.toml"
CLASS_GRADING = (
    "grade policies class --roster roster.csv --variant-from roster --settings course.toml --jobs 1"
)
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


def recorded(name):
    """A JSON file of each release that has it."""
    files = {release: folder / name for release, folder in RELEASES.items()}
    return {release: json.loads(f.read_text()) for release, f in files.items() if f.exists()}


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
    modules = [name for name in modules if not name.startswith(INNER)]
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


def episodes(task, overrides, vector=None):
    """Every slot of a seeded run past an episode's end, as float64 (slot, environment, column).

    The columns are the observation, the reward, both flags and `info`. `vector` is the autoreset
    mode of a vector environment, or None for a single one.
    """
    count = 3 if vector else 1
    if vector:
        env = gymnasium.make_vec(f"Storage/{task}", count, autoreset_mode=vector, **overrides)
    else:
        env = gymnasium.make(f"Storage/{task}", **overrides)
    generator, rows = np.random.default_rng(11), []

    def keep(observation, reward, terminated, truncated, info):
        keys = (*INFO, "loss_of_load", *(["price"] if "price" in info else []))
        columns = (reward, terminated, truncated, *(info[key] for key in keys))
        columns = [np.broadcast_to(each, count).astype(np.float64) for each in columns]
        rows.append(np.column_stack([observation.reshape(count, -1), *columns]))

    observation, info = env.reset(seed=7)
    keep(observation, 0, False, False, info)
    for slot in range(1030):
        # Gentle actions keep the store off its ends, and large ones reach every limit.
        most = 1200 if slot // 50 % 2 else 300
        action = np.float32(generator.integers(-most, most + 1, (count, 1)) / 1000)
        if "levels" in overrides:
            action = generator.integers(overrides["levels"], size=count)
        observation, reward, terminated, truncated, info = env.step(action if vector else action[0])
        keep(observation, reward, terminated, truncated, info)
        if np.any(truncated) and vector in (None, "Disabled"):
            observation, info = env.reset(options={"reset_mask": truncated} if vector else None)
            keep(observation, 0, False, False, info)
    return np.array(rows)


def excerpt(rows):
    """The first slots, those around slot 1,008, and the mean of all."""
    return np.concatenate([rows[:4], rows[1007:1011], rows.mean(axis=0, keepdims=True)])


def digest(values):
    """The SHA-256 of float64 values. Adding 0 makes −0 and 0 the same."""
    return hashlib.sha256(
        (np.asarray(values, np.float64) + 0.0).astype("<f8").tobytes()
    ).hexdigest()


def portable_digest(rows, overrides):
    """A digest that every machine must match, or None if Δ needs a logarithm."""
    source = overrides.get("source", {})
    if source.get("kind") not in ("empirical", "series"):
        return None
    has_clock = "price" in overrides or "prices" in source or "first_hour" in source
    return digest(np.delete(rows, [2, 3] if has_clock else [], axis=-1))  # a sine and a cosine


def math_digest():
    """Equal on machines whose logarithm, exponential, sine and cosine round alike."""
    x = np.arange(1, 20_001) / 20_001
    scalars = [[function(7 * each) for each in x] for function in (math.sin, math.cos)]
    return digest([np.log(x), np.exp(-20 * x), np.cos(7 * x), *scalars])


def played_cost(agent):
    """The mean cost of a saved agent in a seeded episode of its task, which needs no solver."""
    env = gymnasium.make(f"Storage/{agent.task}", **agent.overrides)
    (observation, _), rewards, truncated = env.reset(seed=7), [], False
    while not truncated:
        observation, reward, _, truncated, _ = env.step(agent.predict(observation)[0])
        rewards.append(reward)
    return -float(np.mean(rewards))


def hindsight_bound(task, overrides):
    result = evaluate("min-generation", task, progress=False, **overrides)
    return {
        "cost": result.reference_cost,
        "kind": result.reference_kind,
        "no_storage_cost": result.no_storage_cost,
    }


def _optimum(task, overrides):
    solution = solve(task, **overrides)
    names = "cost error converged generation loss_of_load_probability no_storage_cost kind"
    found = {name: getattr(solution, name) for name in names.split()}
    found["value_shape"] = solution.value_function.values.shape
    # Under a ramp limit the cost of no storage is an optimum too, with an error of its own.
    empty = overrides | {"storage_capacity": 0, "initial_storage": 0}
    found["no_storage_error"] = solve(task, **empty).error if len(found["value_shape"]) > 2 else 0
    return found


def _write_site():
    hours, noise = np.arange(24 * 30), np.random.default_rng(3)
    wind = np.abs(30 + np.cumsum(noise.normal(0, 2, hours.size)) % 25 - 12)
    load = 32 + 9 * np.sin(2 * np.pi * hours / 24)
    stamps = np.datetime64("2031-03-01T00:00") + hours * np.timedelta64(1, "h")
    rows = [f"{t},{w:.1f},{x:.1f}\n" for t, w, x in zip(stamps, wind, load, strict=True)]
    Path("site.csv").write_text("time,wind,load\n" + "".join(rows))


def _record_first_formats():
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


def _record_checkpoints():
    """Policies of version 2, and a checkpoint of each kind of learner."""
    scores, played = {}, {}
    for name, options in LATER_TRAININGS.items():
        run(f"train {options} --out {name}")
        for file in (
            "learning-curve.png",
            "model.zip",
            *["checkpoint.npz"] * (name not in CHECKPOINTS),
        ):
            Path(name, file).unlink(missing_ok=True)
        played[name] = played_cost(load_agent(name))
        if name != "value-ramped":  # its exact score is slow, and good to three digits only
            scores[name] = run(f"score {name}")
    return {"scores": scores, "played": played}


def _record_gradebook():
    if not Path("course.toml").exists():
        run("course policies --new-settings course.toml")
    run("course policies --solution --variant s001 --settings course.toml --out class/s001")
    Path("roster.csv").write_text("id,name\ns001,Zoë Example\ns002,=Absent Example\n", "utf-8")
    return {"class": run(f"{CLASS_GRADING} --out gradebook.csv")}


SAMPLES = {
    "first-formats": _record_first_formats,
    "checkpoints": _record_checkpoints,
    "gradebook": _record_gradebook,
}


def _record_episodes(cases):
    excerpts, runs = {}, {}
    for name, (task, overrides, vector) in cases.items():
        rows = episodes(task, overrides, vector)
        excerpts[name] = excerpt(rows)
        runs[name] = {"task": task, "overrides": overrides, "vector": vector}
        runs[name] |= {"sha256": digest(rows), "portable_sha256": portable_digest(rows, overrides)}
    np.savez_compressed("episodes.npz", **excerpts)
    _write("episodes.json", {"machine": {"math_sha256": math_digest()}, "runs": runs})


def _each(function, cases):
    return {
        name: {"task": task, "overrides": overrides} | function(task, overrides)
        for name, (task, overrides) in cases.items()
    }


def _write(name, document):
    """JSON with a line for each entry of each section."""
    sections = (
        f"{json.dumps(section)}: {{\n"
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in part.items())
        + "\n}"
        for section, part in document.items()
    )
    Path(name).write_text("{" + ",\n".join(sections) + "}\n")


def record(folder, samples):
    import cases  # beside this script; the tests read each case from the release's own files

    recorders = [SAMPLES[name] for name in samples]
    folder.mkdir()
    os.chdir(folder)
    _write_site()
    results = {}
    for recorder in recorders:
        for section, part in recorder().items():
            results[section] = results.get(section, {}) | part
    _write("results.json", results)
    _record_episodes(cases.EPISODES)
    optima, bounds = _each(_optimum, cases.OPTIMA), _each(hindsight_bound, cases.BOUNDS)
    _write("optima.json", {"optima": optima, "bounds": bounds})
    surface = {
        "names": public_names(),
        "commands": commands(),
        "json": {line: sorted(key_paths(run(line))) for line in JSON_COMMANDS},
        "defaults": {name: repr(value) for name, value in DEFAULTS.items()},
        "tasks": {name: task.arguments for name, task in TASKS.items()},
    }
    _write("surface.json", surface)
    for scratch in ("fresh", "handout"):
        shutil.rmtree(scratch)
    if "first-formats" not in samples:
        Path("site.csv").unlink()


if __name__ == "__main__":
    record(Path(sys.argv[1]).resolve(), sys.argv[2:])
