"""The least storage that meets a goal for generation, one for loss of load, or both."""

import math
import warnings
from dataclasses import asdict, dataclass, replace
from typing import Any

from scipy.special import pdtrc

from storage_baselines.sizing.boundary import excess_over, least
from storage_baselines.sizing.budget import safest, spend
from storage_baselines.sizing.floors import generation_floor, largest_capacity, loss_floor
from storage_baselines.sizing.meter import Means, Meter, meter_of
from storage_env import checks

_FIRST_RATIO = 0.4
_WORTHWHILE_SAVING = 3e-4
_NEAR_FLOOR = 1.002  # nearer than this, the slightest error in generation moves the size far
_RULE_OF_THREE = 3
"""n independent slots without a loss show, with 95% confidence, only a chance under 3/n."""


@dataclass(frozen=True)
class Goals:
    """The most mean generation in MW and the most loss of load. Infinity sets no goal."""

    generation: float = math.inf
    loss: float = math.inf

    def excess(self, means: Means) -> float:
        if means.generation > self.generation or self.loss == math.inf:
            return excess_over(self.generation, means.generation)
        return excess_over(self.loss, means.loss)


@dataclass(frozen=True)
class Sizing:
    """What `least_storage` found. Unless `feasible` is true, the size and its results are None.

    Attributes:
        task: The task's id.
        method: `"exact"` under a known distribution; on a series `"replayed"` or `"fitted-tail"`.
        feasible: Whether some storage meets the goals, or None if the solver cannot tell.
        storage_capacity, storage_mwh: The least Smax in MW for a slot, and in MWh.
        charge_threshold, discharge_threshold: Sc and Sd of the policy, in MW.
        generation, loss_of_load_probability: Mean G in MW, and the share of slots that lose load.
        generation_floor: The least generation in MW as storage grows, whatever the loss of load.
        loss_floor: The least loss of load as storage grows, whatever the generation.
        joint_loss_floor: If only the two goals together fail, the least loss of load that
            thresholds reach within the goal for generation.
        slots: The length of the series, if there is one.
        observed_losses: The slots of the series that lose load at this size.
        series_too_short: Whether the series cannot show a probability as small as the goal.
        notes: Why the goals cannot be met, and any reason to doubt the answer.
    """

    task: str
    method: str
    feasible: bool | None
    generation_floor: float
    loss_floor: float
    storage_capacity: float | None = None
    storage_mwh: float | None = None
    charge_threshold: float | None = None
    discharge_threshold: float | None = None
    generation: float | None = None
    loss_of_load_probability: float | None = None
    joint_loss_floor: float | None = None
    slots: int | None = None
    observed_losses: int | None = None
    series_too_short: bool = False
    notes: tuple[str, ...] = ()

    def as_dict(self) -> dict[str, Any]:
        """Return the fields in JSON-able form."""
        return asdict(self)


def least_storage(
    task: Any,
    *,
    max_generation: float | None = None,
    max_loss: float | None = None,
    fitted_tail: bool = False,
    **overrides: Any,
) -> Sizing:
    """Return a `Sizing` with the least Smax at which fixed thresholds meet the goals.

    For one goal the policy is a theorem's, so no policy needs less. For both it is the best pair
    that a search finds. Any reason to doubt the answer is a warning, and is in its `notes`.

    Args:
        task: A task id or an environment, whose Gmax, rate limits and efficiencies are kept.
        max_generation: The most mean generation, in MW.
        max_loss: The most loss-of-load probability per slot.
        fitted_tail: On a series, whether to take each slot's probability of a loss from a fitted
            Laplace distribution, in place of counting losses.
        overrides: Any arguments of the environment. A series is used whole unless `split` is set.
    """
    goals = checked_goals(max_generation, max_loss)
    meter = focused(meter_of(task, fitted_tail, **overrides), goals)
    slots = None if meter.problem.law else meter.problem.series.size
    sizing = Sizing(
        task=meter.problem.task,
        method=meter.method,
        feasible=False,
        generation_floor=generation_floor(meter),
        loss_floor=loss_floor(meter),
        slots=slots,
        series_too_short=bool(slots and not meter.tail and slots * goals.loss < _RULE_OF_THREE),
    )
    found = search(meter, goals)
    if found is None:
        sizing = _unreachable(sizing, meter, goals)
    else:
        sizing = _reached(sizing, meter.sized(found[0]), found[1])
    near_floor = goals.generation < sizing.generation_floor * _NEAR_FLOOR
    doubts = _doubts(
        sizing, rough=bool(found and not slots and (near_floor or not found[1].converged))
    )
    for doubt in doubts:
        warnings.warn(doubt, stacklevel=2)
    return replace(sizing, notes=(*sizing.notes, *doubts))


def checked_goals(max_generation: float | None, max_loss: float | None) -> Goals:
    if max_generation is None and max_loss is None:
        raise ValueError("Give a goal: max_generation, max_loss or both.")
    return Goals(
        math.inf if max_generation is None else checks.number("max_generation", max_generation, 0),
        math.inf if max_loss is None else checks.number("max_loss", max_loss, 0, 1),
    )


