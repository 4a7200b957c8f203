"""Each example runs as it stands, and prints figures that another method confirms."""

import math
import re
import runpy
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

FOLDER = Path(__file__).parents[1] / "examples"
EFFICIENCY = math.sqrt(0.6)
PRINTED = 5e-4  # the rounding of three decimals

# The optimum and the cost of no storage, from a separate implementation.
TRADEOFF = 4.3968, 17.2907


@pytest.fixture
def run(request, capsys, tmp_path, monkeypatch):
    """Runs the example that the test is named for, and gives its output and its variables."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments):
        example = FOLDER / f"{request.node.name.removeprefix('test_')}.py"
        monkeypatch.setattr("sys.argv", [str(example), *arguments])
        variables = runpy.run_path(str(example), run_name="__main__")
        return capsys.readouterr().out, variables

    return run


def figure(pattern, printed):
    """The number that stands for # in the pattern."""
    return float(re.search(pattern.replace("#", r"(-?\d[\d.e+-]*)"), printed)[1])


def score_of(cost, optimum, no_storage):
    return (no_storage - cost) / (no_storage - optimum)


def checked_cost(printed, optimum, no_storage):
    """The cost in a line with a score and an optimum, once those two are found right."""
    cost = figure("cost #", printed)
    assert figure("optimum #", printed) == pytest.approx(optimum, abs=2 * PRINTED)
    score = score_of(cost, optimum, no_storage)
    assert figure("Score #", printed) == pytest.approx(score, abs=2 * PRINTED)
    assert cost >= optimum - PRINTED
    return cost


def loop_cost(act, runs=2048, task="Tradeoff-v0"):
    """A policy's mean cost in Gymnasium's loop, and four standard errors."""
    burn_in, slots = 300, 2016  # whole days
    envs = gym.make_vec(f"Storage/{task}", runs, episode_slots=10**6)
    (observations, _), costs = envs.reset(seed=0), np.zeros(runs)
    for slot in range(burn_in + slots):
        observations, rewards, *_ = envs.step(np.reshape(act(observations), (runs, 1)))
        costs -= rewards / slots * (slot >= burn_in)
    return costs.mean(), 4 * costs.std() / math.sqrt(runs)


def deficits_left(nets, capacity):
    """What the store leaves to the generator in each slot, under Theorem 1's policy from empty."""
    storage, left = 0.0, []
    for net in nets:
        discharge = min(max(-net, 0), EFFICIENCY * storage)
        storage = min(storage + EFFICIENCY * max(net, 0), capacity) - discharge / EFFICIENCY
        left.append(max(-net, 0) - discharge)
    return np.array(left)


def test_every_example_has_a_test():
    examples = {f"test_{path.stem}" for path in FOLDER.glob("*.py")}
    assert examples
    assert examples <= globals().keys()


def test_step_by_hand(run):
    printed, _ = run()
    env = gym.make("Storage/Tradeoff-v0")
    env.reset(seed=0)
    left = deficits_left([env.step([0.0])[4]["net_generation"] for _ in range(1008)], 100)
    expected = np.mean(np.minimum(left, 20) + 100 * (left > 20))
    assert figure("Cost per slot: #", printed) == pytest.approx(expected, abs=PRINTED)


def test_score_a_function(run):
    printed, variables = run()
    cost, noise = loop_cost(variables["policy"])
    optimum, no_storage = TRADEOFF
    score = pytest.approx(score_of(cost, *TRADEOFF), abs=noise / (no_storage - optimum))
    assert figure(r"Score # \(exact\)", printed) == score
    gap = pytest.approx(cost / optimum - 1, abs=noise / optimum + PRINTED)
    assert figure("#% above", printed) / 100 == gap


def test_own_algorithm(run):
    printed, variables = run()
    cost, noise = loop_cost(variables["agent"])
    allowed = noise / (TRADEOFF[1] - TRADEOFF[0]) + PRINTED
    assert figure("Score #", printed) == pytest.approx(score_of(cost, *TRADEOFF), abs=allowed)
    assert cost < 7.23  # it beats both of the paper's policies, as the README's table has them


