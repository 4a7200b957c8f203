"""Whether an agent is a function of its observation alone, as an exact score needs.

It first plays the plain loop, watched by a `Snapshot`. Then it is asked the same observations in
another order, and rare ones that might trip a latch. An agent whose state moves without yet
changing an answer is watched for much longer.
"""

import numpy as np

from storage_baselines.scoring import nested, paths, sampled
from storage_baselines.scoring.caller import is_module
from storage_baselines.scoring.controller import Controller, Pace
from storage_baselines.scoring.loop import Loop
from storage_baselines.scoring.snapshot import Snapshot, is_ours
from storage_baselines.scoring.wrappers import is_from_library
from storage_baselines.solving.chain import burn_in
from storage_baselines.solving.grid import law_of
from storage_baselines.solving.refinement import Estimate
from storage_env.checks import Floats

_LOOKS = (3, 4, 5, 7, 10, 15, 23, 36, 57, 91)  # the slots after which the state is looked at
_SHORT, _USUAL, _LONG = 256, 2048, 2**17
_ASKED_AGAIN = 128
_RARE = (-12.0, 12.0, -6.0, 6.0, -3.0, 3.0)  # standard deviations
_STREAK = 4
_CHANCE = "it draws random numbers"
_MEMORY = "it answers the same observation in different ways"
_STATE = "it keeps a state that changes as it acts"


