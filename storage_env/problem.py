"""A task and its overrides, checked and resolved into one immutable description."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from gymnasium import spaces

from storage_env import arguments, checks
from storage_env.arrays import on_numpy
from storage_env.encoding import Encoding, full_power, reach
from storage_env.exogenous import Exogenous, exogenous_of
from storage_env.observations import Layout, layout_of
from storage_env.overrides import arguments_of, checked_overrides, without_rivals
from storage_env.physics import Amount, Flows, Prices, Reach, System
from storage_env.sources import Empirical, Law, Markov, Replay, Source, as_source
from storage_env.tasks import task_name


class _PlainConstants:
    __slots__ = System._fields + Encoding._fields


@dataclass(frozen=True, eq=False)
class Problem:
    """All that defines an environment. Every environment has one, as `env.unwrapped.problem`.

    `system` and `encoding` are for compiled loops, and for code that models the physics. Other
    code asks the properties here, and `storage_env.dynamics`.
    """

    task: str
    overrides: Mapping[str, Any]
    system: System
    encoding: Encoding
    source: Source  # on data, the chosen split
    whole_source: Source
    exogenous: Exogenous
    episode_slots: int
    initial_storage: float | None  # None draws it at each reset
    initial_generation: float
    expected_risk: bool
    sells: bool  # whether there is an export price
    power_unit: str

    @property
    def extensions(self) -> list[str]:
        """The arguments by which this problem leaves the paper's model."""
        off = self.system._field_defaults
        used = [name for name in off if getattr(self.system, name) != off[name]]
        used = ["export_price" if name == "export_limit" else name for name in used]
        return used + ["Markov source"] * bool(self.exogenous.chain) + ["price"] * self.priced

    def require_only(self, *handled: str, by: str) -> None:
        """Refuse every other extension, so that a method never misreads one that is newer."""
        off = self.system._field_defaults
        for name in self.extensions:
            if name not in handled:
                remedy = f"set {name}={off[name]}" if name in off else "use a task without one"
                article = "an" if name[0] in "aeiou" else "a"
                raise ValueError(f"{by} cannot take {article} {name}; {remedy}.")

    @property
    def storage_capacity(self) -> float:
        """Smax."""
        return self.system.storage_capacity

    @property
    def slot_hours(self) -> float:
        return self.encoding.slot_hours

    @property
    def scale(self) -> float:
        """The MW of Δ that an observation shows as 1."""
        return self.encoding.scale

    @property
    def scaling(self) -> dict[str, Any]:
        """How observations are scaled. As the argument `scaling`, it keeps that on other data."""
        return {"net": self.scale} | self.exogenous.scaling

    @property
    def typical_power(self) -> float:
        """`scale`, or where Δ is 0 throughout, the power at which the store can work."""
        if self.source.lowest or self.source.highest:
            return self.scale
        return max(full_power(self.system, True), full_power(self.system, False)) or self.scale

    @property
    def lookahead(self) -> int:
        """How many coming prices are observed."""
        return self.encoding.lookahead

    @property
    def price_scale(self) -> float:
        """The price that an observation shows as 1, or 0 without a price."""
        return self.encoding.price_scale

    @property
    def first_hour(self) -> float | None:
        """The time of day in slot 0, or None if no time is observed."""
        return self.encoding.first_hour if self.encoding.clock else None

    @property
    def history(self) -> int:
        """How many earlier Δ are observed."""
        return self.encoding.history

    @cached_property
    def layout(self) -> Layout:
        """Where each part of an observation is."""
        return layout_of(self.encoding)

    @cached_property
    def plain_constants(self) -> Any:
        """The fields of `system` and `encoding`, in a form that the interpreter reads faster."""
        constants = _PlainConstants()
        for name in constants.__slots__:
            setattr(
                constants,
                name,
                getattr(self.system if name in System._fields else self.encoding, name),
            )
        return constants

    @property
    def observation_size(self) -> int:
        return self.layout.size

    @property
    def levels(self) -> int:
        """How many discrete actions there are, or 0 if they are continuous."""
        return self.encoding.levels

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
    def ramp_binds(self) -> bool:
        """Whether G_last can limit G."""
        return self.system.ramp_limit < self.system.generation_capacity

    @property
    def reach(self) -> Reach:
        """The moves that the action mode allows."""
        return reach(self.encoding)

    @property
    def priced(self) -> bool:
        """Whether generation has a price."""
        return self.encoding.price_scale > 0

    @property
    def prices_vary(self) -> bool:
        """Whether an observation shows any price."""
        return self.priced or self.encoding.export_scale > 0

    @property
    def period(self) -> int:
        """The slots after which both the law and the price repeat; 1 on a series."""
        return self.encoding.period or 1

    @property
    def replays(self) -> bool:
        """Whether Δ is a series, which ends."""
        return not self.exogenous.period

    @property
    def prices(self) -> checks.Floats:
        """The price of generation in each exogenous state, which is 1 without a price."""
        return Prices(*self.exogenous.prices).buy

    @cached_property
    def rates(self) -> Flows:
        """The cost of one unit of each flow, in each exogenous state."""
        return rates_of(self.system, Prices(*self.exogenous.prices))

    @property
    def dearest_rate(self) -> float:
        """The most that a MW of any flow costs or earns."""
        return float(np.abs(self.rates[:-1]).max())

    @cached_property
    def fuller_never_costs_more(self) -> bool:
        """Whether more in store is always at least as good.

        Room is worth having where power is paid to be taken, and to let a generator ramp up that
        cannot overrun. And a store must cover a deficit even if discharging is the dearer.
        """
        rates = self.rates
        absorbing = rates.generation, rates.charge, -rates.surplus
        pays_to_absorb = np.min(absorbing) < 0
        needs_room = pays_to_absorb or (self.ramp_binds and not self.reach.overruns)
        return not (needs_room or (rates.discharge > rates.unserved).any())

    @cached_property
    def useful_reach(self) -> Reach:
        """`reach`, less spilling where that changes no cost and only leaves less in store."""
        others = self.rates._replace(generation=0 * self.prices, lost=0 * self.prices)
        useful = bool(np.any(others)) or not self.fuller_never_costs_more
        return Reach(self.reach.spills and useful, self.reach.overruns)

    def cost_of(self, flows: Flows, slot: Any = 0, branch: Any = 0) -> Amount:
        """The cost of some flows, at the prices of their exogenous state."""
        return on_numpy.cost(self.system, self.exogenous.prices_at(slot, branch), flows, flows.lost)

    @property
    def law(self) -> Law | None:
        """The law of Δ, or None on a replayed series."""
        return self.source if isinstance(self.source, Law) else None

    @property
    def series(self) -> checks.Floats:
        """The values of the replayed split."""
        if isinstance(self.source, Replay):
            return self.source.values
        if self.law:
            raise ValueError(f"{self.task} draws from a distribution, and has no series.")
        raise ValueError(
            f"The source {type(self.source).__name__} is neither a Law nor a series, so it has no "
            "known optimum to score against; subclass Law, or give a long draw of it as the source."
        )

    @property
    def mean_net(self) -> float:
        """The mean of Δ, under the law or over the split."""
        return self.law.mean if self.law else float(self.series.mean())

    def initial_levels(self, generator: np.random.Generator, runs: int) -> checks.Floats:
        """S at the start of each run."""
        if self.initial_storage is None:
            return generator.random(runs) * self.storage_capacity
        return np.full(runs, self.initial_storage)

    def observation_space(self) -> spaces.Space[Any]:
        layout, net = self.layout, (self.encoding.low, self.encoding.high)
        bounds = np.empty((layout.size, 2), np.float32)
        bounds[layout.price : layout.last_generation] = np.reshape(self.exogenous.bounds, (-1, 2))
        others = {"net": net, "history": net, "clock": (-1, 1)}
        for name, bound in (others | dict.fromkeys(["storage", "last_generation"], (0, 1))).items():
            bounds[layout.columns(name)] = bound
        low, high = bounds.T.copy()
        return spaces.Box(low, high, dtype=np.float32)

    def action_space(self) -> spaces.Space[Any]:
        if self.encoding.levels:
            return spaces.Discrete(self.encoding.levels)
        return spaces.Box(-1.0, 1.0, (1,), np.float32)

    def changed(self, **overrides: Any) -> "Problem":
        """This problem with further overrides, each replacing any other spelling of itself."""
        kept = dict(self.overrides)
        if overrides.keys() & {"charge_efficiency", "discharge_efficiency"}:
            kept.pop("round_trip_efficiency", None)
            kept["charge_efficiency"] = self.system.charge_efficiency
            kept["discharge_efficiency"] = self.system.discharge_efficiency
        kept = without_rivals(kept, overrides)
        kept["source"] = self.whole_source  # a file is read once
        return resolve(self.task, kept | overrides)

    def with_constants(self, **constants: float) -> "Problem":
        """Other constants of the `System`, for a search: unchecked, and quicker than `changed`."""
        system, start = self.system._replace(**constants), self.initial_storage
        start = start and min(start, system.storage_capacity)
        return replace(self, system=system, initial_storage=start)

    def without_price(self) -> "Problem":
        """This problem at a price of 1, for a solver. Its observations are of no use."""
        if not self.priced or self.sells or self.exogenous.chain:
            return self
        period = self.exogenous.period and self.source.period
        encoding = self.encoding._replace(price_scale=0.0, period=period)
        return replace(self, encoding=encoding, exogenous=self.exogenous.without_price(period))

    def resampled(self) -> "Problem":
        """This problem with IID draws from its series, for a solver."""
        source = Empirical(self.series)
        prices = self.exogenous.prices[:, :1].copy()
        exogenous = replace(self.exogenous, source=source, period=1, prices=prices)
        return replace(self, source=source, exogenous=exogenous)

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


