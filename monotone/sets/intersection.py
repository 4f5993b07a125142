"""Intersections of sets."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, Shape, as_point, call, fullest_shape
from monotone.atoms.pieces import Pieces
from monotone.errors import InputError
from monotone.graphs.base import GraphTest
from monotone.graphs.curves import Kink
from monotone.graphs.simplex import SimplexGraph
from monotone.inheritance import is_ours
from monotone.labels import aligned_parts
from monotone.linear.matrix import Matrix, flat_argument, stored
from monotone.linear.structured import MatrixProduct, Stack, is_multiplied
from monotone.sets.arguments import is_diagonal
from monotone.sets.base import ConvexSet, as_set
from monotone.sets.multipliers import nearest_common_point
from monotone.sets.pairs import is_cut, nearest_in_cut
from monotone.sets.polyhedron import Polyhedron
from monotone.sets.product import ProductSet
from monotone.sets.projectors import refined, sparse_entries
from monotone.spaces import Space

Rows = tuple[Matrix, Array, Array]


@final
class Intersection(ConvexSet):
    """C₁ ∩ C₂ ∩ …

    Solvers treat the sets one by one and never project on the whole. :meth:`project` iterates
    to rounding level, and raises an error if it cannot get there.
    """

    def __init__(self, *sets: ConvexSet) -> None:
        if not sets:
            raise InputError("sets is empty. Pass one or more, as in Intersection(Ball(), box).")
        sets = tuple(aligned_parts(self, sets, "sets"))
        nested = [part.sets if isinstance(part, Intersection) else [part] for part in sets]
        self.sets: tuple[ConvexSet, ...] = tuple(
            as_set(part, "An entry of sets") for parts in nested for part in parts
        )
        self.space = self.sets[0].space
        if any(part.space != self.space for part in self.sets):
            raise InputError(
                "sets project in different spaces. Move them to one with in_space(space)."
            )
        self.shape = fullest_shape(part.shape for part in self.sets)
        self._polyhedra: dict[Shape, ConvexSet | None] = {}

    def _as_polyhedron(self, point: Array) -> ConvexSet | None:
        known = self._polyhedra  # read once, as another thread may replace it
        if point.shape not in known:
            listed = [_rows_of(part, point) for part in self.sets]
            rows = [entry for entry in listed if entry is not None]
            whole = len(rows) == len(listed) and is_diagonal(self.space)
            polyhedron = Polyhedron(*stack_rows(rows)).in_space(self.space) if whole else None
            known = self._polyhedra = {point.shape: polyhedron}
        return known[point.shape]

    def project(self, x: Any) -> Array:
        return refined(self._project, as_point(x), self.space.norm)

    def _project(self, point: Array) -> Array:
        *rest, last = sorted(self.sets, key=is_cut)
        # Each cut multiplies the number of projections by about ten, which pays for two at most.
        if is_cut(last) and (len(rest) == 1 or (len(rest) == 2 and is_cut(rest[1]))):
            other = rest[0] if len(rest) == 1 else Intersection(*rest)
            if (found := nearest_in_cut(last, other, point)) is not None:
                return found
        for part in self.sets:
            # The nearest point of one set is the answer if the others hold it.
            y = call(part.project, point)
            gaps = (y - call(other.project, y) for other in self.sets if other is not part)
            if all(self.space.norm(gap) <= 4 * EPS * self.space.norm(y) for gap in gaps):
                return y
        if (polyhedron := self._as_polyhedron(point)) is not None:
            return polyhedron.project(point)
        return nearest_common_point(self.sets, point, self.space)

    def contains(self, x: Any, tol: float = 0.0) -> bool:
        point = as_point(x)
        if not all(part.contains(point.copy(), tol) for part in self.sets):
            return False
        return not tol or super().contains(point, tol)

    def jacobian(self, x: Any) -> Any:
        point = as_point(x)
        polyhedron = self._as_polyhedron(point)
        return None if polyhedron is None else polyhedron.jacobian(point)

    def in_space(self, space: Space) -> ConvexSet:
        return Intersection(*(part.in_space(space) for part in self.sets))

    def _magnitude(self, point: Array) -> float:
        return max(part._magnitude(point) for part in self.sets)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        polyhedron = self._as_polyhedron(as_point(x))
        return (
            polyhedron.resolve_inverse(x, step) if polyhedron else super().resolve_inverse(x, step)
        )

    def graph_test(self, shape: Shape) -> GraphTest | None:
        # Where curved sets barely meet, a point near each of them can be far from their meeting.
        if len(self.sets) == 1:
            return self.sets[0].graph_test(shape)
        polyhedron = self._as_polyhedron(np.zeros(shape))
        if polyhedron is None or not all(_has_exact_rows(part, shape) for part in self.sets):
            return None
        return polyhedron.graph_test(shape)

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        polyhedron = self._as_polyhedron(np.zeros(shape))
        return None if polyhedron is None else polyhedron.linear_pieces(shape)

    def __repr__(self) -> str:
        return " ∩ ".join(f"({part})" if " × " in repr(part) else repr(part) for part in self.sets)


def stack_rows(rows: Sequence[Rows]) -> Rows:
    """Several lists of rows as one."""
    matrices, lowers, uppers = zip(*rows, strict=True)
    widths = sorted({matrix.shape[1] for matrix in matrices})
    if len(widths) > 1:
        raise InputError(f"sets have points of different sizes, {widths}. Give them one shape.")
    whole: Matrix
    if any(isinstance(matrix, MatrixProduct) for matrix in matrices):
        whole = Stack(matrices)  # multiplied out, they would be rounded
    elif all(isinstance(matrix.explicit(), np.ndarray) for matrix in matrices):
        whole = stored(Stack(matrices).explicit())
    else:
        whole = stored(sp.vstack([sparse_entries(matrix) for matrix in matrices]))
    return whole, np.concatenate(lowers), np.concatenate(uppers)


def _rows_of(part: ConvexSet, point: Array) -> Rows | None:
    """The set as linear rows on the flattened point, if it is polyhedral."""
    if (rows := part._linear_rows()) is not None:
        flat_argument(rows[0], point)
        return rows
    cone = part.linear_pieces(point.shape)
    if cone is None or cone.links is not None:
        return None
    bounds = (stored(sp.eye(point.size, format="csr")), cone.lower, cone.upper)
    if cone.totals is None:
        return bounds
    return stack_rows([bounds, (stored(cone.sums), cone.totals, cone.totals)])


def _has_exact_rows(part: ConvexSet, shape: Shape) -> bool:
    """Whether the numbers in :func:`_rows_of` are the set's own, with no rounding in them."""
    if not is_ours(type(part), "project"):
        return False
    if (rows := part._linear_rows()) is not None:
        return not is_multiplied(rows[0])
    if isinstance(part, ProductSet):
        return all(map(_has_exact_rows, part.sets, part.blocks.shapes))
    test = part.graph_test(shape)
    if isinstance(test, Kink):
        return test.low.is_exact and test.high.is_exact
    return isinstance(test, SimplexGraph)
