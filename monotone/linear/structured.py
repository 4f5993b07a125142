"""Matrices made of other matrices, kept in parts so that solvers can use the structure."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import Matrix, SparseMatrix, stored

#: Up to this much work in a product, a second copy of a sparse matrix takes under 100 MB.
_SMALL_WORK = 2e7


def assemble(grid: Sequence[Sequence[Any]]) -> Any:
    """A block matrix, which is dense only if dense blocks fill a good part of it."""
    blocks = [block for row in grid for block in row if block is not None]
    filled = sum(block.size for block in blocks if not sp.issparse(block))
    if filled and all(block is not None for row in grid for block in row):
        total = sum(block.shape[0] * block.shape[1] for block in blocks)
        if 8 * filled >= total:
            return np.block([[b.toarray() if sp.issparse(b) else b for b in row] for row in grid])
    sparse = [[None if block is None else sp.coo_array(block) for block in row] for row in grid]
    return sp.csr_array(sp.bmat(sparse, format="csr"))


def triplets(entries: Any) -> tuple[Array, Array, Array]:
    """The rows, columns and values of a CSR array. SciPy's conversion takes far longer."""
    rows = np.repeat(np.arange(entries.shape[0], dtype=np.int32), np.diff(entries.indptr))
    return rows, entries.indices, entries.data


class Diagonal(Matrix):
    """diag(entries)."""

    def __init__(self, entries: Array) -> None:
        self.entries = entries
        self.shape = (entries.size, entries.size)

    def apply(self, x: Array) -> Array:
        product: Array = self.entries * x
        return product

    def apply_transpose(self, y: Array) -> Array:
        return self.apply(y)

    def explicit(self) -> Any:
        at = np.arange(self.entries.size + 1, dtype=np.int32)
        return sp.csr_array((np.array(self.entries), at[:-1], at), shape=self.shape)

    @property
    def is_explicit(self) -> bool:
        return True

    @cached_property
    def column_norms(self) -> Array | None:
        norms: Array = np.abs(self.entries)
        return norms

    @cached_property
    def norm(self) -> float:
        return float(np.abs(self.entries).max(initial=0.0))

    @cached_property
    def norm_estimate(self) -> float:
        return self.norm


class Reciprocal(Diagonal):
    """diag(1 / divisors). Its entries are rounded, so the checker divides instead."""

    def __init__(self, divisors: Array) -> None:
        super().__init__(1.0 / divisors)
        self.divisors = divisors


class FunctionMatrix(Matrix):
    """A square matrix known by its product; symmetric unless `transpose` is given."""

    def __init__(
        self,
        size: int,
        product: Callable[[Array], Array],
        transpose: Callable[[Array], Array] | None = None,
    ) -> None:
        self.shape = (size, size)
        self.product, self.transpose = product, transpose or product

    def apply(self, x: Array) -> Array:
        return self.product(x)

    def apply_transpose(self, y: Array) -> Array:
        return self.transpose(y)


class Solved(FunctionMatrix):
    """The inverse of a symmetric `matrix`, known by a function that solves with it."""

    def __init__(self, matrix: Matrix, solve: Callable[[Array], Array]) -> None:
        super().__init__(matrix.shape[0], solve)
        self.matrix = matrix


class Composite(Matrix):
    """A matrix whose cost and reach are those of its `parts`."""

    def __init__(self, parts: Sequence[Matrix], shape: tuple[int, int]) -> None:
        self.parts, self.shape = tuple(parts), shape
        self.remote = any(part.remote for part in parts)

    @abstractmethod
    def _assemble(self, entries: list[Any]) -> Any:
        """The entries of the whole, from those of the parts."""

    def explicit(self) -> Any:
        if not self.is_explicit:
            return None
        return stored(self._assemble([part.explicit() for part in self.parts])).explicit()

    @property
    def is_explicit(self) -> bool:
        return all(part.is_explicit for part in self.parts)

    @property
    def work(self) -> float:
        return sum(part.work for part in self.parts)

    @cached_property
    def typical_column_norms(self) -> Array | None:
        if self.column_norms is not None or self.remote:
            return self.column_norms
        # The mean square of Aᵀ's products with random vectors is the squared norm of each column.
        vectors = np.random.default_rng(0).standard_normal((4, self.shape[0]))
        try:
            norms: Array = np.hypot.reduce([self.apply_transpose(p) for p in vectors], axis=0) / 2
        except NotImplementedError:
            return None
        return norms


