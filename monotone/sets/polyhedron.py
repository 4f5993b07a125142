"""Sets given by linear inequalities."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_bounds, as_number, as_point, as_positive, describe
from monotone.caching import cached_property
from monotone.graphs.base import GraphTest
from monotone.graphs.rows import RowsGraph
from monotone.labels import labelled
from monotone.linear.matrix import Matrix, as_matrix, flat_argument
from monotone.linear.structured import FunctionMatrix, is_multiplied
from monotone.linear.systems import dense
from monotone.sets.active_set import Inequalities
from monotone.sets.arguments import is_diagonal, moved
from monotone.sets.base import ConvexSet
from monotone.sets.projectors import Equations, refined, sparse_entries
from monotone.spaces import EUCLIDEAN, Space

#: Beyond this many entries a dense decomposition is out of reach, and the projection is believed.
_LARGEST_TESTED = 10**7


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
        self.matrix.note_precision()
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
        return moved(self, space, "_stretch", "_system")

    def graph_test(self, shape: Shape) -> GraphTest | None:
        flat_argument(self.matrix, np.empty(shape))
        rows = self._linear_rows()
        is_large = math.prod(self.matrix.shape) > _LARGEST_TESTED
        if rows is None or is_large or is_multiplied(self.matrix) or self.matrix.coarseness:
            return None
        entries = self.matrix.explicit() if self.matrix.is_explicit else sparse_entries(self.matrix)
        return RowsGraph(self.space, dense(entries), rows[1], rows[2], repr(self))


@final
class Polyhedron(RowSet):
    """{x : lower ≤ matrix @ x ≤ upper}. Equal bounds make an equation; bounds may be infinite.

    Solvers work with the rows and never project. :meth:`project` solves a sparse quadratic
    program to rounding level, and is the first to notice an empty polyhedron.
    """

    @labelled(matrix="rx", lower="r", upper="r")
    def __init__(self, matrix: Any, lower: Any, upper: Any) -> None:
        super().__init__(matrix)
        self.lower, self.upper = as_bounds(
            lower, upper, self.matrix.shape[0], self.matrix.output_shape
        )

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

    def _linear_rows(self) -> tuple[Matrix, Array, Array]:
        return self.matrix, self.lower, self.upper

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, step, system = as_point(x), as_positive(step, "step"), self._system
        multipliers = system.nearest(self._coordinates(point) / step)[1]
        return self._point(step * (system.rows.T @ multipliers), point)

    def __repr__(self) -> str:
        return f"Polyhedron({self.matrix}, {describe(self.lower)}, {describe(self.upper)})"
