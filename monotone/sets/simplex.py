"""The simplex and the ℓ1 ball, whose projections shift every entry by one threshold."""

from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, Shape, as_number, as_point, as_positive, as_real
from monotone.atoms.pieces import Pieces
from monotone.errors import InputError
from monotone.graphs.simplex import L1BallGraph, SimplexGraph
from monotone.labels import POINT, labelled
from monotone.linear.low_rank import DiagonalPlusLowRank
from monotone.linear.matrix import Matrix
from monotone.sets.arguments import (
    as_axis,
    as_nonnegative,
    call_text,
    fitted,
    inverse_weights,
    is_diagonal,
    moved,
)
from monotone.sets.base import ConvexSet
from monotone.sets.slices import Slices, blockwise, ratio
from monotone.sets.thresholds import threshold_rows, threshold_vector
from monotone.spaces import EUCLIDEAN, Space


class _Thresholded(ConvexSet):
    axis: int | None

    def _threshold(self, x: Array, total: Any, cap: Array | None = None) -> Array:
        if self.axis is None and cap is None and self.space is EUCLIDEAN and x.size:
            if x.ndim == 1:
                return threshold_vector(x, total)
            return threshold_vector(x.ravel(), total).reshape(x.shape)
        slices = Slices(x.shape, self.axis).nonempty()
        slopes, caps = (
            None if array is None else slices.rows(array)
            for array in (inverse_weights(self.space, x.shape), cap)
        )
        return slices.restore(threshold_rows(slices.rows(as_point(x)), total, slopes, caps))

    def _face(self, diagonal: Array, normal: Array) -> Matrix:
        """The projector on the entries in `diagonal`, orthogonal to `normal` in each slice."""
        tilted = self.space.riesz(normal)
        if self.axis is None:
            column = normal.reshape(-1, 1)
            left = tilted.reshape(-1, 1) / -(float(np.vdot(normal, tilted)) or 1.0)
            return DiagonalPlusLowRank(diagonal.ravel(), left, column)
        lengths = (normal * tilted).sum(axis=self.axis, keepdims=True)
        labels = Slices(normal.shape, self.axis).labels
        return blockwise(diagonal, labels, (ratio(-tilted, lengths), normal))

    def _levelled(self, x: Array, cut: Array, cap: Array | None = None) -> Array:
        """x − cut for a thresholded `cut`, with the ties at the threshold made exact."""
        load = self.space.gram(np.asarray(x - cut))
        if cap is None:
            level = load.max(axis=self.axis, keepdims=True)
            return np.where(cut > 0, self.space.riesz(np.broadcast_to(level, x.shape)), x)
        level = np.where(cut < cap, load, -np.inf).max(axis=self.axis, keepdims=True)
        load = np.where(cut < cap, np.where(cut > 0, level, load), np.maximum(load, level))
        return np.array(self.space.riesz(load))

    def in_space(self, space: Space) -> ConvexSet:
        return moved(self, space) if is_diagonal(space) else super().in_space(space)


