"""The problems that `release.py` records, as a task and JSON overrides. All series are made up."""

import numpy as np


def _tenths(seed, low, high, size):
    return (np.random.default_rng(seed).integers(10 * low, 10 * high + 1, size) / 10).tolist()


def _empirical(sample):
    return {"kind": "empirical", "sample": sample}


def _scipy(name, **parameters):
    return {"kind": "scipy", "name": name, **parameters}


TARIFF = [1] * 7 + [2] * 10 + [4] * 5 + [2, 1]
BOTH_SIGNS = [1, 1, -0.5, -1, -1, 0, 1] + [2] * 10 + [4] * 5 + [2, 1]
FEW = _empirical([-47.3, -29, -8.1, 0, 2, 7, 18.6, 41])
SERIES = {"kind": "series", "values": _tenths(1, -45, 40, 72), "slot_hours": 1}
PRICED = SERIES | {"prices": _tenths(2, 1, 5, 72)}
NEGATIVE = SERIES | {"prices": _tenths(3, -2, 4, 72)}
OBSERVED = {"observed": {"forecast": _tenths(4, -30, 30, 72), "heat": _tenths(5, 0, 25, 72)}}
RATES = {"charge_limit": 12, "discharge_limit": 17}
HOURLY = {"slot_hours": 1}
LOSSLESS = {"round_trip_efficiency": 1}
MODES = ("power", "target", "generation")

_SINGLE = {
    "ramping": ("Ramping-v0", {}),
    "ramping-levels": ("Ramping-v0", {"levels": 5, "history": 2, "initial_storage": "random"}),
    "tariff": ("Tariff-v0", {}),
    "tariff-target": ("Tariff-v0", {"action": "target", "history": 2, "initial_storage": "random"}),
    "rare-events": ("RareEvents-v0", {}),
    "daily-expected": ("DailyCycle-v0", {"risk": "expected", "levels": 7}),
    "daily-ramp-price": (
        "DailyCycle-v0",
        {"ramp_limit": 6, "price": BOTH_SIGNS, "risk": "expected"},
    ),
    "ten-minute-prices": ("Tradeoff-v0", {"price": BOTH_SIGNS}),
    **{f"ramp-{mode}": ("Tradeoff-v0", {"ramp_limit": 5, "action": mode}) for mode in MODES},
    "few": ("Tradeoff-v0", {"source": FEW}),
    "few-target": ("Tradeoff-v0", {"source": FEW, "action": "target", "initial_storage": "random"}),
    "few-rates": ("Tradeoff-v0", {"source": FEW, "charge_efficiency": 0.9, "levels": 9} | RATES),
    "few-expected": ("Tradeoff-v0", {"source": FEW, "risk": "expected", "generation_weight": 0.7}),
    "few-no-storage": ("Tradeoff-v0", {"source": FEW, "storage_capacity": 0}),
    "few-no-generator": ("Tradeoff-v0", {"source": FEW, "generation_capacity": 0}),
    "few-prices": ("Tradeoff-v0", {"source": FEW, "price": BOTH_SIGNS, "generation_weight": 0.7}),
    **{
        f"few-ramp-{mode}": (
            "Ramping-v0",
            {"source": FEW, "ramp_limit": 3.3, "action": mode} | RATES,
        )
        for mode in MODES
    },
    "series": ("Tradeoff-v0", {"source": SERIES, "history": 3, "episode_slots": 20}),
    "series-observed": ("Tradeoff-v0", {"source": SERIES | OBSERVED | {"test_start": 48}}),
    "series-tariff": ("Tradeoff-v0", {"source": SERIES | {"first_hour": 5}, "price": TARIFF}),
    "series-everything": (
        "Tradeoff-v0",
        {"source": NEGATIVE | OBSERVED | {"test_start": 30, "start_hour": 7}, "split": "test"}
        | {"ramp_limit": 4, "action": "generation", "history": 2, "generation_weight": 1.3},
    ),
}
_VECTOR = {
    "NextStep": ("ramping", "tariff-target", "few-rates", "few-ramp-power", "series-everything"),
    "SameStep": ("daily-ramp-price", "few-prices", "few-ramp-target", "series"),
    "Disabled": ("few-ramp-generation", "series-observed"),
}
EPISODES = {name: (*case, None) for name, case in _SINGLE.items()} | {
    f"{name}-{mode}": (*_SINGLE[name], mode) for mode, names in _VECTOR.items() for name in names
}

