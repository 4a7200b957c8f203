"""`evaluate` agrees with the plain Gymnasium loop, or it refuses."""

import copy
import itertools
from contextlib import closing
from functools import partial, reduce

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from scipy import stats

from storage_baselines import MinGeneration, evaluate, regret_map
from storage_baselines.policies import Baseline
from storage_baselines.scoring import progress
from storage_env import dynamics
from storage_env.sources import Empirical


def make(task="RateLimited-v0", **overrides):
    return gym.make(f"Storage/{task}", episode_slots=10**9, **overrides)


def loop(act, env, slots=40_000, burn_in=500):
    """The task's own mean cost and its standard error. It shares no code with the scorer."""
    system = env.unwrapped.problem.system
    observation, _ = env.reset(seed=12)
    costs = []
    for _ in range(burn_in + slots):
        observation, _, _, truncated, info = env.step(act(observation))
        observation = env.reset()[0] if truncated else observation
        bill = system.generation_weight * info.get("price", 1.0) * info["generation"]
        costs.append(bill + system.loss_weight * info["loss_of_load"])
    parts = np.reshape(costs[burn_in:], (40, -1)).mean(axis=1)
    return parts.mean(), stats.sem(parts)


def assert_agrees(result, act, env, **options):
    cost, error = loop(act, env, **options)
    low, high = result.cost_interval
    assert abs(result.cost - cost) <= 4 * np.hypot(error, (high - low) / 4) + 1e-6


def follow(observation):
    """Roughly Theorem 1's policy on RateLimited-v0."""
    return np.clip(0.8 * observation[..., 1:2], -1, 1)


class Latch:
    """Starts to refill when the store is empty, and stops at 90%."""

    def __init__(self, gain=0.2):
        self.gain, self.filling = gain, False

    def __call__(self, observation):
        self.filling = observation[0] < (0.9 if self.filling else 0.01)
        return np.array([1.0 if self.filling else self.gain * observation[1]])


def rescaled(env):
    return wrappers.RescaleAction(env, np.float32(0), np.float32(1))


def transformed(env):
    return wrappers.TransformObservation(env, lambda seen: seen[..., ::-1] * 3, None)


class Sticky(gym.ActionWrapper):
    """A user's own wrapper, with memory."""

    last = 0.0

    def action(self, action):
        self.last = 0.5 * self.last + 0.5 * np.asarray(action)
        return self.last


class Noisy(gym.ObservationWrapper):
    def observation(self, observation):
        return observation + self.np_random.normal(0, 0.5, observation.shape).astype(np.float32)


class Halved(gym.Wrapper):
    """A user's own wrapper, without memory."""

    def step(self, action):
        return self.env.step(action / 2)


WRAPPED = {
    "halved": (Halved, lambda seen: 2 * follow(seen), "simulated"),
    "rescaled": (rescaled, lambda seen: (follow(seen) + 1) / 2, "exact"),
    "transformed": (transformed, lambda seen: follow(seen[..., ::-1] / 3), "simulated"),
    "reward": (lambda env: wrappers.TransformReward(env, lambda r: 7 * r), follow, "exact"),
    "stacked": (
        lambda env: wrappers.FrameStackObservation(env, 3),
        lambda seen: follow(seen[-1]) + 0.1 * follow(seen[0]),
        "simulated",
    ),
    "sticky": (Sticky, follow, "simulated"),
    "noisy": (Noisy, follow, "simulated"),
}


@pytest.mark.parametrize("name", WRAPPED)
def test_the_agent_sees_and_acts_through_wrappers(name):
    wrap, agent, method = WRAPPED[name]
    result = evaluate(agent, wrap(make()), slots=40_000)
    assert result.method == method
    assert_agrees(result, agent, wrap(make()))
    if method == "exact":
        assert result.cost == pytest.approx(evaluate(follow, "RateLimited-v0").cost, rel=1e-4)
        regret = regret_map(agent, wrap(make())).regret.sum()
        assert regret == pytest.approx(result.cost - result.reference_cost, rel=1e-2)


