import itertools
import math

import gymnasium
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from storage_baselines.solving.hindsight import hindsight_cost
from storage_baselines.solving.hindsight_bound import costs_along, least_cost, no_storage_cost
from storage_env import kernels
from storage_env.problem import problem_of
from storage_env.sources import Replay

MODES = ("power", "target", "generation")


def random_problem(seed, slots, action, ramped, **overrides):
    """A system and a series, with a quarter of the prices negative in odd cases."""
    generator = np.random.default_rng(seed)
    options = {
        "storage_capacity": [15, 40, 100],
        "generation_capacity": [8, 20, 40, 60 if ramped else math.inf],
        "charge_efficiency": [0.7, 1],
        "discharge_efficiency": [0.6, 0.9],
        "charge_limit": [math.inf, 10, 25],
        "discharge_limit": [math.inf, 10, 25],
        "generation_weight": [1, 0.5],
        "loss_weight": [0, 30, 300],
        "ramp_limit": [2, 5, 12, 100] if ramped else [math.inf],
    }
    settings = {name: float(generator.choice(each)) for name, each in options.items()} | overrides
    prices = generator.uniform(-1 if seed % 2 else 0.5, 3, slots)
    source = Replay(generator.laplace(-5, 15, slots), prices=prices)
    start = generator.uniform(0, settings["storage_capacity"])
    return problem_of(
        "SingleBus-v0", source=source, action=action, initial_storage=start, **settings
    )


