"""The least cost of a series known in advance, which no causal policy can beat."""
