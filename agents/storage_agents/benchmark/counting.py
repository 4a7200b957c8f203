"""The environment steps that a user's function takes, on whichever environments it makes."""

import functools
import sys
from collections.abc import Callable
from typing import Any

from storage_env import rollout
from storage_env.envs.batch import Batch
from storage_env.envs.single import StorageEnv

# Once one of these is loaded, steps may be taken in compiled code or in another process.
_OUT_OF_SIGHT = (
    "storage_env.jax",
    "multiprocessing.popen_fork",
    "multiprocessing.popen_spawn_win32",
    "joblib.externals.loky.backend.popen_loky_posix",
    "ray",
)


class StepCounter:
    """Counts every step in this process, which must be the run's own."""

    def __init__(self) -> None:
        self.counted = 0
        self._count(StorageEnv, "step", lambda *_: 1)
        self._count(Batch, "step", lambda batch, *_: batch.size)
        self._count(rollout, "run", lambda problem, policy, nets, *_: nets.size)

    def _count(self, owner: Any, name: str, size: Callable[..., int]) -> None:
        original = getattr(owner, name)

        @functools.wraps(original)
        def counted(*arguments: Any, **options: Any) -> Any:
            self.counted += size(*arguments)
            return original(*arguments, **options)

        setattr(owner, name, counted)

    def steps(self, reported: int | None) -> tuple[int | None, str]:
        """The steps so far, and whether they are counted, reported or unknown.

        A count of 0 is unknown, since the function may have stepped a simulator of its own.
        """
        complete = self.counted and not any(name in sys.modules for name in _OUT_OF_SIGHT)
        if reported is not None and reported > self.counted:
            return reported, "reported"
        return (self.counted, "counted") if complete else (None, "unknown")
