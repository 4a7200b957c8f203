"""Long-run costs on a grid of storage levels, and the hindsight optimum of a series."""