def rates_of(system: System, prices: Prices) -> Flows:
    """The cost of one unit of each flow, at each of an array of prices."""
    units = Flows(*np.eye(len(Flows._fields))[:, :, None])
    return Flows(*on_numpy.cost(system, prices, units, units.lost))


def problem_of(task: Any, **overrides: Any) -> Problem:
    """The problem of a task id, of an environment (wrapped or vectorised), or of a problem."""
    if isinstance(task, str):
        return resolve(task, overrides)
    problem = task
    if not isinstance(problem, Problem):
        problem = getattr(getattr(task, "unwrapped", task), "problem", None)
    if problem is None and hasattr(task := getattr(task, "unwrapped", task), "get_attr"):
        problem = task.get_attr("problem")[0]
    if not isinstance(problem, Problem):
        raise ValueError(f"Expected a task id or a storage environment, not {task!r}.")
    return problem.changed(**overrides) if overrides else problem


def resolve(task: str, overrides: Mapping[str, Any]) -> Problem:
    """Apply a user's overrides to a task."""
    task = task_name(task)
    given = checked_overrides(task, overrides)
    values = arguments_of(task, given)

    # What needs no source is checked first, since a source may have to be downloaded.
    split = checks.choice("split", values["split"], ("train", "test"))
    expected_risk = checks.choice("risk", values["risk"], ("realized", "expected")) == "expected"
    arguments.spaces_of(values)
    episode_slots = checks.integer("episode_slots", values["episode_slots"], 1, 2**60)
    scaling, unit = arguments.scaling_of(values["scaling"]), arguments.power_unit_of(values)

    whole_source = as_source(values["source"], unit)
    if (known := getattr(whole_source, "power_unit", None) or unit) != unit:
        raise ValueError(f"The source is in {known}, but power_unit is {unit!r}; make them agree.")
    if (
        isinstance(whole_source, Replay | Markov)
        and whole_source.sells_at_price
        and "export_price" not in given
    ):
        if "price" in given and isinstance(whole_source, Markov):
            raise ValueError("This chain sells at its own price, so give export_price with price.")
        values["export_price"] = values["export_price"] if "price" in given else "price"
    slot_hours = arguments.slot_hours_of(values["slot_hours"], whole_source)
    exogenous = exogenous_of(whole_source, split, values, scaling, slot_hours)
    source = exogenous.source
    sells = values["export_price"] is not None or getattr(source, "export_prices", None) is not None
    system = arguments.system_of(values, slot_hours, sells)
    if expected_risk and (not isinstance(source, Law) or isinstance(source, Markov)):
        raise ValueError(
            "risk='expected' needs a source with a known distribution of independent draws; "
            "on a replayed series or a Markov chain use risk='realized'."
        )
    for name in given.keys() & {"price", "export_price"}:
        if not isinstance(given[name], str):
            given[name] = np.asarray(given[name], np.float64).tolist()
    scale = scaling.get("net") or arguments.scale_of(whole_source)
    encoding = arguments.encoding_of(values, whole_source, exogenous, system, slot_hours, scale)
    return Problem(
        task=task,
        overrides=given,
        system=system,
        encoding=encoding,
        source=source,
        whole_source=whole_source,
        exogenous=exogenous,
        episode_slots=episode_slots,
        initial_storage=arguments.initial_storage_of(values["initial_storage"], system),
        initial_generation=arguments.initial_generation_of(values["initial_generation"], system),
        expected_risk=expected_risk,
        sells=sells,
        power_unit=unit,
    )
