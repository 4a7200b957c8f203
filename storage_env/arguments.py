"""From a task's arguments to checked constants."""

import math
from collections.abc import Mapping
from typing import Any

from storage_env import checks, limits
from storage_env.encoding import Encoding
from storage_env.exogenous import Exogenous, sells_at_price
from storage_env.physics import System
from storage_env.sources import Law, Replay, Source


def spaces_of(values: Mapping[str, Any]) -> tuple[str, int, int]:
    """The action mode, the number of discrete actions or 0, and the length of the history."""
    system, levels = system_of(values, slot_hours=1.0), values["levels"]
    action = checks.choice("action", values["action"], ("power", "target", "generation"))
    if math.isfinite(system.ramp_limit) and math.isinf(system.generation_capacity):
        raise ValueError("A finite ramp_limit needs a finite generation_capacity.")
    if action == "generation" and math.isinf(system.ramp_limit):
        raise ValueError("action='generation' needs a finite ramp_limit; or choose action='power'.")
    levels = 0 if levels is None else limits.size("levels", levels, 2, limits.LEVELS)
    return action, levels, limits.size("history", values["history"], 0, limits.HISTORY)


def encoding_of(
    values: Mapping[str, Any],
    source: Source,
    exogenous: Exogenous,
    system: System,
    slot_hours: float,
    scale: float,
) -> Encoding:
    (action, levels, history), scaling = spaces_of(values), exogenous.scaling
    low, high = observed_range(source, system, scale)
    unseen = not ("export_price" in scaling or sells_at_price(values))
    return Encoding(
        target=action == "target",
        levels=levels,
        scale=scale,
        low=low,
        high=high,
        history=history,
        clock=source.first_hour is not None or exogenous.timed,
        first_hour=exogenous.first_hour,
        slot_hours=slot_hours,
        generation=action == "generation",
        ramped=math.isfinite(system.ramp_limit),
        price_scale=scaling.get("price", 0.0),
        observed=len(scaling.get("observed", ())),
        period=exogenous.period,
        export_scale=scaling.get("export_price", 0.0),
        export_price=float(exogenous.prices_at(0).sell) if unseen else 0.0,
        sells_at_price=sells_at_price(values),
        lookahead=int(values["lookahead"]),
    )


def slot_hours_of(given: Any, source: Source) -> float:
    if given is None:
        return source.slot_hours or 1 / 6
    hours = checks.number("slot_hours", given, 0, above=True)
    if source.slot_hours and not math.isclose(hours, source.slot_hours, rel_tol=1e-6):
        raise ValueError(
            f"slot_hours must be {source.slot_hours:.10g}, as the source's clock has it, "
            f"not {given!r}."
        )
    return source.slot_hours or hours


def system_of(values: Mapping[str, Any], slot_hours: float, sells: bool = True) -> System:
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

    per_mw = 1000.0 if power_unit_of(values) == "kW" else 1.0
    capacity = amount("storage_capacity")
    if values["storage_mwh"] is not None:
        capacity = amount("storage_mwh") * per_mw / slot_hours
    if values["storage_kwh"] is not None:
        capacity = amount("storage_kwh") / (1000.0 / per_mw) / slot_hours
    if (leak := amount("self_discharge")) >= 1:
        raise ValueError(
            f"self_discharge is the share lost in an hour, and must be under 1, not {leak:g}; "
            "for 2% write 0.02."
        )
    if not sells and math.isfinite(limit("export_limit")) and limit("export_limit"):
        raise ValueError("export_limit needs an export_price, without which nothing is sold.")
    return System(
        capacity,
        limit("generation_capacity"),
        efficiency("charge_efficiency"),
        efficiency("discharge_efficiency"),
        limit("charge_limit"),
        limit("discharge_limit"),
        amount("generation_weight"),
        amount("loss_weight"),
        limit("ramp_limit"),
        limit("export_limit") if sells else 0.0,
        amount("wear_cost"),
        amount("unserved_cost"),
        1 - (1 - leak) ** slot_hours,
    )


def power_unit_of(values: Mapping[str, Any]) -> str:
    return checks.choice("power_unit", values["power_unit"], ("MW", "kW"))


def initial_generation_of(value: Any, system: System) -> float:
    generation = checks.number("initial_generation", value, 0, system.generation_capacity)
    if generation and math.isinf(system.ramp_limit):
        raise ValueError("initial_generation needs a finite ramp_limit, without which G is free.")
    return generation


def scaling_of(scaling: Any) -> dict[str, Any]:
    """The scaling that a user fixes, in the form of `Problem.scaling`."""
    if not isinstance(scaling or {}, Mapping):
        raise ValueError(f"scaling must be a dict, as a problem's own is, not {scaling!r}.")
    checked: dict[str, Any] = {}
    for name, value in (scaling or {}).items():
        if (
            checks.choice("scaling", name, ("net", "price", "export_price", "observed"))
            != "observed"
        ):
            checked[name] = checks.number(f"The scaling of {name}", value, 0, above=True)
            continue
        try:
            checked[name] = {
                column: [
                    checks.number("mean", mean),
                    checks.number("spread", spread, 0, above=True),
                ]
                for column, (mean, spread) in value.items()
            }
        except (AttributeError, TypeError, ValueError):
            raise ValueError(
                "scaling must give each observed column a mean and a spread above 0."
            ) from None
    return checked


def initial_storage_of(value: Any, system: System) -> float | None:
    if isinstance(value, str):
        if value != "random":
            raise ValueError(f"initial_storage must be a number or 'random', not {value!r}.")
        return None
    return checks.number("initial_storage", value, 0, system.storage_capacity)


def scale_of(source: Source) -> float:
    """The standard deviation of Δ, or its size where it never varies."""
    size = max(abs(source.lowest), abs(source.highest))
    if math.isinf(size) or (isinstance(source, Law) and not source.bounded):
        return source.std or 1.0
    return source.std if source.std > 1e-12 * size else size or 1.0


def observed_range(source: Source, system: System, scale: float) -> tuple[float, float]:
    if isinstance(source, Replay):
        return min(source.lowest / scale, -1.0), max(source.highest / scale, 1.0)
    # Beyond `reach`, storage fills or empties and load is lost whatever the exact Δ.
    reach = system.storage_capacity / system.charge_efficiency
    if math.isfinite(system.generation_capacity):
        reach += system.generation_capacity
    bound = max(100.0, 2 * (reach + abs(getattr(source, "mean", 0.0))) / scale)
    return -bound, bound
