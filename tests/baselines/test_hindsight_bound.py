import itertools
import math

import gymnasium
import numpy as np
import pytest
from scipy.optimize import Bounds, LinearConstraint, milp

from storage_baselines import evaluate, regret_map
from storage_env.sources import Replay

MODES = ("power", "target", "generation")


def random_problem(seed, slots, action, ramped):
    """A system and a series as overrides, with a quarter of the prices negative in odd cases."""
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
    settings = {name: float(generator.choice(each)) for name, each in options.items()}
    prices = generator.uniform(-1 if seed % 2 else 0.5, 3, slots)
    source = Replay(generator.laplace(-5, 15, slots), prices=prices)
    start = generator.uniform(0, settings["storage_capacity"])
    return settings | {"source": source, "action": action, "initial_storage": start}


def with_selling(problem, seed):
    """Export prices of both signs and often above the price, with wear and the other charges."""
    generator, source = np.random.default_rng([seed, 1]), problem["source"]
    export_prices = generator.uniform(-1 if seed % 3 else 0, 3, source.values.size)
    options = {
        "export_limit": [math.inf] if problem["ramp_limit"] < math.inf else [math.inf, 4, 12],
        "wear_cost": [0, 0.3, 2],
        "unserved_cost": [0, 1, 8],
        "self_discharge": [0, 0.05],
        "initial_generation": [0, 7] if problem["ramp_limit"] < math.inf else [0],
    }
    settings = {name: float(generator.choice(each)) for name, each in options.items()}
    source = Replay(source.values, prices=source.prices, export_prices=export_prices, slot_hours=1)
    return problem | settings | {"source": source}


def constants(problem):
    """Smax, Gmax, ηc, ηd, Cmax, Dmax and R."""
    names = "storage_capacity generation_capacity charge_efficiency discharge_efficiency"
    return [problem[name] for name in f"{names} charge_limit discharge_limit ramp_limit".split()]


def mixed_integer_optimum(problem):
    """The model as a mixed-integer program, with a flag for each of its either-or rules."""
    smax, gmax, ec, ed, cmax, dmax, ramp = constants(problem)
    nets, prices = problem["source"].values, problem["source"].prices
    n, big = nets.size, 400.0
    # Generation, charge, discharge, S', surplus, unserved, sold; then the flags.
    g, c, d, s, k, u, x, *flags = np.split(np.eye(18 * n), 18)
    lost, at_dmax, at_gmax, charging, curtails, off, full, at_cmax, *sale = flags
    sells_all, at_limit, sells_discharge = sale
    export_prices = problem["source"].export_prices
    limit = 0 if export_prices is None else min(problem["export_limit"], big)
    export_prices = np.zeros(n) if export_prices is None else export_prices
    negative, kept = np.diag(1.0 * (export_prices < 0)), 1 - problem.get("self_discharge", 0)
    last = problem.get("initial_generation", 0) * np.eye(n)[0]
    before = np.eye(n, k=-1)
    first, rise, ramp = problem["initial_storage"] * np.eye(n)[0], g - before @ g, min(ramp, big)
    rows = [
        (s - kept * before @ s - ec * c + d / ed, first, first),
        (g - c + d + u - k, -nets, -nets),
        (rise, last - ramp, last + ramp),
        # X is the least of the surplus, the limit and, at a negative price, the discharge.
        (x - k, -np.inf, 0),
        (negative @ (x - d), -np.inf, 0),
        (x - k - big * sells_all, -big, np.inf),
        (x - limit * at_limit, 0, np.inf),
        (x - d - big * sells_discharge, -big, np.inf),
        (sells_all + at_limit + negative @ sells_discharge, 1, np.inf),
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
        (rise + 2 * big * (at_gmax - lost), last + ramp - 2 * big, np.inf),
    ]
    if problem["action"] != "generation":  # curtailing, G is off or falling as fast as it can
        rows += [
            (k - big * curtails, -np.inf, 0),
            (g + big * off, -np.inf, big),
            (rise + 2 * big * (curtails - off), -np.inf, last + 2 * big - ramp),
        ]
    if problem["action"] != "power":  # with a surplus, the store ends full or charges at Cmax
        chosen = limit if problem["action"] == "target" else 0  # unless a target sells it
        rows += [
            (s - smax * full, 0, np.inf),
            (c - min(cmax, big) * at_cmax, 0, np.inf),
            (d + big * at_cmax, -np.inf, big),
            (k - big * (full + at_cmax), -np.inf, chosen),
        ]
    upper = np.repeat([gmax, cmax, dmax, smax, np.inf, np.inf, limit, *[1] * 11], n).astype(float)
    upper[7 * n : 8 * n] = nets < -min(gmax, ramp)
    result = milp(
        problem["generation_weight"] * (prices @ g - export_prices @ x)
        + (problem.get("wear_cost", 0) * d + problem.get("unserved_cost", 0) * u).sum(axis=0)
        + problem["loss_weight"] * lost.sum(axis=0),
        constraints=[LinearConstraint(*row) for row in rows],
        integrality=np.repeat([0, 1], [7 * n, 11 * n]),
        bounds=Bounds(0, upper),
        options={"mip_rel_gap": 0, "presolve": False},
    )
    return result.fun / n


