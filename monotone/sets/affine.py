"""The solutions of a linear system."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np
import scipy.linalg as la

from monotone.arrays import Array, as_point, as_positive, as_vector, describe
from monotone.caching import cached_property
from monotone.enclosures.products import exact_product
from monotone.errors import InputError
from monotone.graphs.rows import row_scales, row_space
from monotone.labels import labelled
from monotone.linear.low_rank import DiagonalPlusLowRank
from monotone.linear.matrix import DenseMatrix, Matrix
from monotone.linear.systems import dense
from monotone.sets.base import MEMBERSHIP_ROUNDING
from monotone.sets.polyhedron import RowSet
from monotone.sets.projectors import Equations, UnitRows, refined, sparse_entries
from monotone.spaces import EUCLIDEAN

#: A singular value this much below the largest has cost its vector four digits.
_WEAK = 1e-4
#: Up to this many entries, the dense basis is as quick as sparse factors, and more accurate.
_SMALL = 10_000


def _check_consistent(residual: Array, anchor: Array, target: Array) -> None:
    size = EUCLIDEAN.norm(residual)
    if size > MEMBERSHIP_ROUNDING * (EUCLIDEAN.norm(anchor) + EUCLIDEAN.norm(target)):
        raise InputError(
            f"target is not in the numerical range of matrix (the best fit misses by {size:.3g}), "
            "so the system is inconsistent and the set is empty. Correct it, or use LeastSquares."
        )


def _refined_basis(whole: Array, mixtures: Array, stretch: Array) -> tuple[Array, Array]:
    """A basis from nearly orthonormal mixtures of the equations, formed without cancellation."""
    mixed = mixtures @ whole
    sizes = np.linalg.norm(mixtures, axis=1)
    for row in np.flatnonzero(_WEAK * sizes > sizes.min()):
        mixed[row] = exact_product(whole.T, mixtures[row]).mid
    basis, triangle = np.linalg.qr((mixed[:, :-1] * stretch).T)
    return basis.T, la.solve_triangular(triangle, mixed[:, -1], trans="T")


class _DenseSystem:
    """An orthonormal basis of the rows, from a singular value decomposition."""

    def __init__(self, entries: Array, target: Array, stretch: Array) -> None:
        whole = np.column_stack([entries, target]) / row_scales(entries)[:, None]
        rows, target = whole[:, :-1] * stretch, whole[:, -1]
        left, values, basis = row_space(whole[:, :-1])
        levels = target @ left / values
        if values.size and (values[-1] < _WEAK * values[0] or (stretch != 1).any()):
            basis, levels = _refined_basis(whole, (left / values).T, stretch)
        self.basis, self.levels = np.ascontiguousarray(basis), levels
        self.basis.setflags(write=False)
        self.anchor = self.levels @ self.basis
        _check_consistent(rows @ self.anchor - target, self.anchor, target)

    def project(self, x: Array) -> Array:
        y: Array = (self.levels - self.basis @ x) @ self.basis
        y += x
        return y

    def across(self, x: Array) -> Array:
        part: Array = (self.basis @ x) @ self.basis
        return part


class _SparseSystem:
    """Sparse factors of the equations."""

    def __init__(self, scaled: UnitRows, target: Array) -> None:
        self.equations, self.target = Equations(scaled.entries), target / scaled.lengths
        self.anchor = self.project(np.zeros(scaled.entries.shape[1]))
        _check_consistent(scaled.entries @ self.anchor - self.target, self.anchor, self.target)

    def project(self, x: Array) -> Array:
        return self.equations.nearest(x, self.target)

    def across(self, x: Array) -> Array:
        return self.equations.nearest(np.zeros(x.size), self.equations.rows @ x)


@final
class AffineSet(RowSet):
    """{x : matrix @ x = target}. The rows may depend on each other, but must be consistent.

    The matrix is factorised once. A sparse one stays sparse; the entries of a matrix-free one are
    read off by products when a projection first needs them.
    """

    @labelled(matrix="rx", target="r")
    def __init__(self, matrix: Any, target: Any = 0.0) -> None:
        super().__init__(matrix)
        self.target = as_vector(target, "target", self.matrix.shape[0], self.matrix.output_shape)
        if self.matrix.is_explicit and not self.matrix.remote:
            _ = self._system  # an inconsistent system is refused where it is written

    @cached_property
    def _system(self) -> _DenseSystem | _SparseSystem:
        if isinstance(self.matrix, DenseMatrix):
            return _DenseSystem(self.matrix.entries, self.target, self._stretch)
        entries = sparse_entries(self.matrix)
        if math.prod(entries.shape) <= _SMALL:
            return _DenseSystem(dense(entries), self.target, self._stretch)
        return _SparseSystem(UnitRows(entries, self._stretch), self.target)

    def project(self, x: Any) -> Array:
        point = as_point(x)
        y = refined(self._system.project, self._coordinates(point), EUCLIDEAN.norm)
        return self._point(y, point)

    def jacobian(self, x: Any) -> Matrix:
        size, system = self._coordinates(as_point(x)).size, self._system
        if isinstance(system, _SparseSystem):
            return self._tangent_projector(system.equations)
        columns, stretch = system.basis.T, self._stretch[:, None]
        return DiagonalPlusLowRank(np.ones(size), -columns * stretch, columns / stretch)

    def support(self, v: Any) -> float:
        direction = self._coordinates(as_point(v, "v"), "v")
        along = direction - self._system.across(direction)
        if la.norm(along) > MEMBERSHIP_ROUNDING * la.norm(direction):
            return math.inf
        return float(direction @ self._system.anchor)

    def _linear_rows(self) -> tuple[Matrix, Array, Array]:
        return self.matrix, self.target, self.target

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, system = as_point(x), self._system
        offset = self._coordinates(point) - as_positive(step, "step") * system.anchor
        return self._point(system.across(offset), point)

    def __repr__(self) -> str:
        return f"AffineSet({self.matrix}, {describe(self.target)})"
