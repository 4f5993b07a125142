"""Dense, sparse and matrix-free matrices, and the way from a user's value to one."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import (
    Array,
    PrecisionWatch,
    as_point,
    coarseness,
    coarseness_of,
    frozen,
    note_precision,
    probes,
)
from monotone.caching import cached_property
from monotone.errors import InputError, NoTransposeError
from monotone.linear.base import SYMMETRY_TOLERANCE
from monotone.linear.base import Matrix as Matrix
from monotone.linear.distributed import DistributedMatrix

_LARGEST_SVD = 300
#: The side of a square block that stays in the cache together with its mirror image.
_TILE = 128
#: Reading this many columns takes as many products as a first-order solve, and 32 MB at most.
_MOST_COLUMNS = 2000


class StoredMatrix(Matrix):
    """A matrix whose entries are in memory."""

    def __init__(self, entries: Any) -> None:
        self.entries = entries
        self.shape = entries.shape

    @cached_property
    def _flipped(self) -> Any:
        return self.entries.T

    def apply(self, x: Array) -> Array:
        product: Array = self.entries @ x
        return product

    def apply_transpose(self, y: Array) -> Array:
        product: Array = self._flipped @ y
        return product

    def explicit(self) -> Any:
        return self.entries

    @property
    def is_explicit(self) -> bool:
        return True


class DenseMatrix(StoredMatrix):
    """A NumPy array."""

    def apply(self, x: Array) -> Array:
        # Large products wait on memory, so for a sparse x it pays to read only its columns.
        if self.entries.size > 2**20 and 32 * np.count_nonzero(x) < x.size:
            used = np.flatnonzero(x)
            return np.asarray(self.entries[:, used] @ x[used])
        product: Array = self.entries @ x
        return product

    @property
    def work(self) -> float:
        return float(self.entries.size)

    @cached_property
    def transposed(self) -> Matrix:
        return DenseMatrix(self._flipped)

    @cached_property
    def column_norms(self) -> Array | None:
        norms: Array = np.sqrt(np.einsum("ij,ij->j", self.entries, self.entries))
        return norms

    @cached_property
    def norm(self) -> float:
        if 0 < min(self.shape) <= _LARGEST_SVD:
            return float(np.linalg.svd(self.entries, compute_uv=False)[0])
        return self.lanczos_norm(steps=300, tolerance=1e-10)

    def _has_asymmetric_entry(self, tolerance: float) -> bool:
        roots = np.sqrt(np.abs(self.entries.diagonal()))
        tiles = [slice(first, first + _TILE) for first in range(0, roots.size, _TILE)]
        for rows, columns in itertools.combinations_with_replacement(tiles, 2):
            block, mirror = self.entries[rows, columns], self._flipped[rows, columns]
            if not np.array_equal(block, mirror) and _differ(
                block, mirror, np.outer(roots[rows], roots[columns]), tolerance
            ):
                return True
        return False


class SparseMatrix(StoredMatrix):
    """A SciPy CSR or CSC array."""

    def explicit(self) -> Any:
        return self.entries.tocsr()

    @property
    def work(self) -> float:
        # An indexed product costs several times a dense one, entry for entry.
        return float(5 * self.entries.nnz + sum(self.shape))

    @cached_property
    def transposed(self) -> Matrix:
        return SparseMatrix(self._flipped)

    @cached_property
    def column_norms(self) -> Array | None:
        entries, width = self.entries, self.shape[1]
        is_by_rows = entries.format == "csr"
        columns = (
            entries.indices if is_by_rows else np.repeat(np.arange(width), np.diff(entries.indptr))
        )
        return np.sqrt(np.bincount(columns, entries.data**2, width))

    def _has_asymmetric_entry(self, tolerance: float) -> bool:
        entries, by_columns = self.entries.tocsr(), self.entries.tocsc()
        parts = (
            (getattr(entries, name), getattr(by_columns, name))
            for name in ("indptr", "indices", "data")
        )
        if all(np.array_equal(*pair) for pair in parts):
            return False
        rows, columns = (entries != self._flipped).nonzero()
        if not rows.size:
            return False
        roots = np.sqrt(np.abs(entries.diagonal()))
        scales = roots[rows] * roots[columns]
        return _differ(entries[rows, columns], entries[columns, rows], scales, tolerance)


def _differ(entries: Array, mirrors: Array, scales: Array, tolerance: float) -> bool:
    """Whether an entry and its mirror image differ by more than rounding, at their scale."""
    sizes = np.maximum(scales, np.minimum(np.abs(entries), np.abs(mirrors)))
    return bool(np.any(np.abs(entries - mirrors) > tolerance * sizes))


class OperatorMatrix(Matrix):
    """Anything with ``shape``, ``matvec`` and ``rmatvec``: SciPy's and PyLops's operators."""

    def __init__(self, operator: Any, name: str) -> None:
        self.operator, self.name = operator, name
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        # PyLops records the shapes of the arrays behind its flat vectors.
        if hasattr(operator, "dims") and hasattr(operator, "dimsd"):
            self.input_shape = tuple(map(int, operator.dims))
            self.output_shape = tuple(map(int, operator.dimsd))

    def _product(self, function: Any, x: Array, size: int) -> Array:
        name, product = f"A product with {self.name}", function(x.copy())
        note_precision(product)
        flat = as_point(product, name).flatten()
        if flat.size != size:
            raise InputError(f"{name} has {flat.size} entries, not {size}. Correct its shape.")
        return flat

    @cached_property
    def _hidden_coarseness(self) -> float:
        """That of the declared dtype, unless it only stores its data so, and computes in double."""
        declared = coarseness_of(getattr(self.operator, "dtype", None))
        if not declared:
            return 0.0
        x = probes().standard_normal(self.shape[1])
        one, three = (self._product(self.operator.matvec, k * x, self.shape[0]) for k in (1, 3))
        is_double = np.linalg.norm(three - 3 * one) <= SYMMETRY_TOLERANCE * np.linalg.norm(one)
        return 0.0 if is_double else declared

    def apply(self, x: Array) -> Array:
        coarseness.seen = max(self._hidden_coarseness, coarseness.seen)
        return self._product(self.operator.matvec, x, self.shape[0])

    def apply_transpose(self, y: Array) -> Array:
        coarseness.seen = max(self._hidden_coarseness, coarseness.seen)
        if self._has_adjoint:
            return self._product(self.operator.rmatvec, y, self.shape[1])
        if self._columns is not None:
            coarseness.seen = max(self._columns[1], coarseness.seen)
            return np.asarray(self._columns[0] @ y)
        if self._is_own_adjoint:
            return self.apply(y)
        raise NoTransposeError(
            f"{self.name} has no rmatvec, is not symmetric, and is too large to be read column by "
            "column, but its transpose is needed. Give it an rmatvec."
        )

    @cached_property
    def _has_adjoint(self) -> bool:
        try:
            return self.operator.rmatvec(np.zeros(self.shape[0])) is not None
        except (NotImplementedError, AttributeError):  # PyLops fails in either way
            return False

    @cached_property
    def _columns(self) -> tuple[Array, float] | None:
        """The transpose, from a product for each column, and its coarseness; None if too large."""
        height, width = self.shape
        if width > _MOST_COLUMNS or height * width > _MOST_COLUMNS**2:
            return None
        with PrecisionWatch() as watch:
            rows = [self.apply(np.eye(1, width, column)[0]) for column in range(width)]
        return np.reshape(rows, (width, height)), watch.coarseness

    @cached_property
    def _is_own_adjoint(self) -> bool:
        return self.shape[0] == self.shape[1] and self.pairs_within(SYMMETRY_TOLERANCE)


def stored(entries: Any) -> StoredMatrix:
    """Wrap clean float64 entries that the library made itself, without a copy."""
    if not sp.issparse(entries):
        return DenseMatrix(entries)
    return SparseMatrix(entries if isinstance(entries, sp.csr_array) else sp.csr_array(entries))


def as_matrix(value: Any, name: str = "matrix") -> Matrix:
    """Check a user's matrix and take a float64 snapshot of it; sparse input stays sparse."""
    if isinstance(value, Matrix):
        return value
    if type(value).__module__.startswith("dask."):
        return DistributedMatrix(value, name)
    if hasattr(value, "matvec") and hasattr(value, "shape"):
        as_point(np.zeros(1, dtype=getattr(value, "dtype", None)), name)
        return OperatorMatrix(value, name)
    if not sp.issparse(value):
        value = as_point(value, name)
    if value.ndim != 2:
        raise InputError(
            f"{name} has shape {value.shape}, but a matrix has two axes. Pass a 2-D array, "
            "a sparse matrix or a LinearOperator."
        )
    if not sp.issparse(value):
        return DenseMatrix(frozen(value))
    if value.dtype.kind in "biu":
        value = value.astype(np.float64)  # before duplicates add up, and overflow
    rows = sp.csr_array(value, copy=True)
    rows.data = as_point(rows.data, name)
    rows.sum_duplicates()
    rows.eliminate_zeros()
    if max(rows.nnz, *rows.shape) < 2**31:
        rows.indices = rows.indices.astype(np.int32, copy=False)
        rows.indptr = rows.indptr.astype(np.int32, copy=False)
    return SparseMatrix(rows)


def as_square(value: Any, name: str = "matrix") -> Matrix:
    """Like :func:`as_matrix`, for a map from a space to itself."""
    matrix = as_matrix(value, name)
    if matrix.shape[0] != matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}, but it must be square, "
            "as it maps the space to itself."
        )
    return matrix


def flat_argument(matrix: Matrix, x: Array, name: str = "x") -> Array:
    """`x` flattened for a product with `matrix`."""
    if x.size != matrix.shape[1]:
        raise InputError(
            f"{name} has shape {x.shape}, but the matrix has {matrix.shape[1]} columns. "
            "Give it one entry for each column."
        )
    return x if x.ndim == 1 else x.reshape(-1)
