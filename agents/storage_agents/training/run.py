"""`train`: learn a task, and save a folder with all that is needed to use the agent again."""

import signal
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from storage_agents.portable.archive import unreadable
from storage_agents.portable.file import Policy
from storage_agents.training import folder as files
from storage_agents.training import verdict
from storage_agents.training.learner import Learner
from storage_agents.training.settings import MOST_STEPS, check_request
from storage_agents.training.stopping import Stop
from storage_baselines import Evaluation, evaluate
from storage_baselines.proportions import warn_if_out_of_scale
from storage_baselines.scoring.wrappers import wrappers_of
from storage_env import limits
from storage_env.files import PathLike
from storage_env.problem import Problem, problem_of

CHECKPOINT_SECONDS = 60.0
Progress = Callable[[int, int], None]


@dataclass(frozen=True)
class Run:
    """A finished or interrupted training run.

    Attributes:
        policy, folder: The agent as a `Policy`, and where it is saved.
        evaluation: Its `Evaluation`, on the test split if the task has one.
        algorithm, steps: What trained it, and for how many environment steps in all.
        interrupted, signal: Whether it was stopped early, and the number of any signal that did so.
        best_thresholds: The `Evaluation` of the best fixed thresholds, chosen on the train split.
        advice: A sentence, if the agent costs more than they do or than no storage.
    """

    folder: Path
    policy: Policy
    evaluation: Evaluation
    steps: int
    interrupted: bool
    algorithm: str = ""
    signal: int | None = None
    best_thresholds: Evaluation | None = None
    advice: str | None = None


def train(
    task: Any,
    algo: str = "sac",
    *,
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Progress = lambda done, total: None,
    **overrides: Any,
) -> Run:
    """Train `algo` with its tuned settings, saving every minute, and return the `Run`.

    Ctrl-C, SIGTERM and SIGHUP stop it early, and it then saves and returns what was learned.

    Args:
        task: A task id or an environment. A wrapper that changes the environment is refused.
        algo: `"sac"`, `"ppo"`, `"dqn"`, `"q-learning"` or `"value"`.
        steps: The budget of environment steps; the tuned one by default.
        seed: Fixes the draws of the environment and of the learner.
        out: The folder to write; a new one under `runs/` by default.
        overwrite: Whether `out` may already hold files.
        progress: Called with the steps done and the budget.
        overrides: Any arguments of the environment.
    """
    check_request(algo, seed, steps, overrides.get("levels"))
    with ExitStack() as stack:
        if out is not None:  # before the task, whose data may have to be downloaded
            stack.enter_context(files.claimed(Path(out), overwrite))
        problem = _unwrapped(task, overrides)
        warn_if_out_of_scale(problem)
        learner = Learner(problem, algo, seed, None if steps is None else {"steps": steps})
        if out is None:
            out = files.fresh_folder(learner)
            stack.enter_context(files.claimed(out, overwrite))
        return _finish(learner, Path(out), progress)


def resume(
    folder: PathLike, *, steps: int | None = None, progress: Progress = lambda done, total: None
) -> Run:
    """Go on training, and return the `Run`. A warning says what could not be restored.

    Args:
        folder: The folder that `train` wrote.
        steps: A new budget of environment steps, counting those already taken.
        progress: As for `train`.
    """
    folder = Path(folder)
    budget = {} if steps is None else {"steps": limits.size("steps", steps, 1, MOST_STEPS)}
    if not folder.is_dir():
        raise ValueError(f"There is no training folder {folder}.")
    with files.claimed(folder, overwrite=True):
        record, state = files.read_checkpoint(folder)
        with _blamed_on(folder):
            task, overrides = record["task"], dict(record["overrides"])
        problem = problem_of(task, **overrides)
        with _blamed_on(folder):
            settings = record["settings"] | budget
            learner = Learner(problem, record["algorithm"], record["seed"], settings, exact=True)
            learner.steps = limits.size("steps", record["steps"], 1, 2 * MOST_STEPS)
            learner.seconds, learner.curve = float(record["seconds"]), list(record["curve"])
            lost = learner.method.restore(state, learner.steps)
        if learner.steps < settings["steps"]:
            lost.append("the random sequence")
            note = f"Resuming at step {learner.steps:,}; could not restore {' or '.join(lost)}."
        else:
            note = (
                f"The run has had its budget, at {learner.steps:,} steps; more --steps extend it."
            )
        warnings.warn(note, stacklevel=2)
        return _finish(learner, folder, progress)


