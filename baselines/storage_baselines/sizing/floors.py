"""What generation and loss of load fall to as storage grows, with all else as it is.

Propositions 1 and 6 give the first only for unlimited generation and rates. In general there are
two cases. If an unbounded store loses no energy on average, it is empty ever more rarely, and only
Dmax limits its help. Otherwise it keeps near empty, and a very large store is as good as any.
"""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from storage_baselines.sizing.meter import LEAST_GENERATION, Meter
from storage_env import physics
from storage_env.physics import System
from storage_env.sources import Law

_LARGE_IN_SCALES, _LARGEST_IN_SCALES = (16, 64, 256), 4000
_SETTLED = 3e-4
_NEGLIGIBLE = 1e-200  # where a law's tail is cut off


def largest_capacity(meter: Meter) -> float:
    """Where a search for Smax ends. On a series, this holds every deficit at once."""
    if meter.problem.law:
        return _LARGEST_IN_SCALES * meter.scale
    deficits = np.maximum(-meter.problem.series, 0).sum()
    if meter.tail:
        deficits += abs(meter.tail.lowest)
    return float(deficits / meter.system.discharge_efficiency + meter.scale)


def generation_floor(meter: Meter) -> float:
    law, system = meter.problem.law, meter.system
    if law is None:
        return _limit(meter, lambda vast: vast.generation(LEAST_GENERATION))
    beyond_rate = -system.discharge_limit
    shortage = _shortage(law, system, 0.0)
    if shortage == 0:
        return _mean_deficit(law, beyond_rate, system.generation_capacity)
    # No surplus overflows, which fixes what storage leaves unmet. The solver only splits that
    # into generation and lost load, because its coarse grid would overflow at α near 1.
    unmet = shortage + _mean_deficit(law, beyond_rate, np.inf)
    return unmet * _limit(meter, _generated_share)


def loss_floor(meter: Meter) -> float:
    law, system = meter.problem.law, meter.system
    if law and _shortage(law, system, system.generation_capacity) == 0:
        edge = physics.loss_edge(system, np.inf, 0.0)
        chance = float(np.mean([law.below(edge, phase) for phase in range(law.period)]))
        return chance if chance > _NEGLIGIBLE else 0.0
    return _limit(meter, lambda vast: vast.least_loss().loss)


def _limit(meter: Meter, measure: Callable[[Meter], float]) -> float:
    """A measure once more storage stops changing it. To go further would only coarsen the grid."""
    large = [size * meter.scale for size in _LARGE_IN_SCALES] if meter.problem.law else []
    value = np.nan
    for capacity in (*large, largest_capacity(meter)):
        previous, value = value, measure(replace(meter.sized(capacity), precise=True))
        if abs(value - previous) <= _SETTLED * value:
            break
    return value


def _generated_share(meter: Meter) -> float:
    """The share of what storage leaves unmet that the generator covers."""
    whole = meter.changed(generation_capacity=np.inf).generation(LEAST_GENERATION)
    return meter.generation(LEAST_GENERATION) / whole if whole else 1.0


def _mean_deficit(law: Law, level: float, most: float) -> float:
    """E[min((level − Δ)⁺, most)], over the law's period."""
    phases = range(law.period)
    return float(
        np.mean([law.shortfall(level, p) - law.shortfall(level - most, p) for p in phases])
    )


def _shortage(law: Law, system: System, generation: float) -> float:
    """(E[min(X⁻, Dmax)] − α·E[min(X⁺, Cmax)])⁺, for a store that absorbs X = Δ + `generation`."""
    if generation == np.inf:
        return 0.0
    # No Δ is above `highest`, so a limit beyond it changes nothing.
    limit = min(system.charge_limit, max(law.highest + generation, 0.0))
    charge = limit - _mean_deficit(law, limit - generation, limit)
    asked = _mean_deficit(law, -generation, system.discharge_limit)
    shortage = asked + physics.power_for(system, -physics.move(system, charge))
    return shortage if shortage > 10 * law.precision * asked else 0.0
