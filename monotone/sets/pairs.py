"""Project on a set cut by one ball, half-space or hyperplane: there is one multiplier to find."""

from __future__ import annotations

import functools
import math
from collections.abc import Callable

import numpy as np

from monotone.arrays import EPS, Array, call
from monotone.errors import InputError
from monotone.sets.arguments import fitted
from monotone.sets.ball import Ball
from monotone.sets.base import MEMBERSHIP_ROUNDING, ConvexSet
from monotone.sets.halfspace import HalfSpace, Hyperplane


def is_cut(part: ConvexSet) -> bool:
    """Whether the set is a single smooth constraint."""
    return isinstance(part, HalfSpace | Hyperplane) or (
        isinstance(part, Ball) and part.axis is None
    )


def nearest_in_cut(cut: ConvexSet, other: ConvexSet, x: Array) -> Array | None:
    """The projection of `x` on cut ∩ other, or None if this method cannot give it."""
    if isinstance(cut, HalfSpace | Hyperplane):
        return _on_plane(cut, other, x)
    return _in_ball(cut, other, x) if isinstance(cut, Ball) else None


def _root(excess: Callable[[float], float], least: float, most: float) -> float | None:
    """Where an increasing function that starts below zero reaches it, searching up from `least`."""
    from scipy.optimize import brentq  # slow to import

    low, high = 0.0, min(least, most)
    while excess(high) < 0:
        if not 0 < high < most:
            return None
        low, high = high, min(4 * high, most)
    return float(brentq(excess, low, high, xtol=EPS * high, rtol=4 * EPS, maxiter=500))


def _in_ball(ball: Ball, other: ConvexSet, x: Array) -> Array:
    """The projection on `other` of center + t·(x − center), for the largest t ≤ 1 that fits."""
    center, norm = ball.center, ball.space.norm
    ray = fitted(x, ball.shape) if center is None else fitted(x, ball.shape) - center

    def candidate(t: float) -> Array:
        start = x if t == 1 else t * ray if center is None else center + t * ray
        return call(other.project, np.asarray(start))

    @functools.cache
    def excess(t: float) -> float:
        return norm(candidate(t) if center is None else candidate(t) - center) - ball.radius

    if excess(1.0) <= 0:
        return candidate(1.0)
    if excess(0.0) >= 0:
        if excess(0.0) <= MEMBERSHIP_ROUNDING * ball._magnitude(candidate(0.0)):
            return candidate(0.0)
        raise InputError(
            f"The intersection is empty: {other} stays {excess(0.0):.3g} away from {ball}. "
            "Enlarge the radius."
        )
    root = _root(excess, -excess(0.0) / norm(ray), 1.0)
    return candidate(1.0 if root is None else root)


def _on_plane(plane: HalfSpace | Hyperplane, other: ConvexSet, x: Array) -> Array | None:
    """The projection on `other` of x − t·normal, for the t at which that is on the plane."""
    norm = plane.space.norm
    y = call(other.project, x)
    first = plane._excess(y)
    if not first:
        return y
    sign = math.copysign(1.0, first)

    def candidate(t: float) -> Array:
        return call(other.project, np.asarray(x - sign * t * plane._unit))

    excess = functools.cache(lambda t: -sign * plane._height(candidate(t)))
    # A multiplier far larger than the points would drown them in its rounding.
    root = _root(excess, abs(first), 100 * (norm(x) + norm(y) + abs(first)))
    return None if root is None else candidate(root)
