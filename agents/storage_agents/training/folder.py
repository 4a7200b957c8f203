"""A training folder, which is whole at every moment. `docs/formats.md` lists its files."""

import dataclasses
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path
from typing import Any

import numpy as np

from storage_agents.extras import versions
from storage_agents.portable.archive import Arrays, read_archive, write_archive
from storage_agents.portable.file import TRAIN_COMMAND, Policy, save_policy
from storage_agents.training.learner import Learner
from storage_env.files import all_or_none, atomic_path, check_format, read_json, write_json

FORMAT, VERSION = "storage-env run", 1
_CHECKPOINT_FORMAT, _CHECKPOINT_VERSION = "storage-env checkpoint", 1
CURVE = "learning-curve.png"
_MARKER = ".training"


def fresh_folder(learner: Learner) -> Path:
    name = f"{learner.problem.task}-{learner.algorithm}-{learner.seed}"
    candidates = (Path("runs", name + (f"-{number}" if number > 1 else "")) for number in count(1))
    return next(folder for folder in candidates if not folder.exists())


@contextmanager
def claimed(folder: Path, overwrite: bool) -> Iterator[None]:
    """Hold the folder, so that a run started meanwhile does not share it."""
    marker = folder / _MARKER
    try:
        folder.mkdir(parents=True, exist_ok=True)
        held = marker.open("a")
    except OSError as error:
        raise ValueError(f"Cannot use {folder} as a folder: {error.strerror}.") from error
    with held:
        if not _lock(held.fileno()):
            raise ValueError(f"{folder} is not empty: another run is training in it.")
        try:
            for scratch in folder.glob(".partial-*") if overwrite else ():
                scratch.unlink()  # left by a run that was killed as it wrote
            if not overwrite and any(file != marker for file in folder.iterdir()):
                way = f", or --resume {folder}" * (folder / "checkpoint.npz").exists()
                raise ValueError(
                    f"{folder} is not empty; choose another folder, or pass --overwrite{way}."
                )
            yield
        finally:
            with suppress(OSError):
                marker.unlink()
                folder.rmdir()  # only if nothing was saved


def _lock(descriptor: int) -> bool:
    """Whether no other run holds the file. The system frees it when a process is killed."""
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # some network file systems have no locks
        pass
    return True


def save(learner: Learner, folder: Path) -> Policy:
    """Write the policy and all that resuming needs, or on a failure change nothing."""
    policy = dataclasses.replace(learner.policy(), trained_by=TRAIN_COMMAND)
    record, model = _record(learner, policy), learner.method.model
    header = record | {"format": _CHECKPOINT_FORMAT, "format_version": _CHECKPOINT_VERSION}
    with all_or_none():
        save_policy(policy, folder / "policy.npz")
        write_archive(folder / "checkpoint.npz", header, learner.method.state())
        write_json(folder / "run.json", record)
        if model is not None:
            # Stable-Baselines3 saves a model's attributes, so the .zip alone remembers these.
            model.algorithm = learner.algorithm.upper()
            for name in ("task", "overrides", "trained_for"):
                setattr(model, name, getattr(policy, name))
            model.save(saved := io.BytesIO())  # torch would hide a full disk behind its own error
            with atomic_path(folder / "model.zip") as scratch:
                scratch.write_bytes(saved.getbuffer())
    for name in (CURVE,) if model is not None else (CURVE, "model.zip"):  # of an earlier policy
        (folder / name).unlink(missing_ok=True)
    return policy


def save_result(learner: Learner, policy: Policy, folder: Path, result: dict[str, Any]) -> None:
    write_json(folder / "run.json", _record(learner, policy) | result)


def _record(learner: Learner, policy: Policy) -> dict[str, Any]:
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "task": policy.task,
        "overrides": policy.overrides,
        "algorithm": learner.algorithm,
        "seed": learner.seed,
        "steps": learner.steps,
        "interrupted": learner.steps < learner.settings["steps"],
        "seconds": learner.seconds,
        "settings": learner.settings,
        "normalisation": {
            "scale": policy.trained_for["scale"],
            "reward_divisor": learner.reward_divisor,
        },
        "versions": versions(),
        "curve": learner.curve,
    }


def read_checkpoint(folder: Path) -> tuple[dict[str, Any], Arrays]:
    """The record of a run and the state of its method. No code in the folder is run."""
    checkpoint, model = folder / "checkpoint.npz", folder / "model.zip"
    if checkpoint.exists():
        record, state = read_archive(checkpoint, "checkpoint")
        check_format(record, _CHECKPOINT_FORMAT, _CHECKPOINT_VERSION, checkpoint)
        return record, state
    if model.exists():  # a folder from before there were checkpoints
        record = read_json(folder / "run.json", FORMAT, VERSION)
        return record, {"model": np.fromfile(model, np.uint8)}
    raise ValueError(f"{folder} holds no run to resume: it has no checkpoint.npz.")
