"""A progress bar that appears only once scoring has taken a while."""

import sys
import time
from typing import Any

from tqdm import tqdm

QUIET_SECONDS = 4.0


class Progress:
    """Counts the observations put to an agent, stage by stage, on standard error.

    A log or a pipe, where a bar cannot be redrawn, gets one plain line for each stage.
    """

    def __init__(self, shown: bool = False) -> None:
        self._due = time.monotonic() + QUIET_SECONDS if shown else float("inf")
        self._bar: Any = None
        self.stage("Scoring")

    def stage(self, name: str, total: int | None = None) -> None:
        self.close()
        self._name, self._total, self._done, self._announced = name, total, 0, False

    def advance(self, count: int) -> None:
        self._done += count
        if self._bar is not None:
            self._bar.update(count)
        elif not self._announced and time.monotonic() >= self._due:
            self._announced = True
            if not sys.stderr.isatty():
                print(f"{self._name}...", file=sys.stderr)
                return
            self._bar = tqdm(
                desc=self._name,
                total=self._total,
                initial=self._done,
                unit=" slots",
                unit_scale=True,
                leave=False,
                mininterval=0.2,
            )

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
        self._bar = None
