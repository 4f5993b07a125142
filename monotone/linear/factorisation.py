"""Choose the direct solver that fits a matrix's structure, and the machine's memory."""

from __future__ import annotations

import contextlib
import os
from functools import cache
from pathlib import Path

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.linear.linked import DiagonalSystem, LinkedSystem, ReorderedSystem
from monotone.linear.matrix import DenseMatrix, Matrix, SparseMatrix, stored
from monotone.linear.sparse_systems import AugmentedSystem, SchurSystem, SparseSystem
from monotone.linear.structured import Diagonal, Gram, MatrixSum, SaddleMatrix, Stack
from monotone.linear.systems import DenseSystem, GramSystem, ShiftedSystem, SkewSystem, dense

_LARGEST_COMPLEMENT = 6000
#: About how many factorisations a run makes, over which an ordering must pay for itself.
_FACTORISATIONS = 30
#: Sparse factors that take fewer seconds than this are kept, as they lose fewer digits.
_NEGLIGIBLE = 0.02


@cache
def memory_allowance() -> float:
    """The bytes that one factorisation may take: a quarter of what the process can have."""
    try:
        total = float(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    except (AttributeError, ValueError, OSError):
        total = 8e9
    with contextlib.suppress(OSError, ValueError):  # a container's limit, if there is one
        total = min(total, float(Path("/sys/fs/cgroup/memory.max").read_text()))
    return total / 4


def _gram_and_diagonal(matrix: Matrix) -> tuple[Gram, Array] | None:
    parts = matrix.parts if isinstance(matrix, MatrixSum) else (matrix,)
    others = [part for part in parts if not isinstance(part, Diagonal)]
    if len(others) != 1 or not isinstance(others[0], Gram):
        return None
    diagonals = (part.entries for part in parts if isinstance(part, Diagonal))
    return others[0], sum(diagonals, np.zeros(matrix.shape[0]))


def _is_full(matrix: Matrix) -> bool:
    """Dense; or sparse in format, but so full that dense storage needs no more room."""
    if isinstance(matrix, SparseMatrix):
        return bool(matrix.entries.nnz > max(10_000, 2 / 3 * matrix.shape[0] * matrix.shape[1]))
    return isinstance(matrix, DenseMatrix)


def _saddle_system(matrix: SaddleMatrix) -> ShiftedSystem:
    primal, dual, full = matrix.primal, matrix.dual, _is_full(matrix.coupling)
    coupling = dense(matrix.coupling.explicit()) if full else matrix.coupling.explicit()
    if not (isinstance(primal, Diagonal) and isinstance(dual, Diagonal)):
        return _plain_system(SaddleMatrix(stored(coupling), primal, dual) if full else matrix)
    diagonal = np.concatenate([primal.entries, dual.entries])
    if not sp.issparse(coupling):
        return SkewSystem(coupling, diagonal)
    whole = SparseSystem(matrix.explicit(), matrix.cut)
    if min(coupling.shape) > _LARGEST_COMPLEMENT:
        return whole
    schur = SchurSystem(coupling, diagonal, whole)
    seconds = schur.cost().seconds
    if whole.pattern.ordering_seconds > _FACTORISATIONS * seconds:
        return schur
    return schur if whole.cost().seconds > max(_NEGLIGIBLE, 2 * seconds) else whole


def _without_copies(matrix: SaddleMatrix) -> ShiftedSystem | None:
    """The system in which multipliers of x itself are eliminated, if it has any."""
    coupling, dual, width = matrix.coupling, matrix.dual, matrix.cut
    parts = coupling.parts if isinstance(coupling, Stack) else (coupling,)
    copies = [part for part in parts if isinstance(part, Diagonal)]
    if not copies or not isinstance(dual, Diagonal):
        return None
    is_copy = np.concatenate([np.full(part.shape[0], isinstance(part, Diagonal)) for part in parts])
    first = matrix.primal
    if others := [part for part in parts if not isinstance(part, Diagonal)]:
        rows = others[0] if len(others) == 1 else Stack(others)
        first = SaddleMatrix(rows, first, Diagonal(dual.entries[~is_copy]))
    size, below = first.shape[0], sp.vstack([part.explicit() for part in copies]).tocoo()
    below = sp.csr_array((below.data, (below.row + size, below.col)), shape=matrix.shape)
    links = below.T - below + sp.diags(np.concatenate([np.zeros(size), dual.entries[is_copy]]))
    order = np.concatenate([np.arange(width), width + np.argsort(is_copy, kind="stable")])

    def whole() -> ShiftedSystem:
        return SparseSystem(sp.csr_array(matrix.explicit())[order][:, order])

    linked = LinkedSystem(shifted_system(first), size, links, whole)
    return ReorderedSystem(linked, np.argsort(order)) if (np.diff(order) < 0).any() else linked


def _plain_system(matrix: Matrix) -> ShiftedSystem:
    entries = matrix.explicit()
    if _is_full(stored(entries)):
        return DenseSystem(dense(entries), matrix.symmetric)
    return SparseSystem(entries, matrix.cut if isinstance(matrix, SaddleMatrix) else None)


def shifted_system(matrix: Matrix) -> ShiftedSystem:
    """The system for a square matrix whose entries are within reach."""
    if isinstance(matrix, Diagonal):
        return DiagonalSystem(matrix.entries)
    if isinstance(matrix, SaddleMatrix):
        return _without_copies(matrix) or _saddle_system(matrix)
    squares = _gram_and_diagonal(matrix)
    if squares is not None:
        gram, diagonal = squares
        factor = gram.factor.explicit()
        if not sp.issparse(factor):
            return GramSystem(factor, gram.weights, diagonal)
        root = Diagonal(np.sqrt(np.broadcast_to(gram.weights, factor.shape[:1])))
        return AugmentedSystem(root.explicit() @ factor, diagonal)
    return _plain_system(matrix)


def _gram_bytes(matrix: Matrix) -> float:
    """The size of the products AᵀA inside a matrix, were they multiplied out."""
    if isinstance(matrix, Gram):
        factor = matrix.factor.explicit()
        if not sp.issparse(factor):
            return 8.0 * matrix.shape[0] ** 2
        return 12.0 * min(
            float(np.square(np.diff(factor.indptr), dtype=float).sum()), matrix.shape[0] ** 2
        )
    return sum(map(_gram_bytes, getattr(matrix, "parts", ())))


def affordable_system(matrix: Matrix) -> ShiftedSystem | None:
    """The same, or None if the matrix is out of reach or its factors would not fit in memory."""
    if not matrix.is_explicit:
        return None
    if _gram_and_diagonal(matrix) is None and 4 * _gram_bytes(matrix) > memory_allowance():
        return None
    system = shifted_system(matrix)
    return system if system.cost().bytes <= memory_allowance() else None
