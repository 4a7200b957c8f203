"""Piecewise linear functions on [0, ∞), which may jump and may be infinite.

A function is an array with one row (start, intercept, slope) for each piece, by rising start.
The first piece starts at 0, and each lasts until the next.
"""

import numpy as np

from storage_env.checks import Floats
from storage_env.compiled import compiled

_START, _INTERCEPT, _SLOPE = range(3)


@compiled
def _append(out: Floats, count: int, start: float, intercept: float, slope: float) -> int:
    """Continue the first `count` pieces with a line from `start` on, and count them again."""
    start = max(start, 0.0)
    if count and start <= out[count - 1, _START]:
        count -= 1
        start = out[count, _START]
    if intercept == np.inf:
        slope = 0.0
    if count and out[count - 1, _INTERCEPT] == intercept and out[count - 1, _SLOPE] == slope:
        return count
    out[count, _START], out[count, _INTERCEPT], out[count, _SLOPE] = start, intercept, slope
    return count + 1


@compiled
def _end(f: Floats, piece: int) -> float:
    return f[piece + 1, _START] if piece + 1 < len(f) else np.inf


@compiled
def _on(f: Floats, piece: int, x: float) -> float:
    return f[piece, _INTERCEPT] + f[piece, _SLOPE] * x


@compiled
def constant(value: float) -> Floats:
    f = np.zeros((1, 3))
    f[0, _INTERCEPT] = value
    return f


@compiled
def value_at(f: Floats, x: float) -> float:
    piece = 0
    while _end(f, piece) <= x:
        piece += 1
    return _on(f, piece, x)


def values_at(f: Floats, xs: Floats) -> Floats:
    pieces = f[np.searchsorted(f[:, _START], xs, side="right") - 1]
    return pieces[:, _INTERCEPT] + pieces[:, _SLOPE] * xs


def starts(f: Floats) -> Floats:
    return f[:, _START]


@compiled
def shifted(f: Floats, step: float, intercept: float, slope: float) -> Floats:
    """x → f(x + step) + intercept + slope·x."""
    out = np.empty((len(f) + 1, 3))
    count = _append(out, 0, 0.0, np.inf, 0.0)
    for i in range(len(f)):
        start = f[i, _START] - step
        count = _append(out, count, start, _on(f, i, step) + intercept, f[i, _SLOPE] + slope)
    return out[:count]


@compiled
def stretched(f: Floats, factor: float) -> Floats:
    """x → f(factor·x)."""
    out = f.copy()
    for i in range(len(f)):
        out[i, _START], out[i, _SLOPE] = f[i, _START] / factor, f[i, _SLOPE] * factor
    return out


@compiled
def between(f: Floats, low: float, high: float) -> Floats:
    """f from `low` to `high`, and infinite elsewhere."""
    out = np.empty((len(f) + 2, 3))
    count = _append(out, 0, 0.0, np.inf, 0.0)
    for i in range(len(f)):
        start = max(f[i, _START], low)
        if start < high:
            count = _append(out, count, start, f[i, _INTERCEPT], f[i, _SLOPE])
    if high < np.inf:
        count = _append(out, count, high, np.inf, 0.0)
    return out[:count]


@compiled
def lower(f: Floats, g: Floats) -> Floats:
    """x → min(f(x), g(x))."""
    out = np.empty((2 * (len(f) + len(g)), 3))
    count, i, j, start = 0, 0, 0, 0.0
    while start < np.inf:
        end = min(_end(f, i), _end(g, j))
        steep, flat = (f[i, _INTERCEPT], f[i, _SLOPE]), (g[j, _INTERCEPT], g[j, _SLOPE])
        if steep[1] < flat[1]:
            steep, flat = flat, steep
        if steep[1] == flat[1] or max(steep[0], flat[0]) == np.inf:
            crossing = np.inf if steep[0] < flat[0] else start
        else:
            crossing = (flat[0] - steep[0]) / (steep[1] - flat[1])
        if crossing > start:
            count = _append(out, count, start, *steep)
        if crossing < end:
            count = _append(out, count, max(start, crossing), *flat)
        i, j, start = i + (_end(f, i) == end), j + (_end(g, j) == end), end
    return out[:count]