_SMALL = {"storage_capacity": 20, "generation_capacity": 15, "ramp_limit": 5}
# On these two systems each action mode has an optimum of its own.
_SLOW = {"storage_capacity": 12, "generation_capacity": 16, "ramp_limit": 4, "loss_weight": 1000}
_SLOW |= {"source": {"kind": "laplace", "scale": 5}, "tolerance": 2e-3}
_PAID = {
    "price": [1, 1] + [-3] * 5 + TARIFF[7:],
    "storage_capacity": 40,
    "round_trip_efficiency": 0.6,
}
_WITH_A_LAW = (
    "SingleBus Generation Reliability RateLimited Tradeoff RareEvents DailyCycle Ramping Tariff"
)
OPTIMA = {name: (f"{name}-v0", {}) for name in _WITH_A_LAW.split()} | {
    "rate-limits": ("Tradeoff-v0", RATES | {"charge_efficiency": 0.9, "discharge_efficiency": 0.7}),
    "no-storage": ("Tradeoff-v0", {"storage_capacity": 0}),
    "large-store": ("Tradeoff-v0", {"storage_capacity": 2000}),
    "no-generator": ("Tradeoff-v0", {"generation_capacity": 0}),
    "unlimited-generator": ("Tradeoff-v0", {"generation_capacity": "inf"}),
    "random-start": ("Tradeoff-v0", {"initial_storage": "random", "loss_weight": 500}),
    "normal": ("Tradeoff-v0", {"source": _scipy("norm", loc=-3, scale=18)}),
    "student": ("Tradeoff-v0", {"source": _scipy("t", df=4, scale=15), "action": "target"}),
    "uniform": ("Generation-v0", {"source": _scipy("uniform", loc=-30, scale=65)}),
    "few-round": ("Tradeoff-v0", {"source": _empirical([-30, -5, 10, 20])} | LOSSLESS),
    "few-round-lossy": (
        "Tradeoff-v0",
        {
            "source": _empirical([-28, -4, 8, 16]),
            "charge_efficiency": 0.5,
            "discharge_efficiency": 1,
        },
    ),
    "few-open": ("Tradeoff-v0", {"source": _empirical([-29, 2, 7])}),
    "few-open-rates": ("Tradeoff-v0", {"source": FEW} | RATES),
    "few-proven": ("Reliability-v0", {"source": FEW}),
    "few-priced": (
        "Tradeoff-v0",
        {"source": _empirical([-30, -5, 10, 20]), "price": BOTH_SIGNS} | HOURLY | LOSSLESS,
    ),
    "many": ("Tradeoff-v0", {"source": _empirical(_tenths(6, -60, 60, 800))}),
    "daily-rates": (
        "DailyCycle-v0",
        {"source": {"kind": "daily-cycle", "amplitude": 15, "peak_hour": 3, "mean": -2}} | RATES,
    ),
    "daily-proven": ("DailyCycle-v0", {"loss_weight": 0}),
    "both-signs-power": ("Tariff-v0", _PAID),
    "both-signs-target": ("Tariff-v0", _PAID | {"action": "target"}),
    "price-and-loss": ("Tradeoff-v0", {"price": TARIFF, "slot_hours": 2}),
    **{f"ramp-{mode}": ("Tradeoff-v0", _SLOW | {"action": mode}) for mode in MODES},
    "ramp-priced": (
        "Tradeoff-v0",
        {"storage_capacity": 8, "generation_capacity": 16, "ramp_limit": 4, "slot_hours": 12}
        | {"price": [-2] * 12 + [3] * 12, "source": {"kind": "laplace", "scale": 6}},
    ),
    "ramp-few": (
        "Tradeoff-v0",
        _SMALL | {"action": "generation", "source": _empirical([-20, -5, 10])} | LOSSLESS,
    ),
}

BOUNDS = {
    "plain": ("Tradeoff-v0", {"source": SERIES}),
    "rate-limits": ("Tradeoff-v0", {"source": SERIES, "initial_storage": 40} | RATES),
    "priced": ("Tradeoff-v0", {"source": PRICED}),
    "negative-prices": ("Tradeoff-v0", {"source": NEGATIVE}),
    "negative-prices-target": ("Tradeoff-v0", {"source": NEGATIVE, "action": "target"}),
    "ramped": ("Tradeoff-v0", {"source": SERIES, "ramp_limit": 5}),
    "ramped-priced": ("Tradeoff-v0", {"source": NEGATIVE, "ramp_limit": 5, "action": "generation"}),
}
