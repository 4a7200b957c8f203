"""Checks on a series: of the paper's assumptions, and of a chain that was fitted to it.

`diagnostics.plot` draws them.
"""

from storage_baselines.diagnostics.assumptions import MIN_SLOTS, Diagnosis, diagnose
from storage_baselines.diagnostics.chains import Match, match

__all__ = ["MIN_SLOTS", "Diagnosis", "Match", "diagnose", "match"]