@compiled
def _valleys(f: Floats, slope: float) -> tuple[Floats, Floats]:
    """Where f(y) + slope·y has a local minimum, and its value there."""
    places, depths, count = np.empty(len(f)), np.empty(len(f)), 0
    for i in range(len(f)):
        y = f[i, _START]
        left, right = _on(f, i - 1, y) if i else np.inf, _on(f, i, y)
        falls_left = left <= right and f[i - 1, _SLOPE] + slope > 0.0
        falls_right = right <= left and f[i, _SLOPE] + slope <= 0.0
        if not (falls_left or falls_right):
            places[count], depths[count] = y, min(left, right) + slope * y
            count += 1
    return places[:count], depths[:count]


@compiled
def best_step(f: Floats, low: float, high: float, intercept: float, slope: float) -> Floats:
    """x → the least of f(x + step) + intercept + slope·step, over steps from `low` to `high`.

    The best step goes to an end of its range or to a valley. The lower end is left to the caller,
    who has it from the range before.
    """
    places, depths = _valleys(f, slope)
    farthest = shifted(f, high, intercept + slope * high, 0.0)
    if not len(places):
        return farthest
    out = np.empty((2 * len(places) + 1, 3))
    count = _append(out, 0, 0.0, np.inf, 0.0)
    first = stop = 0  # the valleys within reach
    while first < len(places):
        if stop < len(places) and places[stop] - high <= places[first] - low:
            x, stop = places[stop] - high, stop + 1
        else:
            x, first = places[first] - low, first + 1
        deepest = np.inf
        for i in range(first, stop):
            deepest = min(deepest, depths[i])
        count = _append(out, count, x, deepest + intercept, -slope)
    return lower(farthest, out[:count])


@compiled
def simplified(f: Floats, top: float, tolerance: float) -> Floats:
    """Fewer pieces for a finite f on [0, top]: never above it, and at most `tolerance` below.

    Past `top` the result keeps its last value.
    """
    out = np.empty((len(f) + 1, 3))
    out[0], count, slack = f[0], 1, 0.0
    for i in range(1, len(f)):
        start, joint, end = out[count - 1, _START], f[i, _START], min(_end(f, i), top)
        if joint >= top:
            break
        first, before, after = (
            _on(out, count - 1, start),
            _on(out, count - 1, joint),
            _on(f, i, joint),
        )
        slope = (_on(f, i, end) - first) / (end - start)
        chord = first + slope * (joint - start)
        drop = max(chord - min(before, after), 0.0)
        error = slack + drop + max(max(before, after) - chord, 0.0)
        sliver = 1e-13 * top
        if end - joint < sliver and after >= before:  # rounding has split one jump in two
            continue
        if joint - start < sliver and before >= after:
            count, slack = _append(out, count, start, f[i, _INTERCEPT], f[i, _SLOPE]), 0.0
        elif error <= tolerance and end - start > 1e-6 * top:  # a steep chord would lose digits
            count, slack = _append(out, count, start, first - drop - slope * start, slope), error
        else:
            count, slack = _append(out, count, joint, f[i, _INTERCEPT], f[i, _SLOPE]), 0.0
    count = _append(out, count, top, _on(out, count - 1, top), 0.0)
    return out[:count]


@compiled
def from_zero(f: Floats, top: float, tolerance: float) -> tuple[Floats, float]:
    """f − f(0) simplified, and f(0): kept apart, so that differences keep their digits."""
    common = value_at(f, 0.0)
    return simplified(shifted(f, 0.0, -common, 0.0), top, tolerance), common
