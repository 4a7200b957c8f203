"""The portable policy file: an `.npz` of plain arrays. `docs/formats.md` lists them."""

import json
import zipfile
from dataclasses import dataclass
from typing import Any

import numpy as np

from storage_agents.portable.network import Layer, Network, from_model
from storage_baselines.scoring.controller import interface
from storage_env import checks
from storage_env.files import PathLike, atomic_path, check_format
from storage_env.problem import Problem, problem_of
from storage_env.rollout import Table

FORMAT, VERSION = "storage-env policy", 1
_MOST_BYTES = 2**28


@dataclass(frozen=True, eq=False)
class Policy:
    """A network or a table, with the task that it was trained for."""

    function: Network | Table
    task: str
    overrides: dict[str, Any]
    trained_for: dict[str, Any]

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """The action for an observation or a batch, as Stable-Baselines3 gives it."""
        return self.function.predict(observation)


def as_policy(agent: Any, problem: Problem) -> Policy:
    if not isinstance(agent, Network | Table):
        if not hasattr(agent, "policy") or not hasattr(agent, "get_vec_normalize_env"):
            raise ValueError(
                f"A policy file holds a Stable-Baselines3 model or a Table, not {agent!r}."
            )
        agent = from_model(agent)
    policy = Policy(agent, problem.task, problem.saved_overrides(), interface(problem))
    _check_spaces(policy)
    return policy


def save_policy(agent: Any, path: PathLike, env: Any = None) -> None:
    """Write a Stable-Baselines3 model, a `Table` or a loaded policy as a portable file.

    `env` is the environment or task id that it was trained on; a model's own by default.
    """
    if not isinstance(agent, Policy):
        agent = as_policy(agent, problem_of(getattr(agent, "env", None) if env is None else env))
    header: dict[str, Any] = {
        "format": FORMAT,
        "format_version": VERSION,
        "task": agent.task,
        "overrides": agent.overrides,
        "trained_for": agent.trained_for,
    }
    function = agent.function
    arrays: dict[str, Any]
    if isinstance(function, Table):
        header["kind"], arrays = "table", dict(vars(function))
    else:
        header |= {"kind": "network", "activations": [each.activation for each in function.layers]}
        arrays = {"mean": function.mean, "std": function.std, "limit": function.limit}
        for number, layer in enumerate(function.layers):
            arrays[f"weight_{number}"] = layer.weight.astype(np.float32)
            arrays[f"bias_{number}"] = layer.bias.astype(np.float32)
    with atomic_path(path) as scratch, scratch.open("wb") as file:
        np.savez_compressed(file, header=json.dumps(header), **arrays)


def load_policy(path: PathLike) -> Policy:
    """Read a portable policy file. Nothing in it is unpickled or run."""
    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError(f"it unpacks to more than {_MOST_BYTES >> 20} MB")
        with np.load(path, allow_pickle=False) as contents:
            arrays = dict(contents)
        header = json.loads(arrays["header"].item())
    except FileNotFoundError:
        raise ValueError(f"There is no policy file {path}.") from None
    except Exception as error:  # a damaged archive fails in zipfile, zlib, NumPy or json
        raise _unreadable(path, error) from error
    check_format(header, FORMAT, VERSION, path)
    try:
        policy = Policy(
            _function(header, arrays),
            str(header["task"]),
            dict(header["overrides"]),
            dict(header["trained_for"]),
        )
        _check_spaces(policy)
    except (KeyError, TypeError, ValueError) as error:
        raise _unreadable(path, error) from error
    return policy


def _unreadable(path: PathLike, error: Exception) -> ValueError:
    reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error).rstrip(".")
    return ValueError(f"{path} is not a readable policy file: {reason}.")


def _function(header: dict[str, Any], arrays: dict[str, Any]) -> Network | Table:
    if checks.choice("kind", header["kind"], ("network", "table")) == "table":
        return Table(arrays["storage_edges"], arrays["net_edges"], arrays["actions"])

    def floats(name: str) -> checks.Floats:
        return np.asarray(arrays[name], np.float64)

    layers = tuple(
        Layer(floats(f"weight_{number}"), floats(f"bias_{number}"), activation)
        for number, activation in enumerate(header["activations"])
    )
    return Network(layers, floats("mean"), floats("std"), float(floats("limit")))


def _check_spaces(policy: Policy) -> None:
    wanted, function = policy.trained_for, policy.function
    checks.choice("action", wanted["action"], ("power", "target"))
    checks.number("scale", wanted["scale"], 0, above=True)
    size = 2 + 2 * wanted["time_of_day"] + wanted["history"]
    if isinstance(function, Table):
        fits = (function.actions.dtype.kind != "f") == bool(wanted["levels"])
        fits &= len(function.actions) == 1 or wanted["time_of_day"]
    else:
        fits = (function.mean.size, function.layers[-1].bias.size) == (size, wanted["levels"] or 1)
    if not fits:
        raise ValueError(f"The policy was made for other spaces than those of {policy.task}.")