@final
class Simplex(_Thresholded):
    """{x : 0 ≤ x ≤ cap, Σ xᵢ = total}, for the whole array or for each slice along `axis`.

    The optional `cap` broadcasts against x. With an axis, `total` may be an array that is shaped
    like ``x.sum(axis)``, to give each slice its own.
    """

    @labelled(cap=POINT)
    def __init__(self, total: Any = 1.0, *, axis: int | None = None, cap: Any = None) -> None:
        self.axis = as_axis(axis)
        is_single = self.axis is None or np.size(total) == 1
        self.total: Any = (
            as_number(total, "total", minimum=0.0) if is_single else as_nonnegative(total, "total")
        )
        self.cap = None if cap is None else as_nonnegative(cap, "cap")
        self.shape = None if self.cap is None else self.cap.shape or None

    def _totals(self, shape: Shape) -> Any:
        """The one total, or a column with that of each slice."""
        if isinstance(self.total, float):
            return self.total
        return Slices(shape, self.axis).each(self.total, "total")[:, None]

    def _check_cap(self, point: Array, name: str = "x") -> None:
        if self.cap is None:
            return
        caps = Slices(fitted(point, self.shape, name).shape, self.axis, name).rows(self.cap)
        rooms, totals = np.broadcast_arrays(caps.sum(axis=1), np.ravel(self._totals(point.shape)))
        if (short := rooms < totals * (1 - 8 * EPS)).any():
            raise InputError(
                f"cap adds up to {rooms[short][0]:g} over {caps.shape[1]} entries, short of the "
                f"total {totals[short][0]:g}, so the set is empty. Raise cap or lower total."
            )

    def project(self, x: Any) -> Array:
        point = as_real(x, "x")
        self._check_cap(point)
        return self._threshold(point, self._totals(point.shape), self.cap)

    def jacobian(self, x: Any) -> Matrix:
        y = self.project(x)
        free = np.sign(y) if self.cap is None else np.sign(y) * (y < self.cap)
        return self._face(free, free)

    def support(self, v: Any) -> float:
        direction = self.space.gram(as_point(v, "v"))
        self._check_cap(direction, "v")
        slices = Slices(direction.shape, self.axis, "v").nonempty()
        gains, totals = slices.rows(direction), self._totals(direction.shape)
        if self.cap is None:
            return float((totals * gains.max(axis=1, keepdims=True)).sum())
        order = np.argsort(-gains)
        filled = np.take_along_axis(slices.rows(self.cap), order, 1).cumsum(axis=1)
        shares = np.diff(np.minimum(filled, totals), prepend=0.0)
        return float(np.vdot(np.take_along_axis(gains, order, 1), shares))

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        slopes = inverse_weights(self.space, shape)
        if slopes is not None and np.ptp(slopes) > 0:
            return None  # the normal of a sum is then no longer a vector of ones
        self._check_cap(np.zeros(shape))
        slices, size = Slices(shape, self.axis).nonempty(), math.prod(shape)
        members = slices.rows(np.arange(size).reshape(shape)).ravel()
        starts = np.arange(0, size + 1, slices.length)
        return attrs.evolve(
            Pieces.intervals(0.0, np.inf if self.cap is None else self.cap, shape),
            sums=sp.csr_array((np.ones(size), members, starts), shape=(slices.count, size)),
            totals=np.full(slices.count, np.ravel(self._totals(shape))),
        )

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, step = as_real(x, "x"), as_positive(step, "step")
        self._check_cap(point)
        cap = None if self.cap is None else step * self.cap
        cut = self._threshold(point, step * self._totals(point.shape), cap)
        return self._levelled(point, cut, cap)

    def graph_test(self, shape: Shape) -> SimplexGraph:
        self._check_cap(np.zeros(shape))
        groups, cap = Slices(shape, self.axis).nonempty().groups, self.cap
        totals = self.total if isinstance(self.total, float) else self._totals(shape).ravel()
        return SimplexGraph(self.space, groups, totals, math.inf if cap is None else cap)

    def __repr__(self) -> str:
        total = () if np.all(self.total == 1) else (self.total,)
        return call_text(self, *total, axis=self.axis, cap=self.cap)


@final
class L1Ball(_Thresholded):
    """{x : Σ |xᵢ| ≤ radius}, for the whole array or for each slice along `axis`."""

    def __init__(self, radius: float = 1.0, *, axis: int | None = None) -> None:
        self.radius = as_number(radius, "radius", minimum=0.0)
        self.axis = as_axis(axis)

    def _project(self, x: Any) -> tuple[Array, Array]:
        """The projection, and for each slice whether it was inside."""
        point = as_real(x, "x")
        if self.axis is not None:
            Slices(point.shape, self.axis)
        sizes = np.asarray(np.abs(point))
        inside = sizes.sum(axis=self.axis, keepdims=True) <= self.radius  # false for NaN
        if inside.all():
            return point.copy(), inside
        y = self._threshold(sizes, self.radius)
        np.copysign(y, point, out=y)
        return (y if self.axis is None else np.where(inside, point, y)), inside

    def project(self, x: Any) -> Array:
        return self._project(x)[0]

    def jacobian(self, x: Any) -> Matrix:
        y, inside = self._project(x)
        normal = np.where(inside, 0.0, np.sign(y))
        return self._face(np.where(inside, float(self.radius > 0), np.abs(normal)), normal)

    def support(self, v: Any) -> float:
        direction = self.space.gram(as_point(v, "v"))
        gains = np.abs(Slices(direction.shape, self.axis, "v").rows(direction))
        return self.radius * float(gains.max(axis=1, initial=0.0).sum())

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, radius = as_point(x), as_positive(step, "step") * self.radius
        sizes = np.asarray(np.abs(point))
        clipped = self._levelled(sizes, self._threshold(sizes, radius))
        inside = sizes.sum(axis=self.axis, keepdims=True) <= radius
        return np.where(inside, 0.0, np.copysign(clipped, point))

    def graph_test(self, shape: Shape) -> SimplexGraph:
        return L1BallGraph(self.space, Slices(shape, self.axis).groups, self.radius)

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        norm = self.support_pieces(shape)
        return None if norm is None else norm.inverse()

    def support_pieces(self, shape: Shape) -> Pieces | None:
        """The pieces of radius · ‖·‖∞, which is the largest of all the xᵢ and −xᵢ in a slice."""
        if self.space != EUCLIDEAN:
            return None
        slices, size = Slices(shape, self.axis).nonempty(), math.prod(shape)
        members = slices.rows(np.arange(size).reshape(shape))
        both = np.hstack([members, members]).ravel()
        signs = np.tile(np.repeat([1.0, -1.0], slices.length), slices.count)
        signed = sp.csr_array((signs, both, np.arange(2 * size + 1)), shape=(2 * size, size))
        weights = Simplex(self.radius, axis=1).linear_pieces((slices.count, 2 * slices.length))
        return None if weights is None else weights.dual_through(signed)

    def __repr__(self) -> str:
        return call_text(self, self.radius, axis=self.axis)
