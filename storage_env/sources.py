"""Where net generation Δ comes from, and every spelling of the `source` argument."""

import inspect
from collections.abc import Callable, Mapping
from typing import Any

from storage_env import checks
from storage_env.processes.base import Law, Source
from storage_env.processes.laplace import DailyCycle, Laplace
from storage_env.processes.markov import Markov
from storage_env.processes.replay import Replay, from_pandas
from storage_env.processes.tabulated import Distribution, Empirical, from_scipy
from storage_env.processes.weather import built_in_chain

__all__ = [
    "DailyCycle",
    "Distribution",
    "Empirical",
    "Laplace",
    "Law",
    "Markov",
    "Replay",
    "Source",
    "as_source",
]


def _scipy_law(name: str, **parameters: float) -> Source:
    from scipy import stats

    family = getattr(stats, str(name), None)
    if not isinstance(family, stats.rv_continuous | stats.rv_discrete):
        raise ValueError(f"source names {name!r}, which is no scipy.stats distribution.")
    try:
        return from_scipy(family(**parameters))
    except TypeError as error:
        raise ValueError(
            f"source {name!r} takes the shapes ({family.shapes or ''}), loc and scale, "
            f"not {parameters}."
        ) from error


_BUILDERS: dict[str, Callable[..., Source]] = {
    "laplace": Laplace,
    "daily-cycle": DailyCycle,
    "empirical": Empirical,
    "markov": Markov,
    "fitted": Markov.fit,
    "chain": built_in_chain,
    "series": Replay,
    "scipy": _scipy_law,
}
DATA_KINDS = ("wind", "caiso", "home", "market", "file")


def as_source(source: Any, power_unit: str = "MW") -> Source:
    """Return the `Source` that a value of the environment's argument `source` stands for.

    Args:
        source: A source, a recipe or its kind, a frozen SciPy distribution, or a series.
        power_unit: `"MW"` or `"kW"`, into which a file is read. No other source is converted.
    """
    if isinstance(source, Source):
        return source
    if isinstance(source, str):
        return _from_recipe({"kind": source}, power_unit)
    if isinstance(source, Mapping):
        return _from_recipe(source, power_unit)
    if hasattr(source, "rvs"):
        return from_scipy(source)
    if hasattr(source, "hasnans") and hasattr(source, "index"):
        return from_pandas(source)
    if not hasattr(source, "__len__"):
        raise ValueError(
            "source must be a series, a frozen scipy.stats distribution such as "
            f"scipy.stats.norm(0, 20), or one of storage_env.sources, not {source!r}."
        )
    return Replay(source)


def _from_recipe(recipe: Mapping[str, Any], power_unit: str) -> Source:
    kind = checks.choice("source kind", recipe.get("kind"), [*_BUILDERS, *DATA_KINDS])
    if kind in DATA_KINDS:
        from storage_env import data  # pandas and Pooch load only for data

        return data.load(recipe, power_unit)
    settings = {name: value for name, value in recipe.items() if name != "kind"}
    try:
        inspect.signature(_BUILDERS[kind]).bind(**settings)
    except TypeError as error:
        raise ValueError(f"source of kind {kind!r}: {error}.") from error
    if kind == "fitted":
        settings["series"] = as_source(settings["series"], power_unit)
    return _BUILDERS[kind](**settings)
