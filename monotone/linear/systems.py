"""Direct solvers for H = M[S, S] + diag(shift), where M is monotone and the shift positive.

Such an H needs no pivoting in exact arithmetic, and its blocks have Cholesky factors. The quick
factorisations lean on that and lose digits when the shift is tiny; `careful` ones pivot.
"""

from __future__ import annotations

import math
import time
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse as sp
from scipy.linalg import blas, lapack

from monotone.arrays import Array
from monotone.linear.deadline import require_time, seconds_left

Solve = Callable[[Array], Array]

#: Seconds for one dense operation; only its ratio to the other costs matters.
DENSE_SECONDS = 3e-11
#: A factorisation of fewer seconds than this says little about the machine's speed.
_MEASURABLE = 0.02


class Border(NamedTuple):
    """Extra rows and columns: the system becomes [[H, left], [rightᵀ, corner]]."""

    left: Any
    right: Any
    corner: Any


class Cost(NamedTuple):
    """About what one factorisation takes."""

    seconds: float
    bytes: float


class ShiftedSystem(ABC):
    """Factorises one matrix for many shifts. A singular system raises ``LinAlgError``."""

    #: Whether its factors are dense, so that a dense border adds little.
    is_dense = False
    #: How many times longer than their cost the latest factors took.
    _slowness = 1.0

    @abstractmethod
    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        """A solver for H, which takes a vector or the columns of an array."""

    @abstractmethod
    def cost(self, share: float = 1.0) -> Cost:
        """The cost with this share of the indices in S."""

    def factor(
        self,
        shift: Array,
        index: Array | None = None,
        border: Border | None = None,
        careful: bool = False,
    ) -> Solve:
        """A solver for H, with its border if any. `index` is the sorted S, or None for all.

        It raises :class:`TooSlow` rather than begin what cannot end within the run's time.
        """
        began, is_timed = time.perf_counter(), seconds_left() < math.inf
        share = 1.0 if index is None else index.size / (index.max(initial=0) + 1)
        expected = self.cost(share).seconds if is_timed else 0.0
        require_time(self._slowness * expected)
        if border is not None:
            return self._bordered(shift, index, border, careful)
        solve = self._factor(shift, index, careful) if shift.size else np.array
        if expected > _MEASURABLE and not careful:
            self._slowness = (time.perf_counter() - began) / expected
        return solve

    def _bordered(self, shift: Array, index: Array | None, border: Border, careful: bool) -> Solve:
        solve = self.factor(shift, index, None, careful)
        left, right, corner = map(dense, border)
        through = solve(left)
        solve_corner = lu(corner - right.T @ through)

        def bordered(rhs: Array) -> Array:
            top = solve(rhs[: shift.size])
            bottom = solve_corner(rhs[shift.size :] - right.T @ top)
            return np.concatenate([top - through @ bottom, bottom])

        return bordered


def dense(entries: Any) -> Array:
    """Entries as a NumPy array."""
    return np.asarray(entries.toarray() if sp.issparse(entries) else entries)


def lu(entries: Array) -> Solve:
    """A solver for a dense matrix, which is overwritten."""
    factors, pivots, info = lapack.dgetrf(entries.T, overwrite_a=True)
    if info:
        raise np.linalg.LinAlgError("the matrix is singular")
    # SciPy renumbers the pivots in place during a solve, so threads must not share them.
    return by_columns(lambda rhs: lapack.dgetrs(factors, pivots.copy(), rhs, trans=1)[0])


# NumPy and SciPy each bring a pool of BLAS threads, and the idle one spins while the other works.
# Products go through NumPy, so the heavy work does too, and SciPy gets only unthreaded calls.


def block_elimination(entries: Array) -> Solve:
    """A solver for a dense matrix that pivots only within small diagonal blocks."""
    cut = entries.shape[0] // 2
    if cut < 48:
        inverse = np.linalg.inv(entries)
        return lambda rhs: np.asarray(inverse @ rhs)
    first, below = block_elimination(entries[:cut, :cut]), entries[cut:, :cut]
    beside = first(entries[:cut, cut:])
    second = block_elimination(entries[cut:, cut:] - below @ beside)

    def solve(rhs: Array) -> Array:
        top = first(rhs[:cut])
        bottom = second(rhs[cut:] - below @ top)
        return np.concatenate([top - beside @ bottom, bottom])

    return solve


def cholesky(entries: Array) -> Solve:
    """A solver for a dense positive definite matrix."""
    return triangular_pair(np.linalg.cholesky(entries).T)


def triangular_pair(upper: Array) -> Solve:
    """A solver for upperᵀ @ upper."""
    upper = np.asfortranarray(upper)
    return by_columns(lambda rhs: blas.dtrsv(upper, blas.dtrsv(upper, rhs, trans=1)))


def by_columns(solve: Solve) -> Solve:
    """A solver for vectors, made to take arrays too."""
    return lambda rhs: solve(rhs) if rhs.ndim == 1 else np.array([solve(c) for c in rhs.T]).T


