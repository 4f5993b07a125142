"""A set that has been moved."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_point, as_positive, call, describe
from monotone.atoms.pieces import Pieces
from monotone.sets.arguments import common_shape, fitted
from monotone.sets.base import ConvexSet
from monotone.spaces import Space


@final
class ShiftedSet(ConvexSet):
    """{c + moved : c in base}."""

    def __init__(self, base: ConvexSet, moved: Array) -> None:
        self.base, self.moved, self.space = base, moved, base.space
        own = np.empty(base.shape or ())
        self.shape = moved.shape if own.size == moved.size > 1 else common_shape(set=own, by=moved)

    def _back(self, x: Any, times: float = 1.0) -> Array:
        return np.asarray(fitted(as_point(x), self.moved.shape or None, "x") - times * self.moved)

    def project(self, x: Any) -> Array:
        inner = self._back(x)
        nearest = call(self.base.project, inner)
        # An entry that stays must not lose its digits to a large shift.
        return np.where(nearest == inner, as_point(x), nearest + self.moved)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return call(self.base.resolve_inverse, self._back(x, as_positive(step, "step")), step)

    def jacobian(self, x: Any) -> Any:
        return self.base.jacobian(self._back(x))

    def support(self, v: Any) -> float | None:
        direction = as_point(v, "v")
        value = self.base.support(direction.copy())
        tilt = self.space.inner(direction, np.broadcast_to(self.moved, direction.shape))
        return None if value is None else value + tilt

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        pieces = self.base.linear_pieces(shape)
        return pieces and pieces.shifted(np.broadcast_to(self.moved, shape))

    def in_space(self, space: Space) -> ConvexSet:
        return ShiftedSet(self.base.in_space(space), self.moved)

    def _magnitude(self, point: Array) -> float:
        return self.base._magnitude(self._back(point)) + self.space.norm(point)

    def __repr__(self) -> str:
        return f"({self.base} + {describe(self.moved)})"
