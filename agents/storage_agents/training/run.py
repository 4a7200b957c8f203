"""`train`: learn a task, and save a folder with all that is needed to use the agent again."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import Any

from storage_agents.extras import versions
from storage_agents.portable.file import Policy, save_policy
from storage_agents.training.learner import Learner
from storage_baselines import Evaluation, evaluate
from storage_env.files import PathLike, atomic_path, write_json
from storage_env.problem import problem_of

FORMAT, VERSION = "storage-env run", 1


@dataclass(frozen=True)
class Run:
    """A finished or interrupted training run. `policy` is the agent, and `folder` holds it."""

    folder: Path
    policy: Policy
    evaluation: Evaluation
    steps: int
    interrupted: bool


def train(
    task: Any,
    algo: str = "sac",
    *,
    steps: int | None = None,
    seed: int = 0,
    out: PathLike | None = None,
    overwrite: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **overrides: Any,
) -> Run:
    """Train `algo` with its tuned settings. Ctrl-C stops early and saves what was learned.

    Args:
        task: A task id or an environment.
        algo: `"sac"`, `"ppo"`, `"dqn"` or `"q-learning"`.
        steps: The budget of environment steps; the tuned one by default.
        out: The folder to write; a new one under `runs/` by default.
        overwrite: Whether `out` may already hold files.
        progress: Called with the steps done and the budget.
    """
    learner = Learner(
        problem_of(task, **overrides), algo, seed, None if steps is None else {"steps": steps}
    )
    folder = Path(out) if out is not None else _fresh_folder(learner)
    interrupted = False
    with _claimed(folder, overwrite):
        try:
            learner.learn(lambda done: progress(done, learner.settings["steps"]))
        except KeyboardInterrupt:
            if not learner.steps:
                raise
            interrupted = True
        policy = learner.policy()
        record = _save(learner, policy, folder, interrupted)
        result = evaluate(policy, learner.problem, split="test")
        learner.curve.append({"steps": learner.steps, "cost": result.cost, "score": result.score})
        write_json(folder / "run.json", record | {"evaluation": result.as_dict()})
        _draw(learner, result, folder / "learning-curve.png")
    return Run(folder, policy, result, learner.steps, interrupted)


def _fresh_folder(learner: Learner) -> Path:
    name = f"{learner.problem.task}-{learner.algorithm}-{learner.seed}"
    candidates = (Path("runs", name + (f"-{number}" if number > 1 else "")) for number in count(1))
    return next(folder for folder in candidates if not folder.exists())


@contextmanager
def _claimed(folder: Path, overwrite: bool) -> Iterator[None]:
    """Mark the folder as taken, so that a run started meanwhile does not share it."""
    marker = folder / ".training"
    try:
        folder.mkdir(parents=True, exist_ok=True)
        if not overwrite and any(folder.iterdir()):
            raise FileExistsError
        marker.touch(exist_ok=overwrite)
    except OSError as error:
        if isinstance(error, FileExistsError) and folder.is_dir():
            raise ValueError(
                f"{folder} is not empty; choose another folder, or pass --overwrite."
            ) from None
        raise ValueError(f"Cannot use {folder} as a folder: {error.strerror}.") from error
    try:
        yield
    finally:
        marker.unlink(missing_ok=True)
        with suppress(OSError):
            folder.rmdir()  # only if nothing was saved


def _save(learner: Learner, policy: Policy, folder: Path, interrupted: bool) -> dict[str, Any]:
    save_policy(policy, folder / "policy.npz")
    if learner.model is None:
        (folder / "model.zip").unlink(missing_ok=True)  # that of an overwritten run
    else:
        # Stable-Baselines3 saves a model's attributes, so the .zip alone remembers these.
        for name in ("task", "overrides", "trained_for"):
            setattr(learner.model, name, getattr(policy, name))
        with atomic_path(folder / "model.zip") as scratch:
            learner.model.save(scratch)
    record = {
        "format": FORMAT,
        "format_version": VERSION,
        "task": policy.task,
        "overrides": policy.overrides,
        "algorithm": learner.algorithm,
        "seed": learner.seed,
        "steps": learner.steps,
        "interrupted": interrupted,
        "seconds": learner.seconds,
        "settings": learner.settings,
        "normalisation": {
            "scale": policy.trained_for["scale"],
            "reward_divisor": learner.reward_divisor,
        },
        "versions": versions(),
        "curve": learner.curve,
    }
    write_json(folder / "run.json", record)
    return record


def _draw(learner: Learner, result: Evaluation, path: Path) -> None:
    from matplotlib.figure import Figure

    from storage_baselines.figures import BLUE, GREEN, save_figure

    figure = Figure(figsize=(7, 4.2), layout="constrained")
    axes = figure.subplots()
    steps, costs = ([point[name] for point in learner.curve] for name in ("steps", "cost"))
    axes.plot(steps, costs, "o-", color=BLUE, label=learner.algorithm)
    axes.axhline(result.no_storage_cost, color="0.5", linestyle=":", label="No storage")
    label = f"Best possible ({result.reference_kind})"
    axes.axhline(result.reference_cost, color=GREEN, linestyle="--", label=label)
    axes.set(title=result.task, xlabel="Environment steps", ylabel="Cost per slot")
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    axes.locator_params(axis="x", nbins=6)
    axes.legend()
    save_figure(figure, path)