def test_vector_wrappers_count_too():
    envs = wrappers.vector.NormalizeReward(gym.make_vec("Storage/RateLimited-v0", 4))
    envs = wrappers.vector.RescaleAction(envs, np.float32(0), np.float32(1))
    result = evaluate(lambda seen: (follow(seen) + 1) / 2, envs)
    assert result.cost == pytest.approx(evaluate(follow, "RateLimited-v0").cost, rel=1e-4)


def test_running_statistics_are_frozen_and_the_users_objects_left_alone():
    env = wrappers.NormalizeObservation(make())
    loop(follow, env, slots=40, burn_in=0)  # so few that the statistics are far off
    twin = copy.deepcopy(env)
    result = evaluate(follow, env)
    assert env.update_running_mean
    assert env.step(np.zeros(1))[0].tolist() == twin.step(np.zeros(1))[0].tolist()
    twin.update_running_mean = False
    assert result.method == "exact"
    assert_agrees(result, follow, twin)


def test_a_wrapped_series_is_replayed_through_its_wrappers():
    series = np.random.default_rng(0).laplace(0, 14, 400)
    cost, _ = loop(follow, Sticky(make(source=series)), slots=400, burn_in=0)
    assert evaluate(follow, Sticky(make(source=series))).cost == pytest.approx(cost, rel=1e-9)


def timer():
    slots = itertools.count()
    return lambda seen: np.ones(1) if next(slots) % 700 > 500 else 0.2 * seen[1:2]


def late_change():
    state = {"slots": 0}

    def act(seen):
        state["slots"] += 1
        return 0.2 * seen[..., 1:2] + (state["slots"] % 6000 > 3000)

    return act


def rarely_random():
    generator = np.random.default_rng(3)
    return lambda seen: -np.ones(1) if generator.random() < 1e-3 else 0.2 * seen[1:2] + 0.05


@pytest.mark.parametrize("build", [Latch, timer, late_change, rarely_random])
def test_memory_and_chance_end_in_a_simulation(build):
    result = evaluate(build(), "Tradeoff-v0", slots=48_000)
    assert result.method == "simulated"
    assert result.simulated_because
    assert_agrees(result, build(), make("Tradeoff-v0"), slots=48_000)


def test_an_agent_that_reads_the_environment_is_played_in_it():
    env = make()

    def peeking(seen):
        return follow(seen) * (env.unwrapped._slot % 5 > 0)

    result = evaluate(peeking, env, slots=8000)
    assert result.method == "simulated"
    assert_agrees(result, peeking, env, slots=8000)
    with pytest.raises(ValueError, match="reads the state of the environment"):
        evaluate(peeking, env, storage_capacity=50)


def test_a_latch_that_only_a_rare_slot_trips_is_found():
    class Alarm:
        tripped = False

        def __call__(self, seen):
            self.tripped |= bool(seen[1] < -7)
            return 0.2 * seen[1:2] * (not self.tripped)

    with pytest.raises(ValueError, match="use 'simulated'"):
        evaluate(Alarm(), "Tradeoff-v0", method="exact")


def test_answers_that_depend_on_the_batch_are_asked_alone():
    def act(seen):
        return 0.3 * seen[..., 1:2] / max(np.abs(seen).max(), 1)

    assert_agrees(evaluate(act, "Tradeoff-v0"), act, make("Tradeoff-v0"))


def test_reset_clears_an_agents_memory_between_runs():
    class Tiring:
        """Does nothing after 3,000 slots, which a run of the scorer's does not reach."""

        def reset(self):
            self.slots = 0

        def __call__(self, seen):
            self.slots += 1
            return follow(seen) * (self.slots < 3000)

    result = evaluate(Tiring(), "RateLimited-v0", slots=32_000)
    assert result.method == "simulated"
    assert_agrees(result, follow, make())


