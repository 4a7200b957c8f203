"""Policies as plain arrays, which run on NumPy alone."""