def _combined_norms(norms: Sequence[Array | None]) -> Array | None:
    known = [norm for norm in norms if norm is not None]
    if len(known) < len(norms):
        return None
    combined: Array = np.sqrt(sum(norm**2 for norm in known))
    return combined


class Gram(Composite):
    """Aᵀ diag(weights) A for weights ≥ 0, a number or one for each row; never formed unasked."""

    def __init__(self, factor: Matrix, weights: Array | float = 1.0) -> None:
        super().__init__([factor], (factor.shape[1], factor.shape[1]))
        self.factor, self.weights = factor, weights

    def apply(self, x: Array) -> Array:
        if np.ndim(self.weights) == 0:
            product: Array = self.weights * self.factor.apply_gram(x)
            return product
        return self.factor.apply_transpose(self.weights * self.factor.apply(x))

    def apply_transpose(self, y: Array) -> Array:
        return self.apply(y)

    @cached_property
    def symmetric(self) -> bool:
        return True

    @cached_property
    def column_norms(self) -> Array | None:
        # The diagonal, or a bound on it, stands in: the true norms need the whole product.
        norms = self.factor.column_norms
        return None if norms is None else np.max(self.weights) * norms**2

    def _assemble(self, entries: list[Any]) -> Any:
        weights = np.broadcast_to(self.weights, self.factor.shape[:1])
        return entries[0].T @ (Diagonal(weights).explicit() @ entries[0])


class MatrixSum(Composite):
    """A₁ + A₂ + …"""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        super().__init__(parts, parts[0].shape)

    def apply(self, x: Array) -> Array:
        return sum((part.apply(x) for part in self.parts[1:]), self.parts[0].apply(x))

    def apply_transpose(self, y: Array) -> Array:
        first = self.parts[0].apply_transpose(y)
        return sum((part.apply_transpose(y) for part in self.parts[1:]), first)

    @cached_property
    def column_norms(self) -> Array | None:
        return _combined_norms([part.column_norms for part in self.parts])

    def _assemble(self, entries: list[Any]) -> Any:
        return sum(entries[1:], entries[0])


class MatrixProduct(Composite):
    """A₁ A₂ …"""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        super().__init__(parts, (parts[0].shape[0], parts[-1].shape[1]))

    def apply(self, x: Array) -> Array:
        for part in reversed(self.parts):
            x = part.apply(x)
        return x

    def apply_transpose(self, y: Array) -> Array:
        for part in self.parts:
            y = part.apply_transpose(y)
        return y

    def _assemble(self, entries: list[Any]) -> Any:
        product = entries[-1]
        for factor in reversed(entries[:-1]):
            product = factor @ product
        return product


class Stack(Composite):
    """The rows of A₁, then those of A₂, …"""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        self.rows = Blocks.of(part.shape[0] for part in parts)
        super().__init__(parts, (self.rows.size, parts[0].shape[1]))

    def apply(self, x: Array) -> Array:
        return Blocks.join(part.apply(x) for part in self.parts)

    def apply_transpose(self, y: Array) -> Array:
        pairs = zip(self.parts, self.rows.split(y), strict=True)
        return sum((part.apply_transpose(block) for part, block in pairs), np.zeros(self.shape[1]))

    def apply_both(self, x: Array, y: Array) -> tuple[Array, Array]:
        pairs = zip(self.parts, self.rows.split(y), strict=True)
        images, transposes = zip(*(part.apply_both(x, block) for part, block in pairs), strict=True)
        return Blocks.join(images), sum(transposes, np.zeros(self.shape[1]))

    def _assemble(self, entries: list[Any]) -> Any:
        return assemble([[block] for block in entries])


class BlockDiagonalMatrix(Composite):
    """Square blocks along the diagonal."""

    def __init__(self, parts: Sequence[Matrix]) -> None:
        self.blocks = Blocks.of(part.shape[0] for part in parts)
        super().__init__(parts, (self.blocks.size, self.blocks.size))

    def apply(self, x: Array) -> Array:
        pairs = zip(self.parts, self.blocks.split(x), strict=True)
        return Blocks.join(part.apply(block) for part, block in pairs)

    def apply_transpose(self, y: Array) -> Array:
        pairs = zip(self.parts, self.blocks.split(y), strict=True)
        return Blocks.join(part.apply_transpose(block) for part, block in pairs)

    def _assemble(self, entries: list[Any]) -> Any:
        return sp.block_diag([sp.coo_array(block) for block in entries], format="csr")


