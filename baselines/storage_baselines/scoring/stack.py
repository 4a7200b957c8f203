"""The user's wrappers, copied onto a bus of the scorer's own."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import gymnasium
import numpy as np

from storage_baselines.scoring import copies, lanes, nested
from storage_baselines.scoring.bus import bus_for
from storage_baselines.scoring.snapshot import Snapshot
from storage_baselines.scoring.wrappers import Layer, is_from_library, wrappers_of
from storage_env import StorageEnv
from storage_env.checks import Floats
from storage_env.problem import Problem, problem_of
from storage_env.tasks import DEFAULTS

_TRIAL_STEPS = 64


class Stack:
    """The wrappers that bear on an agent, as one single environment, `env`.

    Args:
        task: An environment, or None for no wrappers.
        episodic: Whether time limits stay in force.
        narrow: Whether vector wrappers are cut down to one lane.
        without: Names of wrappers to leave out.
    """

    def __init__(
        self,
        task: Any,
        problem: Problem,
        episodic: bool = False,
        narrow: bool = True,
        without: tuple[str, ...] = (),
    ) -> None:
        outer, base = copies.chain_of(task)
        self.is_vector = base is not None and not isinstance(base, StorageEnv)
        member = copies.member_of(base) if self.is_vector else task
        outer = outer if self.is_vector else []
        inner, core = copies.chain_of(member)
        left_out = _left_out([*outer, *inner], episodic, without)
        layers = [each for each in outer + inner if id(each.wrapper) not in left_out]
        self.bus = bus_for(problem, core, episodic)
        memo: dict[int, Any] = {id(core): self.bus, id(problem): problem} if core else {}
        if subclass := wrappers_of(core):
            usual = vars(self.bus).keys() - {"observation_space", "action_space"}
            copies.fill(self.bus, {k: v for k, v in vars(core).items() if k not in usual}, memo)
        self.env = copies.lay_over(inner, self.bus, memo, left_out)
        self.lanes: lanes.Lanes | None = None
        self._width = 0
        if any(id(each.wrapper) not in left_out for each in outer):
            gym = isinstance(base, gymnasium.vector.VectorEnv)
            kind = lanes.GymnasiumLanes if gym else lanes.BaselinesLanes
            self.lanes = memo[id(base)] = kind(
                self.env, 1 if narrow else base.num_envs, base.metadata
            )
            top = copies.lay_over(outer, self.lanes, memo, left_out)
            self._resizable = [memo[id(each.wrapper)] for each in outer if narrow]
            self._fit_to(None)
            self.env = lanes.FirstLane(top, self.lanes)
        self.names = [each.name for each in layers + subclass if each.changes_policy]
        self.is_subclass = bool(subclass)
        originals = [each.wrapper for each in layers] + [core] * (core is not None)
        self._twins = [(each, memo[id(each)]) for each in originals]

    @property
    def wrappers(self) -> list[Any]:
        """The copies that are in use."""
        return [twin for _, twin in self._twins if twin is not self.bus]

    @property
    def own_parts(self) -> list[Any]:
        """Where the user's code may keep a state, and the generator that wrappers draw from."""
        wrappers = self.wrappers
        functions = [getattr(vars(each).get("wrapper", each), "func", None) for each in wrappers]
        own = [each for each in wrappers if not is_from_library(each)]
        return [*own, *functions, self.bus.chance]

    def is_held_by(self, agent: Any) -> bool:
        """Whether the agent or a wrapper's function can reach the user's own objects."""
        if not self._twins:
            return False
        snapshot = Snapshot(agent, *self.own_parts)
        return any(snapshot.reaches(original) for original, _ in self._twins)

    @contextmanager
    def standing_in(self) -> Iterator[None]:
        """For a while, let code that holds the user's own objects see the state of the copies."""
        saved = [vars(original) for original, _ in self._twins]
        try:
            for original, twin in self._twins:
                original.__dict__ = vars(twin)
            yield
        finally:
            for (original, _), own in zip(self._twins, saved, strict=True):
                original.__dict__ = own

    def _fit_to(self, batch: int | None) -> None:
        """Have vector wrappers take a batch of this size whole, or else one observation."""
        if self.lanes:
            self.lanes.whole = batch is not None
            if self._width != (width := batch or 1):
                self._width = width
                for wrapper in self._resizable:
                    lanes.resize(wrapper, width)

    def show(self, observation: Any) -> Any:
        """What the agent sees of an observation, or of a batch, at the start of an episode."""
        self._fit_to(len(observation) if observation.ndim > 1 else None)
        self.bus.pose(observation)
        return self.env.reset()[0]

    def carry(self, action: Any) -> Any:
        """What reaches the bus of an action in answer to the last `show`."""
        self.env.step(action)
        return self.bus.answers[0]

    def start(self, seed: int, storage: float | None = None, keep: bool = False) -> Any:
        """Begin a run, and return the agent's first observation."""
        self._fit_to(None)
        self.bus.begin(seed, storage, keep)
        return self.env.reset()[0]

    def trial(self, steps: int = _TRIAL_STEPS) -> tuple[Floats, Floats]:
        """Play seeded random actions. Return the observations and the actions, as flat arrays."""
        space = copy.deepcopy(self.env.action_space)
        space.seed(0)
        observation, seen, actions = self.start(0, keep=True), [], []
        for _ in range(steps):
            seen.append(nested.flat(observation))
            actions.append(nested.flat(action := space.sample()))
            observation, _, terminated, truncated, _ = self.env.step(action)
            if terminated or truncated:
                break
        return np.concatenate(seen), np.concatenate(actions)

    def changes_nothing(self) -> bool:
        """Whether a trial shows observations and actions passing through as they are."""
        seen, actions = self.trial(8 * _TRIAL_STEPS)
        taken = np.array([slot[-1] for slot in self.bus.record], np.float64)
        return nested.same(seen, np.ravel(self.bus.seen or [])) and nested.same(actions, taken)

    def shows_the_time(self, episode: int) -> bool:
        """Whether some entry of the observation climbs steadily while nothing else changes."""
        space = copy.deepcopy(self.env.action_space)
        space.seed(0)
        action, seen = space.sample(), []
        self.start(0)
        self.show(np.full(self.bus.problem.observation_space().shape or (), 0.5, np.float32))
        for _ in range(6):
            for _ in range(max(min(episode, DEFAULTS["episode_slots"]) // 7, 1)):
                observation = self.env.step(copy.deepcopy(action))[0]
            seen.append(nested.flat(observation))
        rises = np.diff(seen, axis=0) * np.sign(seen[1] - seen[0])
        return bool((rises.min(axis=0) > 0.4 * rises.max(axis=0)).any())


def _left_out(layers: list[Layer], episodic: bool, without: tuple[str, ...]) -> set[int]:
    """The ids of wrappers that cannot bear on the agent. A monitor's copy would write its file."""
    left_out, read = set(), False
    for layer in layers:
        if layer.changes == {"episodes"}:
            idle = not episodic
        else:
            idle = layer.only_records or layer.name == "Autoreset"
            idle |= not layer.changes_policy and not read
        if idle or layer.name in without:
            left_out.add(id(layer.wrapper))
        elif "rewards" in layer.changes or not is_from_library(layer.wrapper):
            read = True  # it may use the rewards or the attributes of those within
    return left_out


def stack_of(task: Any, problem: Problem, without: tuple[str, ...] = ()) -> Stack:
    """The wrappers of a task id, a problem or an environment, over the problem to be scored."""
    if isinstance(task, str | Problem):
        return Stack(None, problem)
    layers = wrappers_of(task)
    limits = [getattr(each.wrapper, "_max_episode_steps", np.inf) for each in layers]
    episode = int(min([problem.episode_slots, *limits]))
    stack = Stack(task, problem, without=without)
    episodic = False
    if stack.names:
        _check_spaces(problem_of(task), problem, stack.names)
        shared = Snapshot(*stack.own_parts)  # a closure's state is not copied, and trials move it
        narrow = _can_narrow(task, problem, without)
        episodic = Stack(task, problem, False, narrow, without).shows_the_time(episode)
        shared.restore()
        stack = Stack(task, problem, episodic, narrow, without)
    if not episodic and episode < min(problem.episode_slots, DEFAULTS["episode_slots"]):
        warn_of_short_episodes(episode)
    return stack


def warn_of_short_episodes(slots: int) -> None:
    warnings.warn(
        f"A wrapper ends episodes after {slots:,} slots, but the score is the cost of a system "
        "that runs on; a loop that resets so often earns more or less, by its first storage.",
        stacklevel=2,
    )


def _check_spaces(wrapped: Problem, problem: Problem, names: list[str]) -> None:
    shapes = {each.observation_space().shape for each in (wrapped, problem)}
    if len(shapes) > 1 or wrapped.action_space() != problem.action_space():
        raise ValueError(
            f"The overrides change the spaces under {', '.join(names)}; "
            "give them to the environment before wrapping it."
        )


def _can_narrow(task: Any, problem: Problem, without: tuple[str, ...]) -> bool:
    """Whether one lane gives what the first of many does. Refuse wrappers that mix their lanes."""

    def outcome(narrow: bool, unlike: bool) -> Floats:
        stack = Stack(task, problem, False, narrow, without)
        assert stack.lanes
        stack.lanes.unlike = unlike
        with Snapshot(*stack.own_parts).undone():
            seen, _ = stack.trial(8)
        return np.r_[seen, [slot[-1] for slot in stack.bus.record]]

    stack = Stack(task, problem, False, False, without)
    if not stack.lanes or stack.lanes.num_envs == 1:
        return True
    among_others = outcome(False, True)
    if not nested.same(outcome(False, False), among_others):
        raise ValueError(
            f"One of the wrappers {', '.join(stack.names)} mixes the environments of its vector, "
            "as running statistics do; freeze it, or wrap each environment by itself."
        )
    try:
        return nested.same(outcome(True, False), among_others)
    except Exception:  # a wrapper that counts on its number of lanes can fail in any way
        return False
