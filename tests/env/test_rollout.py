import os
import subprocess
import sys
import tracemalloc

import numba
import numpy as np
import pytest

from storage_baselines import TwoThreshold
from storage_env import StorageEnv
from storage_env.rollout import Table, Thresholds, rollout


def stepped_cost(env, agent, slots):
    observation, _ = env.reset(seed=9)
    total = 0.0
    for _ in range(slots):
        observation, reward, *_ = env.step(agent.predict(observation)[0])
        total -= reward
    return total / slots


def test_thresholds_cost_what_the_environment_charges():
    env = StorageEnv("Tradeoff-v0", charge_limit=30)
    expected = stepped_cost(env, TwoThreshold(env, 30, 57), 1000)
    assert rollout(env, Thresholds(30, 57), slots=1000, seed=9).cost == pytest.approx(expected)


@pytest.mark.parametrize("levels", [None, 9])
def test_a_table_costs_what_the_environment_charges(levels):
    generator = np.random.default_rng(0)
    shape = (8, 3, 4)
    actions = generator.integers(9, size=shape) if levels else generator.uniform(-1, 1, shape)
    table, env = Table([0.25, 0.5], [-1, 0, 1], actions), StorageEnv("DailyCycle-v0", levels=levels)
    slots = 33_000  # more than one chunk
    expected = stepped_cost(env, table, slots)
    assert rollout(env, table, slots=slots, seed=9).cost == pytest.approx(expected, rel=1e-10)


def test_a_worked_example():
    # 40 stores 20; the deficit of 50 takes those, 20 from generation, and loses load.
    totals = rollout(
        "Tradeoff-v0", Thresholds(0, 0), [40, -50], charge_efficiency=0.5, discharge_efficiency=1
    )
    assert totals == (2, 60, 10, 0.5, 0)


def test_memory_does_not_grow_with_the_run():
    rollout("Tradeoff-v0", Thresholds(0, 0))
    tracemalloc.start()
    rollout("Tradeoff-v0", Thresholds(0, 0), slots=5_000_000)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 4e6  # a tenth of the 40 MB of Δ alone


def test_bad_input_is_named():
    with pytest.raises(ValueError, match="NaN at position 40000"):
        rollout("Tradeoff-v0", Thresholds(0, 0), np.r_[np.zeros(40_000), np.nan])
    with pytest.raises(ValueError, match="time of day"):
        rollout("Tradeoff-v0", Table([], [], np.zeros((2, 1, 1))))


@pytest.mark.skipif(
    not hasattr(numba.config, "CACHE_LOCATOR_CLASSES"), reason="needs Numba's choice of cache"
)
def test_it_runs_where_no_cache_can_be_written():
    # Root can write anywhere, so leave Numba only a cache locator that never applies.
    environment = os.environ | {"NUMBA_CACHE_LOCATOR_CLASSES": "IPythonCacheLocator"}
    code = (
        "from storage_env.rollout import *; from storage_env import kernels;"
        "print(rollout('Generation-v0', Thresholds(0, 0), [-4]).cost,"
        " kernels.empty_flows.stats.cache_path)"
    )
    output = subprocess.check_output([sys.executable, "-c", code], env=environment, text=True)
    assert output.split() == ["4.0", "None"]
