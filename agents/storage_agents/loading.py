"""An agent from its name or its file."""

import importlib.util
import json
import pickle
import re
import sys
import types
import warnings
import zipfile
from collections.abc import Callable
from importlib import resources
from pathlib import Path
from typing import Any

from storage_agents.extras import require
from storage_agents.portable.file import Policy, load_policy
from storage_baselines.policies import NAMES, baseline, is_baseline
from storage_baselines.scoring.models import NormalizedModel
from storage_env.files import PathLike
from storage_env.problem import problem_of
from storage_env.tasks import task_name

_ALGORITHMS = {  # by the module of a model's policy
    "stable_baselines3.sac.policies": "SAC",
    "stable_baselines3.dqn.policies": "DQN",
    "stable_baselines3.td3.policies": "TD3",
    "stable_baselines3.common.policies": "PPO",
    "sb3_contrib.common.recurrent.policies": "RecurrentPPO",
    "sb3_contrib.tqc.policies": "TQC",
    "sb3_contrib.qrdqn.policies": "QRDQN",
}


def load_agent(agent: PathLike, task: Any = None) -> Any:
    """Return an agent that `evaluate` takes. A `.zip` or a `.py` runs its author's code.

    Args:
        agent: A training folder, an `.npz`, a `.zip`, `"file.py:function"`, `"pretrained"` or the
            name of a baseline.
        task: A task id or an environment, which baselines and `"pretrained"` need.
    """
    name, path = str(agent), Path(agent)
    if name == "pretrained" or is_baseline(name):
        if task is None:
            raise ValueError(f"{name} needs a task, such as --task Generation-v0.")
        return _pretrained(task) if name == "pretrained" else baseline(name, task)
    if is_function(name):
        return load_function(name)
    if path.is_dir():
        if not (path / "policy.npz").exists():
            raise ValueError(f"{path} is no training folder: it has no policy.npz.")
        return load_policy(path / "policy.npz")
    if path.suffix.lower() == ".npz":
        return load_policy(path)
    if path.suffix.lower() == ".zip":
        return _load_model(path)
    raise ValueError(
        f"Unknown agent {name!r}; give a training folder, an .npz, a .zip, file.py:function, "
        f"or one of pretrained, {', '.join(NAMES)}."
    )


def _pretrained(task: Any) -> Policy:
    name = task_name(task) if isinstance(task, str) else problem_of(task).task
    name = "Generation-v0" if name == "SingleBus-v0" else name  # the same system
    with resources.as_file(resources.files(__package__) / "pretrained" / f"{name}.npz") as path:
        return load_policy(path)


def is_function(name: str) -> bool:
    return name.endswith(".py") or name.rpartition(":")[0].endswith(".py")


def read_source(name: str) -> bytes:
    """The contents of the file in `file.py:function`."""
    if name.endswith(".py"):
        raise ValueError(f"Name the function too, as in {name}:policy.")
    file = name.rpartition(":")[0]
    try:
        return Path(file).read_bytes()
    except OSError as error:
        raise ValueError(f"Cannot read {file}: {error.strerror}.") from error


def load_function(name: str, source: bytes | None = None) -> Callable[..., Any]:
    """Run the file in `file.py:function`, or `source` in its place, and return the function."""
    source = read_source(name) if source is None else source
    file, _, function = name.rpartition(":")
    path = Path(file).resolve()
    module = types.ModuleType(f"_storage_env_user_{path.stem}")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    if str(path.parent) not in sys.path:
        sys.path.append(str(path.parent))  # so that it can import its neighbours
    try:
        exec(compile(source, path, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        raise ValueError(f"{file} failed as it loaded: {type(error).__name__}: {error}") from error
    if not hasattr(module, function):
        defined = [
            key
            for key, value in vars(module).items()
            if getattr(value, "__module__", None) == module.__name__
        ]
        raise ValueError(
            f"{file} has no {function!r}; it defines {', '.join(defined) or 'nothing'}."
        )
    return getattr(module, function)


def _load_model(path: Path) -> Any:
    if not path.exists():
        raise ValueError(f"There is no model {path}.")
    try:
        with zipfile.ZipFile(path) as archive:
            saved = json.loads(archive.read("data"))
        home = saved["policy_class"]["__module__"]
        if home.startswith(f"{__package__}."):  # a policy of ours, which `train` has labelled
            home = {name: home for home, name in _ALGORITHMS.items()}[saved["algorithm"]]
        library, algorithm = home.partition(".")[0], _ALGORITHMS[home]
    except (OSError, KeyError, TypeError, ValueError, zipfile.BadZipFile) as error:
        raise ValueError(
            f"{path} is not a model of Stable-Baselines3's own algorithms; "
            "load any other in a file.py:function."
        ) from error
    require("stable_baselines3", "train", "Loading a .zip")
    if importlib.util.find_spec(library) is None:
        raise ValueError(f"Loading {path} needs sb3-contrib; run: pip install sb3-contrib")
    model = getattr(importlib.import_module(library), algorithm).load(
        path, device="cpu", custom_objects={"buffer_size": 1}
    )
    statistics = None if hasattr(model, "trained_for") else _statistics_of(path)
    if statistics is None:
        return model
    normalizer = pickle.loads(statistics.read_bytes())
    if normalizer.norm_obs:
        warnings.warn(f"Normalising observations with {statistics}.", stacklevel=3)
    return NormalizedModel(model, normalizer)


def _statistics_of(model: Path) -> Path | None:
    """The file of a model's `VecNormalize`, without which it would misread its observations."""
    if checkpoint := re.fullmatch(r"(.*)_(\d+_steps)", model.stem):
        prefix, steps = checkpoint.groups()
        if (own := model.with_name(f"{prefix}_vecnormalize_{steps}.pkl")).exists():
            return own
    folders = model.parent, model.with_suffix("")  # RL Zoo keeps it a folder down
    found = [file for folder in folders for file in sorted(folder.glob("vec*normalize.pkl"))]
    if not found and (others := sorted(model.parent.glob("*vecnormalize*.pkl"))):
        warnings.warn(
            f"{model.name} is loaded without VecNormalize, though {others[0].name} lies beside it; "
            "if it was trained under one, keep those statistics there as vecnormalize.pkl.",
            stacklevel=4,
        )
    return found[0] if found else None