def take(entries: Array, rows: Array | None, columns: Array | None) -> Array:
    """A fresh copy of a submatrix, gathered along the order in memory."""
    if entries.flags.f_contiguous and not entries.flags.c_contiguous:
        return take(entries.T, columns, rows).T
    part = entries if rows is None else entries.take(rows, axis=0)
    part = part if columns is None else part.take(columns, axis=1)
    return part.copy() if part is entries else part


def shifted(entries: Array, shift: Array) -> Array:
    """Add to the diagonal in place."""
    np.einsum("ii->i", entries)[...] += shift
    return entries


def by_rows(scale: Array, rhs: Array) -> Array:
    """diag(scale) @ rhs."""
    return np.asarray(scale * rhs if rhs.ndim == 1 else scale[:, None] * rhs)


class DenseSystem(ShiftedSystem):
    """Any dense M."""

    is_dense = True

    def __init__(self, entries: Array, symmetric: bool) -> None:
        self.entries, self.symmetric = entries, symmetric

    def cost(self, share: float = 1.0) -> Cost:
        return dense_cost(share * self.entries.shape[0], 0)

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        block = shifted(take(self.entries, index, index), shift)
        if careful or shift.size < 96:  # SciPy starts no threads for one so small
            return lu(block)
        return cholesky(block) if self.symmetric else block_elimination(block)


def dense_cost(kept: float, eliminated: float) -> Cost:
    """The cost of a dense Schur complement on `kept` unknowns."""
    operations = kept**2 * (eliminated + kept / 2)
    return Cost(1e-4 + DENSE_SECONDS * operations, 16.0 * kept * (kept + eliminated))


def _rotated(rhs: Array, cut: int) -> Array:
    return np.concatenate([rhs[cut:], rhs[:cut]])


def solve_skew(block: Any, first: Array, second: Array, careful: bool) -> Solve:
    """A solver for [[diag(first), blockᵀ], [−block, diag(second)]]; `block` is overwritten."""
    cut = first.size
    if cut < second.size:  # eliminate the longer side
        block *= -1.0
        swapped = solve_skew(block.T, second, first, careful)
        return lambda rhs: _rotated(swapped(_rotated(rhs, cut)), second.size)
    root = 1.0 / np.sqrt(first)
    if sp.issparse(block):
        block = block @ sp.diags(root)
    else:
        block *= root
    if not second.size:
        return lambda rhs: by_rows(1.0 / first, rhs)
    if careful:
        # A QR factor gives the Cholesky factor without squaring the condition number.
        stacked = np.vstack([block.T, np.diag(np.sqrt(second))])
        solve = triangular_pair(np.asarray(np.linalg.qr(stacked, mode="r")))
    else:
        solve = cholesky(shifted(dense(block @ block.T), second))

    def both(rhs: Array) -> Array:
        top = by_rows(root, rhs[:cut])
        bottom = solve(rhs[cut:] + block @ top)
        return np.concatenate([by_rows(root, top - block.T @ bottom), bottom])

    return both


class SkewSystem(ShiftedSystem):
    """[[P, Lᵀ], [−L, Q]] with diagonal P and Q and a dense L, as in games and dense LPs."""

    is_dense = True

    def __init__(self, coupling: Array, diagonal: Array) -> None:
        self.coupling, self.diagonal = coupling, diagonal

    def cost(self, share: float = 1.0) -> Cost:
        kept = min(*self.coupling.shape, share * self.diagonal.size / 2)
        return dense_cost(kept, share * self.diagonal.size - kept)

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        width = self.coupling.shape[1]
        index = np.arange(self.diagonal.size) if index is None else index
        cut, total = int(np.searchsorted(index, width)), shift + self.diagonal[index]
        block = take(self.coupling, index[cut:] - width, index[:cut])
        if careful and max(block.shape) <= 4 * min(block.shape) + 100:
            whole = np.zeros((index.size, index.size))
            whole[:cut, cut:], whole[cut:, :cut] = block.T, -block
            return lu(shifted(whole, total))
        return solve_skew(block, total[:cut], total[cut:], careful)


class GramSystem(ShiftedSystem):
    """Aᵀ diag(weights) A + diag(diagonal) for a dense A, factorised on its shorter side."""

    is_dense = True

    def __init__(self, factor: Array, weights: Array | float, diagonal: Array) -> None:
        self.entries, self.diagonal = factor, diagonal
        self.root = np.sqrt(np.broadcast_to(weights, factor.shape[:1]))

    def cost(self, share: float = 1.0) -> Cost:
        return dense_cost(*sorted([self.entries.shape[0], share * self.entries.shape[1]]))

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        block = take(self.entries, None, index)
        block *= self.root[:, None]
        total = shift + (self.diagonal if index is None else self.diagonal[index])
        rows, columns = block.shape
        if columns <= rows:
            return (lu if careful else cholesky)(shifted(block.T @ block, total))
        solve = solve_skew(block, total, np.ones(rows), careful)
        return lambda rhs: solve(np.concatenate([rhs, np.zeros((rows, *rhs.shape[1:]))]))[:columns]
