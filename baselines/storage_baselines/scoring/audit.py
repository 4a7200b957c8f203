"""Whether an agent is a function of its observation alone, as every shortcut needs.

Its scored run begins first, and is watched by a `Snapshot`. An agent whose state moves is never
asked anything else. Of any other, a copy is asked the run's observations in another order, and rare
ones that might set off a memory.
"""

import copy
import warnings
from contextlib import suppress

import numpy as np

from storage_baselines.scoring import models, paths, sampled
from storage_baselines.scoring.caller import is_module
from storage_baselines.scoring.controller import Controller
from storage_baselines.scoring.loop import CLOCK_STEPS, start
from storage_baselines.scoring.played import Played, series_length
from storage_baselines.scoring.recording import OBSERVATIONS_KEPT
from storage_baselines.scoring.snapshot import JAX, Snapshot, is_ours
from storage_baselines.scoring.wrappers import is_from_library
from storage_baselines.solving.chain import burn_in
from storage_baselines.solving.refinement import Estimate
from storage_env.checks import Floats

_LOOKS = (3, 4, 5, 7, 10, 15, 23, 36, 57, 91, 150, 256, 400, 650, 1000, 1500)  # in slots
_ASKED_AGAIN = 128
_RARE = (-12.0, 12.0, -6.0, 6.0, -3.0, 3.0)  # standard deviations
_STREAK = 4
_CHANCE = "it draws random numbers"
_MEMORY = "it answers the same observation in different ways"
_STATE = "it keeps a state that changes as it acts"


