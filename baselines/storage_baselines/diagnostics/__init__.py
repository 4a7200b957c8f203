"""The paper's checks on a series. `diagnostics.plot.draw` draws them."""

from storage_baselines.diagnostics.assumptions import MIN_SLOTS, Diagnosis, diagnose

__all__ = ["MIN_SLOTS", "Diagnosis", "diagnose"]
