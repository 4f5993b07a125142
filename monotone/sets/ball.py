"""The ball of a space's own norm."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_data, as_number, as_point, as_positive, as_real
from monotone.graphs.base import GraphTest
from monotone.graphs.rounded import BallGraph
from monotone.labels import POINT, labelled
from monotone.linear.low_rank import DiagonalPlusLowRank
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.sets.arguments import as_axis, call_text, fitted, moved
from monotone.sets.base import ConvexSet
from monotone.sets.slices import Slices, blockwise, capped_shares, kept_shares, ratio
from monotone.spaces import EUCLIDEAN, Space


def checked_norm(space: Space, x: Array, name: str = "x") -> float:
    """‖x‖ for an array not yet checked for NaN; in a Euclidean space one pass does both."""
    if space is EUCLIDEAN:
        square = float(np.vdot(x, x))
        if 1e-280 < square < 1e280:
            return math.sqrt(square)
    return space.norm(as_point(x, name))


@final
class Ball(ConvexSet):
    """{x : ‖x − center‖ ≤ radius}, for the whole array or for each slice along `axis`.

    The norm is that of the space, so :meth:`in_space` gives the ball of the new norm. With an
    `axis` the space must be Euclidean.
    """

    @labelled(center=POINT)
    def __init__(self, radius: float = 1.0, center: Any = None, *, axis: int | None = None) -> None:
        self.radius = as_number(radius, "radius", minimum=0.0)
        self.center = None if center is None else as_data(center, "center")
        self.axis = as_axis(axis)
        self.shape = None if self.center is None else self.center.shape or None

    def _offset(self, x: Any) -> tuple[Array, Array]:
        point = fitted(as_real(x, "x"), self.shape)
        return point, point if self.center is None else np.asarray(point - self.center)

    def project(self, x: Any) -> Array:
        point, offset = self._offset(x)
        if self.axis is None:
            norm = checked_norm(self.space, offset)
            if norm <= self.radius:
                return point.copy()
            if self.center is None:
                return np.asarray(point * (self.radius / norm))
            offset *= self.radius / norm
            offset += self.center
            return offset
        slices = Slices(point.shape, self.axis)
        factors = capped_shares(slices.norms(offset), self.radius)
        y = slices.scale(offset, factors)
        if self.center is None:
            return y
        return np.where((factors == 1)[slices.labels].reshape(y.shape), point, y + self.center)

    def jacobian(self, x: Any) -> Matrix:
        offset = self._offset(x)[1]
        if self.axis is None:
            norm = checked_norm(self.space, offset)
            if norm <= self.radius:
                return Diagonal(np.full(offset.size, float(self.radius > 0)))
            unit, factor = np.asarray(offset / norm), self.radius / norm
            left, right = -factor * unit.reshape(-1, 1), self.space.gram(unit).reshape(-1, 1)
            return DiagonalPlusLowRank(np.full(offset.size, factor), left, right)
        slices = Slices(offset.shape, self.axis)
        labels = slices.labels
        norms = slices.norms(offset)[labels]
        factors = ratio(self.radius, np.maximum(norms, self.radius))
        unit = ratio(offset.ravel(), norms) * (norms > self.radius)
        return blockwise(factors, labels, (-factors * unit, unit))

    def support(self, v: Any) -> float:
        direction = fitted(as_point(v, "v"), self.shape, "v")
        if self.axis is None:
            reach = self.radius * self.space.norm(direction)
        else:
            norms = Slices(direction.shape, self.axis, "v").norms(direction)
            reach = self.radius * float(norms.sum())
        if self.center is None:
            return reach
        return reach + self.space.inner(direction, np.broadcast_to(self.center, direction.shape))

    def _magnitude(self, point: Array) -> float:
        center = 0.0 if self.center is None else self.center
        return self.space.norm(point) + self.space.norm(np.broadcast_to(center, point.shape))

    def in_space(self, space: Space) -> ConvexSet:
        return moved(self, space) if self.axis is None else super().in_space(space)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, step = fitted(as_point(x), self.shape), as_positive(step, "step")
        offset = point if self.center is None else np.asarray(point - step * self.center)
        slices = Slices(point.shape, self.axis)
        norms = np.array([self.space.norm(offset)]) if self.axis is None else slices.norms(offset)
        return slices.scale(offset, kept_shares(norms, step * self.radius))

    def graph_test(self, shape: Shape) -> GraphTest:
        fitted(np.empty(shape), self.shape)
        return BallGraph(self.space, Slices(shape, self.axis).groups, self.radius, self.center)

    def __repr__(self) -> str:
        return call_text(self, self.radius, center=self.center, axis=self.axis)