def test_long_scoring_shows_progress(monkeypatch, capsys):
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    evaluate(Latch(), "Tradeoff-v0", slots=1000, progress=False)
    assert capsys.readouterr() == ("", "")
    evaluate(Latch(), "Tradeoff-v0", slots=4000)
    assert "Simulating" in capsys.readouterr().err


DICE = Empirical([-30, -20, -10, 0, 10, 20, 30], [1, 2, 4, 6, 4, 2, 1])


class Alarmed(gym.Wrapper):
    """Charges for a while after each loss of load, of which only `info` tells."""

    def __init__(self, env, slots=288):
        super().__init__(env)
        self.slots, self.left = slots, 0

    def step(self, action):
        result = self.env.step(np.ones(1) if self.left else action)
        self.left = self.slots if result[4]["loss_of_load"] else max(self.left - 1, 0)
        return result


class Thrifty(gym.Wrapper):
    """Idles after a dear slot, of which only the reward tells."""

    reward = 0.0

    def step(self, action):
        result = self.env.step(action * (self.reward > -5))
        self.reward = result[1]
        return result


def newest_of_two(env):
    frames = wrappers.FrameStackObservation(env, 2)
    return wrappers.TransformObservation(frames, lambda x: x[1] + 0.1 * x[0], env.observation_space)


def frozen(env):
    env = wrappers.NormalizeObservation(env)
    env.obs_rms.var, env.update_running_mean = np.array([0.8, 1.5]), False
    return env


WRAPPERS = [Sticky, Noisy, Halved, Thrifty, newest_of_two, lambda env: Alarmed(env, 20)]
WRAPPERS += 2 * [wrappers.ClipAction, wrappers.NormalizeReward, frozen]


def agents(gain, bias, rule):
    """Functions that each build a fresh agent."""

    def cycling():
        pushes = itertools.cycle([0.1, 0, 0, -0.05, 0])
        return lambda seen: gain * seen[1:2] + next(pushes)

    def smoothing():
        mean = np.zeros(1)
        return lambda seen: np.add(mean / 2, gain * seen[1] / 2, out=mean).copy()

    def dithering():
        generator = np.random.default_rng(5)
        return lambda seen: gain * seen[1:2] + generator.normal(0, 0.1)

    return [
        lambda: lambda seen: gain * seen[..., 1:2] + bias,
        lambda: lambda seen: np.array([0.3 if seen[0] < 0.5 else gain * seen[1]]),
        lambda: lambda seen: rule.predict(seen)[0],
        lambda: lambda seen: gain * seen[..., 1:2] / max(np.abs(seen).max(), 1),
        lambda: Latch(gain),
        cycling,
        smoothing,
        dithering,
    ]


def random_case(seed):
    generator = np.random.default_rng(seed)

    def pick(*options):
        return options[generator.integers(len(options))]

    few = Empirical(generator.integers(-30, 30, 4), generator.integers(1, 5, 4))
    series = generator.laplace(-1, 12, 400)
    laws = DICE, few, stats.norm(-2, 15), {"kind": "laplace", "scale": 10}
    system = {
        "source": pick(*laws) if seed < 16 else series,
        "storage_capacity": pick(20, 47.5, 100),
        "generation_capacity": pick(5, 20),
        "round_trip_efficiency": pick(1, 0.64, 0.7),
        "charge_limit": pick(10, "inf"),
        "loss_weight": pick(0, 30),
        "action": pick("power", "power", "target"),
    }
    gain, bias = generator.uniform(0.05, 0.5), generator.uniform(-0.05, 0.1)
    build = agents(gain, bias, MinGeneration(make("Tradeoff-v0", **system)))[seed % 8]
    stack = [pick(*WRAPPERS) for _ in range(pick(0, 1, 2, 3))]
    return build, lambda: reduce(lambda env, wrap: wrap(env), stack, make("Tradeoff-v0", **system))


