"""The record of played slots, and their cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage_env.checks import Floats
from storage_env.problem import Problem

STATE = ("slot", "storage_before", "last_generation")


@dataclass(frozen=True)
class Played:
    """Named columns of shape (runs, slots): the `STATE` before each slot, and its `info`.

    The plain loop records all of `info`, and the action. `paths` gives what the cost needs.
    """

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

    def costs(self, problem: Problem, loss: Any = None) -> Floats:
        """The cost of each slot, with `loss` in place of the losses that happened."""
        bill = self["generation"] * self.columns.get("price", 1.0)
        return problem.cost(bill, self["loss_of_load"] if loss is None else loss)

    def after(self, slots: int) -> "Played":
        return Played({name: column[:, slots:] for name, column in self.columns.items()})


def joined(parts: list[Played]) -> Played:
    """The runs of several records as one."""
    return Played({name: np.vstack([part[name] for part in parts]) for name in parts[0].columns})


def series_length(problem: Problem) -> int | None:
    """The slots in one pass over a replayed series, or None if the source never ends."""
    return None if problem.law else problem.series.size
