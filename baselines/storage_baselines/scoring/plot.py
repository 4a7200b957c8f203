"""The picture of where an agent loses: two policies, the regret map and a sample episode."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from storage_baselines.figures import BLUE, ORANGE, RED, check_picture_path, save_figure
from storage_baselines.policies import Optimal, TwoThreshold
from storage_baselines.scoring import methods, paths
from storage_baselines.scoring.audit import Audit
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.played import series_length
from storage_baselines.scoring.regret import plane, regret_of
from storage_baselines.solving.reference import reference_kind
from storage_baselines.solving.rounding import is_vast
from storage_baselines.solving.thresholds import best_thresholds
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.files import PathLike
from storage_env.problem import Problem

_EPISODE_SHOWN = 168
_SLOTS_MAPPED, _BINS_MAPPED = 2**13, 24
_HOUR_SHOWN = 18  # the evening deficit, where the time of day matters most


def yardstick(problem: Problem) -> tuple[str, Controller]:
    """The policy to draw beside an agent's, and its name."""
    problem = problem.changed(levels=None)
    kind = reference_kind(problem)
    if kind == "proven" or (kind == "computed" and not is_vast(problem)):
        return f"Optimal ({kind})", Controller(Optimal(problem), problem)
    thresholds = best_thresholds(problem.changed(split="train"))
    return "Best thresholds on train", Controller(TwoThreshold(problem, *thresholds), problem)


def policy_map(controller: Controller, size: int = 96) -> Floats:
    """The power C − D over the `plane`, with one row for each Δ."""
    problem = controller.problem
    size = min(size, 32) if controller.call_budget else size
    storage, net = ((each[:-1] + each[1:]) / 2 for each in plane(problem, size, size))
    storage = np.minimum(storage, problem.storage_capacity)
    slot = round((_HOUR_SHOWN - (problem.first_hour or 0)) % 24 / problem.slot_hours)
    levels = controller.level_map(storage, net[:, None], slot, _output_shown(problem))
    return dynamics.powers(problem, storage, levels)


def agent_map(agent: Any, task: Any, size: int = 96, **overrides: Any) -> Floats:
    """The `policy_map` of an agent without memory.

    For any other it is the mean power in a plain run, and NaN where the run never goes.
    """
    controller = methods.prepare(agent, task, 0, overrides)
    with methods.scoring(controller, 0, progress=False):
        return _map_of(controller, Audit(controller, 0), size)


def _map_of(controller: Controller, audit: Audit, size: int) -> Floats:
    problem = controller.problem
    if not (audit.obstacle and controller.run):
        power = controller.retry_unbatched(lambda: policy_map(controller, size))
        if not audit.recheck():
            return power
    played = controller.run.record(min(series_length(problem) or _SLOTS_MAPPED, _SLOTS_MAPPED))
    storage, net, after = (
        played[x].ravel() for x in ("storage_before", "net_generation", "storage")
    )
    edges = plane(problem, _BINS_MAPPED, _BINS_MAPPED)
    visits, total = (
        np.histogram2d(storage, net, edges, weights=weights)[0].T
        for weights in (None, dynamics.powers(problem, storage, after))
    )
    return total / np.where(visits > 0, visits, np.nan)


def _output_shown(problem: Problem) -> float:
    return problem.system.generation_capacity / 4 if problem.ramped else 0.0


def map_caption(problem: Problem) -> str:
    """What a policy map holds fixed."""
    clock = f" at {_HOUR_SHOWN}:00" * (problem.first_hour is not None)
    output = f", last G = {_output_shown(problem):.4g} MW" * problem.ramped
    return clock + ", earlier Δ = 0" * bool(problem.history) + output


def draw_policy(axes: Axes, problem: Problem, power: Floats, title: str) -> Any:
    storage, net = plane(problem, 1, 1)
    limit = min(3 * problem.scale, problem.storage_capacity or 1)
    axes.set(xlabel="Stored power S (MW)", ylabel="Net generation Δ (MW)")
    axes.set_title(title, parse_math=False)
    axes.locator_params(nbins=5)
    extent = (storage[0], storage[1], net[0], net[1])
    return axes.imshow(
        power, "RdBu", vmin=-limit, vmax=limit, origin="lower", aspect="auto", extent=extent
    )


def plot_score(
    agent: Any,
    task: Any,
    path: PathLike,
    *,
    method: str | None = None,
    seed: int = 0,
    deterministic: bool = True,
    **overrides: Any,
) -> None:
    """Draw the agent beside the reference, and save the picture at `path`."""
    check_picture_path(path)
    methods.check_options(method, seed)
    controller = methods.prepare(agent, task, seed, overrides, deterministic)
    problem = controller.problem
    with methods.scoring(controller, seed, progress=True):
        regret, audit = regret_of(controller, method, seed)
        slots = min(series_length(problem) or _EPISODE_SHOWN, _EPISODE_SHOWN)
        run = controller.run  # a second run would find the agent's memory changed
        draws = paths.sample(problem, 1, slots, seed)
        episode = run.record(slots) if run else paths.trace(controller, *draws)
        power = _map_of(controller, audit := audit or Audit(controller, seed), 96)
    label = "Agent, mean over a run" if audit.obstacle and controller.run else "Agent"
    name, best = yardstick(problem)

    figure = Figure(figsize=(13, 8), layout="constrained")
    axes = figure.subplot_mosaic(
        [["agent", "best", "regret"], ["storage"] * 3, ["net"] * 3], height_ratios=[3, 1.4, 1]
    )
    figure.suptitle(problem.task + map_caption(problem).replace(" at", ", policies at"))
    for key, title, each in (("agent", label, power), ("best", name, policy_map(best))):
        image = draw_policy(axes[key], problem, each, title)
    figure.colorbar(image, ax=axes["best"], label="Charge (+) or discharge (−), MW")

    top = max(regret.regret.max(), 1e-6 * problem.dearest_rate, 1e-300)
    mesh = axes["regret"].pcolormesh(*regret[:2], regret.regret.T, cmap="Reds", vmin=0, vmax=top)
    axes["regret"].set(
        title=f"Regret: {regret.regret.sum():.4g} a slot", xlabel="Stored power S (MW)"
    )
    axes["regret"].locator_params(nbins=5)
    figure.colorbar(mesh, ax=axes["regret"], label="Excess cost per slot")

    nets, branches = (each[:1] for each in episode.draws)
    beside = paths.trace(best, episode.levels[:1, 0], nets, branches)
    for label, played, colour in ((name, beside, ORANGE), ("Agent", episode, BLUE)):
        levels, lost = played.levels, np.flatnonzero(played["lost"][0]) + 1
        axes["storage"].plot(levels[0], color=colour, label=label)
        axes["storage"].plot(lost, levels[0, lost], "X", color=colour, markeredgecolor=RED)
    axes["storage"].set(title="A sample episode (× is a loss of load)", ylabel="S (MW)")
    axes["storage"].legend(loc="upper right", ncols=2)
    axes["storage"].margins(x=0, y=0.25)
    axes["net"].stairs(nets[0], fill=True, color="0.55")
    axes["net"].set(xlabel="Slot", ylabel="Δ (MW)", xlim=(0, nets.size))
    save_figure(figure, path)
