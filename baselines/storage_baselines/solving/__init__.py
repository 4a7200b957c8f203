"""Long-run costs on a grid of states, and the hindsight optimum of a series."""
