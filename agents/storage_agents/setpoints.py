"""A saved agent outside Gymnasium: from raw readings to the power of the store."""

import datetime
import math
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from storage_baselines.scoring.fit import interface, with_saved_scaling
from storage_env import checks
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.encoding import Encoding, act
from storage_env.physics import System
from storage_env.problem import problem_of

_FULL = 1 + 1e-9  # a full store's level may be rounded up


def setpoint(
    agent: Any,
    *,
    level: float | None = None,
    net: float | None = None,
    time: Any = None,
    price: Any = None,
    export_price: Any = None,
    history: Any = None,
    observed: Mapping[str, float] | None = None,
    last_generation: float | None = None,
) -> float:
    """Return the store's power at the bus for the coming slot, within limits. Positive charges.

    Powers are in the `power_unit` that the agent was trained with, and prices are per that unit
    for an hour. Readings that the agent does not observe are ignored.

    Args:
        agent: A saved agent, from `load_agent` or a `Run`'s `policy`.
        level: The stored energy, in kWh or MWh.
        net: Δ, the renewable power less the load.
        time: The slot's start: a datetime, its ISO text, or the hour of the day.
        price, export_price: That of this slot; with a `lookahead`, a list from this slot on.
        history: The earlier Δ, newest first.
        observed: The present value of each observed column, by name.
        last_generation: G in the slot before, under a ramp limit.
    """
    known = _trained_for(agent)
    system = System(**{name: float(value) for name, value in known["system"].items()})
    encoding, scaling = Encoding(**known["encoding"]), known["scaling"]
    columns, observed = scaling.get("observed", {}), dict(observed or {})
    readings = {
        "level": (level, True),
        "net": (net, True),
        "time": (time, encoding.clock),
        "price": (price, encoding.price_scale),
        "export_price": (export_price, encoding.export_scale),
        "history": (history, encoding.history),
        "last_generation": (last_generation, encoding.ramped),
    } | {f"observed[{name!r}]": (observed.get(name), True) for name in columns}
    if missing := [name for name, (value, seen) in readings.items() if seen and value is None]:
        raise ValueError(f"The agent observes {', '.join(missing)}, so setpoint needs that too.")

    full = system.storage_capacity * encoding.slot_hours
    storage = min(checks.number("level", level, 0, _FULL * full), full) / encoding.slot_hours
    last, now = 0.0, checks.number("net", net)
    if encoding.ramped:
        last = checks.number("last_generation", last_generation, 0, system.generation_capacity)
    prices = [
        _first(name, values, 1 + encoding.lookahead) / scaling[name]
        for name, values in (("price", price), ("export_price", export_price))
        if name in scaling
    ]
    others = [(checks.number(x, observed[x]) - mean) / size for x, (mean, size) in columns.items()]
    signals = np.hstack([*(each[:1] for each in prices), *(each[1:] for each in prices), others])
    nets = np.append(now, _first("history", history, encoding.history) if encoding.history else [])
    # The training series' range does not bound Δ on any other.
    hour = _hour(time) if encoding.clock else 0.0
    encoding = encoding._replace(first_hour=hour, low=-math.inf, high=math.inf)
    state = np.zeros(()), 0.0, np.array(storage), np.array(last)
    observation = on_numpy.observe(system, encoding, signals, *state, nets).astype(np.float32)
    action = np.asarray(agent.predict(observation, deterministic=True)[0]).item()
    flows = act(system, encoding, storage, last, now, action)
    return float(flows.charge - flows.discharge)


def _trained_for(agent: Any) -> dict[str, Any]:
    if not hasattr(agent, "trained_for"):
        raise ValueError(
            f"setpoint takes a saved agent, as load_agent gives it, not {agent!r:.80}."
        )
    if "system" in agent.trained_for:
        return dict(agent.trained_for)
    try:  # an older file holds only the recipe of its system
        return interface(with_saved_scaling(agent, problem_of(agent.task, **agent.overrides)))
    except ValueError as error:
        raise ValueError(
            f"This agent was saved without its system, so setpoint needs its training data: {error}"
        ) from error


def _first(name: str, values: Any, count: int) -> Floats:
    series = checks.series(name, [values] if np.isscalar(values) else values, unit="")
    if series.size < count:
        raise ValueError(f"The agent observes {count} values of {name}, but got {series.size}.")
    return series[:count]


def _hour(time: Any) -> float:
    if isinstance(time, int | float | np.number):
        return checks.number("time", time, 0, 24)
    with suppress(ValueError):
        clock = (
            time if isinstance(time, datetime.time) else datetime.datetime.fromisoformat(str(time))
        )
        return clock.hour + clock.minute / 60 + clock.second / 3600
    raise ValueError(
        f"time must be a datetime, text such as '2025-03-01 18:00' or an hour, not {time!r}."
    )
