"""Find the shift τ at which the entries of clip(x − τ, 0, cap) add up to a given total.

Each method first subtracts an entry that lies near τ. That difference is exact, so a large common
offset costs no accuracy.
"""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array, as_point

_LARGEST_SORT = 2048
_RANKS = np.arange(1.0, _LARGEST_SORT + 1)
_SAMPLE_STRIDE = 37
_SUM_ROUNDING = 2 * EPS


def threshold_vector(x: Array, total: float) -> Array:
    """max(x − τ, 0) for a nonempty vector, which is checked for NaN on the way."""
    if x.size > _LARGEST_SORT:
        return _by_filtering(as_point(x), total)
    ordered = x.copy()
    ordered.sort()
    top = ordered.item(-1)
    if not math.isfinite(top - ordered.item(0)):
        as_point(x)
    y = x - top
    y -= _sorted_shift(ordered[::-1] - top, total)
    return _positive_part(y, total)


def _sorted_shift(descending: Array, total: float) -> float:
    """τ = max over k of (the sum of the k largest − total) / k. Overwrites its argument."""
    descending[0] -= total
    means = np.add.accumulate(descending)
    means /= _RANKS[: means.size]
    shift: float = means.item(means.argmax())
    return shift


def _positive_part(y: Array, total: float) -> Array:
    np.maximum(y, 0.0, out=y)
    for _ in range(y.size):
        excess = float(np.add.reduce(y)) - total
        if abs(excess) <= _SUM_ROUNDING * total:
            break
        # The rounding in τ counts once for every positive entry, so take it out again.
        positive = np.sign(y)
        count = np.add.reduce(positive)
        y -= positive * (excess / count)
        if y.item(y.argmin()) >= 0.0:
            break
        np.maximum(y, 0.0, out=y)
    return y


def _shift(x: Array, total: float) -> float:
    """τ for entries whose largest is near zero, by Michelot's method until few are left."""
    while x.size > _LARGEST_SORT:
        mean = (float(x.sum()) - total) / x.size
        above = x >= mean
        if above.all():
            return mean
        x = x.compress(above)
    return _sorted_shift(np.sort(x)[::-1], total)


def _by_filtering(x: Array, total: float) -> Array:
    peak = int(x.argmax())
    top = x.item(peak)
    # The τ of any subset is a lower bound, and that of a sample rules out most entries.
    floor = _shift(x[peak % _SAMPLE_STRIDE :: _SAMPLE_STRIDE] - top, total)
    candidates = x >= top + floor
    if 2 * np.count_nonzero(candidates) > x.size:
        y = x - top
        y -= _shift(y, total)
        return _positive_part(y, total)
    kept = np.flatnonzero(candidates)
    values = x[kept] - top
    values -= _shift(values, total)
    y = np.zeros(x.size)
    y[kept] = _positive_part(values, total)
    return y


def threshold_rows(x: Array, total: Any, slopes: Array | None, cap: Array | None) -> Array:
    """clip(x − τ·slopes, 0, cap), with one τ for each row. None means slope 1, or no cap.

    `total` is a number, or a column.
    """
    levels = x if slopes is None else x / slopes
    rates = 1.0 if slopes is None else slopes
    if cap is not None:
        levels = levels - _lowest_positive(levels, total, rates, cap)
        return _settle(np.clip(levels * rates, 0.0, cap), levels >= 0, total, rates, cap)
    levels = levels - levels.max(axis=1, keepdims=True)
    if slopes is None:
        sums, counts = np.sort(levels)[:, ::-1].cumsum(axis=1), np.arange(1.0, x.shape[1] + 1)
    else:
        order = np.argsort(-levels)
        sums, counts = (
            np.take_along_axis(terms, order, 1).cumsum(axis=1)
            for terms in (levels * slopes, slopes)
        )
    levels -= ((sums - total) / counts).max(axis=1, keepdims=True)
    return _settle(np.maximum(levels, 0.0) * rates, levels >= 0, total, rates, np.inf)


def _lowest_positive(levels: Array, total: Any, rates: Array | float, cap: Array) -> Array:
    """The lowest level in each row that lies above τ, by bisection on the sorted levels."""
    ordered = np.sort(levels)
    low = np.zeros((len(levels), 1), dtype=np.intp)
    high = low + (levels.shape[1] - 1)
    while (low < high).any():
        middle = (low + high) // 2
        trial = (levels - np.take_along_axis(ordered, middle, 1)) * rates
        short = np.clip(trial, 0.0, cap, out=trial).sum(axis=1, keepdims=True) < total
        low, high = (
            np.where(short, low, np.minimum(middle + 1, high)),
            np.where(short, middle, high),
        )
    return np.take_along_axis(ordered, high, 1)


def _settle(y: Array, free: Array, total: Any, rates: Array | float, cap: Array | float) -> Array:
    """Newton's method on τ. An entry that reaches a bound stays there, so this ends."""
    y = np.ascontiguousarray(y)  # only contiguous rows are summed pairwise
    for _ in range(y.shape[1] + 2):
        lack = total - y.sum(axis=1, keepdims=True)
        moving = free * rates
        speed = moving.sum(axis=1, keepdims=True)
        unsettled = (np.abs(lack) > _SUM_ROUNDING * total) & (speed > 0)
        if not unsettled.any():
            break
        y += moving * (lack / np.where(unsettled, speed, np.inf))
        inside = (y >= 0) & (y <= cap)
        if inside.all() and (np.abs(lack) <= 1e-8 * total).all():
            break
        free = free & inside
        np.clip(y, 0.0, cap, out=y)
    return y
