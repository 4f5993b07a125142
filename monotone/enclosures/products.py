"""Products of a matrix with enclosed vectors."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, PrecisionWatch, probes
from monotone.enclosures.numbers import UNDERFLOW, Enclosure, Groups, join, power_above
from monotone.linear.base import Matrix, Transposed
from monotone.linear.differences import FiniteDifferences
from monotone.linear.matrix import DenseMatrix, SparseMatrix, StoredMatrix
from monotone.linear.structured import (
    BlockDiagonalMatrix,
    Diagonal,
    MatrixProduct,
    Reciprocal,
    Solved,
    Stack,
)
from monotone.spaces import EUCLIDEAN

#: Dense rows are worked on in pieces of about this many entries, which stay in the cache.
_PIECE = 2**17
#: With no more terms than this, counting those in each row would tighten little.
_FEW_TERMS = 16
#: Two numbers of this many bits multiply exactly, with room left to add the products.
_HALF_DIGITS = 2.0**25
#: A factor that fills every digit of a round number, so that single precision cannot hide.
_UNROUND = 0.5**0.5


class Products:
    """Multiplies by matrices. A `careful` product takes several times as long, and is far tighter.

    Where the entries are out of reach the rounding is measured, and `measured` records that.
    """

    def __init__(self, careful: bool = False) -> None:
        self.careful, self.measured = careful, False

    def apply(self, matrix: Matrix, x: Enclosure, transpose: bool = False) -> Enclosure:
        """A x, or Aᵀ x, as a flat vector."""
        x = x.reshape(-1)
        if isinstance(matrix, SparseMatrix) and not self.careful:
            return _sparse_product(matrix.transposed if transpose else matrix, x)
        if isinstance(matrix, Transposed):
            return self.apply(matrix.base, x, not transpose)
        if isinstance(matrix, Reciprocal):
            return x / matrix.divisors
        if isinstance(matrix, Diagonal):
            return x if (matrix.entries == 1).all() else x * matrix.entries
        if isinstance(matrix, StoredMatrix):
            entries = matrix.entries.T if transpose else matrix.entries
            if self.careful:
                return _split_product(entries, x)
            if isinstance(matrix, DenseMatrix) and entries.size > _PIECE:
                return _normwise_product(
                    matrix.transposed if transpose else matrix,
                    matrix if transpose else matrix.transposed,
                    x,
                )
            return _plain_product(entries, x)
        if isinstance(matrix, FiniteDifferences):
            return _differences(matrix.grid, x, transpose)
        if isinstance(matrix, MatrixProduct):
            for part in matrix.parts if transpose else reversed(matrix.parts):
                x = self.apply(part, x, transpose)
            return x
        if isinstance(matrix, Stack) and not transpose:
            return join([self.apply(part, x) for part in matrix.parts])
        if isinstance(matrix, Stack):
            first, *rest = self._by_block(matrix.parts, matrix.rows.slices, x, True)
            return sum(rest, first)
        if isinstance(matrix, BlockDiagonalMatrix):
            return join(self._by_block(matrix.parts, matrix.blocks.slices, x, transpose))
        if isinstance(matrix, Solved):
            return _solved(matrix, x)
        self.measured = True
        return _measured(matrix.apply_transpose if transpose else matrix.apply, x)

    def _by_block(self, parts: Any, slices: Any, x: Enclosure, transpose: bool) -> list[Enclosure]:
        pairs = zip(parts, slices, strict=True)
        return [self.apply(part, Enclosure(x.mid[at], x.rad[at]), transpose) for part, at in pairs]


def _pieces(entries: Array, size: int = _PIECE) -> list[Array]:
    rows = max(size // max(entries.shape[1], 1), 1)
    return [entries[start : start + rows] for start in range(0, max(len(entries), 1), rows)]


def _like(entries: Any, data: Array) -> Any:
    return type(entries)((data, entries.indices, entries.indptr), entries.shape)


def _absolute_product(entries: Any, sizes: Array) -> Array:
    """|A| sizes."""
    if sp.issparse(entries):
        return np.asarray(_like(entries, abs(entries.data)) @ sizes)
    if entries.flags.c_contiguous or entries.size <= _PIECE:
        return np.concatenate([abs(piece) @ sizes for piece in _pieces(entries)])
    pairs = zip(_pieces(entries.T), _pieces(np.broadcast_to(sizes, entries.shape).T), strict=True)
    return np.asarray(sum(part[:, 0] @ abs(piece) for piece, part in pairs))


def _plain_product(entries: Any, x: Enclosure) -> Enclosure:
    """In any order, a sum of k products errs by less than k·EPS times the sum of their sizes."""
    terms = int(np.count_nonzero(x.mid))
    if sp.issparse(entries) and terms > _FEW_TERMS:
        terms = min(terms, _longest_row(entries))
    if not terms and x.is_exact:
        return Enclosure(np.zeros(entries.shape[0]))
    return Enclosure(entries @ x.mid, _absolute_product(entries, _errors(x, terms)) + UNDERFLOW)


def _errors(x: Enclosure, terms: int) -> Array:
    """What each entry of x can add to the error of a sum of this many products, over |A|."""
    return np.asarray(terms * EPS * abs(x.mid) + x.rad + UNDERFLOW * (x.mid != 0))


def _longest_row(entries: Any) -> int:
    is_by_rows = entries.format == "csr"
    lengths = np.diff(entries.indptr) if is_by_rows else np.bincount(entries.indices)
    return int(lengths.max(initial=0))


def _absolute(matrix: Matrix) -> tuple[Any, int]:
    """|A|, and the most entries in one of its rows."""
    assert isinstance(matrix, SparseMatrix)
    return _like(matrix.entries, abs(matrix.entries.data)), _longest_row(matrix.entries)


def _sparse_product(matrix: Matrix, x: Enclosure) -> Enclosure:
    """The plain product, with what depends on the matrix alone kept for the next."""
    absolute, longest = matrix.derived(_absolute)
    terms = min(int(np.count_nonzero(x.mid)), longest)
    if not terms and x.is_exact:
        return Enclosure(np.zeros(matrix.shape[0]))
    return Enclosure(matrix.apply(x.mid), absolute @ _errors(x, terms) + UNDERFLOW)


def _normwise_product(matrix: Matrix, transposed: Matrix, x: Enclosure) -> Enclosure:
    """The same by Cauchy and Schwarz, from row norms, to save a pass over a large matrix."""
    sizes, norms = np.count_nonzero(x.mid) * EPS * abs(x.mid) + x.rad, transposed.column_norms
    assert norms is not None
    # The squares of tiny entries underflow, and this is more than they can add up to.
    return Enclosure(matrix.apply(x.mid), (norms + 1e-150) * EUCLIDEAN.norm(sizes) + UNDERFLOW)


def _split_product(entries: Any, x: Enclosure) -> Enclosure:
    """After Ozaki and others (2012): the leading halves of both factors multiply exactly."""
    if not sp.issparse(entries) and entries.size > _PIECE and len(_pieces(entries)) > 1:
        return join([_split_product(piece, x) for piece in _pieces(entries)])
    scale = np.where(x.mid == 0, 0.0, power_above(x.mid))
    fraction = np.frexp(x.mid)[0]
    head = np.rint(fraction * _HALF_DIGITS) / _HALF_DIGITS
    grid = np.maximum(power_above(_absolute_product(entries, scale)) / _HALF_DIGITS, 2.0**-990)
    if sp.issparse(entries):
        entries = entries.tocsr()
        scaled, grid = (
            entries.data * scale[entries.indices],
            np.repeat(grid, np.diff(entries.indptr)),
        )
    else:
        scaled, grid = entries * scale, grid[:, None]
    leading = np.rint(scaled / grid) * grid
    trailing = scaled - leading
    if sp.issparse(entries):
        leading, trailing = _like(entries, leading), _like(entries, trailing)
    rest = _plain_product(leading, Enclosure(fraction - head))
    rest += _plain_product(trailing, Enclosure(fraction))
    spread = 0.0 if x.is_exact else _absolute_product(entries, x.rad)
    return Enclosure(leading @ head, spread) + rest


def exact_product(entries: Array, x: Array) -> Enclosure:
    """A x for dense entries, right to its last digit even if thirty digits cancel."""
    if len(pieces := _pieces(entries, _PIECE // 8)) > 1:
        return join([exact_product(piece, x) for piece in pieces])
    parts = np.hstack([a * b for a in _halves(entries) for b in _halves(x)])
    product = _Rows().sum(Enclosure(parts), start=0.0)
    return Enclosure(product.mid, product.rad + UNDERFLOW * x.any()).reshape(len(parts))


class _Rows(Groups):
    """The rows of a matrix as groups, which add up faster than by their labels."""

    def add(self, values: Any) -> Any:
        return values.sum(axis=1)

    def spread(self, values: Any) -> Any:
        return values[:, None]


def _halves(x: Array) -> tuple[Array, Array]:
    """Two arrays of 26 bits each that add up to `x`, so that their products are exact."""
    fraction, exponent = np.frexp(x)
    head = np.ldexp(np.rint(fraction * 2 * _HALF_DIGITS), exponent - 26)
    return head, x - head


def _differences(grid: tuple[int, ...], x: Enclosure, transpose: bool) -> Enclosure:
    """Forward differences, whose entries are ±1: at most two a row, and two an axis in a column."""
    sizes = (2 * len(grid) * EPS * abs(x.mid) + x.rad).reshape(-1, *grid)
    rad = np.zeros((1 if transpose else len(grid), *grid))
    for axis in range(len(grid)):
        source = sizes[axis if transpose else 0].swapaxes(0, axis)
        target = rad[0 if transpose else axis].swapaxes(0, axis)
        target[:-1] += source[:-1]
        target[slice(1, None) if transpose else slice(-1)] += (
            source[:-1] if transpose else source[1:]
        )
    matrix = FiniteDifferences(grid)
    return Enclosure((matrix.apply_transpose if transpose else matrix.apply)(x.mid), rad.ravel())


def signs(shape: tuple[int, ...]) -> Array:
    """A fixed pattern of ±1 that no structure of a problem is likely to share."""
    return np.asarray(probes().choice([-1.0, 1.0], shape))


def spread(linear: Callable[[Array], Array], rad: Array) -> Array:
    """An estimate of how far a linear map can move if its argument moves by `rad`."""
    level, mixed = abs(linear(rad)), abs(linear(rad * signs(rad.shape)))
    # One pattern can cancel in any one entry, so each entry gets the typical size as well.
    return np.asarray(level + mixed + np.mean(mixed))


def _measured(linear: Callable[[Array], Array], x: Enclosure) -> Enclosure:
    """A x, with the noise that shows as a failure of linearity."""
    with PrecisionWatch() as watch:
        value = linear(x.mid)
    noise = abs(linear(_UNROUND * x.mid) / _UNROUND - value)
    unit = EPS * max(watch.coarseness, 1.0)
    moved = spread(linear, unit * abs(x.mid) + x.rad)
    return Enclosure(value, 2 * noise + unit * abs(value) + moved)


def _solved(inverse: Solved, load: Enclosure) -> Enclosure:
    """G⁻¹ load. The error of solving is mended, and then measured, by solving for what is left."""
    solve, products = inverse.apply, Products(careful=True)
    first = solve(load.mid)
    left = load - products.apply(inverse.matrix, Enclosure(first))
    second = solve(left.mid)
    left = (left - products.apply(inverse.matrix, Enclosure(second))).reshape(-1)
    third = solve(left.mid)
    return Enclosure(third, abs(third) / 2 + spread(solve, left.rad)) + second + first
