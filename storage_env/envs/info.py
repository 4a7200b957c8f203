"""The keys of `info`, which `reset` and `step` share."""

from typing import Any

from storage_env.problem import Problem

FLOWS = ("net_generation", "generation", "charge", "discharge", "curtailed", "unserved", "storage")


def number_keys(problem: Problem) -> tuple[str, ...]:
    """All the keys but the flag `loss_of_load`."""
    return (*FLOWS, *["price"] * problem.priced, *["exported"] * problem.sells)


def after_reset(problem: Problem, storage: float) -> dict[str, Any]:
    """No slot has been played, so all is 0 but the storage."""
    return dict.fromkeys(number_keys(problem), 0.0) | {"storage": storage, "loss_of_load": False}
