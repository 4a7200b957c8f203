"""What may differ between the lanes of a `vmap`, and what a gradient can be taken against."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from storage_env import checks
from storage_env.physics import Amount, System
from storage_env.problem import Problem

_MOST_STEPS = 2**31 - 1  # what int32 can count
_NEEDS = {
    "ramp_limit": "a finite ramp_limit",
    "initial_generation": "a finite ramp_limit",
    "export_limit": "an export_price",
}


class Params(NamedTuple):
    """A task's constants. Those of a ramp or of exports are None in a task without them.

    Attributes:
        system: The capacities, efficiencies, limits and costs, named as the task's arguments are.
            Its `self_discharge` is the share lost in a slot, and not in an hour.
        initial_storage, initial_generation: S and G_last at a reset, in MW. None draws S at random.
        max_steps_in_episode: The slots after which an episode is truncated.
    """

    system: System
    initial_storage: Amount
    initial_generation: Amount
    max_steps_in_episode: Any

    def replace(self, **values: Any) -> "Params":
        """Return a copy with other `values`, for these fields or for those of `system`.

        Traced values cannot be checked for their range.
        """
        present = self.system._asdict() | self._asdict()
        del present["system"]
        for name, value in values.items():
            checks.choice("parameter", name, present)
            if present[name] is None and name in _NEEDS:
                raise ValueError(f"To vary {name}, make the environment with {_NEEDS[name]}.")
            if np.ndim(value):
                raise ValueError(f"{name} must be one number; for many, call replace in jax.vmap.")
            if not isinstance(value, jax.core.Tracer):
                values[name] = _checked(name, np.asarray(value).item())
        constants = {name: values.pop(name) for name in values.keys() & System._fields}
        return self._replace(system=self.system._replace(**constants), **values)

    def finite_system(self) -> System:
        """`system`, with a huge number for each infinity, whose gradient would be 0·∞ = NaN."""
        given = {name: each for name, each in self.system._asdict().items() if each is not None}
        return jax.tree.map(
            lambda each: jnp.minimum(jnp.asarray(each, float), 1e18), System(**given)
        )


def params_of(problem: Problem) -> Params:
    unused: dict[str, Any] = {} if problem.ramped else {"ramp_limit": None}
    unused |= {} if problem.sells else {"export_limit": None}
    return Params(
        problem.system._replace(**unused),
        problem.initial_storage,
        problem.initial_generation if problem.ramped else None,
        min(problem.episode_slots, _MOST_STEPS),
    )


def _checked(name: str, value: Any) -> float:
    if name == "max_steps_in_episode":
        return min(checks.integer(name, value, 1), _MOST_STEPS)
    if name.endswith("efficiency"):
        return checks.efficiency(name, value)
    if name == "self_discharge":
        return checks.number(name, value, 0, 1)
    unlimited = name in ("generation_capacity", "charge_limit", "discharge_limit", "export_limit")
    return checks.number(name, value, 0, infinite=unlimited)
