"""The form in which projections and proxes hand their Jacobians to Newton's method."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_point
from monotone.errors import InputError
from monotone.linear.matrix import Matrix, as_matrix
from monotone.linear.structured import BlockDiagonalMatrix, Diagonal, MatrixProduct, MatrixSum


class DiagonalPlusLowRank(Matrix):
    """diag(diagonal) + left @ right.T, where `left` and `right` are n × r, dense or sparse.

    Newton's method drops the entries whose diagonal is zero and borders the rest with the r
    columns. That is quickest if `left` and `right` vanish wherever the diagonal does.
    """

    def __init__(self, diagonal: Array, left: Any, right: Any) -> None:
        self.diagonal, self.left, self.right = diagonal, left, right
        self.shape = (diagonal.size, diagonal.size)

    def apply(self, x: Array) -> Array:
        product: Array = self.diagonal * x + self.left @ (self.right.T @ x)
        return product

    def apply_transpose(self, y: Array) -> Array:
        product: Array = self.diagonal * y + self.right @ (self.left.T @ y)
        return product

    def explicit(self) -> Any:
        return Diagonal(self.diagonal).explicit() + self.left @ self.right.T

    @property
    def is_explicit(self) -> bool:
        return True


def low_rank_form(matrix: Matrix) -> DiagonalPlusLowRank | None:
    """`matrix` as a diagonal plus low rank, if it is stored as one."""
    if isinstance(matrix, Diagonal):
        empty = np.zeros((matrix.shape[0], 0))
        return DiagonalPlusLowRank(matrix.entries, empty, empty)
    return matrix if isinstance(matrix, DiagonalPlusLowRank) else None


def blend(identity: float, factor: float, matrix: Matrix) -> Matrix:
    """identity · I + factor · matrix, in the same form as `matrix`."""
    if isinstance(matrix, Diagonal):
        return Diagonal(identity + factor * matrix.entries)
    if isinstance(matrix, DiagonalPlusLowRank):
        diagonal = identity + factor * matrix.diagonal
        return DiagonalPlusLowRank(diagonal, factor * matrix.left, matrix.right)
    size = matrix.shape[0]
    multiple = MatrixProduct([Diagonal(np.full(size, factor)), matrix])
    return MatrixSum([Diagonal(np.full(size, identity)), multiple])


def _side_by_side(columns: Sequence[Any]) -> Any:
    rows, rank = (sum(block.shape[axis] for block in columns) for axis in (0, 1))
    if rank > 16 or any(sp.issparse(block) for block in columns):
        return sp.csr_array(sp.block_diag([sp.coo_array(block) for block in columns]))
    whole, row, column = np.zeros((rows, rank)), 0, 0
    for block in columns:
        whole[row : row + block.shape[0], column : column + block.shape[1]] = block
        row, column = row + block.shape[0], column + block.shape[1]
    return whole


def block_diagonal(parts: Sequence[Matrix | None]) -> Matrix | None:
    """The Jacobian of a product, from those of its parts; None if one is unknown."""
    known = [part for part in parts if part is not None]
    if len(known) < len(parts):
        return None
    forms = [form for form in map(low_rank_form, known) if form is not None]
    if len(forms) < len(known):
        return BlockDiagonalMatrix(known)
    diagonal = np.concatenate([form.diagonal for form in forms])
    if all(isinstance(part, Diagonal) for part in known):
        return Diagonal(diagonal)
    left = _side_by_side([form.left for form in forms])
    return DiagonalPlusLowRank(diagonal, left, _side_by_side([form.right for form in forms]))


def as_jacobian(value: Any, size: int) -> Matrix | None:
    """What a ``jacobian`` method returned: None, a diagonal, or any kind of square matrix."""
    if value is None or isinstance(value, Matrix):
        return value
    if not sp.issparse(value) and not hasattr(value, "matvec"):
        value = as_point(value, "jacobian")
        if value.size == size:
            return Diagonal(value.flatten())
        if value.size == size * size:
            value = value.reshape(size, size)
    matrix = as_matrix(value, "jacobian")
    if matrix.shape != (size, size):
        raise InputError(
            f"jacobian has shape {matrix.shape} at a point of {size} entries. Return a "
            f"{size} × {size} matrix, or its diagonal."
        )
    return matrix
