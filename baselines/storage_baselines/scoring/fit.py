"""Whether an agent was made for the task on which it is scored."""

import math
import warnings
from typing import Any

import numpy as np
from gymnasium import spaces

from storage_baselines.scoring.played import series_length
from storage_baselines.scoring.wrappers import chain_of, members_of
from storage_env.problem import Problem, problem_of

_SHARED = (
    "action",
    "levels",
    "history",
    "priced",
    "time_of_day",
    "observed",
    "ramped",
    "lookahead",
    "sees_export_price",
)
_SIZES = (
    "storage_capacity",
    "generation_capacity",
    "charge_limit",
    "discharge_limit",
    "ramp_limit",
)
_WATTS = {"MW": 1e6, "kW": 1e3}
_BEFORE_THEY_EXISTED: dict[str, Any] = {
    "priced": False,
    "observed": [],
    "ramped": False,
    "lookahead": 0,
    "sees_export_price": False,
}


def interface(problem: Problem) -> dict[str, Any]:
    """What an agent must share with a task. Saved agents keep it as `trained_for`."""
    system = problem.system._asdict()
    return {
        "action": problem.action,
        "levels": problem.levels or None,
        "history": problem.history,
        "time_of_day": problem.first_hour is not None,
        "scale": problem.scale,
        "priced": problem.priced,
        "price_scale": problem.price_scale,
        "observed": list(getattr(problem.source, "observed", ())),
        "ramped": problem.ramped,
        "lookahead": problem.lookahead,
        "sees_export_price": "export_price" in problem.scaling,
        "scaling": problem.scaling,
        "power_unit": problem.power_unit,
        # JSON has no infinity.
        "system": {name: "inf" if x == math.inf else x for name, x in system.items()},
        "encoding": problem.encoding._asdict(),
    }


def with_saved_scaling(agent: Any, problem: Problem) -> Problem:
    """The problem, observed as a saved agent was trained to see it, unless the user said how."""
    known = getattr(agent, "trained_for", None)
    if not known or "scaling" in problem.overrides:
        return problem
    scaling = _scaling(known, problem)
    if problem.scaling | scaling == problem.scaling:
        return problem
    if known.get("observed") and "observed" not in scaling:
        warnings.warn(
            "The agent was saved without the scaling of its observed columns, so it may misread "
            "them on other data; train it again.",
            stacklevel=4,
        )
    return problem.changed(scaling=scaling)


def _scaling(known: dict[str, Any], problem: Problem) -> dict[str, Any]:
    """An agent's scaling in the problem's unit. An older file has only that of Δ and the price."""
    older = {"net": known["scale"], "price": known.get("price_scale")}
    scaling = {name: each for name, each in known.get("scaling", older).items() if each}
    unit = known.get("power_unit", problem.power_unit if "scaling" in known else "MW")
    ratio = _WATTS[unit] / _WATTS[problem.power_unit]
    factors = {"net": ratio, "price": 1 / ratio, "export_price": 1 / ratio}
    return scaling | {name: scaling[name] * factors[name] for name in factors if name in scaling}


def _misread(scaling: dict[str, Any], problem: Problem) -> str | None:
    """The first thing that the problem scales otherwise, in words."""
    theirs, ours = (_scales(each) for each in (scaling, problem.scaling))
    for what, (mean, size) in theirs.items():
        our_mean, our_size = ours.get(what, (mean, size))
        if max(abs(mean - our_mean), abs(size - our_size)) > 1e-6 * size:
            unit = f" {problem.power_unit}" * (what == "Δ")
            then, now = (f" about {each:.6g}" * (mean != our_mean) for each in (mean, our_mean))
            return (
                f"{what} scaled by {size:.6g}{unit}{then}, "
                f"but this task scales it by {our_size:.6g}{unit}{now}"
            )
    return None


def _scales(scaling: dict[str, Any]) -> dict[str, Any]:
    """The mean and the divisor of each thing that is scaled."""
    words = {"net": "Δ", "price": "the price", "export_price": "the export price"}
    sizes = {words[name]: (0.0, scaling[name]) for name in words if name in scaling}
    return sizes | scaling.get("observed", {})