def slot(problem, storage, last, net, action):
    """(S', G, whether load is lost) over arrays, from the equations in the docs."""
    smax, gmax, ec, ed, cmax, dmax, ramp = constants(problem)
    floor, ceiling = np.maximum(last - ramp, 0), np.minimum(last + ramp, gmax)
    needed = -net - np.minimum(ed * storage, dmax)
    lost = needed - ceiling > 1e-9

    def level(power):
        power = np.clip(power, -dmax, cmax)
        return np.clip(storage + np.where(power > 0, ec * power, power / ed), 0, smax)

    if problem["action"] == "generation":
        output = np.clip(np.maximum(last + action * ramp, needed), floor, ceiling)
        return level(net + output), output, lost
    if problem["action"] == "target":
        after = np.clip((action + 1) / 2 * smax, level(net + floor), level(net + ceiling))
    else:
        power = action * np.where(action > 0, min(cmax, smax / ec), min(dmax, ed * smax))
        after = level(np.minimum(power, net + ceiling))
    power = np.where(after > storage, (after - storage) / ec, (after - storage) * ed)
    return after, np.clip(power - net, floor, ceiling), lost


def played_cost(problem, act):
    """The mean cost in the plain loop, where `act` takes the slot and the observation."""
    env = gymnasium.make("Storage/SingleBus-v0", **problem)
    (observation, _), costs = env.reset(options={"start": 0}), []
    for number in range(problem["source"].values.size):
        observation, reward, *_ = env.step(act(number, observation))
        costs.append(-reward)
    return np.mean(costs)


def brute_force_optimum(problem, actions):
    """The least mean cost of any sequence of `actions`, as the environment then plays it."""
    source = problem["source"]
    storage, last, spent = np.array([problem["initial_storage"]]), np.zeros(1), np.zeros(1)
    for net, price in zip(source.values, source.prices, strict=True):
        tried = np.tile(actions, storage.size)
        storage, last, spent = (each.repeat(actions.size) for each in (storage, last, spent))
        storage, last, lost = slot(problem, storage, last, net, tried)
        spent += problem["generation_weight"] * price * last + problem["loss_weight"] * lost
    best = np.unravel_index(spent.argmin(), [actions.size] * source.values.size)
    cost = played_cost(problem, lambda number, _: [actions[best[number]]])
    assert cost == pytest.approx(spent.min() / source.values.size, abs=1e-8)
    return cost


def scored(problem):
    result = evaluate(lambda observation: [0.0], "SingleBus-v0", **problem)
    assert result.reference_kind == "lower-bound"
    return result


def bound(problem):
    return scored(problem).reference_cost


