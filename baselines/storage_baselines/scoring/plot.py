"""The picture of where an agent loses: two policies, the regret map and the start of a run."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase

from storage_baselines.figures import check_picture_path, save_figure
from storage_baselines.policies import Optimal, TwoThreshold
from storage_baselines.scoring import methods, paths
from storage_baselines.scoring.audit import Audit
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.played import Played, series_length
from storage_baselines.scoring.regret import RegretMap, plane, regret_of
from storage_baselines.scoring.schedule import dates_of, first_slots
from storage_baselines.scoring.timeline import draw_timeline
from storage_baselines.scoring.year import has_price
from storage_baselines.solving.hindsight.schedule import best_levels
from storage_baselines.solving.reference import reference_kind
from storage_baselines.solving.rounding import is_vast
from storage_baselines.solving.thresholds import best_thresholds
from storage_env import dynamics
from storage_env.checks import Floats
from storage_env.files import PathLike
from storage_env.problem import Problem

_EPISODE_SHOWN = 168  # slots
_WEEK = 168  # hours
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
    output = f", last G = {_output_shown(problem):.4g} {problem.power_unit}" * problem.ramped
    return clock + ", earlier Δ = 0" * bool(problem.history) + output


def draw_policy(axes: Axes, problem: Problem, power: Floats, title: str) -> Any:
    storage, net = plane(problem, 1, 1)
    limit = min(3 * problem.typical_power, problem.storage_capacity or 1)
    unit = problem.power_unit
    axes.set(xlabel=f"Stored power S ({unit})", ylabel=f"Net generation Δ ({unit})")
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
    problem, figure = controller.problem, Figure(figsize=(13, 8), layout="constrained")
    slots = _EPISODE_SHOWN
    lower: FigureBase = figure
    if replays := methods.replays(problem, method):
        slots = min(math.ceil(_WEEK / problem.slot_hours), problem.series.size)
    with methods.scoring(controller, seed, progress=True):
        if replays and has_price(problem):  # a map over S and Δ would leave out the prices
            played = first_slots(controller, slots, seed)
        else:
            regret, audit = regret_of(controller, method, seed)
            played = first_slots(controller, slots, seed)
            figure.set_figheight(10)
            upper, lower = figure.subfigures(2, squeeze=False, height_ratios=[2, 3]).flat
            _draw_maps(upper, controller, audit or Audit(controller, seed), regret)
    draw_timeline(lower, problem, played, *_beside(problem, played))
    save_figure(figure, path)


def _beside(problem: Problem, played: Played) -> tuple[str, dict[str, Floats]]:
    """The timeline's title, and the reference's levels on the same draws by name."""
    start, (nets, branches) = played.levels[:1, 0], (each[:1] for each in played.draws)
    if problem.law:
        name, best = yardstick(problem)
        return "A sample episode", {name: paths.trace(best, start, nets, branches).levels[0]}
    title = f"{problem.task}: the first {nets.size * problem.slot_hours / 24:.3g} days"
    if (dates := dates_of(problem)) is not None:
        title += f", from {dates[0].item():%A %d %B %Y}"
    if (levels := best_levels(problem, start.item(), nets.size)) is None:
        return f"{title} (no hindsight schedule is known under a ramp limit)", {}
    return title, {"Best in hindsight": np.append(start, dynamics.retained(problem, levels))}


def _draw_maps(figure: FigureBase, controller: Controller, audit: Audit, regret: RegretMap) -> None:
    problem, power = controller.problem, _map_of(controller, audit, 96)
    label = "Agent, mean over a run" if audit.obstacle and controller.run else "Agent"
    (name, best), unit = yardstick(problem), problem.power_unit
    ours, theirs, losses = figure.subplots(1, 3)
    figure.suptitle(problem.task + map_caption(problem).replace(" at", ", policies at"))
    draw_policy(ours, problem, power, label)
    image = draw_policy(theirs, problem, policy_map(best), name)
    figure.colorbar(image, ax=theirs, label=f"Charge (+) or discharge (−), {unit}")

    top = max(regret.regret.max(), 1e-6 * problem.dearest_rate, 1e-300)
    mesh = losses.pcolormesh(*regret[:2], regret.regret.T, cmap="Reds", vmin=0, vmax=top)
    losses.set(title=f"Regret: {regret.regret.sum():.4g} a slot", xlabel=f"Stored power S ({unit})")
    losses.locator_params(nbins=5)
    figure.colorbar(mesh, ax=losses, label="Excess cost per slot")
