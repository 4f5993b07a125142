"""The second-order cone and the cone of positive semidefinite matrices."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_point
from monotone.enclosures.numbers import Groups
from monotone.graphs.base import GraphTest
from monotone.graphs.rounded import SecondOrderGraph
from monotone.graphs.spectral import SemidefiniteGraph
from monotone.linear.matrix import Matrix
from monotone.linear.structured import FunctionMatrix
from monotone.sets.arguments import as_axis, call_text
from monotone.sets.base import MEMBERSHIP_ROUNDING, ConvexSet
from monotone.sets.slices import Slices, blockwise, ratio
from monotone.sets.spectral import as_matrices, divided_differences, flip


class _Cone(ConvexSet):
    def support(self, v: Any) -> float:
        direction = as_point(v, "v")
        outside = self.space.norm(self.project(direction))
        return 0.0 if outside <= MEMBERSHIP_ROUNDING * self.space.norm(direction) else math.inf


@final
class SecondOrderCone(_Cone):
    """{(t, u) : ‖u‖ ≤ t}, where t is the first entry of the array or of each slice along `axis`."""

    def __init__(self, *, axis: int | None = None) -> None:
        self.axis = as_axis(axis)

    def _analyse(self, x: Any) -> tuple[Slices, Array, Array, Array]:
        """The slices, their rows, each ‖u‖, and the factor by which the projection scales u."""
        point = as_point(x)
        slices = Slices(point.shape, self.axis).nonempty()
        rows = slices.rows(point)
        heads, tails = rows[:, 0], rows[:, 1:]
        norms = Slices(tails.shape, 1).norms(tails)
        between = ratio(norms + heads.clip(-norms, norms), 2 * norms)
        return slices, rows, norms, np.where(norms <= heads, 1.0, between)

    def project(self, x: Any) -> Array:
        slices, rows, norms, factors = self._analyse(x)
        y = rows * factors[:, None]
        y[:, 0] = np.maximum(factors * norms, rows[:, 0])
        return slices.restore(y)

    def _frames(self, x: Any) -> tuple[Slices, Array, Array, Array]:
        """The slices, and as rows: the factors, the ray under the point, and the normal there."""
        slices, rows, norms, factors = self._analyse(x)
        # The ray under the point keeps its length, and the normal of the cone there loses it.
        ray = ratio(rows, norms[:, None])
        ray[:, 0] = 1.0
        ray *= math.sqrt(0.5) * (np.abs(rows[:, :1]) < norms[:, None])
        normal = -ray
        normal[:, 0] = ray[:, 0]
        return slices, np.broadcast_to(factors[:, None], rows.shape), ray, normal

    def jacobian(self, x: Any) -> Matrix:
        slices, *parts = self._frames(x)
        return _turning(slices.labels, *(slices.restore(part).ravel() for part in parts))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return np.asarray(-self.project(-as_point(x)))

    def graph_test(self, shape: Shape) -> GraphTest:
        slices = Slices(shape, self.axis).nonempty()
        heads = np.broadcast_to(np.arange(slices.length) == 0, (slices.count, slices.length))
        return SecondOrderGraph(slices.groups, slices.restore(heads))

    def __repr__(self) -> str:
        return call_text(self, axis=self.axis)


@final
class SecondOrderCones(_Cone):
    """Cones of these lengths one after another. A product of many is read as one of these."""

    def __init__(self, lengths: Sequence[int]) -> None:
        sizes = np.array(lengths)
        starts, self.shape = np.cumsum(sizes) - sizes, (int(sizes.sum()),)
        self._labels = np.repeat(np.arange(sizes.size), sizes)
        self._is_head = np.arange(self.shape[0]) == starts[self._labels]
        #: For each length, the places of its cones as rows.
        self.rows = [starts[sizes == size, None] + np.arange(size) for size in np.unique(sizes)]

    def project(self, x: Any) -> Array:
        point, y = as_point(x, shape=self.shape), np.empty(self._labels.size)
        for rows in self.rows:
            y[rows] = _ROWS.project(point[rows])
        return y

    def jacobian(self, x: Any) -> Matrix:
        point, parts = as_point(x, shape=self.shape), np.empty((3, self._labels.size))
        for rows in self.rows:
            parts[:, rows] = _ROWS._frames(point[rows])[1:]
        return _turning(self._labels, *parts)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return np.asarray(-self.project(-as_point(x)))

    def graph_test(self, shape: Shape) -> GraphTest:
        return SecondOrderGraph(Groups(self._labels), self._is_head)

    def __repr__(self) -> str:
        return f"a product of {self._labels[-1] + 1} second-order cones"


_ROWS = SecondOrderCone(axis=1)


def _turning(labels: Array, each: Array, ray: Array, normal: Array) -> Matrix:
    return blockwise(each, labels, ((1 - each) * ray, ray), (-each * normal, normal))


@final
class PSDCone(_Cone):
    """{X : X = Xᵀ, all eigenvalues ≥ 0}, for a square matrix or each one in the last two axes."""

    def project(self, x: Any) -> Array:
        symmetric = _symmetric_part(as_matrices(x, square=True))
        values, vectors = np.linalg.eigh(symmetric)
        if values.min() >= 0:
            return symmetric
        first = int(np.count_nonzero(values <= 0, axis=-1).min())
        roots = vectors[..., first:] * np.sqrt(np.maximum(values[..., None, first:], 0.0))
        return _symmetric_part(roots @ flip(roots))

    def jacobian(self, x: Any) -> Matrix:
        values, vectors = np.linalg.eigh(_symmetric_part(as_matrices(x, square=True)))
        slopes = divided_differences(values, np.maximum(values, 0.0))

        def product(flat: Array) -> Array:
            core = flip(vectors) @ _symmetric_part(flat.reshape(vectors.shape)) @ vectors
            return np.ravel(vectors @ (slopes * core) @ flip(vectors))

        return FunctionMatrix(vectors.size, product)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point = as_matrices(x, square=True)
        return np.asarray((point - flip(point)) / 2 - self.project(-point))

    def graph_test(self, shape: Shape) -> GraphTest:
        return SemidefiniteGraph(as_matrices(np.zeros(shape), square=True).shape)

    def __repr__(self) -> str:
        return "PSDCone()"


def _symmetric_part(x: Array) -> Array:
    return np.asarray((x + flip(x)) / 2)
