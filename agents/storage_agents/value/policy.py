"""The policy that a learned V gives. It is deterministic, has no memory, and needs no torch."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from storage_agents.value import perceptron
from storage_agents.value.choice import Rules, best_actions
from storage_agents.value.grid import Grid
from storage_env import checks
from storage_env.checks import Floats
from storage_env.encoding import Encoding
from storage_env.observations import layout_of, prices_seen
from storage_env.physics import System

_TABLE_VALUES = 2**15  # held at once, so that they stay in the processor's cache
_MOST_POINTS, _MOST_TRIES = 2**16, 1000


def _exogenous(encoding: Encoding, observations: Any) -> Any:
    """x: the part of each observation that no action can change."""
    layout = layout_of(encoding)
    return observations[:, layout.net : layout.last_generation]


def features(encoding: Encoding, observations: Any) -> Any:
    """What the network is told of x."""
    x, layout = _exogenous(encoding, observations), layout_of(encoding)
    columns = [np.arcsinh(x)]
    if encoding.history:  # calm and stormy spells last, and matter in proportion
        recent = abs(observations[:, np.r_[layout.net, layout.columns("history")]])
        spans = np.minimum(2 ** np.arange(encoding.history.bit_length() + 1), recent.shape[1])
        columns.append(np.log(0.01 + np.cumsum(recent, axis=1)[:, spans - 1] / spans))
    if encoding.clock:  # a tariff changes faster than one sine a day
        sine, cosine = observations[:, layout.columns("clock")].T[..., None]
        angles = np.arctan2(sine, cosine) * np.arange(2, 4, dtype=x.dtype)
        columns += [np.sin(angles), np.cos(angles)]
    return np.hstack(columns)


def stretched(outputs: Any) -> Any:
    """y + y³, which lets one network reach steep slopes and still be precise on gentle ones."""
    return outputs * (1 + outputs * outputs)


@dataclass(frozen=True, eq=False)
class ValuePolicy:
    """Takes the action with the least cost now plus V.

    Attributes:
        weights: Of the network from (features − `mean`) / `std` to the slopes of V.
        unit: The cost of a MW, in which the network gives slopes.
    """

    rules: Rules
    weights: perceptron.Weights
    mean: Floats
    std: Floats
    unit: float

    @property
    def observation_size(self) -> int:
        return layout_of(self.rules.encoding).size

    @property
    def action_levels(self) -> int:
        return self.rules.encoding.levels

    def inputs(self, observations: Any) -> Any:
        scaled = (features(self.rules.encoding, observations) - self.mean) / self.std
        return scaled.astype(observations.dtype)

    def tables_from(self, outputs: Any) -> Floats:
        """V over the grid, from the network's outputs."""
        grid, slopes = self.rules.grid, stretched(outputs)
        if not self.rules.may_waste:  # then a fuller store never costs more
            along_storage = slopes[:, : (grid.levels.size - 1) * grid.outputs.size]
            np.minimum(along_storage, 0, out=along_storage)
        return grid.tables(slopes, self.unit)

    def tables(self, observations: Any) -> Floats:
        """V(S', G, x) over the grid for each observation, up to a constant."""
        # In float64, so that an answer does not depend on the rest of its batch.
        inputs = self.inputs(np.asarray(observations, np.float64))
        return self.tables_from(perceptron.forward(self.weights, inputs)[0])

    def predict(self, observation: Any, *_: Any, **__: Any) -> tuple[Any, None]:
        """The action for an observation or a batch, as Stable-Baselines3 gives it."""
        observation = np.asarray(observation, np.float64)
        if observation.shape[-1:] != (self.observation_size,):
            raise ValueError(
                f"observation must hold {self.observation_size} numbers, "
                f"not have shape {observation.shape}."
            )
        rows = observation.reshape(-1, self.observation_size)
        order = np.argsort(rows[:, 1])  # so that rows with the same x come together
        actions = np.empty(len(rows))
        actions[order] = self._actions(rows[order])
        actions = actions.reshape(observation.shape[:-1])
        if self.action_levels:
            return actions.astype(np.int64), None
        return actions.astype(np.float32)[..., None], None

    def _actions(self, rows: Floats) -> Floats:
        system, encoding, search = self.rules.system, self.rules.encoding, self.rules.search
        layout, x = layout_of(encoding), _exogenous(encoding, rows)
        is_new = np.r_[True, (x[1:] != x[:-1]).any(axis=1)][: len(rows)]
        firsts, branch = np.flatnonzero(is_new), np.cumsum(is_new, dtype=np.int32) - 1
        last = np.zeros(len(rows))
        if encoding.ramped:
            last = rows[:, layout.last_generation] * system.generation_capacity
        storage = np.clip(rows[:, layout.storage], 0, 1) * system.storage_capacity
        states = storage, last, rows[:, layout.net] * encoding.scale
        starts, actions = np.r_[firsts, len(rows)], np.empty(len(rows))
        size = 1 + _TABLE_VALUES // self.weights[-1].shape[1]
        for first in range(0, firsts.size, size):
            seen = rows[firsts[first : first + size]]
            some = slice(starts[first], starts[first + len(seen)])
            known = self.tables(seen), np.array(prices_seen(encoding, seen)), branch[some] - first
            actions[some] = best_actions(search, encoding, *known, *(each[some] for each in states))
        return actions

    def arrays(self) -> dict[str, Any]:
        """Plain arrays, from which `from_arrays` rebuilds the policy."""
        system, encoding, grid, may_waste, tie, tries = self.rules
        named = {"mean": self.mean, "std": self.std, "unit": self.unit}
        named |= {"may_waste": may_waste, "tie": tie, "tries": tries}
        named |= {f"layer_{number}": layer for number, layer in enumerate(self.weights)}
        for prefix, part in (("system", system), ("encoding", encoding), ("grid", grid)):
            named |= {f"{prefix}_{name}": value for name, value in part._asdict().items()}
        return {name: np.asarray(value) for name, value in named.items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "ValuePolicy":
        """Rebuild a policy. All is checked, since compiled loops trust what they are given."""
        grid = Grid(*(_points(f"grid_{name}", arrays[f"grid_{name}"]) for name in Grid._fields))
        rules = Rules(
            _fields(System, "system", arrays),
            _fields(Encoding, "encoding", arrays),
            grid,
            bool(arrays["may_waste"].item()),
            checks.number("tie", arrays["tie"].item(), 0),
            checks.integer("tries", arrays["tries"].item(), 2, _MOST_TRIES),
        )
        count = sum(name.startswith("layer_") for name in arrays)
        policy = cls(
            rules,
            tuple(np.asarray(arrays[f"layer_{number}"], np.float32) for number in range(count)),
            checks.series("mean", arrays["mean"], unit=""),
            checks.series("std", arrays["std"], unit=""),
            checks.number("unit", arrays["unit"].item(), 0, above=True),
        )
        policy._check()
        return policy

    def _check(self) -> None:
        encoding, grid = self.rules.encoding, self.rules.grid
        if grid.levels.size < 2 or encoding.ramped != (grid.outputs.size > 1):
            raise ValueError("the grid does not suit the system")
        checks.integer(
            "the number of states", grid.levels.size * grid.outputs.size, 2, _MOST_POINTS
        )
        checks.integer("the observation's size", self.observation_size, 2, self.mean.size + 2)
        size = features(encoding, np.zeros((1, self.observation_size))).shape[1]
        fits = self.mean.size == self.std.size == size and self.std.min() > 0
        for layer in self.weights:
            fits = fits and layer.ndim == 2 and len(layer) == size + 1 and np.isfinite(layer).all()
            size = layer.shape[-1] if fits else 0
        if not (fits and self.weights and size == grid.widths().size):
            raise ValueError("the layers do not lead from the observation to the grid")


def _points(name: str, values: Any) -> Floats:
    points = checks.series(name, values)
    if points[0] != 0 or (np.diff(points) <= 0).any():
        raise ValueError(f"{name} must rise from 0")
    return points


def _fields(kind: Any, prefix: str, arrays: dict[str, Any]) -> Any:
    """A named tuple of numbers. A field that is newer than the file takes its default."""
    values = {}
    for name, convert in kind.__annotations__.items():
        key = f"{prefix}_{name}"
        if key in arrays or name not in kind._field_defaults:
            value, low = arrays[key].item(), -np.inf if name in ("low", "export_price") else 0
            if convert is int:
                value = checks.integer(key, value, 0, 2**31)
            values[name] = convert(checks.number(key, float(value), low, infinite=True))
    return kind(**values)
