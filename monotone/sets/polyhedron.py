"""Sets given by linear inequalities."""

from __future__ import annotations

from functools import cached_property
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_bounds, as_number, as_point, describe
from monotone.linear.matrix import Matrix, as_matrix, flat_argument, stored
from monotone.linear.structured import FunctionMatrix
from monotone.sets.active_set import Inequalities
from monotone.sets.arguments import is_diagonal, moved
from monotone.sets.base import ConvexSet
from monotone.sets.box import Box
from monotone.sets.projectors import Equations, refined, sparse_entries
from monotone.spaces import EUCLIDEAN, Space


@attrs.frozen(eq=False)
class RowSplit:
    """Row ``bound_rows[k]`` is ``bound_signs[k]`` times variable ``bound_columns[k]``."""

    bound_rows: Array
    bound_columns: Array
    bound_signs: Array
    general_rows: Array

    @classmethod
    def of(cls, matrix: Matrix) -> RowSplit:
        """Take, for each variable, the first row that is a single entry ±1 as its bound."""
        rows = columns = np.zeros(0, dtype=np.intp)
        signs = np.zeros(0)
        if matrix.is_explicit and not matrix.remote and min(matrix.shape):
            entries = matrix.explicit()
            if sp.issparse(entries):
                rows = np.flatnonzero(np.diff(entries.indptr) == 1)
                at = entries.indptr[rows]
                columns, signs = entries.indices[at].astype(np.intp), entries.data[at]
            else:
                filled = entries != 0
                rows = np.flatnonzero(filled.sum(axis=1) == 1)
                columns = filled[rows].argmax(axis=1)
                signs = entries[rows, columns]
        units = np.flatnonzero(np.abs(signs) == 1)
        first = units[np.unique(columns[units], return_index=True)[1]]
        general = np.ones(matrix.shape[0], dtype=bool)
        general[rows[first]] = False
        return cls(rows[first], columns[first], signs[first], np.flatnonzero(general))


class RowSet(ConvexSet):
    """A set given by the rows of a matrix. It works in orthonormal coordinates of its space."""

    def __init__(self, matrix: Any) -> None:
        self.matrix = as_matrix(matrix, "matrix")
        self.shape = self.matrix.input_shape or self.matrix.shape[1:]

    @cached_property
    def _stretch(self) -> Array:
        stretch: Array = np.sqrt(self.space.riesz(np.ones(self.matrix.shape[1])))
        return stretch

    def _coordinates(self, point: Array, name: str = "x") -> Array:
        flat = flat_argument(self.matrix, point, name)
        return flat if self.space is EUCLIDEAN else flat / self._stretch

    def _point(self, coordinates: Array, like: Array) -> Array:
        flat = coordinates if self.space is EUCLIDEAN else coordinates * self._stretch
        return flat.reshape(like.shape)

    def _tangent_projector(self, equations: Equations) -> Matrix:
        stretch = self._stretch
        return FunctionMatrix(
            stretch.size,
            lambda d: equations.nearest(d / stretch, 0.0) * stretch,
            lambda d: equations.nearest(d * stretch, 0.0) / stretch,
        )

    def in_space(self, space: Space) -> ConvexSet:
        if space == self.space or not is_diagonal(space):
            return super().in_space(space)
        return moved(self, space, "_stretch", "_system", "_pieces")


@final
class Polyhedron(RowSet):
    """{x : lower ≤ matrix @ x ≤ upper}. Equal bounds make an equation; bounds may be infinite.

    Solvers work with the rows and never project. :meth:`project` solves a sparse quadratic
    program to rounding level, and is the first to notice an empty polyhedron.
    """

    def __init__(self, matrix: Any, lower: Any, upper: Any) -> None:
        super().__init__(matrix)
        self.lower, self.upper = as_bounds(lower, upper, self.matrix.shape[0])

    @cached_property
    def _system(self) -> Inequalities:
        return Inequalities(sparse_entries(self.matrix), self.lower, self.upper, self._stretch)

    def project(self, x: Any) -> Array:
        point, system = as_point(x), self._system
        y = refined(lambda z: system.nearest(z)[0], self._coordinates(point), EUCLIDEAN.norm)
        return self._point(y, point)

    def contains(self, x: Any, tol: float = 0.0) -> bool:
        y, system = self._coordinates(as_point(x)), self._system
        beyond = system.violation(y) - 1e3 * system.rounding * np.abs(y).max(initial=0.0)
        worst = beyond.max(initial=0.0)
        if worst > as_number(tol, "tol", minimum=0.0):
            return False
        return bool(worst == 0) or super().contains(x, tol)

    def jacobian(self, x: Any) -> Matrix:
        system = self._system
        multipliers = system.nearest(self._coordinates(as_point(x)))[1]
        active = np.flatnonzero((multipliers != 0) | (self.lower == self.upper))
        return self._tangent_projector(Equations(system.rows[active]))

    @cached_property
    def _rows(self) -> RowSplit:
        return RowSplit.of(self.matrix)

    @cached_property
    def _pieces(self) -> list[tuple[Matrix | None, ConvexSet]]:
        split = self._rows
        pieces: list[tuple[Matrix | None, ConvexSet]] = []
        if split.bound_rows.size:
            ends = split.bound_signs * np.stack([self.lower, self.upper])[:, split.bound_rows]
            bounds = np.full((2, self.matrix.shape[1]), [[-np.inf], [np.inf]])
            bounds[:, split.bound_columns] = np.sort(ends, axis=0) + 0.0
            pieces.append((None, Box(*bounds).in_space(self.space)))
        if (rest := split.general_rows).size:
            rows = stored(self.matrix.explicit()[rest]) if pieces else self.matrix
            pieces.append((rows, Box(self.lower[rest], self.upper[rest])))
        return pieces

    def _constraints(self) -> list[tuple[Matrix | None, ConvexSet]]:
        return list(self._pieces)

    def _linear_rows(self) -> tuple[Matrix, Array, Array]:
        return self.matrix, self.lower, self.upper

    def __repr__(self) -> str:
        return f"Polyhedron({self.matrix}, {describe(self.lower)}, {describe(self.upper)})"
