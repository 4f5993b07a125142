"""The nuclear norm."""

from __future__ import annotations

from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_number, as_positive
from monotone.functions.base import ConvexFunction
from monotone.functions.separable import zero_within
from monotone.graphs.base import GraphTest
from monotone.graphs.spectral import SpectralBallGraph
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.sets.arguments import call_text
from monotone.sets.spectral import Singular, as_matrices, singular_values


@final
class NuclearNorm(ConvexFunction):
    """weight · Σ σᵢ(X), for a matrix or summed over the matrices in the last two axes."""

    def __init__(self, weight: float = 1.0) -> None:
        self.weight = as_number(weight, "weight", minimum=0.0)

    def prox(self, x: Any, step: float) -> Array:
        level, parts = self.weight * as_positive(step, "step"), Singular(as_matrices(x))
        return parts.rebuild(np.maximum(parts.values - level, 0.0))

    def prox_jacobian(self, x: Any, step: float) -> Matrix:
        level, point = self.weight * as_positive(step, "step"), as_matrices(x)
        if level == 0:
            return Diagonal(np.ones(point.size))
        parts = Singular(point)
        return parts.derivative(np.maximum(parts.values - level, 0.0))

    def value(self, x: Any) -> float:
        return self.weight * float(singular_values(as_matrices(x)).sum())

    def conjugate_value(self, v: Any) -> float:
        return zero_within(singular_values(as_matrices(v, "v")), self.weight)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        parts = Singular(as_matrices(x))
        return parts.rebuild(np.minimum(parts.values, self.weight))

    def graph_test(self, shape: Shape) -> GraphTest:
        return SpectralBallGraph(as_matrices(np.zeros(shape)).shape, self.weight).inverse()

    def __repr__(self) -> str:
        return call_text(self, self.weight)
