import numpy as np
import pytest
from scipy import stats

from storage_baselines import MinGeneration, TwoThreshold, evaluate, regret_map
from storage_baselines.scoring import sampled
from storage_baselines.scoring.plot import plot_score
from storage_env import StorageEnv
from storage_env.rollout import Table, rollout
from storage_env.sources import Empirical

SERIES = np.random.default_rng(0).laplace(0, 14, 2000)


def proportional(observation):
    return 0.15 * observation[..., 1]


def bang_bang(observation):
    """Written for one observation, with a jump in S and one in Δ."""
    if observation[0] < 0.37:
        return 0.1
    return 0.2 if observation[1] > 0.4 else -0.07


class Smoother:
    """Remembers, as a filter does."""

    def __init__(self):
        self.mean = 0.0

    def predict(self, observation):
        self.mean = 0.5 * self.mean + 0.5 * observation[1]
        return 0.15 * self.mean


@pytest.mark.parametrize(
    ("name", "agent", "cost", "without", "kind"),
    [
        ("Wind-v0", "min-generation", "3.847115", "7.810944", "proven"),
        ("Caiso-v0", "optimal", "5418.245", "6705.452", "proven"),
        ("WindTradeoff-v0", "two-threshold:30.5,57.5", "5.9268", "18.4694", "lower-bound"),
    ],
)
def test_the_known_figures_on_data(real_data, name, agent, cost, without, kind):
    result = evaluate(agent, name)
    for found, figure in ((result.cost, cost), (result.no_storage_cost, without)):
        assert round(found, len(figure.partition(".")[2])) == float(figure)
    assert (result.method, result.reference_kind, result.score_interval) == ("replayed", kind, None)
    assert evaluate(agent, name, split="train").cost != result.cost


def test_a_worked_replay():
    # The optimum stores 20 and then generates 10. The agent stores 10, keeps it, and generates 30.
    result = evaluate(
        lambda observation: 0.1 * (observation[1] > 0),
        "Generation-v0",
        source=[20, -30],
        round_trip_efficiency=1,
    )
    found = (result.cost, result.reference_cost, result.no_storage_cost, result.gap, result.score)
    assert found == pytest.approx((15, 5, 15, 2, 0))


def test_scores_are_not_clipped_and_are_null_where_undefined():
    assert evaluate(lambda _: 1.0, "Generation-v0", source=[-1.0, 5.0, -2.0]).score < -10
    assert evaluate("optimal", "Tradeoff-v0", storage_capacity=0).score is None
    assert evaluate(proportional, "Tradeoff-v0", storage_capacity=0).gap == pytest.approx(0)
    result = evaluate("optimal", "Generation-v0", source=stats.uniform(0, 10))
    assert (result.cost, result.gap, result.score) == (0, None, None)


def test_min_generation_does_not_beat_the_optimum_of_rare_events():
    exact = evaluate("min-generation", "RareEvents-v0")
    assert exact.cost == pytest.approx(5.48, abs=0.005)
    simulated = evaluate("min-generation", "RareEvents-v0", method="simulated", slots=10**5)
    assert simulated.score_interval[1] < 0.85


@pytest.mark.parametrize(
    ("name", "agent"),
    [
        ("Generation-v0", "two-threshold:10,40"),
        ("Reliability-v0", "two-threshold:40,70"),
        ("RareEvents-v0", "min-generation"),
    ],
)
def test_simulated_intervals_cover_the_exact_value(name, agent):
    exact = evaluate(agent, name)
    runs = [evaluate(agent, name, method="simulated", seed=k, slots=40_000) for k in range(150)]
    for value, intervals in (
        (exact.score, [run.score_interval for run in runs]),
        (exact.cost, [run.cost_interval for run in runs]),
    ):
        covered = sum(low <= value <= high for low, high in intervals)
        assert stats.binomtest(covered, len(runs), 0.95).pvalue > 0.001


@pytest.mark.parametrize(
    ("name", "agent", "overrides"),
    [
        ("Tradeoff-v0", proportional, {}),
        ("Tradeoff-v0", "optimal", {"levels": 21}),
        ("RateLimited-v0", "min-generation", {"levels": 8, "action": "target"}),
        ("DailyCycle-v0", proportional, {"source": {"kind": "daily-cycle", "peak_hour": 3}}),
        ("Tradeoff-v0", proportional, {"source": stats.uniform(-35, 70)}),
    ],
)
def test_exact_agrees_with_simulation(name, agent, overrides):
    exact = evaluate(agent, name, **overrides)
    simulated = evaluate(agent, name, method="simulated", **overrides)
    assert (exact.method, simulated.method) == ("exact", "simulated")
    assert abs(exact.cost - simulated.cost) < np.ptp(simulated.cost_interval)


def test_a_policy_with_jumps_matches_a_long_rollout_of_its_table():
    table = Table([0.37], [0.4], np.array([[[0.1, 0.1], [-0.07, 0.2]]]))
    costs = [rollout("Generation-v0", table, slots=2 * 10**6, seed=k).cost for k in range(10)]
    result = evaluate(bang_bang, "Generation-v0")
    assert result.method == "exact"
    assert (
        abs(result.cost - np.mean(costs)) < 4 * stats.sem(costs) + np.ptp(result.cost_interval) / 2
    )