@pytest.mark.parametrize("action", MODES[:2])
@pytest.mark.parametrize("seed", range(12))
def test_with_prices_of_any_sign_it_equals_a_mixed_integer_program(seed, action):
    problem = random_problem(seed, 14, action, ramped=False)
    assert bound(problem) == pytest.approx(mixed_integer_optimum(problem), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("action", MODES[:2])
@pytest.mark.parametrize("seed", range(16))
def test_with_selling_and_wear_it_equals_a_mixed_integer_program(seed, action):
    problem = with_selling(random_problem(seed, 10, action, ramped=False), seed)
    assert bound(problem) == pytest.approx(mixed_integer_optimum(problem), rel=1e-5, abs=1e-4)


@pytest.mark.parametrize("action", MODES)
@pytest.mark.parametrize("seed", range(8))
def test_with_selling_under_a_ramp_limit_it_is_just_below_one(seed, action):
    problem = with_selling(random_problem(seed, 8, action, ramped=True), seed)
    best = mixed_integer_optimum(problem)
    assert best - 0.3 <= bound(problem) <= best + 1e-4
    bare = problem | {"storage_capacity": 0, "initial_storage": 0}
    assert scored(problem).no_storage_cost == pytest.approx(mixed_integer_optimum(bare), abs=1e-4)


def test_a_ramp_limit_with_an_export_limit_is_refused_by_name():
    problem = with_selling(random_problem(0, 8, "power", ramped=True), 0)
    with pytest.raises(ValueError, match="ramp_limit together with a finite export_limit"):
        bound(problem | {"ramp_limit": 1, "export_limit": 5})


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
    bare = problem | {"storage_capacity": 0, "initial_storage": 0}
    expected = pytest.approx(mixed_integer_optimum(bare), abs=1e-4)
    assert scored(problem).no_storage_cost == expected
    assert bound(bare) == expected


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
        problem = whole | {"source": source, "action": action, "generation_weight": 1}
        problem |= {"storage_capacity": 4, "initial_storage": int(generator.integers(0, 5))}
        problem |= {"charge_efficiency": 1, "discharge_efficiency": 1}
        assert bound(problem) <= brute_force_optimum(problem, np.linspace(-1, 1, 9))


def test_a_negative_price_pays_only_for_what_the_store_takes():
    # Emptying the store into curtailment, at no gain, makes room for 10 / 0.5 MW at a price of −3.
    settings = {"storage_capacity": 10, "charge_efficiency": 0.5, "initial_storage": 10}
    problem = settings | {"source": Replay([0, 0], prices=[-1, -3])}
    assert bound(problem) == pytest.approx(-3 * 20 / 2)
    assert bound(problem | {"action": "target"}) == pytest.approx(0, abs=1e-6)
    assert scored(problem).no_storage_cost == 0


@pytest.mark.parametrize(
    ("prices", "loss_weight", "total"),
    [
        # The last slot needs 6 from the store, which holds 4 after the surplus. The generator
        # meets the second slot's 2, adds 4 to store the other 2, and gives 10 in the last.
        (None, 100, 2 + 4 + 10),
        ([2, 2, 2], 100, 2 * (2 + 4 + 10)),
        # 8 bought in the first slot fill the store, and all of it is kept for the highest price.
        ([1, 3, 5], 100, 1 * 8 + 3 * 2 + 5 * 8),
        # At 3, a loss costs less than the 6 that avoid it: the store meets the second slot.
        (None, 3, 10 + 3),
    ],
)
def test_it_equals_a_worked_example(prices, loss_weight, total):
    problem = {"storage_capacity": 8, "generation_capacity": 10, "loss_weight": loss_weight}
    problem |= {"charge_efficiency": 0.5, "discharge_efficiency": 1}
    problem["source"] = Replay([8, -2, -16], prices=prices)
    assert bound(problem) == pytest.approx(total / 3, rel=1e-8)


def test_a_flat_price_scales_the_bound_of_a_long_series():
    problem = {"source": np.random.default_rng(0).laplace(0, 14, 3000), "initial_storage": 7}
    problem |= {"generation_capacity": 20, "loss_weight": 100}
    doubled = problem | {"price": [2.0] * 24, "loss_weight": 200}
    assert bound(doubled) == pytest.approx(2 * bound(problem), rel=1e-8)


@pytest.mark.parametrize(
    ("action", "ramped"), [*itertools.product(MODES, [True]), ("power", False)]
)
@pytest.mark.parametrize("seed", range(8))
def test_no_move_has_a_negative_regret_and_all_add_up_to_the_excess_cost(seed, action, ramped):
    problem = random_problem(seed, 10, action, ramped)
    nets = np.random.default_rng(seed).permutation(np.linspace(-36, 27, 10))
    problem["source"] = Replay(nets, prices=problem["source"].prices)

    def erratic(observation):
        return np.sin(37 * observation[1:2] + seed)

    found = regret_map(erratic, "SingleBus-v0", **problem)
    assert np.histogram(nets, found.net_edges)[0].max() == 1  # so each bin shows one move
    assert found.regret.min() * nets.size > -1e-6
    least = played_cost(problem, lambda _, seen: erratic(seen)) - found.regret.sum()
    best = mixed_integer_optimum(problem)
    assert best - (0.1 if ramped else 1e-4) <= least <= best + 1e-4