@pytest.mark.filterwarnings("ignore:.*not converged")
@pytest.mark.parametrize("seed", range(16))
def test_over_random_systems_laws_wrappers_and_agents(seed):
    build, env = random_case(seed)
    result = evaluate(build(), env(), slots=12_000)
    assert_agrees(result, build(), env(), slots=12_000)
    assert result.score is None or result.score_interval[0] <= 1


@pytest.mark.parametrize("seed", range(16, 112))
def test_on_a_series_they_match_the_loop_to_the_last_digits(seed):
    build, env = random_case(seed)
    cost, _ = loop(build(), env(), slots=400, burn_in=0)
    assert evaluate(build(), env(), seed=12).cost == pytest.approx(cost, rel=1e-12)


DAY = [1.0 if hour in (23, *range(7)) else -1.0 if 17 <= hour <= 21 else 0.0 for hour in range(24)]


def test_a_schedule_in_an_iterator_keeps_its_hours():
    def build():
        actions = itertools.cycle(DAY)
        return lambda _: np.array([next(actions)])

    result = evaluate(build(), "Tariff-v0", slots=9600)
    assert_agrees(result, build(), make("Tariff-v0"), slots=9600)


class OwnClock(gym.ObservationWrapper):
    def reset(self, **options):
        self.steps = -1
        return super().reset(**options)

    def observation(self, observation):
        self.steps += 1
        return np.append(observation, self.steps)


@pytest.mark.parametrize("wrap", [wrappers.TimeAwareObservation, OwnClock])
def test_an_agent_that_sees_the_episodes_time_is_played_with_resets(wrap):
    def act(seen):
        assert seen[-1] <= 500
        return np.array([DAY[int(seen[-1]) % 24]])

    def env():
        return wrap(gym.make("Storage/Tariff-v0", max_episode_steps=500))

    with pytest.warns(UserWarning, match="a loop with resets"):
        result = evaluate(act, env(), slots=9600)
    assert_agrees(result, act, env(), slots=10_000)


def test_a_wrapper_gets_the_real_info():
    def env():
        return Alarmed(make("Tradeoff-v0", generation_capacity=55, source=stats.norm(0, 20)))

    def act(seen):
        return 0.2 * seen[1]

    result = evaluate(act, env(), slots=40_000)
    assert result.method == "simulated"
    assert_agrees(result, act, env())


def test_what_a_wrapper_tells_the_agent_still_reaches_it():
    class Telling(gym.RewardWrapper):
        def __init__(self, env, notes):
            super().__init__(env)
            self.notes = notes

        def reward(self, reward):
            self.notes["reward"] = reward
            return reward

    notes = {"reward": 0.0}

    def act(seen):
        return follow(seen) + (notes["reward"] < 0)

    result = evaluate(act, Telling(make(), notes), slots=8000)
    assert result.method == "simulated"
    assert_agrees(result, act, Telling(make(), notes), slots=8000)


def test_a_run_that_drifts_goes_on_or_warns():
    # Each large deficit raises G for good, so in the long run it stays at Gmax and loses no load.
    def hold(seen):
        return 0 * seen[..., :1]

    system = {"ramp_limit": 20, "action": "generation", "storage_capacity": 0, "loss_weight": 0}
    system |= {"source": stats.uniform(-20.02, 40), "method": "simulated"}
    result = evaluate(hold, "Tradeoff-v0", slots=128_000, **system)
    assert result.cost == pytest.approx(20, abs=0.01)
    with pytest.warns(UserWarning, match="has not settled"):
        evaluate(lambda _: np.array([1e-5]), "Generation-v0", slots=1000, method="simulated")


@pytest.mark.parametrize("kind", [gym.vector.SyncVectorEnv, gym.vector.AsyncVectorEnv])
def test_a_vector_of_different_problems_is_refused(kind):
    sources = [{"kind": "laplace", "mean": mean} for mean in (5, -5)]
    makers = [partial(make, "Tradeoff-v0", source=source) for source in sources]
    envs = kind(makers, observation_mode="different")
    with closing(envs), pytest.raises(ValueError, match="differ in their source"):
        evaluate(follow, envs)


