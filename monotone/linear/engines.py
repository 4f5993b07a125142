"""Three ways to factorise one sparse pattern again and again, in one order and with no pivoting.

The pattern is a square CSR array with sorted indices, a full diagonal and a symmetric structure.
Each engine takes values for its entries, and gives a solver. Its costs were fitted to the public
LPs and QPs on one core, and are good to a factor of about two.
"""

from __future__ import annotations

import importlib
from abc import ABC, abstractmethod
from functools import cache
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.linalg import blas, lapack

from monotone.arrays import Array
from monotone.linear.ordering import Fill
from monotone.linear.systems import Cost, Solve, by_columns, by_rows, lu

#: Seconds for each term of a sparse outer product, and of a dense one.
SPARSE_TERM, _DENSE_TERM = 4e-9, 6e-11
#: The tails that are tried grow by this factor. The cost is flat near its least.
_TAIL_GROWTH = 1.15


@cache
def qdldl_module() -> Any:
    """The optional extra, or None if it is not installed."""
    try:
        return importlib.import_module("qdldl")
    except ImportError:
        return None


def superlu(entries: Any, ordering: str) -> Any:
    """SuperLU's factors of a CSC array. Only the ordering "COLAMD" pivots."""
    try:
        if ordering == "COLAMD":
            return sla.splu(entries, ordering)
        # Narrow panels suit the small supernodes of all but large or crowded matrices.
        panel = 1 if entries.shape[0] < 20_000 and entries.nnz < 20 * entries.shape[0] else 8
        options = {"SymmetricMode": True, "Equil": False}
        return sla.splu(entries, ordering, 0.0, relax=1, panel_size=panel, options=options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error


def _numbered(pattern: Any, order: Array) -> Any:
    """The reordered pattern in CSC form, each entry holding its place among the values."""
    places = sp.csr_array((np.arange(pattern.nnz), pattern.indices, pattern.indptr), pattern.shape)
    return places[order][:, order].tocsc()


def _like(numbered: Any, values: Array) -> Any:
    indices, starts = (part.astype(np.int32) for part in (numbered.indices, numbered.indptr))
    return sp.csc_array((values, indices, starts), numbered.shape)


class Engine(ABC):
    """Factorises the matrices of one pattern."""

    @abstractmethod
    def factor(self, values: Array) -> Solve:
        """A solver for the matrix with these entries, which the caller must not change."""


class Qdldl(Engine):
    """L D Lᵀ of a matrix that the `signs` of its rows make symmetric, under QDLDL's own
    ordering."""

    def __init__(self, pattern: Any, signs: Array) -> None:
        size = signs.size
        rows = np.repeat(np.arange(size), np.diff(pattern.indptr))
        self._kept = np.flatnonzero(pattern.indices <= rows)
        self._signs, self._entry_signs = signs, signs[rows[self._kept]]
        starts = np.searchsorted(self._kept, pattern.indptr)
        parts = np.zeros(self._kept.size), pattern.indices[self._kept], starts
        self._upper = sp.csc_matrix(parts, pattern.shape)
        self._solver: Any = None

    @staticmethod
    def cost(fill: Fill, size: int) -> Cost:
        """It works on one column at a time, which is quickest while the columns are short."""
        seconds = 3e-5 + 5e-8 * size + 1e-8 * fill.entries + 1.6e-9 * fill.operations
        return Cost(seconds, 16.0 * fill.entries)

    def factor(self, values: Array) -> Solve:
        upper = values[self._kept] * self._entry_signs
        self._load(upper)

        def solve(rhs: Array) -> Array:
            if self._upper.data is not upper:  # later factors have taken the place of these
                self._load(upper)
            return np.asarray(self._solver.solve(self._signs * rhs))

        return by_columns(solve)

    def _load(self, upper: Array) -> None:
        self._upper.data = upper
        try:
            if self._solver is None:
                self._solver = qdldl_module().Solver(self._upper, upper=True)
            else:
                self._solver.update(self._upper, upper=True)
        except (RuntimeError, ValueError) as error:
            raise np.linalg.LinAlgError(str(error)) from error

    def ordering(self) -> tuple[Array, Fill]:
        """Each row's position in the latest factors, and their fill."""
        lower, _, order = self._solver.factors()
        return np.argsort(order), Fill.of(np.diff(lower.indptr) + 1)


class SuperLU(Engine):
    """L U of any monotone matrix, with its rows and columns in this `order`."""

    def __init__(self, pattern: Any, order: Array) -> None:
        numbered = _numbered(pattern, order)
        self._places, self._matrix = numbered.data, _like(numbered, np.zeros(pattern.nnz))
        self._order, self._position = order, np.argsort(order)

    @staticmethod
    def cost(fill: Fill, size: int) -> Cost:
        """It works on blocks of columns, which pays once they are tall."""
        seconds = 1e-4 + 4e-7 * size + 4e-8 * fill.entries + 7e-10 * fill.operations
        return Cost(seconds, 24.0 * fill.entries)

    def factor(self, values: Array) -> Solve:
        self._matrix.data = values[self._places]
        factors, order, position = superlu(self._matrix, "NATURAL"), self._order, self._position
        return lambda rhs: np.asarray(factors.solve(rhs[order])[position])


class DenseTail(Engine):
    """For a matrix that `signs` make symmetric, and whose last `tail` columns fill up.

    SuperLU factorises [[head, 0], [below, I]], which gives the factor's columns up to the tail.
    Their Schur complement is dense, and LAPACK is ten times quicker on it than a sparse code.
    """

    def __init__(self, pattern: Any, signs: Array, order: Array, tail: int) -> None:
        self._cut, is_positive = order.size - tail, signs[order[-tail:]] > 0
        self._positive, last = int(is_positive.sum()), order[-tail:]
        order = np.concatenate([order[:-tail], last[is_positive], last[~is_positive]])
        numbered = _numbered(pattern, order)
        self._row_signs = np.repeat(signs, np.diff(pattern.indptr))
        self._signs, self._order, self._position = signs, order, np.argsort(order)
        cut = self._cut
        self._head, self._beside = numbered[:, :cut], numbered[:cut, cut:]
        self._corner = numbered[cut:, cut:].tocoo()
        self._whole = sp.csc_array(sp.hstack([self._head, sp.eye(order.size, tail, k=-cut)]))

    @staticmethod
    def best(heights: Array) -> tuple[Cost, int]:
        """The least cost for a factor with these columns, and the tail that has it."""
        options: list[tuple[Cost, int]] = []
        tail = min(int(heights.max()), heights.size - 1)
        while not options or tail < min(heights.size, 4 * heights.max()):
            head = heights[: heights.size - tail]
            sparse = SuperLU.cost(Fill.of(head), heights.size)
            update = np.minimum(SPARSE_TERM * head**2.0, _DENSE_TERM * tail**2).sum()
            seconds = 2e-3 + sparse.seconds + update + tail**2 * (1e-8 + _DENSE_TERM * tail / 6)
            options.append((Cost(seconds, sparse.bytes + 40.0 * tail**2), tail))
            tail = int(_TAIL_GROWTH * tail) + 1
        return min(options)

    def factor(self, values: Array) -> Solve:
        cut, values = self._cut, values * self._row_signs
        tail = self._order.size - cut
        whole = _like(self._whole, np.concatenate([values[self._head.data], np.ones(tail)]))
        factors, beside = superlu(whole, "NATURAL"), _like(self._beside, values[self._beside.data])
        if not np.array_equal(factors.perm_r, np.arange(cut + tail)):
            raise np.linalg.LinAlgError("a pivot is zero")
        complement = _outer_products(factors.L[cut:, :cut], -factors.U.diagonal()[:cut])
        complement[self._corner.row, self._corner.col] += values[self._corner.data]
        try:
            solve_tail = _quasi_definite(complement, self._positive)
        except np.linalg.LinAlgError:  # rounding has given a pivot the wrong sign
            solve_tail = lu(complement)

        def solve(rhs: Array) -> Array:
            ordered = by_rows(self._signs, rhs)[self._order]
            last = solve_tail(factors.solve(ordered)[cut:])
            ordered[:cut] -= beside @ last
            return np.concatenate([factors.solve(ordered)[:cut], last])[self._position]

        return solve


# All the dense work here is SciPy's, as SuperLU's is, so NumPy's threads stay out of its way.


def _outer_products(columns: Any, weights: Array) -> Array:
    """columns diag(weights) columnsᵀ in Fortran order, each column taken in its quicker way."""
    is_tall = SPARSE_TERM * np.diff(columns.indptr) ** 2.0 > _DENSE_TERM * columns.shape[0] ** 2
    tall, short = columns[:, is_tall].toarray(order="F"), columns[:, ~is_tall]
    total = (short @ sp.diags(weights[~is_tall]) @ short.T).toarray(order="F")
    if tall.size:
        total = blas.dgemm(1.0, tall * weights[is_tall], tall, 1.0, total, 0, 1, overwrite_c=True)
    return np.asarray(total)


def _definite(entries: Array) -> Array:
    """The lower Cholesky factor, from the lower triangle."""
    factor, info = lapack.dpotrf(entries, lower=True, clean=False)
    if info:
        raise np.linalg.LinAlgError("the matrix is not definite")
    return np.asarray(factor)


def _quasi_definite(entries: Array, cut: int) -> Solve:
    """A solver for [[P, Bᵀ], [B, −Q]], where P has `cut` rows, in half the time of L U."""
    size, lower = entries.shape[0], np.zeros(entries.shape, order="F")
    rest = -entries[cut:, cut:]
    if cut:
        lower[:cut, :cut] = top = _definite(entries[:cut, :cut])
    if 0 < cut < size:
        lower[cut:, :cut] = below = blas.dtrsm(1.0, top, entries[cut:, :cut], 1, 1, 1)
        rest = blas.dsyrk(1.0, below, 1.0, rest, lower=True, overwrite_c=True)
    if cut < size:
        lower[cut:, cut:] = _definite(rest)
    signs = np.where(np.arange(size) < cut, 1.0, -1.0)
    return by_columns(
        lambda rhs: blas.dtrsv(
            lower, signs * blas.dtrsv(lower, rhs, lower=True), lower=True, trans=1
        )
    )
