"""Split real wind into the paper's four timescales, and see what storage saves at each."""

import math

import numpy as np

from storage_env.data import Timescale, datasets, split_timescales
from storage_env.rollout import Thresholds, rollout

actual, day_ahead = datasets.wind_actual(), datasets.wind_day_ahead()

# The data set has no load here, so take a flat one that the wind meets on average.
load = actual.power[: actual.test_start].mean()
net = actual.power - load

parts = split_timescales(
    net,
    [
        Timescale("day-ahead", slot_hours=1, forecast=day_ahead.power - load),
        Timescale("hour-ahead", slot_hours=1),
        Timescale("minutes-ahead", slot_hours=1 / 6),
    ],
    slot_hours=actual.slot_hours,
    test_start=actual.test_start,
)

# Held over their slots, the parts add back up to the series, less the predictors' warm-up.
total = sum(
    part.values.repeat(round(part.slot_hours / actual.slot_hours)) for part in parts.values()
)
print(f"The parts add up to within {np.abs(total - net[-total.size :]).max():.0e} MW.\n")

print("Mean generation in MW on the test split, under Theorem 1")
print(f"{'part':<15}{'slot (min)':>11}{'std':>8}{'no storage':>12}{'100 MWh':>9}")
for name, part in parts.items():
    # Each part is a source: gym.make("Storage/SingleBus-v0", source=part) takes it too.
    system = {"source": part, "split": "test", "generation_capacity": math.inf}
    without, stored = (
        rollout("SingleBus-v0", Thresholds(0, 0), storage_mwh=size, **system).generation
        for size in (0, 100)
    )
    print(f"{name:<15}{part.slot_hours * 60:>11.0f}{part.std:>8.1f}{without:>12.2f}{stored:>9.2f}")