class Centred(gym.vector.VectorObservationWrapper):
    def observations(self, observations):
        return observations - observations.mean(axis=0) / 2


def scaled(low):
    return lambda env: wrappers.ClipAction(
        wrappers.RescaleAction(env, np.float32(low), np.float32(1))
    )


@pytest.mark.parametrize(
    ("kind", "members", "outer"),
    [
        (gym.vector.SyncVectorEnv, [scaled(-1), scaled(-2)], lambda envs: envs),
        (gym.vector.SyncVectorEnv, [Sticky, Halved], Centred),
        (gym.vector.SyncVectorEnv, [scaled(-2), scaled(-2)], wrappers.vector.DictInfoToList),
        (gym.vector.AsyncVectorEnv, [Sticky, Sticky], lambda envs: envs),
    ],
)
def test_a_vector_earns_the_mean_of_its_members(kind, members, outer):
    series = np.random.default_rng(0).laplace(0, 14, 200)
    makers = [lambda wrap=wrap: wrap(make(source=series)) for wrap in members]
    with closing(outer(kind(makers))) as envs:
        found, (seen, _), cost = evaluate(follow, envs).cost, envs.reset(), 0.0
        for _ in series:
            seen, rewards, *_ = envs.step(follow(seen))
            cost -= rewards.mean() / series.size
    assert found == pytest.approx(cost, rel=1e-6)


def test_checks_never_set_off_the_agents_own_memory():
    class Alarm:
        tripped = False

        def __call__(self, seen):
            self.tripped |= bool(seen[1] < -11)
            return follow(seen) * (not self.tripped)

    result = evaluate(agent := Alarm(), "RateLimited-v0", slots=8000)
    assert (result.method, agent.tripped) == ("simulated", False)

    def in_a_closure(seen):
        return agent(seen)

    with pytest.warns(UserWarning, match="give the agent a reset"):
        evaluate(in_a_closure, "RateLimited-v0", slots=1000)


class Ending(gym.Wrapper):
    def step(self, action):
        observation, reward, _, truncated, info = self.env.step(action)
        return observation, reward, True, truncated, info


@pytest.mark.parametrize(
    ("agent", "task", "options", "message"),
    [
        (lambda seen, info: 0.0, make, {}, r"must take one observation.*\(seen, info\)"),
        (follow, make, {"deterministic": False}, "needs an agent with an argument"),
        (follow, lambda: Ending(make()), {}, "Ending terminates"),
        (
            lambda x: follow(x - x.mean(0)),
            lambda: gym.make_vec("Storage/Tradeoff-v0", 4),
            {},
            "mixes",
        ),
    ],
)
def test_what_cannot_be_played_is_refused(agent, task, options, message):
    with pytest.raises(ValueError, match=message):
        evaluate(agent, task(), **options)


class Unreachable(Baseline):
    __module__ = Baseline.__module__  # as if a contributor had added it

    def next_levels(self, storage, net, slot):
        return np.full(storage.size, 50.0)


class BlindToTheClock(Baseline):
    """It tells no parts of the day apart, so its slot is always 0."""

    __module__ = Baseline.__module__
    keeps_to_the_physics = True

    def next_levels(self, storage, net, slot):
        level = 120.0 * (slot % 24 < 7)
        return dynamics.threshold_levels(self.problem, storage, net, (level, level))


@pytest.mark.parametrize(
    ("kind", "task"), [(Unreachable, "Tradeoff-v0"), (BlindToTheClock, "Tariff-v0")]
)
def test_a_new_baseline_is_scored_as_it_plays(kind, task):
    agent = kind(task)
    result = evaluate(agent, task, method="simulated", slots=10**5)
    assert_agrees(result, lambda seen: agent.predict(seen)[0], make(task), slots=9600)