def checked_score(agent, printed):
    """The first score that is printed, once Gymnasium's loop confirms it."""
    cost, noise = loop_cost(agent, runs=256)
    score, allowed = figure("[Ss]core #", printed), noise / (TRADEOFF[1] - TRADEOFF[0]) + PRINTED
    assert score == pytest.approx(score_of(cost, *TRADEOFF), abs=allowed)
    return score


@pytest.mark.slow
def test_jax_ppo(run):
    printed, variables = run("--steps=500000", "--seeds=2")
    assert checked_score(variables["agents"][0], printed) > 0.8
    assert figure("Seed 1: score #", printed) > 0.8
    assert variables["taken"] == 81 * 128 * 48


@pytest.mark.slow
def test_jax_gradients(run):
    printed, variables = run("--steps=500000")
    assert checked_score(variables["agent"], printed) > 0.9
    assert variables["taken"] == 130 * 40 * 96


@pytest.mark.slow
@pytest.mark.parametrize("example", ["jax_ppo", "jax_gradients"])
def test_a_jax_example_reports_the_steps_that_it_takes(example, monkeypatch):
    import jax

    from storage_env.jax import Environment

    taken, step = [], Environment.step

    def counted(self, key, state, *arguments):
        jax.debug.callback(taken.append, state.time)  # once for each lane
        return step(self, key, state, *arguments)

    monkeypatch.setattr(Environment, "step", counted)
    reported, _ = runpy.run_path(str(FOLDER / f"{example}.py"))["learn"]("Tradeoff-v0", 13_000, 0)
    jax.effects_barrier()
    assert reported == len(taken) > 10_000


@pytest.mark.slow
def test_jax_family(run, monkeypatch):
    monkeypatch.syspath_prepend(FOLDER)
    printed, variables = run()
    for size in variables["UNSEEN"]:
        assert size not in variables["TRAINED"]
        assert 0.95 < figure(f"Smax {size}: score #", printed) <= 1


@pytest.mark.slow
def test_stable_baselines(run):
    printed, variables = run()
    model = variables["model"]
    cost, noise = loop_cost(lambda seen: model.predict(seen, deterministic=True)[0])
    assert checked_cost(printed, *TRADEOFF) == pytest.approx(cost, abs=noise + PRINTED)
    assert cost + noise < TRADEOFF[1]


@pytest.mark.slow
def test_large_store(run):
    """The store is as good as unlimited, so Proposition 1 gives the optimum: (1 − α)·E[Δ⁻]."""
    printed, _ = run()
    no_storage = 13.99 / 2
    checked_cost(printed, (1 - 0.6) * no_storage, no_storage)
    assert figure("Score #", printed) > 0.8


@pytest.mark.slow
def test_normalized_ppo(run):
    printed, variables = run()
    model, normalizer = variables["model"], variables["model"].get_vec_normalize_env()
    cost, noise = loop_cost(
        lambda seen: model.predict(normalizer.normalize_obs(seen), deterministic=True)[0],
        task="Arbitrage-v0",
        runs=512,
    )
    assert figure("cost #", printed) == pytest.approx(cost, abs=noise)
    assert figure("Score #", printed) == pytest.approx(score_of(cost, -48.19, 0), abs=noise / 48.19)
    assert figure("Score #", printed) > max(0.6, figure("VecNormalize: score #", printed) + 0.2)


@pytest.mark.usefixtures("real_data")
def test_timescales(run):
    printed, variables = run()
    assert figure("within # MW", printed) < 1e-9
    minutes = {"day-ahead": 60, "hour-ahead": 60, "minutes-ahead": 10, "real-time": 5}
    for name, slot in minutes.items():
        row = re.search(f"^{name} (.*)", printed, re.MULTILINE)[1].split()
        nets = variables["parts"][name].split("test").values
        expected = np.maximum(-nets, 0).mean(), deficits_left(nets, 100 * 60 / slot).mean()
        assert int(row[0]) == slot
        assert [float(each) for each in row[2:]] == pytest.approx(expected, abs=0.005)
