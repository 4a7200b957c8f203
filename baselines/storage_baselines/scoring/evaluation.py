"""`evaluate`: an agent's cost beside the best possible and beside no storage."""

import dataclasses
import warnings
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.special import stdtrit

from storage_baselines.scoring import exact, methods, sampled, settling
from storage_baselines.scoring.audit import Audit
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.obstacles import NoExactScore
from storage_baselines.scoring.played import series_length
from storage_baselines.scoring.schedule import first_slots, schedule_of
from storage_baselines.scoring.year import Usage, Year, has_price, year_of
from storage_baselines.solving import reference
from storage_baselines.solving.refinement import Estimate
from storage_env.checks import Floats
from storage_env.problem import Problem

if TYPE_CHECKING:
    import pandas as pd

Interval = tuple[float, float]
_LONGEST_EPISODE = 2**17  # in a schedule, since `episode_slots` may stand for no end


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found, as means per slot, whatever reward the agent was trained on.

    Attributes:
        task: The task's id.
        cost, reference_cost, no_storage_cost: The agent's, the least possible, and with no store.
        generation, loss_of_load_probability: Mean G in MW, and the share of slots that lose load.
        reference_kind: `"proven"`, `"computed"` or `"lower-bound"`.
        gap: cost / reference_cost − 1, or None where the reference is not above 0.
        score: 0 is no storage and 1 the reference. Never clipped; None where storage cannot help.
        method: `"exact"`, `"simulated"` or `"replayed"`.
        score_interval, cost_interval: The numerical error if exact, a 95% interval if simulated,
            and None if replayed.
        simulated_because: What stood in the way of an exact score, if anything did.
        year: Where there is a price, a `Year` with the bill, the saving and the energy.
        schedule: If asked for, a DataFrame with a row for each slot of the series or an episode.
    """

    task: str
    cost: float
    generation: float
    loss_of_load_probability: float
    reference_cost: float
    reference_kind: str
    no_storage_cost: float
    gap: float | None
    score: float | None
    method: str
    score_interval: Interval | None
    cost_interval: Interval | None
    simulated_because: str | None = None
    year: Year | None = None
    schedule: "pd.DataFrame | None" = dataclasses.field(default=None, repr=False, compare=False)

    def as_dict(self) -> dict[str, Any]:
        """Return all but the schedule, in JSON-able form."""
        return {name: x for name, x in dataclasses.asdict(self).items() if name != "schedule"}


def evaluate(
    agent: Any,
    task: Any,
    *,
    method: str | None = None,
    seed: int = 0,
    slots: int | None = None,
    progress: bool = True,
    deterministic: bool = True,
    schedule: bool = False,
    **overrides: Any,
) -> Evaluation:
    """Return the `Evaluation` of an agent, by its long-run cost in the plain Gymnasium loop.

    Args:
        agent: Anything with `predict`, a function from an observation to an action, a
            `torch.nn.Module`, or the name of a baseline. If it has a `reset()`, that is called
            before each run.
        task: A task id or an environment, through whose wrappers the agent then sees and acts.
            On data, the test split is scored unless `split` is set.
        method: By default `"replayed"` on a series, `"exact"` for a deterministic agent without
            memory, and otherwise `"simulated"`.
        seed: Fixes a simulation.
        slots: How many slots a simulation counts.
        progress: Whether to show a bar on standard error, once scoring has taken a few seconds.
        deterministic: Passed to the agent's `predict`; False scores a model's stochastic policy.
        schedule: Whether to keep what the agent did in each slot.
        overrides: Any arguments of the environment.
    """
    methods.check_options(method, seed, slots)
    controller = methods.prepare(agent, task, seed, overrides, deterministic)
    with methods.scoring(controller, seed, progress):
        result = _scored(controller, method, seed, slots, rough=False)
        if not schedule:
            return result
        problem = controller.problem
        length = series_length(problem) or min(problem.episode_slots, _LONGEST_EPISODE)
        played = first_slots(controller, length, seed)
    return dataclasses.replace(result, schedule=schedule_of(problem, played))


def rough_evaluation(agent: Any, task: Any) -> Evaluation:
    """A quick score on the test split, good to about two digits, for learning curves."""
    controller = methods.prepare(agent, task, 0, {"split": "test"})
    with methods.scoring(controller, 0, progress=False):
        return _scored(controller, None, 0, 2**16, rough=True)


def _scored(
    controller: Controller, method: str | None, seed: int, slots: int | None, rough: bool
) -> Evaluation:
    problem = controller.problem
    if methods.replays(problem, method):
        played = sampled.replayed(controller, seed)
        peak = float(played["generation"].max())
        return _from_runs(problem, sampled.replay(controller, played), "replayed", peak)
    audit = Audit(controller, seed, quick=rough)

    def exactly() -> Evaluation:
        estimate = exact.rough_cost(controller) if rough else exact.exact_cost(controller)
        if obstacle := audit.contradicts(estimate):
            raise NoExactScore(obstacle)
        if method is None and not (rough or controller.is_known) and _is_loose(problem, estimate):
            raise NoExactScore("its cost does not settle on any grid")
        return _from_estimate(problem, estimate, rough)

    def simulated() -> Evaluation:
        return _from_runs(problem, sampled.simulate(controller, slots, seed), "simulated")

    result, obstacle = methods.on_a_law(controller, audit, method, exactly, simulated, rough)
    return dataclasses.replace(result, simulated_because=obstacle)


def _is_loose(problem: Problem, estimate: Estimate) -> bool:
    negligible = 1e-12 * abs(reference.no_storage_cost(problem))
    if problem.extensions:  # with which a cost can be 0, as that of a trader who never trades
        negligible += 1e-8 * problem.dearest_rate * problem.typical_power
    return estimate.error > max(0.01 * abs(estimate.cost), negligible)


def _from_estimate(problem: Problem, agent: Estimate, rough: bool) -> Evaluation:
    best = reference.optimal_cost(problem)
    flows, costs = agent.flows, (agent.cost, best.cost, reference.no_storage_cost(problem))
    curtailed = max(flows.surplus - agent.exported, 0.0)
    usage = Usage(flows.generation, flows.lost, agent.exported, curtailed, flows.discharge)
    result = _evaluation(problem, "exact", usage, *costs, best.error)
    if rough:
        return result
    for name, estimate in (("agent", agent), ("reference", best)):
        if _is_loose(problem, estimate):
            warnings.warn(
                f"The {name}'s exact cost has not converged: it is {estimate.cost:.6g} "
                f"± {estimate.error:.2g}; the method 'simulated' gives a second opinion.",
                stacklevel=2,
            )
    result = dataclasses.replace(result, cost_interval=_around(agent.cost, agent.error))
    if result.score is None:
        return result
    margin = (agent.error + abs(result.score) * best.error) / (result.no_storage_cost - best.cost)
    return dataclasses.replace(result, score_interval=_around(result.score, margin))


def _from_runs(
    problem: Problem, runs: sampled.Means, method: str, peak: float | None = None
) -> Evaluation:
    generation, loss, cost, least, without, sold, curtailed, discharge = (
        float(each.mean()) for each in runs
    )
    usage = Usage(generation, loss, sold, curtailed, discharge, peak)
    result = _evaluation(problem, method, usage, cost, least, without)
    if method == "replayed":
        return result
    result = dataclasses.replace(result, cost_interval=_around(result.cost, _margin(runs.cost)))
    if result.score is None:
        return result
    # The delta method, for a ratio of paired means.
    saved, possible = runs.no_storage_cost - runs.cost, runs.no_storage_cost - runs.reference_cost
    margin = _margin(saved - result.score * possible) / float(possible.mean())
    return dataclasses.replace(result, score_interval=_around(result.score, margin))


def _evaluation(
    problem: Problem,
    method: str,
    usage: Usage,
    cost: float,
    least: float,
    without: float,
    error: float = 0.0,
) -> Evaluation:
    # The hindsight bound errs low by a little, which is no saving.
    slack = (
        1e-7 * problem.dearest_rate * max(1.0, 1e-3 * problem.storage_capacity) * problem.replays
    )
    helps = without - least > max(error, 1e-9 * abs(without), slack)
    return Evaluation(
        task=problem.task,
        cost=cost,
        generation=usage.generation,
        loss_of_load_probability=usage.loss,
        reference_cost=least,
        reference_kind=reference.reference_kind(problem),
        no_storage_cost=without,
        gap=cost / least - 1 if least > 0 else None,
        score=(without - cost) / (without - least) if helps else None,
        method=method,
        score_interval=None,
        cost_interval=None,
        year=year_of(problem, usage, cost, least, without) if has_price(problem) else None,
    )


def _margin(means: Floats) -> float:
    """Half of Student's 95% interval, from the runs, from their parts, or the wider of the two."""
    samples = [means.mean(axis=1)] * (len(means) >= settling.FEWEST_RUNS)
    samples += [means.mean(axis=0)] * (means.shape[1] > 2)
    return max(float(stdtrit(x.size - 1, 0.975) * x.std(ddof=1) / np.sqrt(x.size)) for x in samples)


def _around(value: float, margin: float) -> Interval:
    return value - margin, value + margin
