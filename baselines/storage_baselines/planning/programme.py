"""The linear programme of one plan. Over the slots of the horizon, with Δ and the prices forecast,

    minimise    Σ rates·flows + penalty·U  −  worth·S at the end
    subject to  G + D − C + U − W − X = −Δ,   S' = S + ηc·C − D/ηd,   |G − G before| ≤ R

where U is load unserved, W power curtailed and X power sold. A loss of load costs ρ₂ whatever its
size, which no linear programme can say, so the penalty spreads ρ₂ over one standard deviation of Δ.
Nor can one forbid buying and selling at once, so a sale is planned at no more than the price.
"""

import numpy as np
from scipy import sparse

from storage_env import physics
from storage_env.checks import Floats
from storage_env.encoding import full_power
from storage_env.physics import Prices
from storage_env.problem import Problem, rates_of

_HANDLED = (
    "price",
    "ramp_limit",
    "export_price",
    "wear_cost",
    "unserved_cost",
    "self_discharge",
    "Markov source",
)
# These break ties as the theorems do: use the store early, and fill it early.
_DISCOUNT, _HOLDING = 1e-4, 1e-5


class Programme:
    """Its variables are G, C, D, U, W, X and S' for each slot in turn, in units of Δ's scale."""

    def __init__(self, problem: Problem, horizon: int) -> None:
        problem.require_only(*_HANDLED, by="mpc")
        self._problem, self._horizon = problem, horizon
        system = problem.system
        same = sparse.eye_array(horizon)
        change = same - sparse.eye_array(horizon, k=-1)
        gained, spent = system.charge_efficiency * same, same / system.discharge_efficiency
        stored = same - physics.retained(system, 1.0) * sparse.eye_array(horizon, k=-1)
        rows = [
            [same, -same, same, same, -same, -same, None],
            [None, -gained, spent, None, None, None, stored],
        ]
        rows += [[change, *[None] * 6]] * problem.ramped
        self._matrix = sparse.block_array(rows, format="csc")
        self._weights = (1 - _DISCOUNT) ** np.arange(horizon)

    def first_step(
        self, storage: float, last: float, nets: Floats, prices: Prices
    ) -> tuple[float, float]:
        """The planned C − D and G of the present slot, in MW."""
        from scipy.optimize import milp

        system, scale, horizon = self._problem.system, self._problem.typical_power, self._horizon
        centre, slack = np.zeros((2, 2 + self._problem.ramped, horizon))
        centre[0], centre[1, 0] = -nets, storage
        if self._problem.ramped:
            centre[2, 0], slack[2] = last, system.ramp_limit
        sides = ((centre + sign * slack).ravel() / scale for sign in (-1, 1))
        plan = milp(  # HiGHS, with less overhead than through linprog
            self._costs(prices).ravel(),
            constraints=(self._matrix, *sides),
            bounds=(0, self._limits(nets, prices).ravel() / scale),
            options={"presolve": False},
        )
        if plan.x is None:
            raise RuntimeError(f"HiGHS found no plan: {plan.message}")
        generation, *_, level = scale * plan.x[::horizon]
        return physics.power_for(system, level - storage), generation

    def _costs(self, prices: Prices) -> Floats:
        system = self._problem.system
        rates = rates_of(system, prices)
        # Dearer than any other flow, since load that can be met must be.
        penalty = 1.01 * np.abs(rates[:-1]).max() + rates.lost[0] / self._problem.scale
        unit = np.abs(rates.generation).mean() or penalty or 1.0
        costs = np.zeros((7, self._horizon))
        costs[:5] = (
            rates.generation,
            rates.charge,
            rates.discharge,
            rates.unserved + penalty,
            rates.surplus,
        )
        sale = rates.surplus + rates.sellable + rates.sellable_discharge
        costs[5] = np.maximum(sale, 1e-6 * unit - rates.generation)
        costs *= self._weights / unit
        costs[6] = -_HOLDING * system.discharge_efficiency
        costs[6, -1] -= 0.99 * system.discharge_efficiency * max((costs[0] - costs[2]).min(), 0.0)
        return costs

    def _limits(self, nets: Floats, prices: Prices) -> Floats:
        system = self._problem.system
        limits = np.full((7, self._horizon), np.inf)
        limits[0], limits[6] = system.generation_capacity, system.storage_capacity
        limits[1], limits[2] = full_power(system, True), full_power(system, False)
        # Paid to generate, a plan would otherwise burn power by charging and discharging at once.
        needed = np.maximum(-nets - system.generation_capacity, 0.0)
        limits[2] = np.where(prices.buy < 0, np.minimum(limits[2], needed), limits[2])
        limits[5] = np.minimum(
            system.export_limit, np.maximum(nets, 0.0) * (prices.sell >= 0) + limits[2]
        )
        if not self._problem.ramped:  # then G is the least that balances the bus
            limits[0] = np.clip(limits[1] - nets, 0.0, limits[0])
            spills = (prices.buy >= 0) & (prices.sell >= 0)
            limits[4] = np.maximum(nets, 0.0) + np.where(spills, np.inf, physics.ROUNDING)
        return limits
