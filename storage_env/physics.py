"""One slot of Su and El Gamal's single-bus system, and the only place its physics is written.

The bus holds stored power S and meets net renewable generation Δ (renewables less load) with
generation G, charge C and discharge D, all in MW:

    S' = S + ηc·C − D/ηd
    cost = ρ₁·price·G + ρ₂·[Δ < −Gmax − min(ηd·S, Dmax)]

A policy chooses only S'. It is never above `level(Δ + Gmax)`, so load that can be met is met.

A ramp limit R, which is not in the paper, holds G between a floor max(0, G_last − R) and a ceiling
min(Gmax, G_last + R). The floor runs whatever happens, as a renewable does. So such a slot is one
of the paper's, with Δ + floor for Δ and ceiling − floor for Gmax.

These are plain functions of floats, which `storage_env.compiled` also hands to Numba.
"""

import math
from typing import NamedTuple, TypeVar

import numpy as np

Amount = TypeVar("Amount", float, np.ndarray)

ROUNDING = 1e-9
"""An imbalance under this many MW is floating-point error."""


class System(NamedTuple):
    """The constants of a power system. One with a default is not the paper's, and is off at it."""

    storage_capacity: float  # Smax, in MW held for one slot
    generation_capacity: float  # Gmax
    charge_efficiency: float  # ηc
    discharge_efficiency: float  # ηd
    charge_limit: float  # Cmax
    discharge_limit: float  # Dmax
    generation_weight: float  # ρ₁
    loss_weight: float  # ρ₂
    ramp_limit: float = math.inf  # R

    @property
    def round_trip_efficiency(self) -> float:
        """α = ηc·ηd."""
        return self.charge_efficiency * self.discharge_efficiency


def clip(value: float, low: float, high: float) -> float:
    # Twice as fast as min and max when interpreted, and free of branches when compiled.
    value = value if value > low else low
    return value if value < high else high


def move(system: System, power: float) -> float:
    """The change in S from a bus-side power (positive charges), after the rate limits."""
    power = clip(power, -system.discharge_limit, system.charge_limit)
    charged, discharged = power * system.charge_efficiency, power / system.discharge_efficiency
    # Losses always lower the level, so the smaller is the one that applies to this sign.
    return charged if charged < discharged else discharged


def power_for(system: System, change: float) -> float:
    """The bus-side power C − D that changes S by `change`: the inverse of `move`."""
    charge, discharge = change / system.charge_efficiency, change * system.discharge_efficiency
    return charge if charge > discharge else discharge


def level(system: System, storage: float, power: float) -> float:
    """The S' that a bus-side power leads to."""
    return clip(storage + move(system, power), 0.0, system.storage_capacity)


def power_between(system: System, storage: float, next_storage: float) -> float:
    """The bus-side power that leads from S to S': the inverse of `level`."""
    return power_for(system, next_storage - storage)


def toward_target(system: System, storage: float, net: float, target: float) -> float:
    """The S' nearest to `target` that neither wastes surplus nor sheds load."""
    natural = level(system, storage, net)
    highest = level(system, storage, net + system.generation_capacity)
    return clip(target, natural, highest)


def after_request(system: System, storage: float, net: float, power: float) -> float:
    """The S' that a requested power leads to, cut back to what the bus can spare."""
    spare = net + system.generation_capacity
    return level(system, storage, power if power < spare else spare)


def two_threshold(
    system: System, storage: float, net: float, charge_threshold: float, discharge_threshold: float
) -> float:
    """The S' of the paper's policies: (0, 0) is Theorems 1 and 3, (Smax, Smax) is 2 and 4."""
    return toward_target(system, storage, net, clip(storage, charge_threshold, discharge_threshold))


def reserve(system: System, storage: float) -> float:
    """min(ηd·S, Dmax): the most that the storage can deliver."""
    stored, limit = system.discharge_efficiency * storage, system.discharge_limit
    return stored if stored < limit else limit


def supply(system: System, storage: float) -> float:
    """Gmax + min(ηd·S, Dmax): the largest deficit that can be met."""
    return system.generation_capacity + reserve(system, storage)


def settle_between(
    system: System, storage: float, net: float, next_storage: float, floor: float, ceiling: float
) -> tuple[float, float, float, float, float]:
    """Balance the move from S to S' with the least G in a range: (G, C, D, curtailed, unserved)."""
    power = power_between(system, storage, next_storage)
    charge = clip(power, 0.0, system.charge_limit)
    discharge = clip(-power, 0.0, system.discharge_limit)
    deficit = power - net
    generation = clip(deficit, floor, ceiling) if deficit - floor > ROUNDING else floor
    curtailed = floor - deficit if floor - deficit > ROUNDING else 0.0
    shortfall = -net - (ceiling + reserve(system, storage))
    unserved = shortfall if shortfall > ROUNDING else 0.0
    return generation, charge, discharge, curtailed, unserved


def settle(
    system: System, storage: float, net: float, next_storage: float
) -> tuple[float, float, float, float, float]:
    """The same for the paper's generator, which is free from 0 to Gmax."""
    return settle_between(system, storage, net, next_storage, 0.0, system.generation_capacity)


def output_range(system: System, last: float) -> tuple[float, float]:
    """The floor and the ceiling of G, in the slot after one with G = `last`."""
    floor, ceiling, most = (
        last - system.ramp_limit,
        last + system.ramp_limit,
        system.generation_capacity,
    )
    return floor if floor > 0.0 else 0.0, ceiling if ceiling < most else most


def above_floor(system: System, floor: float, ceiling: float) -> System:
    """The paper's system, whose generator is the part of this one that is free to move."""
    return System(system[0], ceiling - floor, *system[2:])


def dispatch(
    system: System, storage: float, last: float, net: float, wanted: float
) -> tuple[float, float]:
    """(S', G) when the generator is asked for `wanted`, and the storage absorbs all the rest."""
    floor, ceiling = output_range(system, last)
    needed = -net - reserve(system, storage)
    generation = clip(wanted if wanted > needed else needed, floor, ceiling)
    return level(system, storage, net + generation), generation


def ramped_two_threshold(
    system: System, storage: float, last: float, net: float, charge: float, discharge: float
) -> tuple[float, float, float]:
    """(S', G, unserved) of the paper's policies, with G held to its range."""
    floor, ceiling = output_range(system, last)
    free = above_floor(system, floor, ceiling)
    next_storage = two_threshold(free, storage, net + floor, charge, discharge)
    flows = settle_between(system, storage, net, next_storage, floor, ceiling)
    return next_storage, flows[0], flows[4]


def loss_edge(system: System, storage: float, last: float) -> float:
    """The Δ below which load is lost, after a slot with G = `last`."""
    return -(output_range(system, last)[1] + reserve(system, storage)) - ROUNDING


def cost(system: System, generation: Amount, loss: Amount) -> Amount:
    """ρ₁·G + ρ₂·loss, where G comes times its price, and `loss` is 0 or 1, or a probability."""
    return system.generation_weight * generation + system.loss_weight * loss