class Audit:
    """The checks of one agent. `quick` spares a policy file them, for a rough score.

    Attributes:
        obstacle: A clause that says why the agent is no function of its observation, or None.
    """

    def __init__(self, controller: Controller, seed: int, quick: bool = False) -> None:
        self._controller, self._problem = controller, controller.problem
        self._watches: list[Snapshot] = []
        self._walked: Played | None = None
        self.obstacle: str | None = None
        file = is_ours(getattr(controller.agent, "function", None)) and not controller.stack.names
        if controller.batchable or (quick and file):
            controller.batchable = controller.restartable = True
            self.obstacle = None if controller.repeatable else _CHANCE
            return
        self.obstacle = self._watch_the_run(seed)
        if self.obstacle is None:
            self._found(self._question())

    def _watch_the_run(self, seed: int) -> str | None:
        controller, agent, stack = self._controller, self._controller.agent, self._controller.stack
        caller, run = controller.caller, start(controller, seed)
        fresh = Snapshot(agent)
        familiar = is_ours(agent) or is_from_library(agent) or is_module(agent)
        brief = familiar or controller.call_budget or stack.unlisted
        last = sampled.whole_periods(self._problem, CLOCK_STEPS if brief else OBSERVATIONS_KEPT)
        last = min(last, series_length(self._problem) or last)
        run.play(min(2, last))  # first calls fill caches
        watch = Snapshot(agent)
        moved = watch.opaque or (caller.has_reset and fresh.changed())
        for slots in (*(each for each in _LOOKS if each < last), last):
            run.play(slots)
            moved = moved or watch.changed()
        controller.restartable = caller.has_reset or not moved
        if stack.unlisted:
            return f"its wrappers ({', '.join(stack.unlisted)}) are not known to be stateless"
        if controller.reads_task:
            return "it reads the environment itself"
        if caller.state is not None or watch.drew():
            controller.batchable = models.is_model(agent) and not moved
            controller.repeatable = False
            return _CHANCE if caller.state is None else "it is recurrent"
        if moved:
            return "it holds a state that cannot be watched" if watch.opaque else _STATE
        self._watches = [watch]
        return None

    def _question(self) -> str | None:
        controller, (watch,) = self._controller, self._watches
        with suppress(Exception):  # what cannot be copied is asked itself, and watched
            # Decorated functions are kept as plain ones are, since a copy of a jitted one breaks.
            kept = {at: x for at, x in watch.reached.items() if "__wrapped__" in dir(x)}
            twin = copy.deepcopy(controller.agent, watch.unwatched | kept)
            controller.probe = controller.caller_of(twin)
        recorder = controller.stack.recorders[0]
        seen = np.array(recorder.observations[: recorder.played])
        actions = recorder.record(len(seen))["action"][0]
        self._known = seen[:_ASKED_AGAIN], actions[:_ASKED_AGAIN]
        controller.ask_alone(seen[:1])
        self._watches = [
            Snapshot(controller.agent),
            Snapshot(controller.probe.agent),
        ]
        if obstacle := self._asked_again(*self._known) or self._after_rare_observations():
            return obstacle
        controller.batchable, order = True, np.random.default_rng(1).permutation(len(seen))
        controller.choose_batching(seen[order], actions[order], bool(watch.packages & JAX))
        return None

    def _asked_again(self, seen: np.ndarray, actions: Floats) -> str | None:
        order = np.random.default_rng(0).permutation(len(seen))
        again = self._controller.ask_alone(seen[order])
        return None if np.allclose(again, actions[order], 1e-6, 1e-7) else _MEMORY

    def _after_rare_observations(self) -> str | None:
        """Show it streaks of rare observations, each followed by a few whose answers are known."""
        controller, (seen, actions) = self._controller, self._known
        nets = self._problem.mean_net / self._problem.scale + np.array(_RARE)
        for number, state in enumerate((share, net) for share in (0, 0.5, 1) for net in nets):
            rare, rows = seen[number : number + _STREAK].copy(), slice(3 * number, 3 * number + 3)
            rare[:, :2] = state
            with suppress(Exception):  # it may never meet such an observation
                controller.ask_alone(controller.in_bounds(rare))
            if obstacle := self._state_moved() or self._asked_again(seen[rows], actions[rows]):
                return obstacle
        return None

    def _state_moved(self) -> str | None:
        if any(watch.drew() for watch in self._watches):
            return _CHANCE
        return _STATE if any(watch.changed() for watch in self._watches) else None

    def _found(self, obstacle: str | None) -> str | None:
        """Send the agent back to its run, if questions have shown memory or chance."""
        if obstacle is None:
            return None
        controller, (original, twin) = self._controller, self._watches
        unseen = obstacle == _MEMORY and not (twin.changed() or twin.drew())
        if (original.changed() or unseen) and not controller.caller.has_reset:
            warnings.warn(
                "The agent has a memory that cannot be copied, as in a closure or a file, and "
                "checking for one may have changed it; give the agent a reset() that clears it.",
                stacklevel=2,
            )
        controller.batchable, controller.restartable = False, controller.caller.has_reset
        self.obstacle, self._watches = obstacle, []
        return obstacle

    def recheck(self) -> str | None:
        """What all the asking since the first checks has shown of memory or chance."""
        if not self._watches:
            return None
        return self._found(self._state_moved() or self._asked_again(*self._known))

    def walk(self) -> str | None:
        """Play many real paths side by side, and ask for each of their actions again."""
        controller = self._controller
        runs = 256 if controller.takes_batches else 32
        slots = 2 * sampled.whole_periods(self._problem, 192)
        controller.progress.stage("Checking the agent", 2 * runs * slots)
        calls = controller.recorded_calls = list[tuple[np.ndarray, Floats]]()
        try:
            self._walked = paths.trace(controller, *paths.sample(self._problem, runs, slots, 1))
        finally:
            controller.recorded_calls = None
        if not self._watches:
            return None
        seen, actions = (np.concatenate(part) for part in zip(*calls, strict=True))
        order = np.random.default_rng(1).permutation(len(seen))
        same = controller.agree(seen[order], controller.actions(seen[order]), actions[order])
        return self._found(self._state_moved() if same else _MEMORY)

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
        return "real paths cost otherwise than its chain on the grid"

    def _differs(self, played: Played, estimate: Estimate) -> bool:
        late = played.after(played.nets.shape[1] // 2)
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
