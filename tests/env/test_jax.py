"""The JAX environment beside the Gymnasium one, and its gradients beside finite differences."""

import subprocess
import sys
from functools import partial

import gymnasium as gym
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy import stats

from storage_baselines import evaluate
from storage_env import sources
from storage_env.exogenous import Exogenous
from storage_env.jax import make

KEY = jax.random.key(0)
SERIES = np.random.default_rng(0).laplace(0, 30, 90)
CHAIN = sources.Markov(
    [[-30, 5, 40], [-10, -45, 20]],
    [[[0.1, 0.9, 0], [0, 0.5, 0.5], [0.7, 0, 0.3]], [[0, 0, 1], [0.2, 0.2, 0.6], [0.5, 0.5, 0]]],
    price=[1, 3, 2],
)


# Each program here runs for less time than it would take to optimise.
QUICK = {"xla_backend_optimization_level": 0, "xla_cpu_use_fusion_emitters": False}
jit = partial(jax.jit, compiler_options=QUICK)


def play(env, params, actions, key=KEY):
    """The first observation and state, and then all that each step returns."""

    def step(state, inputs):
        result = env.step(inputs[0], state, inputs[1], params)
        return result[1], result

    keys = jax.random.split(key, len(actions) + 1)
    first = env.reset(keys[0], params)
    return first, jax.lax.scan(step, first[1], (keys[1:], actions))[1]


def run(env, params, actions):
    """What each step returns, in NumPy."""
    return jax.device_get(jit(partial(play, env))(params, np.array(actions))[1])


def compare(monkeypatch, task, double, **overrides):
    """Play one episode in JAX, and then in Gymnasium with the same Δ and actions."""
    twin = gym.make(task, episode_slots=200, **overrides)
    problem, generator = twin.unwrapped.problem, np.random.default_rng(0)
    steps = min(problem.series.size, 200) if problem.replays else 199
    actions = np.float32(generator.uniform(-1.1, 1.1, steps) ** 3)
    if problem.levels:
        actions = generator.integers(problem.levels, size=steps)
    with jax.enable_x64(double):
        played = jit(partial(play, *make(twin)))(actions)
    (first, start), (_, states, rewards, terminated, truncated, infos) = jax.device_get(played)
    assert rewards.dtype == first.dtype == (np.float64 if double else np.float32)

    if not problem.replays:
        nets = np.r_[start.nets[0], states.nets[:, 0], 0.0]
        tape = nets[None], np.r_[start.branch, states.branch, 0][None]
        monkeypatch.setattr(Exogenous, "draw", lambda *_: tape)
    seen, _ = twin.reset(options={"start": int(start.slot)} if problem.replays else None)
    expected = list(zip(*(twin.step(action) for action in actions), strict=True))

    def assert_close(found, wanted, size):
        np.testing.assert_allclose(found, wanted, rtol=0, atol=(1e-12 if double else 1e-5) * size)

    power = max(problem.storage_capacity, problem.typical_power)
    observations = np.vstack([first, infos.pop("final_observation")])
    # Gymnasium's observations are float32.
    np.testing.assert_allclose(
        observations, [seen, *expected[0]], rtol=2e-7, atol=1e-12 if double else 1e-5
    )
    assert_close(rewards, expected[1], np.abs(expected[1]).max())
    for name, flags, wanted in zip(
        ("terminated", "truncated"), (terminated, truncated), expected[2:4], strict=True
    ):
        assert flags.tolist() == infos.pop(name).tolist() == list(wanted)
    assert infos.keys() == expected[4][0].keys()
    for name, values in infos.items():
        wanted = np.array([info[name] for info in expected[4]], float)
        size = np.abs(wanted).max() if name in ("price", "loss_of_load") else power
        assert_close(values, wanted, size)


@pytest.mark.parametrize("double", [False, True])
def test_every_task_matches_gymnasium(task, double, monkeypatch, request):
    if "Home" in task or "Market" in task:
        request.getfixturevalue("real_data")
    compare(monkeypatch, task, double)


