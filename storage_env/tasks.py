"""The named tasks, as JSON-able arguments over the paper's system."""

import math
from typing import Any, NamedTuple

import gymnasium

from storage_env import checks

NAMESPACE = "Storage/"

DEFAULTS: dict[str, Any] = {
    "storage_capacity": 100.0,
    "storage_mwh": None,
    "storage_kwh": None,
    "generation_capacity": 160.0,
    "round_trip_efficiency": 0.6,
    "charge_efficiency": None,
    "discharge_efficiency": None,
    "charge_limit": math.inf,
    "discharge_limit": math.inf,
    "generation_weight": 1.0,
    "loss_weight": 0.0,
    "slot_hours": None,
    "episode_slots": 1008,
    "split": "train",
    "source": {"kind": "laplace", "scale": 13.99},
    "initial_storage": 0.0,
    "action": "power",
    "levels": None,
    "risk": "realized",
    "history": 0,
    "ramp_limit": math.inf,
    "price": None,
    "export_price": None,
    "export_limit": math.inf,
    "wear_cost": 0.0,
    "unserved_cost": 0.0,
    "self_discharge": 0.0,
    "lookahead": 0,
    "power_unit": "MW",
    "initial_generation": 0.0,
    "scaling": None,
}


class Task(NamedTuple):
    summary: str
    arguments: dict[str, Any]


_TRADING = {
    "storage_mwh": 40.0,
    "generation_capacity": "inf",
    "charge_limit": 10.0,
    "discharge_limit": 10.0,
    "charge_efficiency": 0.92,
    "discharge_efficiency": 0.92,
    "wear_cost": 8.0,
    "export_price": "price",
}
TASKS = {
    "SingleBus-v0": Task("A blank for your own system, with the defaults of Generation-v0", {}),
    "Generation-v0": Task("Least generation on Laplace errors", {}),
    "Reliability-v0": Task(
        "Least loss of load; always charging is optimal",
        {"generation_capacity": 20.0, "generation_weight": 0.0, "loss_weight": 1.0},
    ),
    "RateLimited-v0": Task(
        "Least generation with 20 MW rate limits", {"charge_limit": 20.0, "discharge_limit": 20.0}
    ),
    "Tradeoff-v0": Task(
        "Generation against loss of load", {"generation_capacity": 20.0, "loss_weight": 100.0}
    ),
    "RareEvents-v0": Task(
        "Costly losses, about one slot in a million", {"loss_weight": 1e6, "risk": "expected"}
    ),
    "DailyCycle-v0": Task(
        "A daily swing, where fixed thresholds fall short",
        {
            "source": {"kind": "daily-cycle", "amplitude": 30.0, "scale": 8.0},
            "round_trip_efficiency": 0.8,
            "storage_capacity": 150.0,
            "generation_capacity": 20.0,
            "loss_weight": 200.0,
        },
    ),
    "Wind-v0": Task("Least generation on RTS-GMLC wind errors", {"source": {"kind": "wind"}}),
    "WindTradeoff-v0": Task(
        "Generation against loss of load on the wind errors",
        {
            "source": {"kind": "wind"},
            "generation_capacity": 20.0,
            "loss_weight": 100.0,
            "history": 6,
        },
    ),
    "Caiso-v0": Task(
        "Bulk storage for California's wind and load",
        {
            "source": {"kind": "caiso"},
            "storage_capacity": 228_000.0,
            "generation_capacity": 40_000.0,
            "charge_limit": 20_000.0,
            "discharge_limit": 20_000.0,
        },
    ),
    "Ramping-v0": Task(
        "A generator that moves 2 MW a slot at most",
        {
            "generation_capacity": 40.0,
            "ramp_limit": 2.0,
            "action": "generation",
            "risk": "expected",
            "loss_weight": 1000.0,
        },
    ),
    "Tariff-v0": Task(
        "A price that is lowest at night and highest in the evening",
        {
            "source": {"kind": "daily-cycle", "amplitude": 20.0, "scale": 8.0, "mean": -15.0},
            "round_trip_efficiency": 0.85,
            "storage_capacity": 120.0,
            "generation_capacity": "inf",
            "charge_limit": 30.0,
            "discharge_limit": 30.0,
            "price": [1.0] * 7 + [2.0] * 10 + [4.0] * 5 + [2.0, 1.0],
        },
    ),
    "Home-v0": Task(
        "A home with solar panels and a time-of-use tariff",
        {
            "source": {"kind": "home"},
            "power_unit": "kW",
            "storage_kwh": 6.4,
            "generation_capacity": "inf",
            "charge_limit": 5.0,
            "discharge_limit": 5.0,
            "round_trip_efficiency": 0.9,
            "export_price": 0.05,
        },
    ),
    "Market-v0": Task(
        "Trading on German day-ahead prices",
        _TRADING | {"source": {"kind": "market"}, "lookahead": 11},
    ),
    "Arbitrage-v0": Task(
        "Trading on random prices that persist",
        _TRADING | {"source": {"kind": "chain", "name": "arbitrage"}},
    ),
    "WindFarm-v0": Task(
        "A wind farm that sells through a limited line",
        _TRADING
        | {
            "source": {"kind": "chain", "name": "wind-farm"},
            "storage_mwh": 160.0,
            "generation_capacity": 0.0,
            "charge_limit": 40.0,
            "discharge_limit": 40.0,
            "export_limit": 50.0,
        },
    ),
    "Island-v0": Task(
        "A stand-alone system with wind that persists",
        {
            "source": {"kind": "chain", "name": "island"},
            "storage_mwh": 120.0,
            "generation_capacity": 20.0,
            "charge_limit": 40.0,
            "discharge_limit": 40.0,
            "charge_efficiency": 0.85,
            "discharge_efficiency": 0.85,
            "unserved_cost": 5.0,
            "self_discharge": 0.002,
        },
    ),
}


def task_name(task: str) -> str:
    """The key in `TASKS` of a task id, given with or without `Storage/`."""
    return checks.choice("task", str(task).removeprefix(NAMESPACE), TASKS)


def register() -> None:
    # Gymnasium merges registered arguments with the user's, so only the name is registered.
    for name in TASKS:
        gymnasium.register(
            NAMESPACE + name,
            entry_point="storage_env.envs.vector:make_single",
            vector_entry_point="storage_env.envs.vector:StorageVectorEnv",
            kwargs={"task": name},
            # The environment checks its own use, and two idle wrappers cost a tenth of a step.
            order_enforce=False,
            disable_env_checker=True,
        )
