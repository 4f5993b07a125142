"""Write a set as constraints L x ∈ D with simple sets D, where its own projection is expensive."""

from __future__ import annotations

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.linear.matrix import DenseMatrix, Matrix, StoredMatrix, stored
from monotone.linear.structured import MatrixProduct
from monotone.sets import AffineSet, Box, ConvexSet, Intersection, Polyhedron, ProductSet
from monotone.sets.base import linear_rows
from monotone.sets.box import checked_box
from monotone.sets.intersection import Rows, stack_rows
from monotone.spaces import Space

#: Pairs (L, D), where None stands for the identity.
Constraints = list[tuple[Matrix | None, ConvexSet]]


def constraints_of(convex_set: ConvexSet) -> Constraints | None:
    """The set as {x : L x ∈ D for each pair}; None if solvers do better to project on it."""
    if isinstance(convex_set, Polyhedron):
        return _of_polyhedron(convex_set)
    if isinstance(convex_set, AffineSet):
        if isinstance(convex_set.matrix, DenseMatrix) or not convex_set.target.size:
            return None
        return [(convex_set.matrix, Box(convex_set.target, convex_set.target))]
    if isinstance(convex_set, Intersection):
        return _of_intersection(convex_set)
    return _of_product(convex_set) if isinstance(convex_set, ProductSet) else None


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
        return matrix.derived(cls._found)

    @classmethod
    def _found(cls, matrix: Matrix) -> RowSplit:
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


def _general_rows(matrix: Matrix) -> Matrix:
    return stored(matrix.explicit()[RowSplit.of(matrix).general_rows])


def _of_polyhedron(polyhedron: Polyhedron) -> Constraints:
    matrix, lower, upper = polyhedron.matrix, polyhedron.lower, polyhedron.upper
    split, pairs = RowSplit.of(matrix), Constraints()
    if split.bound_rows.size:
        ends = [split.bound_signs * end[split.bound_rows] + 0.0 for end in (lower, upper)]
        low, high = np.full(matrix.shape[1], -np.inf), np.full(matrix.shape[1], np.inf)
        low[split.bound_columns], high[split.bound_columns] = np.minimum(*ends), np.maximum(*ends)
        pairs.append((None, checked_box(low, high).in_space(polyhedron.space)))
    if (rest := split.general_rows).size:
        rows = matrix.derived(_general_rows) if pairs else matrix
        pairs.append((rows, checked_box(lower[rest], upper[rest])))
    return pairs


def _of_intersection(intersection: Intersection) -> Constraints:
    pairs: Constraints = []
    rows: list[Rows] = []
    for part in intersection.sets:
        if (own := constraints_of(part)) is not None:
            pairs += own
        elif (linear := linear_rows(part)) is not None:
            # A row costs one multiplier, where a projection would cost a copy of x.
            rows.append(linear)
        else:
            pairs.append((None, part))
    if sum(matrix.shape[0] for matrix, _, _ in rows):
        matrix, lower, upper = stack_rows(rows)
        pairs.append((matrix, Box(lower, upper)))
    return pairs


def _of_product(product: ProductSet) -> Constraints | None:
    listed, blocks = [constraints_of(part) for part in product.sets], product.blocks
    if all(pairs is None for pairs in listed):
        return None
    direct: dict[int, ConvexSet] = {}
    lifted: Constraints = []
    for number, (part, pairs) in enumerate(zip(product.sets, listed, strict=True)):
        select = selection(blocks.slices[number], blocks.size)
        for matrix, target in [(None, part)] if pairs is None else pairs:
            if matrix is not None:
                lifted.append((_on_block(matrix, select), target))
            elif number in direct:
                lifted.append((select, ProductSet([target], [blocks.shapes[number]])))
            else:
                direct[number] = target
    if not direct:
        return lifted
    parts = [
        direct[number] if number in direct else _everything(part.space)
        for number, part in enumerate(product.sets)
    ]
    return [(None, ProductSet(parts, blocks.shapes)), *lifted]


def selection(block: slice, size: int) -> Matrix:
    """The matrix that picks one block out of a flat vector."""
    return stored(sp.eye(block.stop - block.start, size, k=block.start, format="csr"))


def _on_block(matrix: Matrix, select: Matrix) -> Matrix:
    if isinstance(matrix, StoredMatrix) and not matrix.remote:
        return stored(sp.csr_array(matrix.explicit()) @ select.explicit())
    return MatrixProduct([matrix, select])


def _everything(space: Space) -> ConvexSet:
    box = Box(None, None)
    box.space = space  # with no bounds the projection is the identity, in any norm
    return box
