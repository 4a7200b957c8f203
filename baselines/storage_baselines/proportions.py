"""Whether a system is in proportion to a user's series.

The tasks suit tens of MW, but an operator has thousands, and a household thousandths.
"""

import warnings
from collections.abc import Iterator

import numpy as np

from storage_env.problem import Problem
from storage_env.sources import Replay

_TINY, _VAST = 0.01, 5000  # times the typical size of Δ


def warn_if_out_of_scale(problem: Problem, *, storage: bool = True) -> None:
    """Warn in one sentence. With `storage=False`, the store's size is not judged."""
    if isinstance(problem.whole_source, Replay) and "source" in problem.overrides:
        found = list(_mismatches(problem, problem.whole_source.values, storage))
        if found:
            faults, names = zip(*found, strict=True)
            warnings.warn(
                f"The system is out of scale with the series: {', and '.join(faults)}; "
                f"size it with {' and '.join(f'--set {name}=…' for name in names)}.",
                stacklevel=1,
            )
        for slip in _price_slips(problem):
            warnings.warn(slip, stacklevel=1)


def _price_slips(problem: Problem) -> Iterator[str]:
    """Amounts that the user gave beside a series' prices, and likely in another unit."""
    given, energy = problem.overrides, f"{problem.power_unit}h"
    dearest = np.abs(problem.prices).max()
    if not problem.priced:
        return
    for name in ("export_price", "wear_cost"):
        value = given.get(name)
        if isinstance(value, int | float) and value and not 1e-3 < abs(value) / (dearest or 1) < 3:
            yield (
                f"The {name} of {value:g} is taken per {energy}, beside prices of up to "
                f"{dearest:.4g}; give it in whole units of the currency, and check power_unit."
            )
    if not (problem.sells or problem.source.lowest or problem.source.highest):
        yield "There is no load and nothing is sold; to trade, add --set export_price=price."


def _mismatches(problem: Problem, nets: np.ndarray, storage: bool) -> Iterator[tuple[str, str]]:
    """What is amiss, and the argument that mends it. A limit of 0 is taken as meant."""
    system, typical = problem.system, float(np.sqrt(np.mean(nets**2)))
    limit, unit = system.generation_capacity, problem.power_unit
    share = (nets < -limit).mean()
    # A generator that the user chose may be small on purpose.
    if (
        limit
        and share > 0.2
        and ("generation_capacity" not in problem.overrides or limit < 0.1 * typical)
    ):
        capacity = f"the generation_capacity of {limit:g} {unit}"
        yield f"the deficit exceeds {capacity} in {share:.0%} of slots", "generation_capacity"
    if not typical:
        return
    beside = f"beside a typical Δ of {typical:,.4g} {unit}"
    slots = system.storage_capacity / typical
    if storage and slots and not _TINY <= slots <= _VAST:
        energy = system.storage_capacity * problem.slot_hours
        size = "tiny" if slots < _TINY else "vast"
        yield f"a store of {energy:,.6g} {unit}h is {size} {beside}", f"storage_{unit.lower()}h"
    for name in ("charge_limit", "discharge_limit", "ramp_limit"):
        if 0 < getattr(system, name) < _TINY * typical:
            yield f"a {name} of {getattr(system, name):g} {unit} is tiny {beside}", name
