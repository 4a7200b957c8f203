"""Interleaved timing, so that a change in the machine's load hits both sides of a ratio."""

import statistics
import time
from collections.abc import Callable, Hashable


def median_seconds(
    contenders: dict[Hashable, Callable[[], object]],
    rounds: int = 9,
    clock: Callable[[], float] = time.process_time,
) -> dict[Hashable, float]:
    """Run each contender in turn, `rounds` times after a warm-up."""
    seconds: dict[Hashable, list[float]] = {name: [] for name in contenders}
    for _ in range(rounds + 1):
        for name, run in contenders.items():
            start = clock()
            run()
            seconds[name].append(clock() - start)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}
