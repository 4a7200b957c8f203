"""The measures that claims about the model and about data share."""

from storage_baselines import sizing
from storage_baselines.sizing.floors import generation_floor
from storage_baselines.sizing.meter import meter_of
from storage_env.problem import Problem


def generation_at(problem: Problem, capacity: float) -> float:
    return meter_of(problem).sized(capacity).least_generation().generation


def generation_for_share(problem: Problem, share: float) -> float:
    """The generation at which `share` of all that storage can save is saved."""
    return (1 - share) * generation_at(problem, 0) + share * generation_floor(meter_of(problem))


def capacity_for_share(problem: Problem, share: float) -> float:
    found = sizing.least_storage(problem, max_generation=generation_for_share(problem, share))
    assert found.storage_capacity is not None
    return found.storage_capacity


def loss_left(problem: Problem, capacity: float, fitted_tail: bool = False) -> float:
    """The least loss of load at this Smax, as a share of that with no storage."""
    curve = sizing.capacity_curve(problem, [0, capacity], fitted_tail=fitted_tail)
    without, with_storage = curve["least_loss"]
    return float(with_storage / without)
