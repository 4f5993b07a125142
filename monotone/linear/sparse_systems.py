"""The sparse forms of a shifted system."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.linear.deadline import require_time, seconds_left
from monotone.linear.engines import SPARSE_TERM, superlu
from monotone.linear.pattern import Pattern
from monotone.linear.systems import Border, Cost, ShiftedSystem, Solve, dense_cost, solve_skew

_LARGEST_DENSE_BORDER = 16
#: With this share of the indices in S, or factors this quick, a new ordering would not pay.
_MOST, _QUICK_SECONDS = 0.7, 2e-3
#: Pivoting spoils the ordering. On Netlib's LPs it often takes this many times as long.
_PIVOTING = 10.0


class SparseSystem(ShiftedSystem):
    """Any sparse M. If it is [[P, Lᵀ], [−L, Q]], `cut` may give the size of P."""

    def __init__(self, entries: Any, cut: int | None = None) -> None:
        self.pattern, self._cut = Pattern(entries, cut), cut
        self._latest: tuple[Array, Pattern | Array] | None = None

    def cost(self, share: float = 1.0) -> Cost:
        whole = self.pattern.cost
        return Cost(whole.seconds * share, whole.bytes * share)

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        if careful and seconds_left() < math.inf:
            require_time(_PIVOTING * self.cost(shift.size / self.pattern.size).seconds)
        part = (
            self.pattern if index is None or index.size == self.pattern.size else self._part(index)
        )
        if isinstance(part, Pattern):
            values = np.array(part.matrix.data)
            values[part.diagonal] += shift
            return part.factor(values, careful)
        values = np.array(part)
        values[self.pattern.diagonal[index]] += shift
        solve = self.pattern.factor(values, careful)

        def within(rhs: Array) -> Array:
            padded = np.zeros((self.pattern.size, *rhs.shape[1:]))
            padded[index] = rhs
            return np.asarray(solve(padded)[index])

        return within

    def _part(self, index: Array) -> Pattern | Array:
        """The pattern of M[S, S]; or values for the whole one, with the identity outside S."""
        if self._latest is None or self._latest[0] is not index:
            whole = self.pattern
            part: Pattern | Array
            if index.size >= _MOST * whole.size or whole.cost.seconds <= _QUICK_SECONDS:
                inside = np.zeros(whole.size, bool)
                inside[index] = True
                part = whole.matrix.data * (inside[whole.rows] & inside[whole.matrix.indices])
                part[whole.diagonal[~inside]] = 1.0
            else:
                cut = None if self._cut is None else int(np.searchsorted(index, self._cut))
                part = Pattern(whole.matrix[index][:, index], cut)
            self._latest = index, part
        return self._latest[1]

    def _bordered(self, shift: Array, index: Array | None, border: Border, careful: bool) -> Solve:
        if border.left.shape[1] <= _LARGEST_DENSE_BORDER:
            return super()._bordered(shift, index, border, careful)
        block = self.pattern.matrix if index is None else self.pattern.matrix[index][:, index]
        left, right, corner = map(sp.coo_array, border)
        # The corner may be zero, so this system does need pivoting.
        whole = sp.bmat([[block + sp.diags(shift), left], [right.T, corner]], format="csc")
        factors = superlu(whole, "COLAMD")
        return lambda rhs: np.asarray(factors.solve(rhs))


class AugmentedSystem(ShiftedSystem):
    """AᵀA + diag(diagonal) for a sparse A, as [[diag, Aᵀ], [−A, I]]: AᵀA could be dense."""

    def __init__(self, factor: Any, diagonal: Array) -> None:
        self.rows, self.columns = factor.shape
        self.diagonal = diagonal
        self.whole = SparseSystem(sp.bmat([[None, factor.T], [-factor, None]]), self.columns)

    def cost(self, share: float = 1.0) -> Cost:
        return self.whole.cost((share * self.columns + self.rows) / (self.columns + self.rows))

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        total = shift + (self.diagonal if index is None else self.diagonal[index])
        if index is not None:
            index = np.concatenate([index, self.columns + np.arange(self.rows)])
        solve = self.whole.factor(np.concatenate([total, np.ones(self.rows)]), index, None, careful)
        return lambda rhs: solve(np.concatenate([rhs, np.zeros((self.rows, *rhs.shape[1:]))]))[
            : shift.size
        ]


class SchurSystem(ShiftedSystem):
    """[[P, Lᵀ], [−L, Q]] with diagonal P and Q, and a sparse L whose factors would fill up anyway.

    L stays sparse. Only the complement on its shorter side is dense, as its factor must be.
    """

    def __init__(self, coupling: Any, diagonal: Array, whole: SparseSystem) -> None:
        self.coupling, self.diagonal, self.whole = coupling, diagonal, whole
        is_wide = coupling.shape[0] <= coupling.shape[1]
        counts = np.bincount(coupling.indices) if is_wide else np.diff(coupling.indptr)
        self._terms = float(np.square(counts, dtype=float).sum())

    def cost(self, share: float = 1.0) -> Cost:
        dense, terms = dense_cost(share * min(self.coupling.shape), 0), share * self._terms
        return Cost(dense.seconds + SPARSE_TERM * terms, dense.bytes)

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        width = self.coupling.shape[1]
        kept = np.arange(self.diagonal.size) if index is None else index
        cut, total = int(np.searchsorted(kept, width)), shift + self.diagonal[kept]
        if careful or cut in (0, kept.size):
            return self.whole.factor(shift, index, None, careful)
        block = self.coupling[kept[cut:] - width][:, kept[:cut]]
        return solve_skew(block, total[:cut], total[cut:], careful)
