"""The policies against the paper's tables, transcribed row by row as (lowest Δ, G, C, D)."""

import math

import numpy as np
import pytest

from storage_baselines import MinGeneration, MinLossOfLoad, Optimal, TwoThreshold
from storage_env import StorageEnv

SMAX, GMAX, EC, ED, SC, SD = 100.0, 20.0, 0.8, 0.625, 30.0, 60.0


def theorem_1(s, d):
    return [
        ((SMAX - s) / EC, 0, (SMAX - s) / EC, 0),
        (0, 0, d, 0),
        (-ED * s, 0, 0, -d),
        (-GMAX - ED * s, -d - ED * s, 0, ED * s),
        (-math.inf, GMAX, 0, ED * s),
    ]


def theorem_2(s, d):
    return [
        ((SMAX - s) / EC, 0, (SMAX - s) / EC, 0),
        (-GMAX + (SMAX - s) / EC, (SMAX - s) / EC - d, (SMAX - s) / EC, 0),
        (-GMAX, GMAX, GMAX + d, 0),
        (-GMAX - ED * s, GMAX, 0, -d - GMAX),
        (-math.inf, GMAX, 0, ED * s),
    ]


def two_threshold(s, d):
    if s < SC:
        middle = [
            ((SC - s) / EC, 0, d, 0),
            ((SC - s) / EC - GMAX, (SC - s) / EC - d, (SC - s) / EC, 0),
            (-GMAX, GMAX, GMAX + d, 0),
        ]
    elif s <= SD:
        middle = [(0, 0, d, 0), (-GMAX, -d, 0, 0)]
    else:
        middle = [
            (0, 0, d, 0),
            (-ED * (s - SD), 0, 0, -d),
            (-ED * (s - SD) - GMAX, -d - ED * (s - SD), 0, ED * (s - SD)),
        ]
    return [
        ((SMAX - s) / EC, 0, (SMAX - s) / EC, 0),
        *middle,
        (-GMAX - ED * s, GMAX, 0, -GMAX - d),
        (-math.inf, GMAX, 0, ED * s),
    ]


@pytest.mark.parametrize("mode", ["power", "target"])
@pytest.mark.parametrize(("cmax", "dmax"), [(math.inf, math.inf), (15, 12)])
@pytest.mark.parametrize(
    ("policy", "table"),
    [
        (MinGeneration, theorem_1),
        (MinLossOfLoad, theorem_2),
        (lambda env: TwoThreshold(env, SC, SD), two_threshold),
    ],
)
def test_each_row_and_boundary(policy, table, cmax, dmax, mode):
    for s in (0, 10, SC, 45, SD, 90, SMAX):
        edges = [row[0] for row in table(s, 0)[:-1]] + [15, -12, 15 - GMAX, -12 - GMAX]
        for d in np.add.outer(edges, [-3, -0.01, 0, 0.01, 3]).ravel():
            g, c, discharge = next(row[1:] for row in table(s, d) if d >= row[0])
            if cmax < math.inf:  # Theorems 3 and 4
                c, discharge = min(c, cmax), min(discharge, dmax)
                g = min(max(c - discharge - d, 0), GMAX)
            expected = (g, c, discharge, s + EC * c - discharge / ED)

            env = StorageEnv(
                "Tradeoff-v0",
                source=[d, 40, -40],
                initial_storage=s,
                charge_efficiency=EC,
                discharge_efficiency=ED,
                charge_limit=cmax,
                discharge_limit=dmax,
                action=mode,
            )
            agent = policy(env)
            info = env.step(agent.predict(env.reset()[0])[0])[4]
            found = [info[name] for name in ("generation", "charge", "discharge", "storage")]
            assert found == pytest.approx(expected, abs=3e-5), (s, d)  # float32 actions
            assert info["loss_of_load"] == (d < -GMAX - min(ED * s, dmax))
            exact = agent.next_levels(np.array([s], float), np.array([d]), 0)
            assert exact[0] == pytest.approx(expected[3], abs=1e-12)


@pytest.mark.parametrize("overrides", [{}, {"action": "target"}, {"levels": 11}])
def test_a_batch_gets_the_actions_of_its_rows(overrides):
    env = StorageEnv("DailyCycle-v0", **overrides)
    env.reset(seed=0)
    env.action_space.seed(0)
    observations = np.array([env.step(env.action_space.sample())[0] for _ in range(30)])
    for agent in (MinGeneration(env), Optimal(env)):
        rows = [agent.predict(observation)[0] for observation in observations]
        assert all(action in env.action_space for action in rows)
        np.testing.assert_array_equal(agent.predict(observations)[0], rows)


@pytest.mark.parametrize(
    ("pair", "message"),
    [((60, 30), "at most discharge_threshold"), ((0, 101), r"discharge_threshold .* \[0, 100\]")],
)
def test_bad_thresholds_are_named(pair, message):
    with pytest.raises(ValueError, match=message):
        TwoThreshold("Tradeoff-v0", *pair)


@pytest.mark.parametrize("task", ["Generation-v0", "Tradeoff-v0"])
@pytest.mark.parametrize("base", [MinGeneration, Optimal])
def test_predict_follows_the_next_levels_of_a_subclass(base, task):
    class Idle(base):
        def next_levels(self, storage, net, slot):
            return storage

    assert Idle(task).predict(np.float32([0.5, 1.0]))[0] == 0
