"""Boxes, the orthant and the ℓ∞ ball."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from monotone.arrays import (
    Array,
    Shape,
    as_bounds,
    as_data,
    as_point,
    as_positive,
    describe,
    frozen,
)
from monotone.atoms.pieces import Pieces
from monotone.enclosures.numbers import Enclosure, where
from monotone.graphs.base import GraphTest
from monotone.graphs.curves import Kink
from monotone.labels import POINT, labelled
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.sets.arguments import (
    as_nonnegative,
    call_text,
    common_shape,
    fitted,
    is_diagonal,
    moved,
)
from monotone.sets.base import ConvexSet
from monotone.spaces import Space


class Box(ConvexSet):
    """{x : lower ≤ x ≤ upper}. The bounds broadcast against x, and may be infinite."""

    @labelled(lower=POINT, upper=POINT)
    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = as_bounds(lower, upper)
        self.shape = self.lower.shape or None

    def _point(self, x: Any, name: str = "x") -> Array:
        return fitted(as_point(x, name), self.shape, name)

    def project(self, x: Any) -> Array:
        return np.asarray(self._point(x).clip(self.lower, self.upper))

    def jacobian(self, x: Any) -> Matrix:
        point = self._point(x)
        return Diagonal(np.ravel((self.lower < point) & (point < self.upper)).astype(float))

    def support(self, v: Any) -> float:
        direction = self._point(v, "v")
        corner = np.where(direction > 0, self.upper, np.where(direction < 0, self.lower, 0.0))
        return self.space.inner(direction, corner)

    def in_space(self, space: Space) -> ConvexSet:
        return moved(self, space) if is_diagonal(space) else super().in_space(space)

    def linear_pieces(self, shape: Shape) -> Pieces:
        self._point(np.zeros(shape))
        return Pieces.intervals(self.lower, self.upper, shape)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, step = self._point(x), as_positive(step, "step")
        return np.asarray(point - point.clip(step * self.lower, step * self.upper))

    def graph_test(self, shape: Shape) -> GraphTest:
        self._point(np.zeros(shape))
        return Kink(self.space, 0.0, *self._ends(), inverted=True)

    def _ends(self) -> tuple[Any, Any]:
        return self.lower, self.upper

    def __repr__(self) -> str:
        return f"Box({describe(self.lower)}, {describe(self.upper)})"


def checked_box(lower: Array, upper: Array) -> Box:
    """The box of two vectors that have been through :func:`as_bounds`. It takes them over."""
    box = object.__new__(Box)
    lower.setflags(write=False)
    upper.setflags(write=False)
    box.lower, box.upper, box.shape = lower, upper, lower.shape
    return box


@final
class NonnegativeOrthant(Box):
    """{x : x ≥ 0}."""

    def __init__(self) -> None:
        super().__init__(0.0, np.inf)

    def __repr__(self) -> str:
        return "NonnegativeOrthant()"


@final
class LInfBall(Box):
    """{x : |xᵢ − centerᵢ| ≤ radius for every i}."""

    @labelled(center=POINT, radius=POINT)
    def __init__(self, radius: Any = 1.0, center: Any = None) -> None:
        self.radius = as_nonnegative(radius, "radius")
        self.center = None if center is None else as_data(center, "center")
        middle = np.zeros(()) if self.center is None else self.center
        common_shape(radius=self.radius, center=middle)
        super().__init__(middle - self.radius, middle + self.radius)
        # A box takes a huge bound for none, but a radius is always meant.
        self.lower, self.upper = frozen(middle - self.radius), frozen(middle + self.radius)

    def _ends(self) -> tuple[Any, Any]:
        """The stored bounds are rounded sums."""
        middle = Enclosure(0.0 if self.center is None else self.center)
        pairs = (self.lower, middle - self.radius), (self.upper, middle + self.radius)
        low, high = (where(np.isfinite(bound), exact, bound) for bound, exact in pairs)
        return low, high

    def __repr__(self) -> str:
        return call_text(self, self.radius, center=self.center)
