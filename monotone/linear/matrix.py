"""The interface that every matrix has, and its dense, sparse and matrix-free forms."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from monotone.arrays import EPS, Array, Shape, as_point, frozen
from monotone.errors import InputError
from monotone.linear.lanczos import largest_eigenvalue

_LARGEST_SVD = 300


class Matrix(ABC):
    """A real linear map between flat vectors. Products return fresh arrays."""

    shape: tuple[int, int]
    #: The shapes in which a map on images or grids takes and gives its points.
    input_shape: Shape | None = None
    output_shape: Shape | None = None
    #: Whether a product is a trip to other machines.
    remote = False
    #: The norms of the rows, where a matrix that has no transpose of its own knows them.
    row_norms: Array | None = None

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """A x."""

    @abstractmethod
    def apply_transpose(self, y: Array) -> Array:
        """Aᵀ y."""

    def apply_both(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A x and Aᵀ y, which a distributed matrix computes in one trip."""
        return self.apply(x), self.apply_transpose(y)

    def apply_gram(self, x: Array) -> Array:
        """Aᵀ A x."""
        return self.apply_transpose(self.apply(x))

    def explicit(self) -> Any:
        """The entries as a dense or CSR array, not to be written to; None if matrix-free."""
        return None

    @property
    def is_explicit(self) -> bool:
        """Whether :meth:`explicit` would give entries, found without assembling them."""
        return False

    @property
    def work(self) -> float:
        """About how many multiplications one product takes."""
        return 10.0 * sum(self.shape)

    @cached_property
    def transposed(self) -> Matrix:
        """Aᵀ, sharing this matrix's data."""
        return Transposed(self)

    @cached_property
    def column_norms(self) -> Array | None:
        """The Euclidean norm of each column, or None if the entries are out of reach."""
        return None

    @cached_property
    def symmetric(self) -> bool:
        """Whether A = Aᵀ up to rounding, judged on a random vector."""
        return self.shape[0] == self.shape[1] and bool(self.symmetric_within(1e3 * EPS))

    def symmetric_within(self, tolerance: float) -> bool | None:
        """Whether a square A and Aᵀ agree that closely on a random vector; None without Aᵀ."""
        probe = np.random.default_rng(0).standard_normal(self.shape[0])
        try:
            left, right = self.apply_both(probe, probe)
        except NotImplementedError:
            return None
        return bool(la.norm(left - right) <= tolerance * la.norm(left))

    @cached_property
    def norm(self) -> float:
        """The spectral norm. Solvers test it at run time where it comes from an iteration."""
        return self.lanczos_norm(steps=300, tolerance=1e-10)

    @cached_property
    def norm_estimate(self) -> float:
        """The spectral norm to about a tenth, and seldom too small, for a few products."""
        return self.lanczos_norm(steps=6, tolerance=1e-2)

    def lanczos_norm(self, steps: int, tolerance: float) -> float:
        """The spectral norm, after at most `steps` products with AᵀA."""
        narrow = self if self.shape[1] <= self.shape[0] else self.transposed
        return math.sqrt(largest_eigenvalue(narrow.apply_gram, narrow.shape[1], steps, tolerance))

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "transposed"}

    def __repr__(self) -> str:
        return f"[{self.shape[0]}×{self.shape[1]}]"


class StoredMatrix(Matrix):
    """A matrix whose entries are in memory."""

    def __init__(self, entries: Any) -> None:
        self.entries = entries
        self.shape = entries.shape
        self._flipped = entries.T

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
        entries = self.entries
        squares = type(entries)((entries.data**2, entries.indices, entries.indptr), self.shape)
        norms: Array = np.sqrt(squares.T @ np.ones(self.shape[0]))
        return norms


class OperatorMatrix(Matrix):
    """Anything with ``shape``, ``matvec`` and ``rmatvec``: SciPy's and PyLops's operators."""

    def __init__(self, operator: Any, name: str) -> None:
        self.operator, self.name = operator, name
        self.shape = (int(operator.shape[0]), int(operator.shape[1]))
        # PyLops records the shapes of the arrays behind its flat vectors.
        if hasattr(operator, "dims") and hasattr(operator, "dimsd"):
            self.input_shape = tuple(map(int, operator.dims))
            self.output_shape = tuple(map(int, operator.dimsd))

    def _own(self, product: Any) -> Array:
        return as_point(product, f"A product with {self.name}").flatten()

    def apply(self, x: Array) -> Array:
        return self._own(self.operator.matvec(x.copy()))

    def apply_transpose(self, y: Array) -> Array:
        return self._own(self.operator.rmatvec(y.copy()))


class Transposed(Matrix):
    """The transpose of a matrix that has no cheaper form of it."""

    def __init__(self, base: Matrix) -> None:
        self.base, self.remote = base, base.remote
        self.shape = (base.shape[1], base.shape[0])
        self.input_shape, self.output_shape = base.output_shape, base.input_shape

    def apply(self, x: Array) -> Array:
        return self.base.apply_transpose(x)

    def apply_transpose(self, y: Array) -> Array:
        return self.base.apply(y)

    def apply_both(self, x: Array, y: Array) -> tuple[Array, Array]:
        second, first = self.base.apply_both(y, x)
        return first, second

    def explicit(self) -> Any:
        entries = self.base.explicit()
        return None if entries is None else stored(entries.T).explicit()

    @property
    def is_explicit(self) -> bool:
        return self.base.is_explicit

    @property
    def work(self) -> float:
        return self.base.work

    @cached_property
    def transposed(self) -> Matrix:
        return self.base

    @cached_property
    def column_norms(self) -> Array | None:
        return self.base.row_norms


def stored(entries: Any) -> StoredMatrix:
    """Wrap clean float64 entries that the library made itself, without a copy."""
    return SparseMatrix(sp.csr_array(entries)) if sp.issparse(entries) else DenseMatrix(entries)


def as_matrix(value: Any, name: str = "matrix") -> Matrix:
    """Check a user's matrix and take a float64 snapshot of it; sparse input stays sparse."""
    if isinstance(value, Matrix):
        return value
    if type(value).__module__.startswith("dask."):
        from monotone.linear.distributed import DistributedMatrix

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
