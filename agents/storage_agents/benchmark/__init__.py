"""Tasks × agents × seeds, resumable, with the statistics and reports of a paper."""

from storage_agents.benchmark.runner import run_benchmark

__all__ = ["run_benchmark"]
