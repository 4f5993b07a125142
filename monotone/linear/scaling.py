"""Diagonal scalings that even out the rows and columns of a matrix."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.linear.matrix import Matrix, StoredMatrix
from monotone.linear.structured import (
    BlockDiagonalMatrix,
    Diagonal,
    Gram,
    MatrixSum,
    SaddleMatrix,
    Stack,
)

_SWEEPS = 6


def is_stored(matrix: Matrix) -> bool:
    """Whether :func:`equilibrate` can read the entries without multiplying anything out."""
    if isinstance(matrix, SaddleMatrix | Stack | MatrixSum):
        return all(map(is_stored, matrix.parts))
    if isinstance(matrix, Gram):
        return matrix.column_norms is not None
    return isinstance(matrix, StoredMatrix | Diagonal)


def _blocks(matrix: Matrix, row: int = 0) -> list[tuple[int, int, Any]]:
    """The squared entries as blocks with their corners; a block also stands for its transpose."""
    if isinstance(matrix, SaddleMatrix) and matrix.is_small_and_sparse:
        return [(row, row, matrix.squares)]
    if isinstance(matrix, SaddleMatrix):
        coupling = (row + matrix.cut, row, _squares(matrix.coupling.explicit()))
        return [*_blocks(matrix.primal, row), coupling, *_blocks(matrix.dual, row + matrix.cut)]
    if isinstance(matrix, Diagonal) and not matrix.entries.any():
        return []
    if isinstance(matrix, MatrixSum):
        return [block for part in matrix.parts for block in _blocks(part, row)]
    if isinstance(matrix, BlockDiagonalMatrix):
        corners = (row + at.start for at in matrix.blocks.slices)
        return [
            b for part, at in zip(matrix.parts, corners, strict=True) for b in _blocks(part, at)
        ]
    if isinstance(matrix, Gram) and matrix.column_norms is not None:
        return [(row, row, _squares(Diagonal(matrix.column_norms).explicit()))]
    return [(row, row, _squares(matrix.explicit()))]


def _squares(entries: Any) -> Any:
    if sp.issparse(entries):
        return sp.csr_array((entries.data**2, entries.indices, entries.indptr), shape=entries.shape)
    return entries**2


def equilibrate(matrix: Matrix) -> Array:
    """A positive d for which the rows and columns of diag(d) M diag(d) have norms near one.

    This is Ruiz's iteration in the Euclidean norm. One d serves both sides, which keeps M monotone.
    """
    known = vars(matrix)
    if "_equilibrium" not in known:
        known["_equilibrium"] = equilibrate_from(matrix, np.ones(matrix.shape[0]))
    scale: Array = known["_equilibrium"]
    return scale


def equilibrate_from(matrix: Matrix, start: Array) -> Array:
    """The same from a first guess, which settles whatever the matrix leaves free."""
    blocks = [(row, column, block, block.T) for row, column, block in _blocks(matrix)]
    square = start**2
    for _ in range(_SWEEPS):
        sums = np.zeros_like(square)
        for row, column, block, flipped in blocks:
            rows, columns = slice(row, row + block.shape[0]), slice(column, column + block.shape[1])
            share = 0.5 if row == column else 1.0
            sums[rows] += share * (block @ square[columns])
            sums[columns] += share * (flipped @ square[rows])
        sums *= square
        square /= np.sqrt(np.where(sums > 0, sums, 1.0))
    # An empty row has no scale of its own.
    if (sums > 0).any():
        square[sums == 0] = np.exp(np.log(square[sums > 0]).mean())
    return np.asarray(np.sqrt(square))
