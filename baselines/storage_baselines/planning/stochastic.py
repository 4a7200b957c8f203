"""The baseline `sdp`: stochastic dynamic programming on a chain fitted to the train split."""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from storage_baselines.solving import greedy, iteration, markov, refinement, rounding
from storage_env import conversions, dynamics, physics
from storage_env.arrays import on_numpy
from storage_env.checks import Floats
from storage_env.observations import prices_seen, share_of_day
from storage_env.problem import Problem, problem_of
from storage_env.processes import fitting
from storage_env.processes.base import Slots
from storage_env.processes.markov import Markov

_BINS, _MOST_STATES = (1, 3, 6, 12, 24, 48), 48
_FEWEST_DAYS, _MOST_PHASES, _MOST_HELD_OUT = 3, 288, 4096
_TOLERANCE, _SPLITS = 1e-3, 2


class StochasticDynamic:
    """Stochastic dynamic programming on a Markov chain fitted to the train split of a series.

    It takes the move that the chain's values make best for the real Δ and prices.

    Args:
        env: A task id or an environment that replays a series.
        states: As in `Markov.fit`. By default it is whichever does best on the last third of the
            train split (at most 4,096 slots), when fitted to the rest.

    Attributes:
        bins: How many bins of Δ and of the price the chain has.
    """

    def __init__(self, env: Any, states: int | tuple[int, int] | None = None) -> None:
        self.problem = problem = problem_of(env)
        if problem.law:
            raise ValueError(f"{problem.task} here has a known distribution to solve; use Optimal.")
        train = problem.changed(split="train")
        size = train.series.size
        period = 1 if train.first_hour is None else fitting.slots_in_cycle(train.slot_hours)
        if period > _MOST_PHASES:
            raise ValueError(
                f"sdp takes a day of at most {_MOST_PHASES} slots, not {period:,}; average the "
                "series into slots of 5 minutes or more."
            )
        if size < (fewest := _FEWEST_DAYS * period):
            raise ValueError(f"sdp needs a train split of at least {fewest:,} slots, not {size:,}.")
        hours = 24 * share_of_day(train.encoding, np.arange(size), train.exogenous.clock_shifts)
        phases = fitting.phases_at(hours, period)
        most = fitting.most_bins(train.series, phases), fitting.most_bins(train.prices, phases)
        if states is None:
            self.bins = _validated(train, phases, period, most)
        else:
            self.bins = fitting.bin_counts(states, most)
        self._model = _Model(train, phases, period, self.bins)

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """Return `(action, None)` for an `observation` or a batch, as Stable-Baselines3 does."""
        problem, model = self.problem, self._model
        storage, net = map(np.ravel, conversions.observation_to_mw(problem, observation))
        rows = np.asarray(observation, np.float64).reshape(net.size, -1)
        last = conversions.last_generation(problem, rows) if problem.ramped else 0 * net
        prices = np.array(prices_seen(problem.encoding, rows))
        tables = model.tables(conversions.phase_of(rows, model.period), net, prices[0])
        own = np.arange(net.size, dtype=np.int32)
        levels, generation = greedy.best_moves(
            model.search, tables, prices, own, storage, last, net
        )
        # A move may hold just enough for a deficit, and a float32 must not land a hair short.
        margin = rounding.MARGIN * (storage + np.abs(net) + last)
        if problem.action == "generation":
            actions = conversions.generation_to_action(problem, generation + margin, rows)
        else:
            power = dynamics.powers(problem, storage, levels) + margin
            actions = conversions.power_to_action(problem, power, rows)
        return actions if np.ndim(observation) > 1 else actions[0], None