@contextmanager
def _blamed_on(folder: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a damaged state fails in NumPy, torch or Stable-Baselines3
        raise unreadable(folder, "run", error) from error


def _unwrapped(task: Any, overrides: dict[str, Any]) -> Problem:
    """The learners step batches of their own, where no wrapper can follow them."""
    problem = problem_of(task, **overrides)
    for layer in wrappers_of(task):
        if layer.time_limit:
            slots = min(problem.episode_slots, layer.time_limit)
            problem = problem.changed(episode_slots=slots)
        elif layer.changes:
            raise ValueError(
                f"train cannot use the wrapper {layer.name}, which may change "
                f"{', '.join(sorted(layer.changes))}; pass the plain task, or train a "
                "Stable-Baselines3 model on the wrapped environment yourself."
            )
        elif layer.name not in ("OrderEnforcing", "PassiveEnvChecker"):
            warnings.warn(
                f"train steps its own copies, so {layer.name} sees nothing.", stacklevel=3
            )
    return problem


def _finish(learner: Learner, folder: Path, progress: Progress) -> Run:
    """Learn and save, and only then do what could fail without costing the agent."""
    with Stop() as stop:
        _learn(learner, folder, progress, stop)
        policy = files.save(learner, folder)
    try:
        result = evaluate(policy, learner.problem, split="test")
    except Exception as error:
        raise ValueError(
            f"The agent is saved in {folder}, but scoring it failed: {error}"
        ) from error
    learner.mark(result)
    files.save_result(learner, policy, folder, {"evaluation": result.as_dict()})
    fixed = None
    with optional("draw the learning curve"):
        verdict.draw_curve(learner, result, folder / files.CURVE)
    with optional("score the best fixed thresholds"):
        fixed = verdict.fixed_thresholds(learner.problem)
    if advice := verdict.advice(learner, result, fixed):
        warnings.warn(advice, verdict.PoorResultWarning, stacklevel=3)
    interrupted = stop.signal is not None or learner.steps < learner.settings["steps"]
    about = learner.algorithm, stop.signal, fixed[1] if fixed else None, advice
    return Run(folder, policy, result, learner.steps, interrupted, *about)


def _learn(learner: Learner, folder: Path, progress: Progress, stop: Stop) -> None:
    due = time.monotonic()  # the first at once, so that even an early kill leaves an agent

    def after_step(done: int) -> None:
        nonlocal due
        if time.monotonic() >= due:
            with stop.at_once(False), optional("save a checkpoint"):
                files.save(learner, folder)
            due = time.monotonic() + CHECKPOINT_SECONDS
        stop.check()
        progress(done, learner.settings["steps"])

    try:
        with stop.at_once():
            learner.learn(after_step)
    except BaseException as error:
        # Compiled code may turn an interruption into another exception.
        if stop.signal is None and isinstance(error, KeyboardInterrupt):
            stop.signal = signal.SIGINT
        if stop.signal and learner.steps:
            return
        if learner.steps:
            with optional("save what was learned"):
                files.save(learner, folder)
        raise


@contextmanager
def optional(what: str) -> Iterator[None]:
    """Turn a failure into a warning."""
    try:
        yield
    except Exception as error:
        warnings.warn(f"Could not {what}: {error}", stacklevel=1)
