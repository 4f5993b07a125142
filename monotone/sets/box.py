"""Boxes and the orthant."""

from __future__ import annotations

import copy
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_bounds, as_point, describe
from monotone.errors import InputError
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.sets.base import ConvexSet
from monotone.sets.polyhedral import Polyhedral
from monotone.spaces import EUCLIDEAN, Space, WeightedSpace


class Box(ConvexSet):
    """{x : lower ≤ x ≤ upper}. The bounds broadcast against x, and may be infinite."""

    def __init__(self, lower: Any, upper: Any) -> None:
        self.lower, self.upper = as_bounds(lower, upper)
        self.shape = self.lower.shape or None

    def _point(self, x: Any, name: str = "x") -> Array:
        point = as_point(x, name)
        if self.shape is not None and point.shape != self.shape:
            try:
                np.broadcast_to(self.lower, point.shape)
            except ValueError as error:
                raise InputError(
                    f"{name} has shape {point.shape}, but the bounds have shape {self.shape}. "
                    "Give them one shape."
                ) from error
        return point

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
        if space != EUCLIDEAN and not isinstance(space, WeightedSpace):
            return super().in_space(space)
        box = copy.copy(self)
        box.space = space
        return box

    def _polyhedral(self, shape: Shape) -> Polyhedral:
        self._point(np.zeros(shape))
        return Polyhedral.intervals(self.lower, self.upper, shape)

    def __repr__(self) -> str:
        return f"Box({describe(self.lower)}, {describe(self.upper)})"


@final
class NonnegativeOrthant(Box):
    """{x : x ≥ 0}."""

    def __init__(self) -> None:
        super().__init__(0.0, np.inf)

    def __repr__(self) -> str:
        return "NonnegativeOrthant()"