@pytest.mark.parametrize(
    "overrides",
    [
        {"levels": 7, "action": "target", "history": 3, "initial_storage": 40},
        {"source": sources.Empirical([-40, -21, 3, 50], [1, 2, 3, 4]), "risk": "expected"},
        {"source": sources.DailyCycle(mean=-20), "risk": "expected", "self_discharge": 0.1},
        {"source": CHAIN, "export_price": [2, -1], "export_limit": 9, "action": "target"},
        {"ramp_limit": 3, "initial_generation": 9, "price": range(-4, 20), "lookahead": 2},
        {
            "source": sources.Replay(
                SERIES,
                slot_hours=1,
                test_start=30,
                observed={"wind": SERIES**2},
                start_hour=5,
                hours=(5 + np.arange(90) + (np.arange(90) > 50)) % 24,
            ),
            "split": "test",
            "price": range(1, 25),
        },
    ],
)
def test_every_argument_matches_gymnasium(overrides, monkeypatch):
    compare(monkeypatch, "Storage/Tradeoff-v0", True, **overrides)


def test_float32_loses_no_load_where_the_store_just_covers_it():
    """Each deficit is exactly what the surplus before it left in store."""
    surpluses = np.linspace(1, 100, 100)
    series = np.c_[surpluses, -20 - 0.6 * surpluses].ravel()
    env, params = make("Tradeoff-v0", source=series, generation_weight=0, action="target")
    infos = run(env, params, -np.ones(200))[-1]
    assert infos["discharge"].sum() == pytest.approx(0.6 * surpluses.sum())
    assert not infos["loss_of_load"].any()


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("Tradeoff-v0", {}),
        ("Tariff-v0", {}),
        ("Island-v0", {}),
        ("Tradeoff-v0", {"source": CHAIN}),
        ("Tradeoff-v0", {"source": sources.Empirical([-40, -21, 3, 50, 9], [1, 2, 3, 4, 1])}),
    ],
)
def test_the_long_run_cost_is_that_of_evaluate(name, overrides):
    lanes, burn_in, slots = 512, 240, 960
    env, params = make(name, episode_slots=10**12, action="target", **overrides)

    def mean_cost(key):
        return -play(env, params, jnp.full(burn_in + slots, -1.0), key)[1][2][burn_in:].mean()

    costs = np.asarray(jit(jax.vmap(mean_cost))(jax.random.split(KEY, lanes)), float)
    exact = evaluate("min-generation", name, method="exact", **overrides)
    assert costs.mean() == pytest.approx(exact.cost, abs=4 * costs.std() / lanes**0.5)


def starts(env, params, count=20_000):
    return jit(jax.vmap(env.reset, (0, None)))(jax.random.split(KEY, count), params)[1]


def test_episodes_start_as_in_gymnasium():
    states = starts(*make(source=SERIES, episode_slots=88, initial_storage="random"))
    assert np.bincount(states.slot) / 20_000 == pytest.approx([1 / 3] * 3, abs=0.015)
    assert stats.kstest(states.storage, stats.uniform(0, 100).cdf).pvalue > 1e-3
    shares = np.bincount(starts(*make(source=CHAIN)).branch) / 20_000
    assert shares == pytest.approx(CHAIN.stationary[0], abs=0.015)
    nets = starts(*make(source=sources.Laplace(5, 2))).nets[:, 0]
    assert stats.kstest(nets, stats.laplace(2, 5).cdf).pvalue > 1e-3


def test_an_episode_that_ends_is_reset():
    env, params = make("Tariff-v0", five_values=True, episode_slots=3, history=1)
    seen, states, _, done, infos = run(env, params, np.ones(7))
    assert done.tolist() == [False, False, True] * 2 + [False]
    assert states.slot.tolist() == [1, 2, 0, 1, 2, 0, 1]
    assert ((states.storage == 0) == done).all()
    assert ((states.nets[:, 1] == 0) == done).all()
    assert ((seen == infos["final_observation"]).all(axis=1) == ~done).all()
    assert env.observation_space(params).contains(seen)
    assert env.action_space(params).contains(env.action_space(params).sample(KEY))


