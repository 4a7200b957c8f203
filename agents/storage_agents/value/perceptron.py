"""A small network from features to slopes, with its gradient and Adam written out."""

from itertools import pairwise
from typing import Any

import numpy as np

Weights = tuple[Any, ...]
"""A matrix for each layer, whose last row is the bias."""


def initial_weights(sizes: list[int], generator: np.random.Generator) -> Weights:
    """Random hidden layers and a last layer of zeros, so that V starts at 0."""
    layers = [
        generator.normal(0, rows**-0.5, (rows + 1, columns)) for rows, columns in pairwise(sizes)
    ]
    layers[-1][:] = 0.0
    return tuple(layer.astype(np.float32) for layer in layers)


def forward(weights: Weights, signal: Any) -> tuple[Any, list[Any]]:
    """The output of SiLU layers and a linear one, and what `gradients` needs of each."""
    trace = [(signal, 1.0)]
    for layer in weights[:-1]:
        inner = signal @ layer[:-1] + layer[-1]
        gate = 0.5 + 0.5 * np.tanh(0.5 * inner)  # the logistic function, without overflow
        signal = inner * gate
        trace.append((signal, gate))
    return signal @ weights[-1][:-1] + weights[-1][-1], trace


def gradients(weights: Weights, trace: list[Any], error: Any) -> list[Any]:
    """Carry back the derivative of a loss by the first rows of the output."""
    found, rows = [], len(error)
    for layer, (signal, gate) in zip(weights[::-1], trace[::-1], strict=True):
        signal = signal[:rows]
        found.append(np.vstack([signal.T @ error, error.sum(axis=0)]))
        if len(found) < len(weights):
            error = error @ layer[:-1].T * (gate[:rows] * (1 - signal) + signal)
    return found[::-1]


class Adam:
    """Kingma and Ba's optimiser, with decoupled weight decay."""

    def __init__(self, weights: Weights) -> None:
        self._means = [np.zeros_like(layer) for layer in weights]
        self._squares = [np.zeros_like(layer) for layer in weights]
        self._count = 0

    def step(self, weights: Weights, gradients: list[Any], rate: float, decay: float) -> Weights:
        self._count += 1
        rate_now = rate * (1 - 0.999**self._count) ** 0.5 / (1 - 0.9**self._count)
        moved = []
        for layer, gradient, mean, square in zip(
            weights, gradients, self._means, self._squares, strict=True
        ):
            mean += 0.1 * (gradient - mean)
            square += 0.001 * (gradient**2 - square)
            layer = layer - rate_now * mean / (np.sqrt(square) + 1e-8)
            layer[:-1] *= 1 - rate * decay
            moved.append(layer)
        return tuple(moved)
