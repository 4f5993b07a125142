"""Half-spaces and hyperplanes."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_data, as_number, as_point, as_positive, as_real
from monotone.errors import InputError
from monotone.graphs.base import GraphTest
from monotone.graphs.rounded import PlaneGraph
from monotone.labels import POINT, labelled
from monotone.linear.low_rank import DiagonalPlusLowRank
from monotone.linear.matrix import Matrix, stored
from monotone.linear.structured import Diagonal, MatrixProduct
from monotone.sets.arguments import call_text, moved
from monotone.sets.base import MEMBERSHIP_ROUNDING, ConvexSet
from monotone.sets.projectors import CANCELLATION, refined
from monotone.spaces import EUCLIDEAN, Space


class _OneRow(ConvexSet):
    #: The least value of ⟨normal, x⟩ − offset in the set.
    _floor: float

    @labelled(normal=POINT)
    def __init__(self, normal: Any, offset: float = 0.0) -> None:
        self.normal, self.offset = as_data(normal, "normal"), as_number(offset, "offset")
        self.shape = self.normal.shape
        if not self.normal.any() and not self._floor <= -self.offset <= 0:
            raise InputError(
                f"normal is zero and offset is {self.offset:g}, so the set is empty. "
                "Pass a nonzero normal."
            )
        self._normalise()

    def _normalise(self) -> None:
        length = self.space.norm(self.normal) or 1.0
        self._unit, self._level = np.asarray(self.normal / length), self.offset / length
        self._row = self.space.gram(self._unit)

    def _height(self, point: Array) -> float:
        """The signed distance of `point` from the plane. The product also reveals any NaN."""
        along = float(np.vdot(self._row, point)) if point.shape == self.shape else math.nan
        if not math.isfinite(along):
            as_point(point, "x", self.shape)
        return along - self._level

    def _excess(self, point: Array) -> float:
        """The signed distance of `point` from the set."""
        excess = self._height(point)
        return 0.0 if self._floor <= excess <= 0 else excess

    def _move(self, point: Array, excess: float) -> Array:
        y = np.asarray(self._unit * -excess)
        y += point
        return y

    def project(self, x: Any) -> Array:
        point = as_real(x, "x")
        excess = self._excess(point)
        if not excess:
            return point.copy()
        y, least = self._move(point, excess), CANCELLATION * abs(excess)
        if abs(self._level) >= least or self.space.norm(y) >= least:
            return y
        # Rounding may have left y on either side, and it belongs on the plane.
        return refined(lambda z: self._move(z, self._height(z)), y, self.space.norm)

    def jacobian(self, x: Any) -> Matrix:
        ones = np.ones(self.normal.size)
        if not self._excess(as_real(x, "x")) and self._floor < 0:
            return Diagonal(ones)
        return DiagonalPlusLowRank(
            ones, -self._unit.reshape(-1, 1), self._row.reshape(-1, 1).copy()
        )

    def support(self, v: Any) -> float:
        direction = as_point(v, "v", self.shape)
        along = float(np.vdot(self._row, direction))
        across = self.space.norm(direction - along * self._unit)
        if across > MEMBERSHIP_ROUNDING * abs(along) or (along < 0 and self._floor < 0):
            return math.inf
        return along * self._level

    def in_space(self, space: Space) -> ConvexSet:
        twin = moved(self, space)
        twin._normalise()
        return twin

    def _linear_rows(self) -> tuple[Matrix, Array, Array]:
        row: Matrix = stored(self.normal.reshape(1, -1))
        if self.space != EUCLIDEAN:  # multiplied out, the row would be rounded
            row = MatrixProduct([row, self.space.gram_matrix(self.normal.size)])
        return row, np.array([self.offset + self._floor]), np.array([self.offset])

    def resolve_inverse(self, x: Any, step: float) -> Array:
        along = float(np.vdot(self._row, as_point(x, "x", self.shape)))
        excess = along - as_positive(step, "step") * self._level
        return np.asarray((0.0 if self._floor <= excess <= 0 else excess) * self._unit)

    def graph_test(self, shape: Shape) -> GraphTest:
        as_point(np.zeros(shape), "x", self.shape)
        return PlaneGraph(self.space, self.normal, self.offset, one_sided=self._floor < 0)

    def __repr__(self) -> str:
        return call_text(self, self.normal, self.offset)


@final
class HalfSpace(_OneRow):
    """{x : ⟨normal, x⟩ ≤ offset}.

    The inner product is that of the space: :meth:`in_space` pairs the normal through the new one.
    """

    _floor = -math.inf


@final
class Hyperplane(_OneRow):
    """{x : ⟨normal, x⟩ = offset}.

    The inner product is that of the space: :meth:`in_space` pairs the normal through the new one.
    """

    _floor = 0.0
