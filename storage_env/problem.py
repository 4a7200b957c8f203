"""A task and its overrides, checked and resolved into one immutable description."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium import spaces

from storage_env import checks, limits
from storage_env.encoding import Encoding
from storage_env.physics import System
from storage_env.signals import signals_of
from storage_env.sources import Law, Replay, Source, as_source
from storage_env.tasks import DEFAULTS, TASKS, task_name

_RIVAL_SPELLINGS = [
    ("storage_capacity", "storage_mwh"),
    ("round_trip_efficiency", "charge_efficiency"),
    ("round_trip_efficiency", "discharge_efficiency"),
]


@dataclass(frozen=True, eq=False)
class Problem:
    """All that defines an environment. Every environment has one, as `env.unwrapped.problem`."""

    task: str
    overrides: Mapping[str, Any]
    system: System
    encoding: Encoding
    source: Source  # on data, the chosen split
    whole_source: Source
    episode_slots: int
    initial_storage: float | None  # None draws it at each reset
    expected_risk: bool
    prices: checks.Floats  # for each slot of a law's period or of the split; 1 without a price
    signals: checks.Floats  # the scaled price and observed columns, a row for each of `prices`
    signal_bounds: tuple[tuple[float, float], ...]  # over both splits

    @property
    def action(self) -> str:
        """What an action names: `"power"`, `"target"` or `"generation"`."""
        if self.encoding.generation:
            return "generation"
        return "target" if self.encoding.target else "power"

    @property
    def ramped(self) -> bool:
        """Whether the generator has a ramp limit."""
        return self.encoding.ramped

    @property
    def priced(self) -> bool:
        """Whether generation has a price."""
        return self.encoding.price_scale > 0

    @property
    def period(self) -> int:
        """The slots after which both the law and the price repeat; 1 on a series."""
        return self.encoding.period or 1

    def price_at(self, slots: Any) -> Any:
        """The price in a slot, or in each of an array."""
        return self.prices.take(slots % self.period if self.law else slots, mode="clip")

    @property
    def law(self) -> Law | None:
        """The law of Δ, or None on a replayed series."""
        return self.source if isinstance(self.source, Law) else None

    @property
    def series(self) -> checks.Floats:
        """The values of the replayed split."""
        if not isinstance(self.source, Replay):
            raise ValueError(f"{self.task} draws from a law, and has no series.")
        return self.source.values

    def observation_space(self) -> spaces.Space[Any]:
        encoding = self.encoding
        net = (encoding.low, encoding.high)
        bounds = [(0, 1), net] + [(-1, 1)] * 2 * encoding.clock + [net] * encoding.history
        bounds += [*self.signal_bounds] + [(0, 1)] * encoding.ramped
        low, high = np.array(bounds, np.float32).T.copy()
        return spaces.Box(low, high, dtype=np.float32)

    def action_space(self) -> spaces.Space[Any]:
        if self.encoding.levels:
            return spaces.Discrete(self.encoding.levels)
        return spaces.Box(-1.0, 1.0, (1,), np.float32)

    def changed(self, **overrides: Any) -> "Problem":
        """This problem with further overrides, each replacing any other spelling of itself."""
        kept = {"source": self.whole_source} | dict(self.overrides)
        if overrides.keys() & {"charge_efficiency", "discharge_efficiency"}:
            kept.pop("round_trip_efficiency", None)
            kept["charge_efficiency"] = self.system.charge_efficiency
            kept["discharge_efficiency"] = self.system.discharge_efficiency
        for pair in _RIVAL_SPELLINGS:
            for given, rival in (pair, pair[::-1]):
                if given in overrides:
                    kept.pop(rival, None)
        kept["source"] = self.whole_source  # a file is read once
        return resolve(self.task, kept | overrides)

    def saved_overrides(self) -> dict[str, Any]:
        """The overrides in strict JSON, from which `resolve` rebuilds this problem."""
        saved = {}
        for name, value in self.overrides.items():
            if name == "source":
                value = self.whole_source.recipe()
            elif isinstance(value, np.generic):
                value = value.item()
            saved[name] = "inf" if value == math.inf else value
        return saved


def problem_of(task: Any, **overrides: Any) -> Problem:
    """The problem of a task id, of an environment (wrapped or vectorised), or of a problem."""
    if isinstance(task, str):
        return resolve(task, overrides)
    problem = task
    if not isinstance(problem, Problem):
        problem = getattr(getattr(task, "unwrapped", task), "problem", None)
    if problem is None and hasattr(task, "get_attr"):
        problem = task.get_attr("problem")[0]
    if not isinstance(problem, Problem):
        raise ValueError(f"Expected a task id or a storage environment, not {task!r}.")
    return problem.changed(**overrides) if overrides else problem


def resolve(task: str, overrides: Mapping[str, Any]) -> Problem:
    """Apply a user's overrides to a task. An override of None is one not given, bar `levels`."""
    task = task_name(task)
    for name in overrides:
        checks.keyword(name, DEFAULTS)
    given = {name: value for name, value in overrides.items() if value is not None}
    for first, second in _RIVAL_SPELLINGS:
        if first in given and second in given:
            raise ValueError(f"Give {first} or {second}, not both.")
    values = DEFAULTS | TASKS[task].arguments | given

    # What needs no source is checked first, since a source may have to be downloaded.
    split = checks.choice("split", values["split"], ("train", "test"))
    expected_risk = checks.choice("risk", values["risk"], ("realized", "expected")) == "expected"
    action = _action(values, _system(values, slot_hours=1.0))
    levels = values["levels"]
    levels = 0 if levels is None else limits.size("levels", levels, 2, limits.LEVELS)
    history = limits.size("history", values["history"], 0, limits.HISTORY)
    episode_slots = checks.integer("episode_slots", values["episode_slots"], 1, 2**60)

    whole_source = as_source(values["source"])
    source = whole_source.split(split) if isinstance(whole_source, Replay) else whole_source
    slot_hours = _slot_hours(values["slot_hours"], source)
    system = _system(values, slot_hours)
    if expected_risk and not isinstance(source, Law):
        raise ValueError(
            "risk='expected' needs a source with a known law; "
            "on a replayed series use risk='realized'."
        )
    scale = _scale(whole_source)
    low, high = _observed_range(whole_source, system, scale)
    signals = signals_of(whole_source, split, values["price"], slot_hours)
    if "price" in given:
        given["price"] = np.asarray(given["price"], np.float64).tolist()
    encoding = Encoding(
        target=action == "target",
        levels=levels,
        scale=scale,
        low=low,
        high=high,
        history=history,
        clock=source.first_hour is not None or signals.price_scale > 0,
        first_hour=signals.first_hour,
        slot_hours=slot_hours,
        generation=action == "generation",
        ramped=math.isfinite(system.ramp_limit),
        price_scale=signals.price_scale,
        observed=signals.observed,
        period=signals.prices.size if isinstance(source, Law) else 0,
    )
    return Problem(
        task=task,
        overrides=given,
        system=system,
        encoding=encoding,
        source=source,
        whole_source=whole_source,
        episode_slots=episode_slots,
        initial_storage=_initial_storage(values["initial_storage"], system),
        expected_risk=expected_risk,
        prices=signals.prices,
        signals=signals.table,
        signal_bounds=signals.bounds,
    )


