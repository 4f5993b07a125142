"""The largest entry and the ℓ∞ norm: the support functions of a simplex and an ℓ1 ball."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any, final

from monotone.arrays import Array, Shape, as_number, as_point, as_positive
from monotone.atoms.pieces import Pieces
from monotone.functions.base import ConvexFunction
from monotone.graphs.base import GraphTest
from monotone.linear.low_rank import blend
from monotone.linear.matrix import Matrix
from monotone.sets.arguments import as_axis, call_text
from monotone.sets.simplex import L1Ball, Simplex


class _Maximum(ConvexFunction):
    def __init__(self, weight: float = 1.0, *, axis: int | None = None) -> None:
        self.weight, self.axis = as_number(weight, "weight", minimum=0.0), as_axis(axis)

    @abstractmethod
    def _slopes(self, size: float) -> Simplex | L1Ball:
        """The set whose support function this is, for the weight `size`."""

    def prox(self, x: Any, step: float) -> Array:
        return self._slopes(self.weight).resolve_inverse(x, step)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return self._slopes(self.weight).project(x)

    def graph_test(self, shape: Shape) -> GraphTest:
        return self._slopes(self.weight).graph_test(shape).inverse()

    def prox_jacobian(self, x: Any, step: float) -> Matrix:
        return blend(1.0, -1.0, self._slopes(self.weight * as_positive(step, "step")).jacobian(x))

    def value(self, x: Any) -> float:
        return self._slopes(self.weight).support(as_point(x))

    def conjugate_value(self, v: Any) -> float:
        return 0.0 if self._slopes(self.weight).contains(as_point(v, "v")) else math.inf

    def __repr__(self) -> str:
        return call_text(self, self.weight, axis=self.axis)


@final
class Max(_Maximum):
    """weight · max xᵢ. With an `axis`, the sum of that over the slices along it."""

    def _slopes(self, size: float) -> Simplex:
        return Simplex(size, axis=self.axis)

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        simplex = self._slopes(self.weight).linear_pieces(shape)
        return None if simplex is None else simplex.inverse()


@final
class LInfNorm(_Maximum):
    """weight · max |xᵢ|. With an `axis`, the sum of that over the slices along it."""

    def _slopes(self, size: float) -> L1Ball:
        return L1Ball(size, axis=self.axis)

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        return self._slopes(self.weight).support_pieces(shape)