def check_fit(agent: Any, problem: Problem) -> None:
    """Refuse an agent made for other observations or actions, and warn of other scales."""
    ours, home = interface(problem), _home_of(agent)
    theirs = getattr(agent, "trained_for", None) or (interface(home) if home else ours)
    scaling = _scaling(theirs, problem)
    theirs = ours | _BEFORE_THEY_EXISTED | theirs
    for name in _SHARED:
        if theirs[name] != ours[name]:
            raise ValueError(
                f"The agent was trained for other spaces: it has {name}={theirs[name]!r}, "
                f"but {problem.task} here has {name}={ours[name]!r}."
            )
    if difference := _misread(scaling, problem):
        warnings.warn(
            f"The agent was trained with {difference}, so the agent misreads its observations; "
            f"give the environment scaling={scaling}.",
            stacklevel=5,
        )
    if made_for := _saved_problem(agent, problem) or home:
        _warn_of_size(made_for, problem)


def check_spaces(agent: Any, task: str, observations: Any, actions: Any) -> None:
    """Refuse an agent that names other spaces than those it will meet."""
    for name, wanted in (("observation", observations), ("action", actions)):
        space = getattr(agent, f"{name}_space", None)
        if not isinstance(space, spaces.Space):
            continue
        # The bounds of observations follow the system, and tell an agent nothing.
        if space.shape != wanted.shape or (name == "action" and space != wanted):
            raise ValueError(
                f"The agent was trained for other spaces: its {name} space is {_describe(space)}, "
                f"but that of {task} here is {_describe(wanted)}. If it was trained under "
                "wrappers, give the wrapped environment as the task."
            )


def check_members(task: Any) -> None:
    """Refuse a vector environment whose members have different optima."""
    batch = chain_of(task)[1]
    problems = [member.unwrapped.problem for member in members_of(batch)]
    if not problems and hasattr(batch, "get_attr") and not hasattr(batch, "problem"):
        problems = batch.get_attr("problem")
    first = _identity(problems[0]) if len(problems) > 1 else {}
    for number, problem in enumerate(problems[1:], 1):
        for name, value in _identity(problem).items():
            if value != first[name]:
                raise ValueError(
                    f"Environments 0 and {number} of this vector differ in their {name}, so it has "
                    "no one optimum; score the agent on each of them."
                )


def _identity(problem: Problem) -> dict[str, Any]:
    """Sources have no equality, so they are told apart by what they draw from one seed."""
    slots = series_length(problem) or 4096
    nets = problem.source.draw([np.random.default_rng(0)], np.zeros(1, np.int64), slots)
    arrays = {
        "source": nets,
        "price": problem.exogenous.prices,
        "observed columns": problem.exogenous.signals,
    }
    named = {name: each.tobytes() for name, each in arrays.items()} | problem.system._asdict()
    return named | interface(problem) | {"initial_storage": problem.initial_storage}


def _home_of(agent: Any) -> Problem | None:
    """The problem of a baseline, or of the environment that a model still holds."""
    if isinstance(problem := getattr(agent, "problem", None), Problem):
        return problem
    env = training_env(agent)
    try:
        return None if env is None else problem_of(env)
    except (AttributeError, ValueError):  # it was trained on something else
        return None


def training_env(agent: Any) -> Any:
    """A Stable-Baselines3 model's environment, unless it has none or its workers are gone."""
    env = agent.env if hasattr(agent, "get_vec_normalize_env") else None
    return None if env is None or getattr(env.unwrapped, "closed", False) else env


def _saved_problem(agent: Any, problem: Problem) -> Problem | None:
    """The system that a saved agent remembers, on the present source, so that no file is read."""
    if not hasattr(agent, "trained_for") or not hasattr(agent, "overrides"):
        return None
    names = *_SIZES, "storage_mwh", "storage_kwh", "power_unit"
    sizes = {name: agent.overrides[name] for name in names if name in agent.overrides}
    present = {"source": problem.whole_source, "slot_hours": problem.slot_hours}
    try:
        return problem_of(agent.task, **sizes, **present, action="power", risk="realized")
    except ValueError:  # such as a task of a later release
        return None


def _warn_of_size(made_for: Problem, problem: Problem) -> None:
    changes = [
        f"{name} was {then:g} and is {now:g}"
        for name in _SIZES
        for then, now in [(getattr(made_for.system, name), getattr(problem.system, name))]
        if not math.isclose(then, now, rel_tol=1e-6)
    ]
    if changes:
        warnings.warn(
            f"The agent was made for another size of system ({', '.join(changes)}), "
            "so it may do much worse here than it can.",
            stacklevel=6,
        )


def _describe(space: spaces.Space[Any]) -> str:
    if isinstance(space, spaces.Box):
        return f"Box({space.low.min():.4g}, {space.high.max():.4g}, {space.shape})"
    return str(space)
