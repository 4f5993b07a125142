"""Inner products and norms of enclosed vectors, in any space."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array
from monotone.enclosures.numbers import (
    INFLATION,
    UNDERFLOW,
    UNIT,
    Enclosure,
    Groups,
    enclose,
    power_above,
    where,
)
from monotone.enclosures.products import Products, spread
from monotone.spaces import Euclidean, Space, WeightedSpace

#: Up to this many entries, the worst rounding of a plain sum is as small as that of a careful one.
_SHORT = 12


def gram(space: Space, x: Enclosure) -> Enclosure:
    """G x."""
    if isinstance(space, Euclidean):
        return x
    matrix = space.gram_matrix(np.size(x.mid))
    return Products(careful=True).apply(matrix, x).reshape(np.shape(x.mid))


def riesz(space: Space, load: Enclosure) -> Enclosure:
    """G⁻¹ load."""
    if isinstance(space, Euclidean):
        return load
    shape = np.shape(load.mid)
    if isinstance(space, WeightedSpace):
        return load / space.gram(np.ones(shape))
    return Products().apply(space.riesz_matrix(np.size(load.mid)), load).reshape(shape)


def inner(space: Space, a: Any, b: Any) -> Enclosure:
    """⟨a, b⟩."""
    return (enclose(a) * gram(space, enclose(b))).sum()


def lengths(space: Space, x: Enclosure, groups: Groups) -> Enclosure:
    """The norm of each group's entries, to a few roundings."""
    count = groups.largest(np.size(x.mid))
    if isinstance(space, Euclidean) and count <= _SHORT:
        squares = groups.add(x.mid * x.mid)
        # A group whose squares could have underflowed, or overflowed, takes the long way.
        if np.all(((squares > 1e-250) | (groups.add(abs(x.mid)) == 0)) & (squares < math.inf)):
            root = np.sqrt(squares)
            blur = 0.0 if x.is_exact else groups.add(x.rad + 0 * x.mid)
            return Enclosure(root, (count / 2 + 1) * UNIT * root + blur)
    scale = power_above(groups.max(abs(x.mid) + x.rad))
    scaled = Enclosure(x.mid / groups.spread(scale), x.rad / groups.spread(scale))
    square = groups.sum(scaled * gram(space, scaled))
    root = np.sqrt(np.maximum(square.mid, 0.0))
    # |√s − √m| is at most |s − m|/√m, and at most √|s − m|.
    rad = np.fmin(square.rad / root, np.sqrt(square.rad)) + EPS / 2 * root
    return Enclosure(root, rad) * Enclosure(scale)


def unit(space: Space, direction: Array, groups: Groups) -> Enclosure:
    """`direction` with each group scaled to length one; a group of zeros stays as it is."""
    # Any direction will do, so digits that this scaling loses to underflow are no error.
    scaled = direction / groups.spread(power_above(groups.add(abs(direction))))
    length = where(groups.add(abs(scaled)) == 0, 1.0, lengths(space, Enclosure(scaled), groups))
    share = (length.rad / np.maximum(length.lower, 0.0)) + UNIT
    e = scaled / groups.spread(length.mid)
    return Enclosure(e, abs(e) * groups.spread(share) + UNDERFLOW * (scaled != 0))


def norm_above(space: Space, x: Enclosure) -> float:
    """A number that the norm does not exceed; infinite if nothing is known."""
    if isinstance(space, Euclidean | WeightedSpace):
        sizes = np.asarray(abs(x.mid) + INFLATION * x.rad)
        norm = space.norm(sizes) * (1 + (sizes.size + 4) * EPS)
        # A norm that is subnormal has lost its digits.
        norm = max(norm, 1e-300) if norm < 1e-300 and sizes.any() else norm
    else:
        norm = float(lengths(space, x.reshape(np.shape(x.mid)), Groups()).upper)
    return norm if norm == norm else math.inf


def within_norm(space: Space, norm: float, shape: tuple[int, ...]) -> Enclosure:
    """All vectors of at most this norm. Entry i is at most the root of (G⁻¹)ᵢᵢ times that."""
    ones = np.ones(shape)
    diagonal = isinstance(space, Euclidean | WeightedSpace)
    return Enclosure(
        0 * ones, norm * np.sqrt(space.riesz(ones) if diagonal else spread(space.riesz, ones))
    )