class Audit:
    """Each check returns a clause that says what stands in the way, or None."""

    def __init__(self, controller: Controller) -> None:
        self._controller, self._problem = controller, controller.problem
        self._fresh = Snapshot(controller.agent, *controller.stack.own_parts)
        self._watches: list[Snapshot] = []
        self._known: tuple[np.ndarray, Floats] | None = None
        self._walked: paths.Played | None = None
        self.restless = False  # whether a state has moved, or may have
        self.may_peek = False  # whether it can read more of the environment than it is shown

    @property
    def is_heavy(self) -> bool:
        """Whether each call goes through a library such as torch, and so takes long."""
        return bool(self._fresh.libraries)

    def undo(self) -> None:
        """Put the agent back as it came, since a rare observation may have tripped it for good."""
        self._fresh.restore()

    def first_look(self) -> str | None:
        controller, agent = self._controller, self._controller.agent
        loop = Loop(controller, seed=0, keep=True).play(2)  # first calls fill caches
        self._watches = mind, wrappers = [Snapshot(agent), Snapshot(*controller.stack.own_parts)]
        familiar = is_ours(agent) or is_from_library(agent) or is_module(agent)
        moved = np.zeros(2, bool)
        for slots in (*_LOOKS, _SHORT if familiar or controller.call_budget else _USUAL):
            loop.play(slots)
            moved |= [mind.changed(), wrappers.changed()]
        self.restless = bool(moved.any() or mind.incomplete or wrappers.incomplete)
        self.restless |= controller.stack.is_subclass
        self.may_peek = controller.holds_its_env
        stateful, seen, actions = controller.caller.state is not None, *loop.transcript()
        controller.can_forget = controller.caller.can_forget
        self._known = seen[:_ASKED_AGAIN], actions[:_ASKED_AGAIN]

        if self._wrappers_remember(loop, seen, actions) or (wrappers.drew() and not mind.drew()):
            controller.can_forget |= not (moved[0] or mind.incomplete)
            return f"its wrappers ({', '.join(controller.stack.names)}) have memory or chance"
        if stateful:
            trusted = is_from_library(agent) and not self.restless
            controller.recurrent = trusted and controller.pace is not Pace.SINGLE
            return "it is recurrent"
        if mind.drew():
            return _CHANCE
        if not self._answers_again(*self._known):
            return _MEMORY
        if controller.can_forget and self._fresh.changed():
            return _STATE
        if obstacle := self._provoke(seen, actions):
            return obstacle
        if controller.pace is not Pace.SINGLE and not self._agrees(seen, actions):
            controller.pace = Pace.SINGLE
        return None

    def _wrappers_remember(self, loop: Loop, seen: np.ndarray, actions: Floats) -> bool:
        """Whether wrappers that are just reset pass anything on otherwise than in the run."""
        stack = self._controller.stack
        if not stack.names:
            return False
        if stack.bus.episodic:
            return True
        try:
            return not all(
                nested.same(nested.flat(stack.show(observation)), shown)
                and nested.same(nested.flat(stack.carry(answer)), np.array([action]))
                and len(stack.bus.answers) == 1
                for (shown, answer), observation, action in zip(
                    loop.exchanges, seen, actions, strict=False
                )
            )
        except Exception:  # a wrapper that needs a real run can fail in any way
            return True

    def _answers_again(self, seen: np.ndarray, actions: Floats) -> bool:
        order = np.random.default_rng(0).permutation(len(seen))
        return nested.same(self._controller.ask(seen[order], Pace.SINGLE), actions[order])

    def _agrees(self, seen: np.ndarray, actions: Floats) -> bool:
        """Whether the agent, at its own pace and in another order, does what it did."""
        order = np.random.default_rng(1).permutation(len(seen))
        again = self._controller.actions(seen[order])
        return self._controller.agree(seen[order], again, actions[order])

    def _provoke(self, seen: np.ndarray, actions: Floats) -> str | None:
        """Show it runs of rare observations, each followed by a few whose answers are known."""
        controller, law = self._controller, law_of(self._problem)
        nets = np.clip(law.mean + law.std * np.array(_RARE), law.lowest, law.highest)
        for number, (share, net) in enumerate((s, n) for s in (0.0, 0.5, 1.0) for n in nets):
            rare = seen[number : number + _STREAK].copy()
            rare[:, :2] = share, net / self._problem.scale
            try:
                controller.ask(controller.in_bounds(rare), Pace.SINGLE)
            except Exception:  # it may never meet such an observation; if it does, that will show
                continue
            if obstacle := self._stirred():
                return obstacle
            rows = slice(3 * number, 3 * number + 3)
            if not self._answers_again(seen[rows], actions[rows]):
                return _MEMORY
        return None

    def _stirred(self) -> str | None:
        if any(watch.drew() for watch in self._watches):
            return _CHANCE
        if not self.restless and any(watch.changed() for watch in self._watches):
            return _STATE
        return None

    def long_look(self, wanted: bool) -> str | None:
        """See whether a state that moves ever changes an answer, if that is `wanted`."""
        if not (self.restless or self.may_peek):
            return None
        if not wanted and (self.restless or self.is_heavy):
            return _STATE
        self._controller.progress.stage("Watching for memory", 2 * _LONG)
        transcript = Loop(self._controller, seed=1, keep=True).play(_LONG).transcript()
        return None if self._agrees(*transcript) else _MEMORY

    def walk(self) -> str | None:
        """Play many real paths side by side, and ask for each of their actions again."""
        controller = self._controller
        runs = 256 if controller.pace is Pace.BATCH else 32
        slots = 2 * sampled.whole_periods(self._problem, 192)
        controller.progress.stage("Checking the agent", 2 * runs * slots)
        heard = controller.heard = list[tuple[np.ndarray, Floats]]()
        try:
            self._walked = paths.trace(controller, *paths.sample(self._problem, runs, slots, 1))
        finally:
            controller.heard = None
        if controller.is_known:
            return None
        seen, actions = (np.concatenate(part) for part in zip(*heard, strict=True))
        if self._agrees(seen, actions):
            return self._stirred()
        return _MEMORY

    def last_look(self) -> str | None:
        """Whether all the asking since the first look has left the agent as it was."""
        if self._known is None:
            return None
        return self._stirred() or (None if self._answers_again(*self._known) else _MEMORY)

    def contradicts(self, estimate: Estimate) -> str | None:
        """Whether real paths show the chain to be wrong, beyond all doubt."""
        controller, problem = self._controller, self._problem
        if self._walked is None or not self._differs(self._walked, estimate):
            return None
        # Short paths may not have forgotten their start.
        slots = 2 * sampled.whole_periods(problem, 2**12)
        if burn_in(problem) > slots // 2:
            return None
        controller.progress.stage("Checking the chain", 16 * slots)
        if not self._differs(
            paths.trace(controller, *paths.sample(problem, 16, slots, 2)), estimate
        ):
            return None
        controller.slow_to_settle = True
        return "real paths cost otherwise than its chain on the grid"

    def _differs(self, played: paths.Played, estimate: Estimate) -> bool:
        late = played.between(played.nets.shape[1] // 2)
        generation, loss, _ = (each.mean(axis=1) for each in sampled.per_slot(self._problem, late))
        # A mean that rests on rare slots can be far off, with little spread to show for it.
        return any(
            abs(runs.mean() - exact)
            > 5 * runs.std() / np.sqrt(runs.size - 1) + 0.02 * exact + least
            for runs, exact, least in (
                (generation, estimate.generation, 2e-3 * self._problem.scale),
                (loss, estimate.loss_of_load_probability, 1e-3),
            )
        )
