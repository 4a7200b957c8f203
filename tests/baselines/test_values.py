"""The discounted optimum and true values, against returns in the plain loop."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from scipy.stats import laplace

from storage_baselines import MinGeneration, TwoThreshold, evaluate, solve, values_of
from storage_env.sources import Empirical, Markov

COARSE_RAMP = {"ramp_limit": 10.0, "storage_capacity": 40.0}


def play(agent, env, runs, slots, before=0):
    """The first observations and actions and all the rewards, after some random slots."""
    envs = gym.make_vec(env.spec.id, runs, **env.unwrapped.problem.overrides)
    observations, _ = envs.reset(seed=1)
    envs.action_space.seed(1)
    for _ in range(before):
        observations = envs.step(envs.action_space.sample())[0]
    first, rewards = (observations.copy(), envs.action_space.sample()), []
    actions = first[1]
    for _ in range(slots):
        observations, reward, *_ = envs.step(actions)
        rewards.append(reward.copy())
        actions = agent.predict(observations)[0]
    return *first, np.array(rewards)


def assert_unbiased(returns, predicted):
    """Within four standard errors, over all the runs and over the better half."""
    for rows in (slice(None), predicted > np.median(predicted)):
        errors = (returns - predicted)[rows]
        assert abs(errors.mean()) < 4 * errors.std() / np.sqrt(errors.size)


CASES = [
    ("Tradeoff-v0", {}),
    ("Tradeoff-v0", {"risk": "expected", "action": "target", "history": 2}),
    ("Tradeoff-v0", {"levels": 5}),
    ("Reliability-v0", {"risk": "expected"}),
    ("Tariff-v0", {}),
    ("Arbitrage-v0", {"levels": 3}),
    ("Island-v0", {}),
    ("Ramping-v0", COARSE_RAMP),
    *(
        pytest.param(task, overrides, marks=pytest.mark.slow)
        for task, overrides in [
            ("DailyCycle-v0", {"risk": "expected"}),
            ("Ramping-v0", {}),
            ("Ramping-v0", {"levels": 3}),
            ("Ramping-v0", COARSE_RAMP | {"action": "power", "generation_capacity": 120.0}),
            ("WindFarm-v0", {}),
            ("Island-v0", {"ramp_limit": 5.0, "action": "generation"}),
            ("RareEvents-v0", {}),
            ("RateLimited-v0", {}),
        ]
    ),
]


@pytest.mark.parametrize(("task", "overrides"), CASES)
def test_q_star_is_the_return_of_an_action_and_then_the_policy(task, overrides):
    env = gym.make(f"Storage/{task}", **overrides)
    solution = solve(env, discount=0.8, tolerance=0.01)
    observations, actions, rewards = play(solution.policy, env, 8000, 50, before=7)
    q = solution.q_value(observations, actions)
    assert_unbiased(0.8 ** np.arange(50) @ rewards, q)

    best, slack = solution.value(observations), 1e-4 * np.abs(q).mean()
    assert (q <= best + slack).all()
    chosen = solution.q_value(observations, solution.policy.predict(observations)[0])
    assert np.abs(chosen - best).mean() < slack


@pytest.mark.parametrize(
    ("task", "overrides"),
    [
        ("Tradeoff-v0", {"risk": "expected", "levels": 9}),
        ("Island-v0", {}),
        pytest.param("Ramping-v0", COARSE_RAMP, marks=pytest.mark.slow),
        *(
            pytest.param(f"{task}-v0", {}, marks=pytest.mark.slow)
            for task in ("DailyCycle", "Ramping", "Tariff", "Arbitrage", "WindFarm")
        ),
    ],
)
def test_an_agents_values_are_its_returns(task, overrides):
    env = gym.make(f"Storage/{task}", **overrides)
    agent = TwoThreshold(env, 10.0, 30.0)
    values = values_of(agent, env, discount=0.8)
    observations, actions, rewards = play(agent, env, 8000, 50, before=7)
    assert_unbiased(0.8 ** np.arange(50) @ rewards, values.q_value(observations, actions))
    own = values.q_value(observations, agent.predict(observations)[0])
    assert values.value(observations) == pytest.approx(own)


def test_a_single_environment_earns_the_value_of_a_function():
    def agent(observation):
        return 0.2 * observation[..., 1:2] + 0.02

    env = gym.make("Storage/Tradeoff-v0", risk="expected", initial_storage=None)
    values, pairs = values_of(agent, env, discount=0.5), []
    for seed in range(500):
        observation, total = env.reset(seed=seed)[0], 0.0
        predicted = values.value(observation)
        for slot in range(16):
            observation, reward, *_ = env.step(agent(observation))
            total += 0.5**slot * reward
        pairs.append((total, predicted))
    assert_unbiased(*np.transpose(pairs))


@pytest.mark.parametrize("risk", ["realized", "expected"])
def test_values_without_a_store_have_a_closed_form(risk):
    # With Gmax = 20 and Laplace(b), P(loss) = exp(−20/b)/2 and E[G] = b·(1 − exp(−20/b))/2.
    tail, env = np.exp(-20 / 13.99), gym.make("Storage/Tradeoff-v0", storage_capacity=0, risk=risk)
    cost, seen = 50 * tail + 13.99 * (1 - tail) / 2, [0, -30 / env.unwrapped.problem.scale]
    now = 20 + (100 if risk == "realized" else 50 * tail)
    assert solve(env, discount=0.9).value(seen) == pytest.approx(-now - 9 * cost)
    assert solve(env).value(seen) == pytest.approx(cost - now)


def test_a_worked_example_of_trading():
    # Prices alternate between 1 and 3. A store of 1 MW buys, sells, and so on.
    chain = Markov([0.0, 0.0], [[0, 1], [1, 0]], price=[1.0, 3.0])
    system = {"storage_capacity": 1, "round_trip_efficiency": 1, "export_price": "price"}
    solution, cheap = solve("SingleBus-v0", source=chain, discount=0.5, **system), [0, 0, 0.5]
    assert solution.value(cheap) == pytest.approx((-1 + 0.5 * 3) / (1 - 0.25))
    assert solution.q_value(cheap, 0.0) == pytest.approx(0.25 * solution.value(cheap))
    assert solution.cost == pytest.approx(-1)
    # At a discount under 1/3 the sale is not worth the purchase.
    assert solve("SingleBus-v0", source=chain, discount=0.3, **system).cost == pytest.approx(0)


@pytest.mark.parametrize(
    ("task", "overrides"), [("Tradeoff-v0", {"risk": "expected"}), ("Tariff-v0", {})]
)
def test_relative_values_sum_the_reward_less_its_mean(task, overrides):
    env = gym.make(f"Storage/{task}", **overrides)
    solution = solve(env)
    observations, actions, rewards = play(solution.policy, env, 4000, 96, before=3)
    sums = np.cumsum(rewards + solution.cost, axis=0)[-24:].mean(axis=0)  # over the last day
    assert_unbiased(sums, solution.q_value(observations, actions))


def discounted_thresholds_cost(discount, size=401):
    """Policy iteration over pairs of thresholds on Tradeoff-v0, written apart from the solver."""
    levels, edges, eta = np.linspace(0, 100, size), np.linspace(-200, 200, 1002), 0.6**0.5
    nets, weights = (edges[1:] + edges[:-1]) / 2, np.diff(laplace.cdf(edges, scale=13.99))
    weights, values, storage = weights / weights.sum(), np.zeros(size), levels[:, None]
    reach = [np.clip(storage + np.minimum(x * eta, x / eta), 0, 100) for x in (nets, nets + 20)]
    for _ in range(8):
        pair = [levels[np.argmin(levels * slope + discount * values)] for slope in (1 / eta, eta)]
        after = np.clip(np.clip(storage, *pair), *reach)
        power = np.maximum((after - storage) / eta, (after - storage) * eta)
        costs = np.clip(power - nets, 0, 20) @ weights
        costs += 100 * laplace.cdf(-20 - eta * levels, scale=13.99)
        below = np.minimum(after // levels[1], size - 2).astype(int)
        up, cells = after / levels[1] - below, (np.arange(size)[:, None] * size + below).ravel()
        moves = sum(
            np.bincount(cells + k, (share * weights).ravel(), size**2).reshape(size, size)
            for k, share in enumerate((1 - up, up))
        )
        values = np.linalg.solve(np.eye(size) - discount * moves, costs)
    return (np.linalg.matrix_power(moves, 1024) @ costs)[0]


@pytest.mark.parametrize("discount", [0.9, 0.96])
def test_the_cost_is_the_long_run_mean_of_the_discounted_policy(discount):
    solution = solve("Tradeoff-v0", discount=discount)
    assert solution.cost == pytest.approx(discounted_thresholds_cost(discount), abs=solution.error)
    policy = pickle.loads(pickle.dumps(solution.policy))
    assert evaluate(policy, "Tradeoff-v0").cost == pytest.approx(solution.cost, abs=solution.error)


def test_a_theorems_policy_is_best_under_a_discount_but_not_called_proven():
    solution = solve("Generation-v0", discount=0.9)
    assert (solution.kind, solution.cost) == ("computed", pytest.approx(3.090855, abs=1e-3))
    seen = np.random.default_rng(0).uniform([0, -3], [1, 3], (100, 2))
    theorem = values_of(MinGeneration("Generation-v0"), "Generation-v0", discount=0.9)
    assert solution.value(seen) == pytest.approx(theorem.value(seen), abs=0.02)
    assert solve("Generation-v0", discount=1).as_dict() == solve("Generation-v0").as_dict()


def test_shapes_follow_the_observations_and_the_actions():
    solution, seen = solve("Generation-v0", discount=0.5), np.full((2, 3, 2), 0.5)
    assert isinstance(solution.value(seen[0, 0]), float)
    assert isinstance(solution.q_value(seen[0, 0], [0.1]), float)
    assert solution.value(seen).shape == solution.q_value(seen, np.zeros((2, 3, 1))).shape == (2, 3)
    assert solution.q_value(seen[0, 0], np.linspace(-1, 1, 5)).shape == (5,)
    assert solution.value(seen[0, :0]).shape == (0,)
    discrete = solve("Generation-v0", discount=0.5, levels=3)
    assert discrete.q_value(seen[0, :, None], np.arange(3)).shape == (3, 3)
    assert discrete.q_value(seen[0], [[0], [1], [2]]).shape == (3,)


FEW = Empirical([-30.0, 0.0, 30.0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: solve("Tradeoff-v0", discount=0), "discount"),
        (lambda: values_of("optimal", "Tradeoff-v0", discount=1.1), "discount"),
        (lambda: solve("Tradeoff-v0", source=FEW, discount=0.9), "few values"),
        (lambda: values_of("min-generation", "Tradeoff-v0", source=FEW), "few values"),
        (lambda: values_of("random", "Tradeoff-v0"), "random numbers"),
        (lambda: values_of("min-generation", "SingleBus-v0", source=[1, -1] * 9), "series"),
        (lambda: solve("Generation-v0").value([0.5]), "2 numbers"),
        (lambda: solve("Generation-v0").value([-0.5, 0]), "task's own"),
        (lambda: solve("Generation-v0").q_value(np.zeros((3, 2)), [0, 0]), "do not match"),
        (lambda: solve("Generation-v0").q_value([0, 0], np.nan), "action must"),
    ],
)
def test_what_has_no_right_answer_is_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_relative_values_need_one_long_run_cost():
    def agent(observation):  # it idles above half, and cycles within the lower half
        level = observation[..., :1]
        return np.where(level > 0.5, 0.0, np.where(level > 0.1, -1.0, 1.0))

    with pytest.raises(ValueError, match="where it starts"):
        values_of(agent, "Generation-v0", charge_limit=20, generation_capacity="inf")


def test_the_command_says_what_a_discount_loses(cli):
    line = "solve --task Tradeoff-v0 --discount 0.9"
    assert "14.8" in cli(line).out
    assert cli(line, "--json").json()["discount"] == 0.9
