"""The fixed sets of tasks, and the leaderboard's own runs."""

import gzip
import json
from importlib import resources
from typing import Any

from storage_env.files import check_format

SUITES = {
    name: tuple(f"{task}-v0" for task in tasks.split())
    for name, tasks in {
        "hard": "DailyCycle Ramping Tariff Arbitrage WindFarm Island",
        "paper": "Generation RateLimited Tradeoff RareEvents DailyCycle Wind Caiso",
        "real": "Wind WindTradeoff Caiso Home Market",
    }.items()
}
"""The task ids of each suite. `hard` also fixes how the learners train."""

# As released, so that a benchmark that names no task runs what it always did.
DEFAULT_TASKS = (
    *("Generation-v0", "Reliability-v0", "RateLimited-v0", "Tradeoff-v0", "RareEvents-v0"),
    *("DailyCycle-v0", "Wind-v0", "WindTradeoff-v0", "Caiso-v0", "Ramping-v0", "Tariff-v0"),
)
LEADERBOARD = resources.files(__package__) / "leaderboard.json.gz"
FORMAT, VERSION = "storage-env leaderboard", 1


def shipped_runs(suite: str | None) -> list[dict[str, Any]]:
    """The records behind the leaderboard, without their policy maps."""
    document = json.loads(gzip.decompress(LEADERBOARD.read_bytes()))
    check_format(document, FORMAT, VERSION, str(LEADERBOARD))
    return [run | {"shipped": True} for run in document["suites"].get(suite, [])]