def mixed_integer_optimum(problem):
    """The model as a mixed-integer program, with a flag for each of its either-or rules."""
    smax, gmax, ec, ed, cmax, dmax, generation_weight, loss_weight, ramp = problem.system
    nets, n, big = problem.series, problem.series.size, 400.0
    # Generation, charge, discharge, S', curtailed, unserved; then the flags.
    g, c, d, s, k, u, *flags = np.split(np.eye(14 * n), 14)
    lost, at_dmax, at_gmax, charging, curtails, off, full, at_cmax = flags
    before = np.eye(n, k=-1)
    first, rise, ramp = problem.initial_storage * np.eye(n)[0], g - before @ g, min(ramp, big)
    rows = [
        (s - before @ s - ec * c + d / ed, first, first),
        (g - c + d + u - k, -nets, -nets),
        (rise, -ramp, ramp),
        (c - big * charging, -np.inf, 0),
        (d + big * charging, -np.inf, big),
        # A slot that loses load neither charges nor curtails ...
        (u - big * lost, -np.inf, 0),
        (c + k + big * lost, -np.inf, big),
        # ... empties the store or discharges at Dmax ...
        (s + smax * (lost - at_dmax), -np.inf, smax),
        (d - min(dmax, big) * at_dmax, 0, np.inf),
        # ... and has G at Gmax or rising as fast as it can.
        (g - min(gmax, big) * at_gmax, 0, np.inf),
        (rise + 2 * big * (at_gmax - lost), ramp - 2 * big, np.inf),
    ]
    if not problem.encoding.generation:  # curtailing, G is off or falling as fast as it can
        rows += [
            (k - big * curtails, -np.inf, 0),
            (g + big * off, -np.inf, big),
            (rise + 2 * big * (curtails - off), -np.inf, 2 * big - ramp),
        ]
    if problem.encoding.target:  # and the store ends full or charges at Cmax
        rows += [
            (s - smax * full, 0, np.inf),
            (c - min(cmax, big) * at_cmax, 0, np.inf),
            (d + big * curtails, -np.inf, big),
            (full + at_cmax - curtails, 0, np.inf),
        ]
    upper = np.repeat([gmax, cmax, dmax, smax, np.inf, np.inf, *[1] * 8], n).astype(float)
    upper[6 * n : 7 * n] = nets < -min(gmax, ramp)
    result = milp(
        generation_weight * problem.prices @ g + loss_weight * lost.sum(axis=0),
        constraints=[LinearConstraint(*row) for row in rows],
        integrality=np.repeat([0, 1], [6 * n, 8 * n]),
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return result.fun / n


def brute_force_optimum(problem, actions):
    """The least mean cost over every sequence of `actions`, played by the environment's step."""
    system = problem.system
    storage, last, spent = np.array([problem.initial_storage]), np.zeros(1), np.zeros(1)
    for net, price in zip(problem.series, problem.prices, strict=True):
        tried = np.tile(actions, storage.size)
        storage, last, spent = (each.repeat(actions.size) for each in (storage, last, spent))
        storage, last, lost = kernels.slots_played(
            system, problem.encoding, storage, last, np.full(tried.size, net), tried
        )
        spent += system.generation_weight * price * last + system.loss_weight * lost
    return spent.min() / problem.series.size


def bound(problem):
    return least_cost(problem, problem.initial_storage)


@pytest.mark.parametrize("action", MODES[:2])
@pytest.mark.parametrize("seed", range(12))
def test_with_prices_of_any_sign_it_equals_a_mixed_integer_program(seed, action):
    problem = random_problem(seed, 14, action, ramped=False)
    assert bound(problem) == pytest.approx(mixed_integer_optimum(problem), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("action", MODES)
@pytest.mark.parametrize("seed", range(8))
def test_under_a_ramp_limit_it_is_just_below_a_mixed_integer_program(seed, action):
    problem = random_problem(seed, 10, action, ramped=True)
    best = mixed_integer_optimum(problem)
    assert best - 0.1 <= bound(problem) <= best + 1e-4


@pytest.mark.parametrize("action", MODES)
@pytest.mark.parametrize("seed", range(8))
def test_without_storage_a_ramp_limit_is_met_exactly(seed, action):
    problem = random_problem(seed, 14, action, ramped=True)
    bare = problem.changed(storage_capacity=0, initial_storage=0)
    assert no_storage_cost(problem) == pytest.approx(mixed_integer_optimum(bare), abs=1e-4)
    assert bound(bare) == no_storage_cost(problem)


@pytest.mark.parametrize(
    ("action", "ramped"), [*itertools.product(MODES, [True]), ("power", False), ("target", False)]
)
def test_no_sequence_of_actions_beats_it(action, ramped):
    gaps = []
    for seed in range(16):
        problem = random_problem(seed, 4, action, ramped)
        gaps.append(brute_force_optimum(problem, np.linspace(-1, 1, 17)) - bound(problem))
    assert min(gaps) >= 0
    assert np.median(gaps) < 0.2


@pytest.mark.parametrize("action", MODES)
def test_whole_numbers_on_every_edge_do_not_break_it(action):
    generator = np.random.default_rng(0)
    for _ in range(40):
        whole = {
            name: int(generator.integers(0, 5))
            for name in ("generation_capacity", "charge_limit", "discharge_limit", "loss_weight")
        }
        whole["ramp_limit"] = generator.choice([0, 1, 2, 2 if action == "generation" else math.inf])
        source = Replay(generator.integers(-5, 4, 5), prices=generator.integers(-2, 4, 5))
        problem = problem_of(
            "SingleBus-v0",
            source=source,
            action=action,
            storage_capacity=4,
            initial_storage=int(generator.integers(0, 5)),
            round_trip_efficiency=1,
            **whole,
        )
        assert bound(problem) <= brute_force_optimum(problem, np.linspace(-1, 1, 9))


def test_a_negative_price_pays_only_for_what_the_store_takes():
    # Emptying the store into curtailment, at no gain, makes room for 10 / 0.5 MW at a price of −3.
    settings = {"storage_capacity": 10, "charge_efficiency": 0.5, "initial_storage": 10}
    problem = problem_of("SingleBus-v0", source=Replay([0, 0], prices=[-1, -3]), **settings)
    assert bound(problem) == pytest.approx(-3 * 20 / 2)
    assert bound(problem.changed(action="target")) == pytest.approx(0, abs=1e-6)
    assert no_storage_cost(problem) == 0


def test_the_papers_model_keeps_its_bound_and_a_flat_price_scales_it():
    nets = np.random.default_rng(0).laplace(0, 14, 3000)
    problem = problem_of("Tradeoff-v0", source=nets)
    expected = hindsight_cost(problem.system, nets, 7.0)
    assert least_cost(problem, 7.0) == expected
    doubled = problem.changed(price=[2.0] * 24, loss_weight=200)
    assert least_cost(doubled, 7.0) == pytest.approx(2 * expected, rel=1e-8)
    with pytest.raises(ValueError, match="ramp_limit"):
        hindsight_cost(problem.system._replace(ramp_limit=2.0), nets, 0.0)


@pytest.mark.parametrize(
    ("action", "ramped"), [*itertools.product(MODES, [True]), ("power", False)]
)
@pytest.mark.parametrize("seed", range(4))
def test_no_move_in_the_plain_loop_has_a_negative_regret(seed, action, ramped):
    problem = random_problem(seed, 24, action, ramped)
    env = gymnasium.make("Storage/SingleBus-v0", **problem.overrides, episode_slots=24)
    env.reset(seed=0)
    levels, outputs, spent = [problem.initial_storage], [0.0], []
    for move in np.random.default_rng(seed).uniform(-1, 1, (24, 1)):
        info = env.step(move)[4]
        levels.append(info["storage"])
        outputs.append(info["generation"])
        paid = problem.system.generation_weight * info["price"] * info["generation"]
        spent.append(paid + problem.system.loss_weight * info["loss_of_load"])
    ahead = costs_along(problem, np.array(levels[:-1]), np.array(outputs[:-1]))
    assert ahead[0] / 24 == bound(problem)
    assert (spent + np.diff(ahead, append=0.0)).min() > -1e-6