class SaddleMatrix(Composite):
    """[[P, Lᵀ], [−L, Q]], the Jacobian of a saddle map; None stands for a zero P or Q."""

    def __init__(self, coupling: Matrix, primal: Matrix | None, dual: Matrix | None) -> None:
        rows, self.cut = coupling.shape
        self.coupling = coupling
        self.primal = primal or Diagonal(np.zeros(self.cut))
        self.dual = dual or Diagonal(np.zeros(rows))
        super().__init__([self.primal, coupling, self.dual], (rows + self.cut, rows + self.cut))

    def apply(self, x: Array) -> Array:
        first, second = x[: self.cut], x[self.cut :]
        down, up = self.coupling.apply_both(first, second)
        return np.concatenate([self.primal.apply(first) + up, self.dual.apply(second) - down])

    def apply_transpose(self, y: Array) -> Array:
        first, second = y[: self.cut], y[self.cut :]
        down, up = self.coupling.apply_both(first, second)
        return np.concatenate(
            [self.primal.apply_transpose(first) - up, self.dual.apply_transpose(second) + down]
        )

    @property
    def work(self) -> float:
        return super().work + self.coupling.work

    @cached_property
    def symmetric(self) -> bool:
        return False

    @cached_property
    def column_norms(self) -> Array | None:
        first = _combined_norms([self.primal.column_norms, self.coupling.column_norms])
        second = _combined_norms([self.dual.column_norms, self.coupling.transposed.column_norms])
        return None if first is None or second is None else np.concatenate([first, second])

    def _assemble(self, entries: list[Any]) -> Any:
        primal, coupling, dual = entries
        if not all(map(sp.issparse, entries)):
            return assemble([[primal, coupling.T], [-coupling, dual]])
        top, (i, j, below), (k, m, corner), cut = *map(triplets, entries), self.cut
        along = np.arange(cut, dtype=np.int32)  # factorisations want a stored diagonal
        rows = np.concatenate([along, top[0], j, i + cut, k + cut])
        columns = np.concatenate([along, top[1], i + cut, j, m + cut])
        values = np.concatenate([np.zeros(cut), top[2], below, -below, corner])
        return sp.csr_array((values, (rows, columns)), self.shape)

    def explicit(self) -> Any:
        return self._small_entries if self.is_small_and_sparse else super().explicit()

    @cached_property
    def is_small_and_sparse(self) -> bool:
        """Whether a product with the whole is much quicker than with the parts, at little
        memory."""
        return self.work <= _SMALL_WORK and all(
            isinstance(p, SparseMatrix | Diagonal) for p in self.parts
        )

    @cached_property
    def _small_entries(self) -> Any:
        return self._assemble([part.explicit() for part in self.parts])

    @cached_property
    def squares(self) -> Any:
        """The squares of the entries, if it :attr:`is_small_and_sparse`."""
        entries = self._small_entries
        return sp.csr_array((entries.data**2, entries.indices, entries.indptr), self.shape)


def scaled(matrix: Matrix, factor: float) -> Matrix:
    """factor · matrix for a factor > 0, in a form that keeps the structure."""
    if factor == 1.0:
        return matrix
    if isinstance(matrix, Diagonal):
        return Diagonal(factor * matrix.entries)
    if isinstance(matrix, Gram):
        return Gram(matrix.factor, factor * matrix.weights)
    if isinstance(matrix, SaddleMatrix):
        return SaddleMatrix(
            *(scaled(part, factor) for part in (matrix.coupling, matrix.primal, matrix.dual))
        )
    if matrix.is_explicit:
        return stored(factor * matrix.explicit())
    return MatrixProduct([Diagonal(np.full(matrix.shape[0], factor)), matrix])


def is_multiplied(matrix: Matrix) -> bool:
    """Whether writing out the matrix's entries would round them."""
    if isinstance(matrix, Stack):
        return any(map(is_multiplied, matrix.parts))
    return isinstance(matrix, Composite)