def focused(meter: Meter, goals: Goals) -> Meter:
    """A meter that resolves the goal for loss of load, and spends no time on smaller chances."""
    return replace(meter, loss_of_interest=min(goals.loss, 1) or meter.loss_of_interest)


def search(meter: Meter, goals: Goals) -> tuple[float, Means] | None:
    """The least Smax and its thresholds, or None if no storage is enough."""
    if meter.problem.law and _needs_certainty(meter, goals):
        return None
    largest, scale = largest_capacity(meter), meter.scale
    thrift = Goals(generation=goals.generation)
    low = least(lambda size: thrift.excess(meter.sized(size).least_generation()), 0, largest, scale)
    if low is None:
        return None
    thrifty = meter.sized(low).least_generation()
    if thrifty.loss <= goals.loss:
        return low, thrifty

    def spent(capacity: float, ratio: float) -> Means:
        return spend(meter.sized(capacity), goals.generation, ratio)

    def least_for(ratio: float, high: float) -> float | None:
        return least(lambda size: goals.excess(spent(size, ratio)), low, high, scale)

    if meter.sized(largest).least_loss().loss > goals.loss:
        return None
    # Take turns: the least size for a ratio, then the best ratio for a slightly smaller size.
    ratio = better = _FIRST_RATIO
    capacity = least_for(ratio, largest)
    while capacity != low:
        smaller = largest if capacity is None else max(capacity * (1 - _WORTHWHILE_SAVING), low)
        better, means = safest(meter.sized(smaller), goals.generation)
        if goals.excess(means) > 0:
            break
        ratio, capacity = better, least_for(better, smaller)
    if capacity is None:
        return None
    return capacity, min((spent(capacity, each) for each in {ratio, better}), key=goals.excess)


def _needs_certainty(meter: Meter, goals: Goals) -> bool:
    """Whether a goal of 0 is missed without storage. A run of bad draws empties any store."""
    bare = meter.sized(0).least_generation()
    return goals.generation == 0 < bare.generation or goals.loss == 0 < bare.loss


def _reached(sizing: Sizing, meter: Meter, means: Means) -> Sizing:
    capacity = meter.problem.storage_capacity
    return replace(
        sizing,
        feasible=True,
        storage_capacity=capacity,
        storage_mwh=capacity * meter.problem.slot_hours,
        charge_threshold=means.thresholds.charge,
        discharge_threshold=means.thresholds.discharge,
        generation=means.generation,
        loss_of_load_probability=means.loss,
        observed_losses=int(meter.replay(means.thresholds)[2].sum()) if sizing.slots else None,
    )


def _unreachable(sizing: Sizing, meter: Meter, goals: Goals) -> Sizing:
    largest = meter.sized(largest_capacity(meter))
    reasons = []
    if goals.generation < sizing.generation_floor:
        reasons.append(f"generation falls only to {sizing.generation_floor:.6g} MW")
    if goals.loss < sizing.loss_floor:
        reasons.append(f"loss of load falls only to {sizing.loss_floor:.4g}")
    if not reasons and meter.problem.law and _needs_certainty(meter, goals):
        reasons.append("a goal of 0 is approached but never reached")
    if reasons:
        note = f"No amount of storage meets the goals: as it grows, {' and '.join(reasons)}."
        return replace(sizing, notes=(note,))
    means = safest(largest, goals.generation)[1]
    if means.generation > goals.generation or largest.least_loss().loss > goals.loss:
        note = "A goal is so near its floor that the store it needs is too large to compute."
        return replace(sizing, feasible=None, notes=(note,))
    note = (
        "No amount of storage meets both goals with fixed thresholds: within "
        f"{goals.generation:g} MW of generation, loss of load falls only to about {means.loss:.2g}."
    )
    return replace(sizing, joint_loss_floor=means.loss, notes=(note,))


def _doubts(sizing: Sizing, rough: bool) -> list[str]:
    doubts = []
    if rough:
        doubts.append("The solver's grid is coarse for a store this large, so the size is rough.")
    if sizing.slots and sizing.series_too_short:
        doubts.append(
            f"A series of {sizing.slots:,} slots is too short to show a loss probability under "
            f"{min(_RULE_OF_THREE / sizing.slots, 1):.2g}, so the answer holds for this series "
            "only. The paper's way out is a fitted distribution's tail, evaluated along the "
            "path: use --fitted-tail (fitted_tail=True)."
        )
    if sizing.method == "fitted-tail" and sizing.slots and sizing.observed_losses:
        expected = sizing.slots * (sizing.loss_of_load_probability or 0.0)
        if pdtrc(sizing.observed_losses - 1, expected) < 0.01:  # the Poisson tail
            doubts.append(
                f"At this size the series itself loses load in {sizing.observed_losses:,} slots, "
                f"where the fitted tail expects {expected:.2g}, so the fit understates the risk."
            )
    return doubts
