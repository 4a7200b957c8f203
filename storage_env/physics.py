"""One slot of Su and El Gamal's single-bus system, and the only place its physics is written.

The bus holds stored power S and meets net renewable generation Δ (renewables less load) with
generation G, charge C and discharge D, all in MW:

    S' = S + ηc·C − D/ηd
    cost = ρ₁·price·G + ρ₂·[Δ < −Gmax − min(ηd·S, Dmax)]

A policy chooses only S'. It is never above `level(Δ + Gmax)`, so load that can be met is met.

A ramp limit R, which is not in the paper, holds G between a floor max(0, G_last − R) and a ceiling
min(Gmax, G_last + R). The floor runs whatever happens, as a renewable does. So such a slot is one
of the paper's, with Δ + floor for Δ and ceiling − floor for Gmax.

Nor does the paper sell, or charge for wear or for each MW unserved. With X sold and U unserved,

    cost = ρ₁·(price·G − export_price·X) + wear_cost·D + unserved_cost·U + ρ₂·[load is lost]

These are plain functions of floats, which branch only as `a if condition else b`. So
`storage_env.arrays` can run them on NumPy or JAX, and `storage_env.compiled` on Numba.
"""

import math
from typing import Any, NamedTuple, TypeAlias

Amount: TypeAlias = Any
"""A float, or an array of them."""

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
    export_limit: float = 0.0
    wear_cost: float = 0.0
    unserved_cost: float = 0.0
    self_discharge: float = 0.0  # the share of the level that is lost at a slot's end

    @property
    def round_trip_efficiency(self) -> float:
        """α = ηc·ηd."""
        return self.charge_efficiency * self.discharge_efficiency


class Prices(NamedTuple):
    """The part of the cost that changes from slot to slot."""

    buy: Amount = 1.0  # of generation
    sell: Amount = 0.0  # of exports


class Flows(NamedTuple):
    """What a slot did, or its mean over many."""

    level: Amount  # S'
    generation: Amount  # G
    charge: Amount  # C
    discharge: Amount  # D
    surplus: Amount  # what neither the load nor the store takes
    sellable: Amount  # as much of that as the export limit allows
    sellable_discharge: Amount  # as much of that again as came from the store
    unserved: Amount  # load that is not met
    lost: Amount  # 1 if any load is not met, or the probability of that


class Reach(NamedTuple):
    """Which moves an action mode allows besides those that balance the bus."""

    spills: bool  # the store may cause power to be curtailed
    overruns: bool  # the generator may run above what the load and the store take


def clip(value: Amount, low: Amount, high: Amount) -> Amount:
    value = value if value > low else low
    return value if value < high else high


def exported(prices: Prices, flows: Flows) -> Amount:
    """X. At a negative price renewables are curtailed, and only what was discharged is sold."""
    return flows.sellable_discharge if prices.sell < 0.0 else flows.sellable


def cost(system: System, prices: Prices, flows: Flows, loss: Amount) -> Amount:
    """Rates times flows. Being linear in the flows, it holds for their means too.

    `loss` is `flows.lost`, or a probability that is charged in its place.
    """
    bill = prices.buy * flows.generation - prices.sell * exported(prices, flows)
    charges = system.wear_cost * flows.discharge + system.unserved_cost * flows.unserved
    return system.generation_weight * bill + charges + system.loss_weight * loss


def prices_in(table: Any, state: Any) -> Prices:
    """The prices of an exogenous state, from a table with a row for each price."""
    return Prices(table[0, state], table[1, state])


def move(system: System, power: Amount) -> Amount:
    """The change in S from a bus-side power (positive charges), after the rate limits."""
    power = clip(power, -system.discharge_limit, system.charge_limit)
    charged, discharged = power * system.charge_efficiency, power / system.discharge_efficiency
    # Losses always lower the level, so the smaller is the one that applies to this sign.
    return charged if charged < discharged else discharged


def power_for(system: System, change: Amount) -> Amount:
    """The bus-side power C − D that changes S by `change`: the inverse of `move`."""
    charge, discharge = change / system.charge_efficiency, change * system.discharge_efficiency
    return charge if charge > discharge else discharge


def level(system: System, storage: Amount, power: Amount) -> Amount:
    """The S' that a bus-side power leads to."""
    return clip(storage + move(system, power), 0.0, system.storage_capacity)


def retained(system: System, next_storage: Amount) -> Amount:
    """The next slot's S: what self-discharge leaves of S'."""
    return next_storage * (1.0 - system.self_discharge)


def reserve(system: System, storage: Amount) -> Amount:
    """min(ηd·S, Dmax): the most that the storage can deliver."""
    stored, limit = system.discharge_efficiency * storage, system.discharge_limit
    return stored if stored < limit else limit


def headroom(system: System, storage: Amount) -> Amount:
    """min((Smax − S)/ηc, Cmax): the most that the storage can take."""
    room, limit = (
        (system.storage_capacity - storage) / system.charge_efficiency,
        system.charge_limit,
    )
    return room if room < limit else limit