class _Model:
    """The post-decision value W of a chain fitted to as many first slots as `phases` has."""

    def __init__(self, train: Problem, phases: Slots, period: int, bins: tuple[int, int]) -> None:
        self.period = period
        buy, sell = train.exogenous.prices[:, : phases.size]
        self._fit = fit = fitting.fit(train.series[: phases.size], buy, phases, period, bins)
        nets, prices = fit.by_state(fit.nets.centres, fit.prices.centres)
        sales = fitting.means_in(fit.prices.labels, phases, sell, fit.prices.centres.shape)
        rates = np.reshape([prices, fit.by_state(fit.nets.centres, sales)[1]], (2, -1))
        chain = Markov(nets, fit.transitions, prices)
        problem = replace(
            train,
            source=chain,
            exogenous=replace(train.exogenous, source=chain, period=period, prices=rates),
            encoding=train.encoding._replace(period=period),
        )
        solver = partial(iteration.optimised, problem, _TOLERANCE)
        value = refinement.rough(problem, solver, (), problem.ramp_binds, _SPLITS).value
        assert value
        ahead = map(markov.mixed, fit.transitions, np.roll(value.tables, -1, axis=0))
        self._ahead = np.reshape(list(ahead), (period, *bins, *value.grid.shape))
        # W at S' is V at what self-discharge leaves of it.
        grid = value.grid._replace(levels=value.grid.levels / physics.retained(train.system, 1.0))
        self.search = greedy.Search(train.system, train.reach, grid)

    def tables(self, phases: Slots, nets: Floats, prices: Floats) -> Floats:
        """W for each real Δ and price, interpolated between the states around them."""
        tables = np.empty((nets.size, *self.search.grid.shape))
        for phase in set(phases.tolist()):
            now = phases == phase
            shares = _shares(self._fit.nets, phase, nets[now])
            shares = shares[:, :, None] * _shares(self._fit.prices, phase, prices[now])[:, None]
            tables[now] = np.tensordot(shares, self._ahead[phase])
        return tables


def _shares(bins: fitting.Bins, phase: int, values: Floats) -> Floats:
    """The weight of each bin in linear interpolation, in a row for each value."""
    used = np.flatnonzero(bins.used[phase])
    places = np.interp(values, bins.centres[phase, used], np.arange(used.size))
    shares = np.zeros((values.size, bins.used.shape[1]))
    shares[:, used] = np.maximum(1 - np.abs(places[:, None] - np.arange(used.size)), 0.0)
    return shares


def _validated(
    train: Problem, phases: Slots, period: int, most: tuple[int, int]
) -> tuple[int, int]:
    """The bins whose policy costs least on the end of the train split, which it has not seen."""
    start = phases.size - min(phases.size // 3, _MOST_HELD_OUT)
    nets, prices = ({min(count, limit) for count in _BINS} for limit in most)
    candidates = [(net, price) for net in nets for price in prices if net * price <= _MOST_STATES]
    return min(
        sorted(candidates, key=lambda bins: (math.prod(bins), bins)),
        key=lambda bins: _cost(_Model(train, phases[:start], period, bins), train, phases, start),
    )


def _cost(model: _Model, train: Problem, phases: Slots, start: int) -> float:
    """Of a model's policy along the series, from slot `start` on."""
    nets, prices = train.series[start:].copy(), train.exogenous.prices[:, start:].copy()
    tables, own = (
        model.tables(phases[start:], nets, prices[0]),
        np.arange(nets.size, dtype=np.int32),
    )
    storage, levels, outputs = np.zeros((3, nets.size + 1))
    storage[0], outputs[0] = train.initial_storage or 0.0, train.initial_generation
    for slot in range(nets.size):
        now = slice(slot, slot + 1)
        state = own[now], storage[now], outputs[now], nets[now]
        levels[now], outputs[1:][now] = greedy.best_moves(model.search, tables, prices, *state)
        storage[slot + 1] = physics.retained(train.system, levels[slot])
    ceilings = on_numpy.output_range(train.system, outputs[:-1])[1]
    flows = on_numpy.settle(train.system, storage[:-1], nets, levels[:-1], outputs[1:], ceilings)
    return float(train.cost_of(flows, start + own).sum())
