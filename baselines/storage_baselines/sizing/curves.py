"""Generation and loss of load as one thing varies, each as a table with a row for each point."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from storage_baselines.sizing.boundary import least
from storage_baselines.sizing.budget import safest
from storage_baselines.sizing.goals import Goals, checked_goals, focused, search
from storage_baselines.sizing.meter import Means, Meter, meter_of
from storage_env import checks, physics

_CAPACITIES_IN_STDS = (0, 0.5, 1, 2, 4, 8, 16, 32, 64)
_RATE_SHARES = (0, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1)
_GENERATION_CAPACITY_STEPS = 6
_MEANS = ["charge_threshold", "discharge_threshold", "generation", "loss_of_load_probability"]


def capacity_curve(
    task: Any,
    capacities: Iterable[float] | None = None,
    *,
    fitted_tail: bool = False,
    **overrides: Any,
) -> pd.DataFrame:
    """The least generation and the least loss of load at each Smax, each by its own policy.

    Args:
        task, fitted_tail, overrides: As for `least_storage`.
        capacities: The values of Smax, in MW held for one slot. By default 0, the task's own, and
            doublings from half a standard deviation of Δ to 64.

    Returns:
        A DataFrame of `storage_capacity`, `storage_mwh`, `least_generation` in MW,
        `loss_at_least_generation`, `least_loss`, `generation_at_least_loss` and `converged`.
    """
    meter = meter_of(task, fitted_tail, **overrides)
    if capacities is None:
        steps = meter.problem.scale * np.array(_CAPACITIES_IN_STDS)
        capacities = np.union1d(steps, [meter.problem.storage_capacity])
    return pd.DataFrame(
        _size(meter, capacity) | _extremes(meter.sized(capacity))
        for capacity in _checked("capacities", capacities)
    )


def rate_curve(
    task: Any,
    shares: Iterable[float] | None = None,
    *,
    fitted_tail: bool = False,
    **overrides: Any,
) -> pd.DataFrame:
    """The least generation and the least loss of load at the task's Smax, against the rate limits.

    Args:
        task, fitted_tail, overrides: As for `least_storage`.
        shares: The shares of the store that can be filled or emptied in one slot, so 1 is no limit.

    Returns:
        A DataFrame of `rate_share`, `charge_limit` and `discharge_limit` in MW, and the last five
        columns of `capacity_curve`.
    """
    meter = meter_of(task, fitted_tail, **overrides)
    rows = []
    for share in _checked("shares", _RATE_SHARES if shares is None else shares):
        change = share * meter.problem.storage_capacity
        limits = {
            "charge_limit": physics.power_for(meter.system, change),
            "discharge_limit": abs(physics.power_for(meter.system, -change)),
        }
        rows.append({"rate_share": share} | limits | _extremes(meter.changed(**limits)))
    return pd.DataFrame(rows)


def frontier(
    task: Any, points: int = 9, *, fitted_tail: bool = False, **overrides: Any
) -> pd.DataFrame:
    """The best thresholds at the task's Smax, from the least generation to the least loss of load.

    Args:
        task, fitted_tail, overrides: As for `least_storage`.
        points: The most rows. A point that saves no load over the one before it is left out.

    Returns:
        A DataFrame of `charge_threshold`, `discharge_threshold` and `generation` in MW,
        `loss_of_load_probability` and `converged`.
    """
    points = checks.integer("points", points, 2)
    meter = meter_of(task, fitted_tail, **overrides)
    first, last = meter.least_generation(), meter.least_loss()
    # The first MW of extra generation save the most load, so the points crowd there.
    budgets = first.generation + (last.generation - first.generation) * (
        np.linspace(0, 1, points)[1:-1] ** 2
    )
    kept = [first]
    for means in [*(safest(meter, budget)[1] for budget in budgets), last]:
        if means.loss < kept[-1].loss:
            kept.append(means)
    return pd.DataFrame(_point(means) for means in kept)


def generation_capacity_curve(
    task: Any,
    generation_capacities: Iterable[float] | None = None,
    *,
    max_loss: float,
    max_generation: float | None = None,
    fitted_tail: bool = False,
    **overrides: Any,
) -> pd.DataFrame:
    """The least storage that meets the goals at each Gmax, or NaN where no storage does.

    Args:
        task, max_loss, max_generation, fitted_tail, overrides: As for `least_storage`.
        generation_capacities: The values of Gmax in MW. By default, steps up to where `max_loss`
            needs no storage, the task's own, and the corner beyond which more saves no storage.

    Returns:
        A DataFrame of `generation_capacity`, `storage_capacity`, `storage_mwh`, and the columns of
        `frontier`.
    """
    goals = checked_goals(max_generation, checks.number("max_loss", max_loss, 0, 1))
    meter = focused(meter_of(task, fitted_tail, **overrides), goals)
    if generation_capacities is None:
        generation_capacities = _generation_capacities(meter, goals)
    rows = []
    for limit in _checked("generation_capacities", generation_capacities):
        found = search(meter.changed(generation_capacity=limit), goals)
        unmet = _size(meter, math.nan) | dict.fromkeys(_MEANS, math.nan) | {"converged": True}
        answer = _size(meter, found[0]) | _point(found[1]) if found else unmet
        rows.append({"generation_capacity": limit} | answer)
    return pd.DataFrame(rows)


def corner(meter: Meter, goals: Goals) -> float | None:
    """The least Gmax at which the storage that the generation goal needs meets the loss goal."""
    thrift, safety = Goals(generation=goals.generation), Goals(loss=goals.loss)

    def excess(limit: float) -> float:
        found = search(meter.changed(generation_capacity=limit), thrift)
        return safety.excess(found[1]) if found else 1.0

    return least(excess, 0.0, _ample_generation_capacity(meter, goals), meter.scale)


def _ample_generation_capacity(meter: Meter, goals: Goals) -> float:
    """The Gmax that meets the loss goal with no storage."""
    bare, safety = meter.sized(0), Goals(loss=goals.loss)
    worst = max(-(meter.tail or meter.problem.source).lowest, 0.0)
    found = least(
        lambda limit: safety.excess(bare.changed(generation_capacity=limit).least_loss()),
        0.0,
        worst,
        meter.scale,
    )
    return worst if found is None else found


def _generation_capacities(meter: Meter, goals: Goals) -> list[float]:
    ample = _ample_generation_capacity(meter, goals)
    limits = {*np.linspace(0, ample, _GENERATION_CAPACITY_STEPS + 1)[1:].tolist()}
    bend = corner(meter, goals) if goals.generation < math.inf else None
    if bend is not None and not math.isclose(bend, ample, rel_tol=1e-3):
        limits.add(bend)
    return sorted((limits | {meter.system.generation_capacity}) - {math.inf})


def _checked(name: str, values: Iterable[float]) -> list[float]:
    values = list(values) if isinstance(values, Iterable) else []
    if not values:
        raise ValueError(f"{name} must be a list of one or more numbers.")
    return [checks.number(f"Each of {name}", value, 0) for value in values]


def _size(meter: Meter, capacity: float) -> dict[str, float]:
    hours = meter.problem.slot_hours
    return {"storage_capacity": capacity, "storage_mwh": capacity * hours}


def _extremes(meter: Meter) -> dict[str, float]:
    thrifty, safe = meter.least_generation(), meter.least_loss()
    return {
        "least_generation": thrifty.generation,
        "loss_at_least_generation": thrifty.loss,
        "least_loss": safe.loss,
        "generation_at_least_loss": safe.generation,
        "converged": thrifty.converged and safe.converged,
    }


def _point(means: Means) -> dict[str, float]:
    values = (*means.thresholds, means.generation, means.loss)
    return dict(zip(_MEANS, values, strict=True)) | {"converged": means.converged}