def output_range(system: System, last_generation: Amount) -> tuple[Amount, Amount]:
    """The floor and the ceiling of G, which are 0 and Gmax without a ramp limit."""
    floor, ceiling = last_generation - system.ramp_limit, last_generation + system.ramp_limit
    most = system.generation_capacity
    return floor if floor > 0.0 else 0.0, ceiling if ceiling < most else most


def loss_edge(system: System, storage: Amount, last_generation: Amount) -> Amount:
    """The Δ below which load is lost."""
    _, ceiling = output_range(system, last_generation)
    return -(ceiling + reserve(system, storage)) - ROUNDING


def settle(
    system: System,
    storage: Amount,
    net: Amount,
    next_storage: Amount,
    floor: Amount,
    ceiling: Amount,
) -> Flows:
    """Balance the move from S to S' with the least G from `floor` to `ceiling`."""
    power = power_for(system, next_storage - storage)
    charge = power if power < system.charge_limit else system.charge_limit
    discharge = -power if -power < system.discharge_limit else system.discharge_limit
    discharge = discharge if discharge > 0.0 else 0.0
    deficit = power - net
    surplus = floor - deficit if floor - deficit > ROUNDING else 0.0
    sellable = surplus if surplus < system.export_limit else system.export_limit
    generation = deficit if deficit < ceiling else ceiling
    shortfall = -net - (ceiling + reserve(system, storage))
    return Flows(
        next_storage,
        generation if deficit - floor > ROUNDING else floor,
        charge if charge > 0.0 else 0.0,
        discharge,
        surplus,
        sellable,
        sellable if sellable < discharge else discharge,
        shortfall if shortfall > ROUNDING else 0.0,
        1.0 if shortfall > ROUNDING else 0.0,
    )


def toward_target(
    system: System, storage: Amount, net: Amount, capacity: Amount, sales: Amount, target: Amount
) -> Amount:
    """The S' nearest to `target` that sheds no load, and leaves no surplus above `sales`."""
    lowest, highest = level(system, storage, net - sales), level(system, storage, net + capacity)
    return clip(target, lowest, highest)


def two_threshold(
    system: System,
    storage: Amount,
    last_generation: Amount,
    net: Amount,
    charge_threshold: Amount,
    discharge_threshold: Amount,
) -> Flows:
    """A slot of the paper's policies: (0, 0) is Theorems 1 and 3, (Smax, Smax) is 2 and 4."""
    floor, ceiling = output_range(system, last_generation)
    target = clip(storage, charge_threshold, discharge_threshold)
    next_storage = toward_target(system, storage, net + floor, ceiling - floor, 0.0, target)
    return settle(system, storage, net, next_storage, floor, ceiling)


def dispatch(
    system: System, storage: Amount, last_generation: Amount, net: Amount, wanted: Amount
) -> Flows:
    """A slot in which the generator is asked for `wanted`, and the storage absorbs the rest."""
    floor, ceiling = output_range(system, last_generation)
    needed = -net - reserve(system, storage)
    generation = clip(wanted if wanted > needed else needed, floor, ceiling)
    next_storage = level(system, storage, net + generation)
    return settle(system, storage, net, next_storage, generation, generation)


def offer(
    system: System, storage: Amount, net: Amount, floor: Amount, ceiling: Amount, power: Amount
) -> Flows:
    """A slot in which the bus offers the store a power, which is one within its `corners`."""
    generation = clip(power - net, floor, ceiling)
    return settle(system, storage, net, level(system, storage, power), generation, ceiling)


def bus_corners(system: System, floor: Amount, ceiling: Amount) -> tuple[Amount, ...]:
    """The powers, less Δ, at which the rest of the bus changes what it does."""
    return floor - system.export_limit, floor, ceiling


def corners(
    system: System, reach: Reach, storage: Amount, net: Amount, floor: Amount, ceiling: Amount
) -> tuple[Amount, ...]:
    """The powers to `offer` at which a flow bends. The cost is linear from each to the next above.

    The first three are the least, the greatest, and the natural one, with G at its floor.
    """
    emptying, filling = -reserve(system, storage), headroom(system, storage)
    most = math.inf if reach.overruns else filling
    natural, greatest = clip(net + floor, emptying, most), clip(net + ceiling, emptying, most)
    # Where the surplus reaches the export limit, by overrunning or by emptying the store.
    at_limit = (
        filling + system.export_limit if reach.overruns else net + floor - system.export_limit
    )
    least = natural if reach.overruns else clip(at_limit, emptying, most)
    least = emptying if reach.spills else least
    return (
        least,
        greatest,
        natural,
        clip(0.0, least, greatest),
        clip(filling, least, greatest),
        clip(at_limit, least, greatest),
        clip(-system.export_limit, least, greatest),
    )


def next_corner(corners: tuple[Amount, ...], power: Amount) -> Amount:
    """The least of some corners that is above a power, or infinity."""
    found = math.inf
    for each in corners:
        found = each if (power < each) & (each < found) else found
    return found
