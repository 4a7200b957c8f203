"""A progress bar that appears only once scoring has taken a while."""

import sys
import time
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 4.0


class Progress:
    """Counts the observations put to an agent, stage by stage, on standard error."""

    def __init__(self, shown: bool = False) -> None:
        self._due = time.monotonic() + QUIET_SECONDS if shown else float("inf")
        self._bar: Any = None
        self.stage("Scoring")

    def stage(self, name: str, total: int | None = None) -> None:
        self.close()
        self._name, self._total, self._done = name, total, 0

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif time.monotonic() >= self._due:
            self._bar = tqdm(
                desc=self._name,
                total=self._total,
                initial=self._done,
                unit=" slots",
                unit_scale=True,
                leave=False,
                mininterval=0.2 if sys.stderr.isatty() else 5,  # a log gets a line now and then
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
