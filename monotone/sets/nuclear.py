"""The ball of the nuclear norm."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_number
from monotone.graphs.base import GraphTest
from monotone.graphs.spectral import NuclearBallGraph
from monotone.linear.matrix import Matrix
from monotone.linear.structured import FunctionMatrix
from monotone.sets.arguments import call_text
from monotone.sets.base import ConvexSet
from monotone.sets.simplex import L1Ball
from monotone.sets.spectral import Singular, as_matrices, singular_values


@final
class NuclearBall(ConvexSet):
    """{X : Σ σᵢ(X) ≤ radius}, for a matrix or for each matrix in the last two axes."""

    def __init__(self, radius: float = 1.0) -> None:
        self.radius = as_number(radius, "radius", minimum=0.0)

    def _shrink(self, point: Array) -> tuple[Singular, Array, Array]:
        parts = Singular(point)
        shrunk = L1Ball(self.radius, axis=None if point.ndim == 2 else -1).project(parts.values)
        inside = parts.values.sum(axis=-1, keepdims=True) <= self.radius
        return parts, shrunk, inside[..., None]

    def project(self, x: Any) -> Array:
        point = as_matrices(x)
        parts, shrunk, inside = self._shrink(point)
        return np.where(inside, point, parts.rebuild(shrunk))

    def jacobian(self, x: Any) -> Matrix:
        point = as_matrices(x)
        parts, shrunk, inside = self._shrink(point)
        boundary = parts.derivative(shrunk, fixed_sum=True)
        free = np.broadcast_to(inside & (self.radius > 0), point.shape).ravel()
        return FunctionMatrix(point.size, lambda d: np.where(free, d, boundary.apply(d)))

    def support(self, v: Any) -> float:
        return self.radius * float(singular_values(as_matrices(v, "v"))[..., 0].sum())

    def resolve_inverse(self, x: Any, step: float) -> Array:
        parts = Singular(as_matrices(x))
        return parts.rebuild(L1Ball(self.radius, axis=-1).resolve_inverse(parts.values, step))

    def graph_test(self, shape: Shape) -> GraphTest:
        return NuclearBallGraph(as_matrices(np.zeros(shape)).shape, self.radius)

    def __repr__(self) -> str:
        return call_text(self, self.radius)