@pytest.mark.parametrize(("start", "cost"), [(10, 0.5), (90, 0), ("random", 0.5 * 0.413)])
def test_the_start_decides_among_closed_classes(start, cost):
    # Below 41.3 MW it idles for ever and pays for each deficit. Above, it fills up on each surplus
    # and covers deficits down to 60 MW, so it pays only after 40 in a row.
    def agent(observation):
        if observation[0] < 0.413:
            return 0.0
        return 1.0 if observation[1] > 0 else -0.01 * (observation[0] > 0.605)

    law = Empirical(np.r_[np.linspace(-1, -0.9999, 300), np.linspace(60, 61, 300)])
    system = {"source": law, "round_trip_efficiency": 1, "initial_storage": start}
    assert evaluate(agent, "Generation-v0", **system).cost == pytest.approx(cost, abs=1e-3)


def test_agents_with_memory_or_noise_are_simulated():
    generator = np.random.default_rng(0)
    for agent, overrides in [
        (Smoother(), {}),
        (lambda _: generator.uniform(-1, 1), {}),
        (proportional, {"history": 1}),
        ("random", {}),
    ]:
        assert evaluate(agent, "Generation-v0", slots=1000, **overrides).method == "simulated"
        with pytest.raises(ValueError, match="use 'simulated'"):
            evaluate(agent, "Generation-v0", method="exact", **overrides)


def test_an_agent_with_memory_sees_its_own_path():
    env, agent, total = StorageEnv(source=SERIES, episode_slots=2000), Smoother(), 0
    observation, _ = env.reset()
    for _ in SERIES:
        observation, reward, *_ = env.step(agent.predict(observation))
        total -= reward
    assert evaluate(Smoother(), env).cost == pytest.approx(total / 2000)


def test_beating_a_theorem_is_reported_as_a_bug(monkeypatch):
    honest = sampled.replayed

    def with_free_energy(*arguments):
        played = honest(*arguments)
        return type(played)(played.columns | {"generation": 0 * played["generation"]})

    monkeypatch.setattr(sampled, "replayed", with_free_energy)
    with pytest.raises(RuntimeError, match="bug"):
        evaluate(proportional, "Generation-v0", source=SERIES)


@pytest.mark.parametrize(
    ("agent", "options", "message"),
    [
        ("optimal", {"source": SERIES, "method": "exact"}, "needs a known distribution"),
        ("optimal", {"method": "replayed"}, "needs a series"),
        ("optimal", {"source": SERIES, "loss_weight": 5, "generation_capacity": 9}, "No optimal"),
        ("two-threshold:5", {}, "two levels"),
        (lambda _: np.nan, {}, "not NaN"),
        (lambda _: None, {}, "got None"),
        (lambda _: [0, 0], {}, "one number"),
        (42, {}, "must have a predict method"),
        (MinGeneration("DailyCycle-v0"), {}, "other spaces"),
        (MinGeneration("Generation-v0"), {"action": "target"}, "other spaces"),
    ],
)
def test_bad_requests_are_refused(agent, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(agent, "Generation-v0", **options)


def test_another_scale_gives_a_warning():
    with pytest.warns(UserWarning, match="scaled by 19.78"):
        evaluate(TwoThreshold("Generation-v0", 0, 0), "Generation-v0", source=SERIES * 2)


@pytest.mark.parametrize(
    ("name", "overrides", "tolerance"),
    [
        ("Generation-v0", {}, 1e-3),
        ("Reliability-v0", {}, 1e-3),
        ("Tradeoff-v0", {}, 1e-3),
        ("DailyCycle-v0", {}, 1e-3),
        ("Tradeoff-v0", {"history": 1}, 2e-2),
        ("Generation-v0", {"source": SERIES}, 1e-9),
        ("Tradeoff-v0", {"source": SERIES}, 1e-9),
    ],
)
def test_the_regret_map_sums_to_the_excess_cost(name, overrides, tolerance):
    result = evaluate(proportional, name, **overrides)
    regret = regret_map(proportional, name, **overrides).regret
    assert regret.sum() == pytest.approx(result.cost - result.reference_cost, rel=tolerance)
    assert regret.min() > -1e-9


def test_regret_lies_where_the_agent_errs():
    # It holds a reserve of 50 MW, which is a mistake only when there is a deficit.
    found = regret_map("two-threshold:0,50", "Generation-v0")
    assert found.regret[:, found.net_edges[:-1] >= 0].sum() < 1e-9 < found.regret.sum()


@pytest.mark.parametrize("overrides", [{}, {"source": SERIES}, {"storage_capacity": 0}])
def test_the_plot_is_written(tmp_path, overrides):
    plot_score(proportional, "Tradeoff-v0", tmp_path / "plot.png", **overrides)
    assert [file.read_bytes()[:4] for file in tmp_path.iterdir()] == [b"\x89PNG"]
