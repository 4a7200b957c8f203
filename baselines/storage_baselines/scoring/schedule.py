"""What an agent did in each slot of a run, as a table."""

from typing import TYPE_CHECKING

import numpy as np

from storage_baselines.scoring import paths
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.loop import start
from storage_baselines.scoring.played import Played
from storage_env.envs.info import number_keys
from storage_env.problem import Problem
from storage_env.sources import Replay

if TYPE_CHECKING:
    import pandas as pd


def first_slots(controller: Controller, slots: int, seed: int) -> Played:
    """The start of the run in progress, since a second would find the agent's memory changed."""
    if controller.run:
        return controller.run.record(slots)
    if controller.is_known and controller.problem.replays:  # else all agents meet the same draws
        return paths.trace(controller, *paths.sample(controller.problem, 1, slots, seed))
    return start(controller, seed).record(slots)


def dates_of(problem: Problem) -> np.ndarray | None:
    """When each slot begins on the local clock, if the source is a series with dates."""
    return problem.source.times() if isinstance(problem.source, Replay) else None


def schedule_of(problem: Problem, played: Played) -> "pd.DataFrame":
    """The first run's `time`, `info` and `cost`. Without dates, time is hours since the start."""
    import pandas as pd

    slots, dates = played.nets.shape[1], dates_of(problem)
    exported = played.exported(problem)
    columns = played.columns | {
        "curtailed": played["surplus"] - exported,
        "exported": exported,
        "price": problem.exogenous.prices_at(played["slot"], played["branch"]).buy,
    }
    return pd.DataFrame(
        {
            "time": np.arange(slots) * problem.slot_hours if dates is None else dates[:slots],
            **{name: columns[name][0] for name in number_keys(problem)},
            "loss_of_load": played["lost"][0] > 0,
            "cost": played.costs(problem)[0],
        }
    )
