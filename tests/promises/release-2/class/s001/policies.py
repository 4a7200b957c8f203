"""The paper's two optimal policies. Read handout.md first. All powers are in MW."""

import math

import numpy as np

VARIANT: str | None = 's001'
STORAGE_CAPACITY = 48.2206  # Smax
GENERATION_CAPACITY = 10.06  # Gmax
CHARGE_EFFICIENCY = 0.742574  # ηc
DISCHARGE_EFFICIENCY = 0.808  # ηd
LAPLACE_SCALE = 7.03697  # 1/λ


def least_generation(storage: float, net: float) -> tuple[float, float, float]:
    """Theorem 1: the (G, C, D) that needs the least generation, given S and Δ."""
    if net >= 0:
        return 0.0, min(net, (STORAGE_CAPACITY - storage) / CHARGE_EFFICIENCY), 0.0
    discharge = min(-net, DISCHARGE_EFFICIENCY * storage)
    return min(-net - discharge, GENERATION_CAPACITY), 0.0, discharge


def least_loss(storage: float, net: float) -> tuple[float, float, float]:
    """Theorem 2: the (G, C, D) that loses load least often, given S and Δ."""
    spare = net + GENERATION_CAPACITY
    if spare < 0:
        return GENERATION_CAPACITY, 0.0, min(-spare, DISCHARGE_EFFICIENCY * storage)
    charge = min(spare, (STORAGE_CAPACITY - storage) / CHARGE_EFFICIENCY)
    return max(charge - net, 0.0), charge, 0.0


def closed_form(capacity: float) -> float:
    """Proposition 2: the least mean generation, if the storage had this capacity."""
    rate = 1 / LAPLACE_SCALE
    round_trip = CHARGE_EFFICIENCY * DISCHARGE_EFFICIENCY
    decay = (1 / CHARGE_EFFICIENCY - DISCHARGE_EFFICIENCY) * rate / 2
    without_storage = (1 - math.exp(-rate * GENERATION_CAPACITY)) / (2 * rate)
    return without_storage * (1 - round_trip) / (1 - round_trip * math.exp(-decay * capacity))


def simulated_generation(slots: int = 200_000, seed: int = 0) -> float:
    """The mean G of `least_generation` over Laplace draws of Δ, starting from empty storage."""
    storage = total = 0.0
    for net in np.random.default_rng(seed).laplace(0, LAPLACE_SCALE, slots).tolist():
        generation, charge, discharge = least_generation(storage, net)
        storage += CHARGE_EFFICIENCY * charge - discharge / DISCHARGE_EFFICIENCY
        total += generation
    return total / slots


if __name__ == "__main__":
    print(f"Simulated:    {simulated_generation():.4f} MW")
    print(f"Closed form:  {closed_form(STORAGE_CAPACITY):.4f} MW")
    print(f"No storage:   {closed_form(0):.4f} MW")
