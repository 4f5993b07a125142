"""Operators on matrices that act on eigenvalues or on singular values.

If β ∈ a(α) for the operator a on vectors, then U diag(β) Vᵀ ∈ A(U diag(α) Vᵀ) for any orthonormal
U and V. So a decomposition only suggests U and V, and all that counts is how orthonormal they are.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array
from monotone.enclosures.numbers import UNDERFLOW, Enclosure, Groups
from monotone.graphs.base import ConeGraph, Graph, GraphPoint, graph_point
from monotone.graphs.curves import Kink
from monotone.graphs.simplex import L1BallGraph
from monotone.spaces import EUCLIDEAN


def _flip(x: Array) -> Array:
    return x.swapaxes(-1, -2)


def _skewness(basis: Array) -> Array:
    """How far the columns are from orthonormal ones; doubled for the rounding in finding that."""
    excess = _flip(basis) @ basis - np.eye(basis.shape[-1])
    unseen = (1 + math.sqrt(basis.shape[-2])) * EPS  # what long sums may hide
    return np.asarray(2 * np.linalg.norm(excess, axis=(-2, -1), keepdims=True) + unseen)


def _rebuilt(left: Array, values: Any, errors: Any, right: Array) -> Enclosure:
    count = left.shape[-1]
    values, errors = (np.broadcast_to(a, (*left.shape[:-2], count)) for a in (values, errors))
    top = abs(values).max(axis=-1)[..., None, None]
    share = _skewness(left) + _skewness(right) + count * EPS
    rad = share * top + errors.max(axis=-1)[..., None, None] + UNDERFLOW * (top > 0)
    mid = (left * values[..., None, :]) @ _flip(right)
    return Enclosure(mid, np.broadcast_to(rad, mid.shape))


def _singular_values(x: Enclosure) -> Enclosure:
    """By Weyl's inequality, none moves by more than the norm of a change in the matrix."""
    if not np.isfinite(x.mid).all():
        return Enclosure(np.full((*x.mid.shape[:-2], 1), math.nan))
    left, values, right = np.linalg.svd(x.mid, full_matrices=False)
    change = (x - _rebuilt(left, values, 0.0, _flip(right))).distance(0.0)
    return Enclosure(values, np.hypot.reduce(change.reshape(*values.shape[:-1], -1), -1)[..., None])


def _each_matrix(shape: tuple[int, ...], axes: int) -> Groups:
    count = math.prod(shape[:-axes])
    return Groups(np.arange(count).repeat(math.prod(shape[-axes:])).reshape(shape))


class _Spectral(ConeGraph):
    uses_step = True
    #: The normal cone on the vector of values.
    values: Graph

    def __init__(self, shape: tuple[int, ...]) -> None:
        self.groups = _each_matrix(shape, 2)
        # The rounding grows with the side, and an entry can be that much smaller than the matrix.
        self.conditioning = 1 + max(shape[-2:]) ** 2 / 16

    def _bases(self, z: Array) -> tuple[Array, Array]:
        left, _, right = np.linalg.svd(z, full_matrices=False)
        return left, _flip(right)

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        if not np.isfinite(z := y + step * b).all():
            return
        left, right = self._bases(z)
        alpha, beta = (((x @ right) * left).sum(axis=-2) for x in (y, b))
        for p in self._values_near(alpha, beta, step):
            yield graph_point(
                _rebuilt(left, p.y, p.y_error, right), _rebuilt(left, p.b, p.b_error, right)
            )

    def _values_near(self, alpha: Array, beta: Array, step: float) -> Iterator[GraphPoint]:
        yield from self.values.points_near(alpha, beta, step)


class _Clipped(_Spectral):
    """A set whose values lie in an interval. Each value's face is read from α + step·β."""

    def __init__(self, shape: tuple[int, ...], low: float, high: float) -> None:
        super().__init__(shape)
        self.low, self.high = low, high
        self.values = Kink(EUCLIDEAN, 0.0, low, high, inverted=True)

    def _values_near(self, alpha: Array, beta: Array, step: float) -> Iterator[GraphPoint]:
        moved = alpha + step * beta
        snapped = np.where(
            moved <= self.low, self.low, np.where(moved >= self.high, self.high, alpha)
        )
        yield next(iter(self.values.points_near(snapped, beta, step)))


class SemidefiniteGraph(_Clipped):
    """Symmetric matrices with eigenvalues ≥ 0. Any skew matrix is normal to them all."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(shape, 0.0, math.inf)

    def _bases(self, z: Array) -> tuple[Array, Array]:
        vectors = np.linalg.eigh(z / 2 + _flip(z) / 2)[1]
        return vectors, vectors

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        skew = (b - _flip(b)) / 2
        for p in super().points_near(y, b / 2 + _flip(b) / 2, step):
            yield graph_point(Enclosure(p.y, p.y_error), Enclosure(p.b, p.b_error) + skew)


class SpectralBallGraph(_Clipped):
    """Matrices whose singular values are at most `radius`."""

    def __init__(self, shape: tuple[int, ...], radius: float) -> None:
        super().__init__(shape, -radius, radius)

    def support(self, b: Enclosure) -> float:
        return float((_singular_values(b) * self.high).sum().upper)

    def holds(self, y: Enclosure) -> bool:
        return bool(np.all(_singular_values(y).upper <= self.high))


class NuclearBallGraph(_Spectral):
    """Matrices whose singular values add up to at most `radius`."""

    values: L1BallGraph

    def __init__(self, shape: tuple[int, ...], radius: float) -> None:
        super().__init__(shape)
        groups = _each_matrix((*shape[:-2], min(shape[-2:])), 1)
        self.values = L1BallGraph(EUCLIDEAN, groups, radius)

    def support(self, b: Enclosure) -> float:
        return self.values.support(_singular_values(b))

    def holds(self, y: Enclosure) -> bool:
        return self.values.holds(_singular_values(y))
