"""Grading `deep-rl`. A policy file holds only arrays, so none of the student's code is run."""

import dataclasses
import math
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import suppress
from importlib import resources
from pathlib import Path

import numpy as np

from storage_agents.course.assignment import Assignment, Attempt, Check, Finding, Part
from storage_agents.course.assignments.feedback import scored
from storage_agents.course.running.process import Fault
from storage_agents.portable.file import TRAIN_COMMAND, Policy, load_policy, save_policy
from storage_agents.portable.network import Network
from storage_baselines import evaluate, solve
from storage_env.problem import Problem

_MOST_BYTES = 2**20  # bounds the time that scoring takes
_MOST_LAYERS, _WIDEST = 8, 1024
_TAUGHT = {"identity", "relu", "leakyrelu", "tanh"}


def _read(content: bytes) -> Policy:
    name = ASSIGNMENT.handed_in
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, name)).write_bytes(content)
        # If this fails, load_policy says what is wrong with the file.
        with suppress(zipfile.BadZipFile, OSError), zipfile.ZipFile(file) as archive:
            if sum(member.file_size for member in archive.infolist()) > _MOST_BYTES:
                raise ValueError(f"{name} unpacks to more than 1 MB; use a smaller network.")
        try:
            return load_policy(file)
        except ValueError as error:
            raise ValueError(str(error).replace(str(file), name)) from None


def _load(content: bytes, problem: Problem) -> Policy:
    policy = _read(content)
    if (action := policy.trained_for["action"]) != "power":
        raise Fault(f"The policy was trained with action={action!r}; keep action='power'.")
    network = policy.function
    if type(network) is not Network or {each.activation for each in network.layers} - _TAUGHT:
        raise Fault(
            "The file holds another kind of policy than this assignment teaches; hand in the "
            "network of a Stable-Baselines3 MlpPolicy, with ReLU or Tanh units."
        )
    layers = network.layers
    if len(layers) > _MOST_LAYERS or any(layer.bias.size > _WIDEST for layer in layers):
        raise Fault(f"The network may have at most {_MOST_LAYERS} layers of {_WIDEST} units.")
    theirs, ours = policy.trained_for["scale"], problem.scale
    if policy.trained_for["time_of_day"] and not math.isclose(theirs, ours, rel_tol=1e-5):
        raise Fault(
            f"The policy was trained on another system: there Δ has a standard deviation of "
            f"{theirs:.6g} MW, and here of {ours:.6g} MW. Check the variant."
        )
    return policy


def largest_weights(content: bytes) -> tuple[float, ...]:
    """The largest weights of a network's last layer, which tell one training run from another.

    Turning the clock, reordering the units and saving the file anew all leave them as they are.
    """
    with suppress(ValueError):
        if isinstance(network := _read(content).function, Network):
            return tuple(np.sort(np.abs(network.layers[-1].weight), axis=None)[-12:].tolist())
    return ()


def is_from_train(content: bytes) -> bool:
    with suppress(ValueError):
        return _read(content).trained_by == TRAIN_COMMAND
    return False


def _policy(attempt: Attempt) -> Iterator[Finding]:
    problem = attempt.problem
    try:
        policy = _load(attempt.content, problem)
        problem = problem.changed(levels=policy.trained_for["levels"])
        result = evaluate(policy, problem)
    except ValueError as error:
        raise Fault(str(error)) from None
    score = scored(result, policy, problem)
    yield score
    fixed = solve(attempt.problem).threshold_cost
    closed = (fixed - result.cost) / (fixed - result.reference_cost)
    yield Finding(
        closed,
        f"The best fixed thresholds cost {fixed:.4g} per slot, your policy {result.cost:.4g} and "
        f"the computed optimum {result.reference_cost:.4g}: you close {closed:.3f} of the gap.",
        score.advice,
    )


def _solved_files(problem: Problem) -> dict[str, bytes]:
    """The policy that the solution trained on the default system, carried over to a variant.

    Observations and actions are in relative units, so only the clock has to be turned.
    """
    with resources.as_file(resources.files("storage_agents.course.materials")) as materials:
        policy = load_policy(materials / "deep_rl.npz")
    network = policy.function
    assert isinstance(network, Network)
    hours = problem.source.recipe()["peak_hour"] - policy.overrides["source"]["peak_hour"]
    sine, cosine = math.sin(math.tau * hours / 24), math.cos(math.tau * hours / 24)
    first, *rest = network.layers
    weight = first.weight.copy()
    weight[2:] = np.array([[cosine, sine], [-sine, cosine]]) @ weight[2:]
    turned = dataclasses.replace(network, layers=(first._replace(weight=weight), *rest))
    with tempfile.TemporaryDirectory() as folder:
        save_policy(turned, path := Path(folder, ASSIGNMENT.handed_in), problem)
        return {path.name: path.read_bytes()}


_GAP = "the share closed of the gap from the best fixed thresholds to the optimum"

ASSIGNMENT = Assignment(
    name="deep-rl",
    summary="Train Stable-Baselines3 on the daily cycle, to beat the fixed thresholds",
    task="DailyCycle-v0",
    handed_in="policy.npz",
    adjustable=("generation_weight", "loss_weight"),
    limits=None,
    solved_files=_solved_files,
    checks=(
        Check(
            _policy,
            (
                Part("score", "the score: 0 is no storage, 1 the optimum", 50, 0.5, 0.96),
                Part("beats-thresholds", _GAP, 50, 0, 0.5),
            ),
        ),
    ),
)
