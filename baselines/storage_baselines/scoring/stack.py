"""The environment in which an agent is scored: the user's wrappers, copied."""

import copy
from typing import Any

import gymnasium
import numpy as np

from storage_baselines.scoring import copies
from storage_baselines.scoring.recording import RecordingEnv
from storage_baselines.scoring.snapshot import Snapshot
from storage_baselines.scoring.wrappers import Layer, chain_of, is_from_library, wrappers_of
from storage_env import StorageEnv
from storage_env.problem import Problem, problem_of

_CONSTANT = {*dir(gymnasium.Wrapper), "problem", "env", "num_envs"} - {"step", "render"}


class Maps:
    """Stateless wrappers, outermost first, as functions of observations and of actions."""

    def __init__(self, layers: list[Layer]) -> None:
        self._inward = [each.function for each in layers if "actions" in each.changes]
        self._outward = [each.function for each in layers[::-1] if "observations" in each.changes]

    def observation(self, observation: Any) -> Any:
        for function in self._outward:
            observation = function(observation)
        return observation

    def action(self, action: Any) -> Any:
        for function in self._inward:
            action = function(action)
        return action


class Stack:
    """Copies of a task's wrappers over the problem to be scored.

    A vector with only stateless wrappers is played as its first member, and any other in full.

    Attributes:
        env: What the plain loop steps.
        recorders: The `RecordingEnv` under each of its members.
        layers: The copies that may change observations or actions.
        unlisted: The names of those that are not known to be stateless.
        maps: All the wrappers as functions, if none is unlisted.
        outer_maps: The vector wrappers among those, which `env` lacks.
        width: How many members the task has, or 0 if it is no vector.
    """

    def __init__(self, task: Any, problem: Problem, agent: Any) -> None:
        self.task: Any = None if isinstance(task, str | Problem) else task
        outer, batch = chain_of(self.task)
        if batch is None or isinstance(batch, StorageEnv):
            outer, members, self.width = [], [self.task], 0
        else:
            members, self.width = copies.single_envs(batch), batch.num_envs
        inner = [layer for member in members for layer in wrappers_of(member)]
        self.time_limit = min(filter(None, (each.time_limit for each in inner)), default=None)
        changing = [each for each in outer + inner if each.changes_policy]
        self.names = list(dict.fromkeys(each.name for each in changing))
        _check_spaces(batch, problem, self.names)
        unlisted = list(dict.fromkeys(each.name for each in changing if not each.is_stateless))
        # What a wrapper shares with the agent, such as a record of `info`, stays shared.
        memo = Snapshot(agent).reached if self.task is not None else {}
        needed = members if unlisted or any(each.changes_policy for each in inner) else members[:1]
        envs = [copies.copy_of(member, problem, memo) for member in needed]
        self.unlisted = unlisted = unlisted or ([] if _alike(envs) else self.names)
        self.plays_vector = bool(self.width and unlisted)
        envs = envs if self.plays_vector else envs[:1]
        memo[id(batch)] = base = copies.vector_like(batch, envs) if self.plays_vector else batch
        top = copies.lay_over(outer, base, memo)
        self.env = top if self.plays_vector else envs[0]
        self.recorders: list[RecordingEnv] = [env.unwrapped for env in envs]
        outer = _layers_of(top) if self.width else []
        self.layers = outer + _layers_of(envs[0])
        self.maps, self.outer_maps = (Maps([] if unlisted else x) for x in (self.layers, outer))
        shown = top if outer else envs[0]
        prefix = "single_" * isinstance(shown, gymnasium.vector.VectorEnv)
        self.observation_space = getattr(shown, f"{prefix}observation_space")
        self.action_space = getattr(shown, f"{prefix}action_space")

    @property
    def restarted(self) -> bool:
        """Whether the present run has been reset on its way."""
        return any(recorder.restarts for recorder in self.recorders)

    def is_read_by(self, agent: Any) -> bool:
        """Whether the agent or a wrapper holds the user's environment and names its state."""
        if self.task is None:
            return False
        layers, core = chain_of(self.task)
        parts, held, methods = [*(each.wrapper for each in layers), core], [agent], list[Any]()
        for wrapper in (layer.wrapper for layer in self.layers):
            held += filter(callable, vars(wrapper).values())
            methods += [] if is_from_library(wrapper) else vars(type(wrapper)).values()
        state = {name for part in parts for name in dir(part)}
        # A wrapper's methods name `step` and its own attributes in any case.
        for code, names in ((held, state), (methods, set(vars(core)))):
            snapshot = Snapshot(*code)
            read = [x for x in snapshot.names & names - _CONSTANT if not x.endswith("_space")]
            if read and any(id(part) in snapshot.reached for part in parts):
                if self.width:
                    raise ValueError(
                        f"The agent or a wrapper reads {min(read)} from the vector environment "
                        "itself, which the scorer does not step; give one environment as the task."
                    )
                return True
        return False


def _layers_of(env: Any) -> list[Layer]:
    """The wrappers of a copy that matter, without the scorer's own."""
    return [x for x in chain_of(env)[0] if x.changes_policy and x.name != "OptionalTimeLimit"]


def _alike(envs: list[Any]) -> bool:
    """Whether the stateless wrappers of several environments are the same functions."""
    spaces = copy.deepcopy([envs[0].unwrapped.observation_space, envs[0].action_space])
    for space in spaces:
        space.seed(0)
    seen, actions = (np.array([space.sample() for _ in range(8)]) for space in spaces)
    maps = [Maps(_layers_of(env)) for env in envs]
    return len({(x.observation(seen).tobytes(), x.action(actions).tobytes()) for x in maps}) == 1


def _check_spaces(task: Any, problem: Problem, names: list[str]) -> None:
    wrapped = problem_of(task) if names else problem
    sizes = {each.observation_size for each in (wrapped, problem)}
    if len(sizes) > 1 or wrapped.action_space() != problem.action_space():
        raise ValueError(
            f"The overrides change the spaces under {', '.join(names)}; "
            "give them to the environment before wrapping it."
        )