def test_each_lane_runs_its_own_system_without_the_host():
    env, params = make("Tradeoff-v0")
    actions, sizes = np.linspace(-0.2, 0.4, 50), [0.0, 30.0, 200.0]

    @jit
    @jax.vmap
    def lanes(size):
        steps = play(env, params.replace(storage_capacity=size), actions)[1]
        return steps[2], steps[-1]["net_generation"]

    assert "callback" not in str(lanes.trace(np.array(sizes)).jaxpr)
    for size, found, nets in zip(sizes, *jax.device_get(lanes(np.array(sizes))), strict=True):
        twin = gym.make("Storage/Tradeoff-v0", source=nets, storage_capacity=size)
        twin.reset()
        assert found.tolist() == pytest.approx([twin.step(each)[1] for each in actions], abs=1e-3)


@pytest.mark.parametrize(
    ("name", "overrides"),
    [
        ("Tariff-v0", {"charge_limit": "inf", "discharge_limit": "inf", "action": "target"}),
        ("Ramping-v0", {"initial_generation": 7.3, "ramp_limit": 2.1, "discharge_limit": 31}),
        ("WindFarm-v0", {"generation_capacity": 3, "self_discharge": 0.01}),
    ],
)
def test_gradients_match_finite_differences(name, overrides):
    with jax.enable_x64():
        env, params = make(name, initial_storage=33.0, **overrides)
        actions = np.random.default_rng(0).uniform(-0.9, 0.9, 48)
        values, tree = jax.tree.flatten(params._replace(max_steps_in_episode=None))

        def cost(point):
            changed = tree.unflatten(list(point[48:]))._replace(max_steps_in_episode=40)
            return -play(env, changed, point[:48])[1][2].sum()

        point = np.r_[actions, values]
        both = jit(jax.value_and_grad(cost))
        gradient = np.asarray(both(point)[1])
        steps = 1e-6 * np.eye(point.size)
        differences = [(both(point + h)[0] - both(point - h)[0]).item() / 2e-6 for h in steps]
    assert np.count_nonzero(gradient[:48]) > 10
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-4)


def test_a_realized_loss_of_load_has_no_gradient_and_its_probability_has():
    def slope(risk):
        env, params = make("Reliability-v0", risk=risk)

        def cost(capacity):
            changed = params.replace(generation_capacity=capacity, storage_capacity=0)
            return -play(env, changed, jnp.zeros(50))[1][2].mean()

        return jit(jax.grad(cost))(20.0)

    assert slope("realized") == 0
    assert slope("expected") == pytest.approx(-stats.laplace(0, 13.99).pdf(-20), rel=1e-4)


@pytest.mark.parametrize(("levels", "actions"), [(None, [7, np.nan]), (3, [2, 3, -1, 0.5])])
def test_an_invalid_action_has_no_reward(levels, actions):
    rewards = run(*make(levels=levels), actions)[2]
    assert np.isnan(rewards).tolist() == [False] + [True] * (len(actions) - 1)


class Calm(sources.Laplace):
    def draw(self, generators, first, count):
        return np.zeros((len(generators), count))


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        (lambda *_: make(source=stats.norm(0, 9)), "of the class Distribution"),
        (lambda *_: make(source=Calm()), "of the class Calm"),
        (lambda _, params: params.replace(capacity=3), "did you mean 'storage_capacity'"),
        (lambda _, params: params.replace(ramp_limit=3), "with a finite ramp_limit"),
        (lambda _, params: params.replace(export_limit=3), "with an export_price"),
        (lambda _, params: params.replace(charge_efficiency=90), "write 0.9"),
        (lambda _, params: params.replace(storage_capacity=-1), "must be a number in"),
        (lambda _, params: params.replace(storage_capacity=[1, 2]), "jax.vmap"),
        (lambda env, _: env.step(KEY, env.reset(KEY)[1], jnp.zeros(4)), "jax.vmap"),
    ],
)
def test_a_mistake_is_named(mistake, message):
    with pytest.raises(ValueError, match=message):
        mistake(*make())


def test_only_this_package_needs_jax():
    code = "import sys; sys.modules['jax'] = None; import storage_env; import storage_env.jax"
    error = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stderr
    assert error.splitlines()[-1].endswith('run pip install ".[jax]".')
