"""Value iteration on a grid of storage levels. Read handout.md first. All powers are in MW."""

from typing import Any

import numpy as np

VARIANT: str | None = None
GENERATION_WEIGHT = 1.0  # ρ₁
LOSS_WEIGHT = 100.0  # ρ₂
LAPLACE_SCALE = 13.99  # 1/λ
STORAGE_CAPACITY = 100.0  # Smax
GENERATION_CAPACITY = 20.0  # Gmax
CHARGE_EFFICIENCY = 0.7745966692414834  # ηc
DISCHARGE_EFFICIENCY = 0.7745966692414834  # ηd


def net_cells(count: int = 600) -> tuple[np.ndarray, np.ndarray]:
    """Values of Δ and their probabilities, which stand in for the Laplace distribution."""
    edges = np.linspace(-10, 10, count + 1)
    below = np.where(edges < 0, np.exp(edges) / 2, 1 - np.exp(-edges) / 2)
    below[0], below[-1] = 0, 1
    return LAPLACE_SCALE * (edges[:-1] + edges[1:]) / 2, np.diff(below)


def reach(storage: Any, net: Any) -> tuple[Any, Any]:
    """The next level S' with no generation, and with full generation."""

    # begin solution
    def level(power: Any) -> Any:
        change = np.where(power > 0, power * CHARGE_EFFICIENCY, power / DISCHARGE_EFFICIENCY)
        return np.clip(storage + change, 0, STORAGE_CAPACITY)

    return level(net), level(net + GENERATION_CAPACITY)
    # end solution


def slot_cost(storage: Any, net: Any, next_storage: Any) -> Any:
    """ρ₁·G, plus ρ₂ if load is lost, for a move to an S' that is within reach."""
    # begin solution
    change = next_storage - storage
    power = np.where(change > 0, change / CHARGE_EFFICIENCY, change * DISCHARGE_EFFICIENCY)
    lost = net < -GENERATION_CAPACITY - DISCHARGE_EFFICIENCY * storage
    return GENERATION_WEIGHT * np.clip(power - net, 0, GENERATION_CAPACITY) + LOSS_WEIGHT * lost
    # end solution


def value_iteration(levels: int = 41) -> tuple[np.ndarray, np.ndarray, float]:
    """The grid from 0 to Smax, the relative value V at each level, and the cost per slot g."""
    # begin solution
    grid = np.linspace(0, STORAGE_CAPACITY, levels)
    nets, probabilities = net_cells()
    # The axes are S, Δ and the level aimed at. Clipping makes both ends of the reach candidates.
    storage, net = grid[:, None, None], nets[None, :, None]
    candidates = np.clip(grid, *reach(storage, net))
    costs = slot_cost(storage, net, candidates)
    values = np.zeros(levels)
    for _ in range(1000):
        improved = (costs + np.interp(candidates, grid, values)).min(axis=2) @ probabilities
        gains = improved - values
        values = improved - improved[-1]
        if np.ptp(gains) < 1e-4 * abs(gains.mean()):
            return grid, values, float(gains.mean())
    raise RuntimeError("Value iteration has not settled.")
    # end solution


def thresholds(grid: np.ndarray, values: np.ndarray) -> tuple[float, float]:
    """The levels Sc and Sd that a value function implies."""
    # begin solution
    # Adding one MW to the store takes 1/ηc of generation, and keeping one there takes ηd.
    charge = grid[np.argmin(values + GENERATION_WEIGHT * grid / CHARGE_EFFICIENCY)]
    discharge = grid[np.argmin(values + GENERATION_WEIGHT * grid * DISCHARGE_EFFICIENCY)]
    return float(charge), float(discharge)
    # end solution


if __name__ == "__main__":
    import matplotlib.pyplot as plt

    grid, values, cost = value_iteration()
    print(f"Cost per slot: {cost:.4f}")
    plt.plot((grid[:-1] + grid[1:]) / 2, -np.diff(values) / np.diff(grid))
    plt.xlabel("Stored power S (MW)")
    plt.ylabel("Worth of one more MW, −V'(S)")
    plt.savefig("worth.png")
    print("Thresholds: Sc = {:.4g} MW, Sd = {:.4g} MW".format(*thresholds(grid, values)))
