import json
from functools import partial

import gymnasium as gym
import numpy as np
import pytest
from scipy import integrate, stats

from storage_baselines import evaluate, solve
from storage_env.sources import DailyCycle, Empirical, Laplace, Replay, Source, as_source

TASK = "Storage/Generation-v0"


def draw(source, count, seed=0):
    return source.draw([np.random.default_rng(seed)], np.zeros(1, np.int64), count)[0]


def test_laplace_draws_follow_the_law():
    assert stats.kstest(draw(Laplace(5, 2), 200_000), stats.laplace(2, 5).cdf).pvalue > 0.01


def test_the_daily_cycle_peaks_at_noon():
    means = draw(DailyCycle(), 24 * 20_000).reshape(-1, 24).mean(axis=0)
    np.testing.assert_allclose(means[[0, 6, 12, 16]], [-30, 0, 30, 15], atol=0.3)


def test_empirical_draws_follow_the_weights():
    values = draw(Empirical([5, -1, 5, 9], [1, 6, 1, 0]), 40_000)
    assert set(values) == {-1, 5}
    assert np.mean(values == 5) == pytest.approx(0.25, abs=0.01)


def test_cells_of_a_sample_hold_its_values():
    mass, centre = Empirical([-2, 0, 1, 4]).cells(np.array([-2.0, 0, 3, 5]))
    assert mass.tolist() == [0.25, 0.5, 0.25]
    assert centre.tolist() == [-2, 0.5, 4]


@pytest.mark.parametrize(
    "frozen",
    [stats.norm(3, 20), stats.t(4, 0, 10), stats.uniform(-40, 70), stats.gamma(2, -30, 12)],
)
def test_a_scipy_laws_shortfall_is_as_precise_as_it_says(frozen):
    law = as_source(frozen)
    for x in (-25.0, 0.0, 25.0):
        expected = integrate.quad(frozen.cdf, frozen.support()[0], x, epsabs=0)[0]
        assert law.shortfall(x) == pytest.approx(expected, rel=law.precision)


def test_a_discrete_scipy_law_keeps_its_atoms():
    law = as_source(stats.binom(2, 0.5, loc=-1))
    assert law.below(np.array([-1, 0, 0.5, 2])) == pytest.approx([0, 0.25, 0.75, 1])


@pytest.mark.parametrize(
    "source",
    [
        Laplace(3, 1),
        DailyCycle(9, 2, 1, 7),
        Empirical([1, 2, 2]),
        stats.t(5, 1, scale=2),
        [1, 5, 2],
    ],
)
def test_a_recipe_rebuilds_its_source(source):
    source = as_source(source)
    rebuilt = as_source(json.loads(json.dumps(source.recipe())))
    np.testing.assert_array_equal(draw(rebuilt, 50), draw(source, 50))


def test_a_split_keeps_its_clock_and_the_scale_is_the_train_splits():
    series = Replay([1, -1, 1, -1, 50, 60], slot_hours=1, first_hour=22, test_start=4)
    assert (series.split("test").values.tolist(), series.split("test").first_hour) == ([50, 60], 2)
    assert series.std == 1


class Uniform(Source):
    def draw(self, generators, first, count):
        return np.array([generator.uniform(-30, 30, count) for generator in generators])


@pytest.mark.parametrize("overrides", [{}, {"price": list(range(24)), "history": 2}])
def test_a_source_with_nothing_but_draw_runs(overrides):
    overrides |= {"source": Uniform(), "episode_slots": 2000}
    env, batch = gym.make(TASK, **overrides), gym.make_vec(TASK, 2, **overrides)
    env.reset(seed=0)
    batch.reset(seed=0)
    steps = [env.step([0.0]) for _ in range(2000)]
    nets = [info["net_generation"] for *_, info in steps]
    assert nets == pytest.approx(np.random.default_rng(0).uniform(-30, 30, 2000))
    assert [batch.step([0.0, 0.0])[1][0] for _ in steps] == [step[1] for step in steps]
    assert env.unwrapped.problem.scale == pytest.approx(60 / 12**0.5, rel=0.02)


@pytest.mark.parametrize("method", [partial(evaluate, "min-generation"), solve])
def test_such_a_source_is_told_why_it_has_no_score(method):
    with pytest.raises(ValueError, match="Uniform is neither a Law nor a series"):
        method(TASK, source=Uniform())
