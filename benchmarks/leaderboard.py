"""Run the leaderboard, and pack its scores and curves into the file that the package ships.

python benchmarks/leaderboard.py    # about two hours of one core; it resumes if stopped
"""

import gzip
import json
import sys
from pathlib import Path

from storage_agents.benchmark import Entry, run_benchmark, suites

EXAMPLES = Path(__file__).parents[1] / "examples"
AGENTS = [
    *("sac", "ppo", "dqn", "q-learning", "value", "mpc"),
    Entry(f"{EXAMPLES / 'jax_ppo.py'}:learn", "jax-ppo"),
    Entry(f"{EXAMPLES / 'jax_gradients.py'}:learn", "jax-gradients"),
]
RESULT = ("cost", "score", "gap", "method", "reference_kind", "reference_cost", "no_storage_cost")


def slim(run: dict) -> dict:
    """What the reports need of a run's record, with a curve of five digits."""
    curve = [
        {"steps": point["steps"]}
        | {name: float(f"{point[name]:.5g}") for name in ("cost", "score", "seconds")}
        for point in run["curve"]
    ]
    kept = {name: run[name] for name in run if name not in ("format", "format_version")}
    del kept["policy_map"]
    return kept | {"curve": curve, "evaluation": {name: run["evaluation"][name] for name in RESULT}}


if __name__ == "__main__":
    folder = Path(sys.argv[1] if len(sys.argv) > 1 else "runs/leaderboard")
    results = run_benchmark(folder, agents=AGENTS, suite="hard", leaderboard=False)
    if failures := results["failures"]:
        sys.exit(f"Nothing was packed, since runs failed: {failures}")
    runs = [json.loads(file.read_bytes()) for file in sorted(folder.glob("runs/[!.]*.json"))]
    document = {"format": suites.FORMAT, "format_version": suites.VERSION}
    text = json.dumps(document | {"suites": {"hard": [slim(run) for run in runs]}})
    Path(str(suites.LEADERBOARD)).write_bytes(gzip.compress(text.encode(), mtime=0))
    print(f"Packed {len(runs)} runs. The tables are in {folder / 'results.md'}.")
