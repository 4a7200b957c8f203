"""Tasks × agents × seeds, resumable, with the statistics and reports of a paper."""

from storage_agents.benchmark.entries import Entry
from storage_agents.benchmark.runner import run_benchmark
from storage_agents.benchmark.suites import SUITES

__all__ = ["SUITES", "Entry", "run_benchmark"]
