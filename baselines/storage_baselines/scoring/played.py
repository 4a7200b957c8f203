"""The record of played slots, and their cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.physics import Flows
from storage_env.problem import Problem

STATE = ("slot", "branch", "storage_before", "last_generation")


@dataclass(frozen=True)
class Played:
    """Named columns of shape (runs, slots): the `STATE` before each slot, `net_generation`, the
    fields of its `Flows`, and the `storage` after it."""

    columns: dict[str, Floats]

    def __getitem__(self, name: str) -> Floats:
        return self.columns[name]

    @property
    def nets(self) -> Floats:
        return self["net_generation"]

    @property
    def levels(self) -> Floats:
        """S before each slot, and after the last."""
        return np.hstack([self["storage_before"], self["storage"][:, -1:]])

    @property
    def draws(self) -> tuple[Floats, np.ndarray]:
        """Δ, and the branch of the exogenous chain."""
        return self.nets, self["branch"]

    @property
    def flows(self) -> Flows:
        return Flows(*(self[name] for name in Flows._fields))

    def costs(self, problem: Problem, loss: Any = None) -> Floats:
        """The cost of each slot, with `loss` in place of the losses that happened."""
        flows = self.flows if loss is None else self.flows._replace(lost=loss)
        return problem.cost_of(flows, self["slot"], self["branch"])

    def exported(self, problem: Problem) -> Floats:
        prices = problem.exogenous.prices_at(self["slot"], self["branch"])
        return on_numpy.exported(prices, self.flows)

    def after(self, slots: int) -> "Played":
        return Played({name: column[:, slots:] for name, column in self.columns.items()})


def joined(parts: list[Played]) -> Played:
    """The runs of several records as one."""
    return Played({name: np.vstack([part[name] for part in parts]) for name in parts[0].columns})


def series_length(problem: Problem) -> int | None:
    """The slots in one pass over a replayed series, or None if the source never ends."""
    return None if problem.law else problem.series.size