def _action(values: Mapping[str, Any], system: System) -> str:
    action = checks.choice("action", values["action"], ("power", "target", "generation"))
    if math.isfinite(system.ramp_limit) and math.isinf(system.generation_capacity):
        raise ValueError("A finite ramp_limit needs a finite generation_capacity.")
    if action == "generation" and math.isinf(system.ramp_limit):
        raise ValueError("action='generation' needs a finite ramp_limit; or choose action='power'.")
    return action


def _slot_hours(given: Any, source: Source) -> float:
    if given is None:
        return source.slot_hours or 1 / 6
    hours = checks.number("slot_hours", given, 0, above=True)
    if source.slot_hours and not math.isclose(hours, source.slot_hours, rel_tol=1e-6):
        raise ValueError(
            f"slot_hours must be {source.slot_hours:.10g}, as the source's clock has it, "
            f"not {given!r}."
        )
    return source.slot_hours or hours


def _system(values: Mapping[str, Any], slot_hours: float) -> System:
    def amount(name: str) -> float:
        return checks.number(name, values[name], 0)

    def limit(name: str) -> float:
        # JSON has no infinity, so it may be spelled as text.
        value = (
            math.inf if isinstance(values[name], str) and values[name] == "inf" else values[name]
        )
        return checks.number(name, value, 0, infinite=True)

    def efficiency(name: str) -> float:
        if values[name] is not None:
            return checks.efficiency(name, values[name])
        return math.sqrt(efficiency("round_trip_efficiency"))

    in_mwh = values["storage_mwh"] is not None
    return System(
        amount("storage_mwh") / slot_hours if in_mwh else amount("storage_capacity"),
        limit("generation_capacity"),
        efficiency("charge_efficiency"),
        efficiency("discharge_efficiency"),
        limit("charge_limit"),
        limit("discharge_limit"),
        amount("generation_weight"),
        amount("loss_weight"),
        limit("ramp_limit"),
    )


def _initial_storage(value: Any, system: System) -> float | None:
    if isinstance(value, str):
        if value != "random":
            raise ValueError(f"initial_storage must be a number or 'random', not {value!r}.")
        return None
    return checks.number("initial_storage", value, 0, system.storage_capacity)


def _scale(source: Source) -> float:
    """The standard deviation of Δ, or its size where it never varies."""
    size = max(abs(source.lowest), abs(source.highest))
    if isinstance(source, Law) and not source.bounded:
        return source.std
    return source.std if source.std > 1e-12 * size else size or 1.0


def _observed_range(source: Source, system: System, scale: float) -> tuple[float, float]:
    if isinstance(source, Law):
        # Beyond `reach`, storage fills or empties and load is lost whatever the exact Δ.
        reach = system.storage_capacity / system.charge_efficiency
        if math.isfinite(system.generation_capacity):
            reach += system.generation_capacity
        bound = max(100.0, 2 * (reach + abs(source.mean)) / scale)
        return -bound, bound
    return min(source.lowest / scale, -1.0), max(source.highest / scale, 1.0)
