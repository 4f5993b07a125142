"""The sparse form of a shifted system, on SuperLU."""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla
from scipy.sparse.csgraph import reverse_cuthill_mckee

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.linear.systems import Border, Cost, ShiftedSystem, Solve, dense_cost, solve_skew

_SPARSE_SECONDS = 2e-10
_LARGEST_DENSE_BORDER = 16
_SMALL = 1000
#: Below these seconds, a sharper estimate of the cost would change no plan.
_WORTH_A_SECOND_LOOK = 0.1


def _superlu(entries: Any, ordering: str) -> Any:
    try:
        if ordering == "COLAMD":
            return sla.splu(entries, ordering)
        # Narrow panels suit the small supernodes of all but large or crowded matrices.
        panel = 1 if entries.shape[0] < 20_000 and entries.nnz < 20 * entries.shape[0] else 8
        options = {"SymmetricMode": True, "Equil": False}
        return sla.splu(entries, ordering, 0.0, relax=1, panel_size=panel, options=options)
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error


class _Pattern:
    """One matrix with a stored diagonal. Its first factors' ordering serves all later ones."""

    def __init__(self, entries: Any) -> None:
        triplets, self.size = entries.tocoo(), entries.shape[0]
        along = np.arange(self.size)
        self._values = np.concatenate([triplets.data, np.zeros(self.size)])
        self._places = [np.concatenate([axis, along]) for axis in (triplets.row, triplets.col)]
        self._position: Array | None = None
        self._ordered = False
        self._arrange(along)

    def _arrange(self, position: Array) -> None:
        rows, columns = (position[axis].astype(np.int32) for axis in self._places)
        self.matrix = sp.csc_array((self._values, (rows, columns)), shape=(self.size, self.size))
        owner = np.repeat(np.arange(self.size), np.diff(self.matrix.indptr))
        self._diagonal = np.flatnonzero(self.matrix.indices == owner)[position]
        self._unshifted = self.matrix.data[self._diagonal]

    def factor(self, shift: Array, careful: bool) -> Solve:
        if self._position is not None and not self._ordered:
            self._arrange(self._position)
            self._ordered, self._origin = True, np.argsort(self._position)
        self.matrix.data[self._diagonal] = self._unshifted + shift
        ordering = "NATURAL" if self._ordered else "MMD_AT_PLUS_A"
        factors = _superlu(self.matrix, "COLAMD" if careful else ordering)
        if self._ordered:
            position, origin = self._position, self._origin
            return lambda rhs: np.asarray(factors.solve(rhs[origin])[position])
        if not careful:
            self._position = np.array(factors.perm_c)
        return lambda rhs: np.asarray(factors.solve(rhs))


class SparseSystem(ShiftedSystem):
    """Any sparse M, given in CSR form."""

    def __init__(self, entries: Any) -> None:
        self.entries = entries
        self._latest: tuple[Array | None, Border | None, _Pattern] | None = None

    def cost(self, share: float = 1.0) -> Cost:
        return Cost(self._cost.seconds * share, self._cost.bytes * share)

    @cached_property
    def _cost(self) -> Cost:
        """From the envelope after a bandwidth ordering, which the true fill seldom exceeds."""
        size = self.entries.shape[0]
        if size <= _SMALL:
            fill = min(4.0 * self.entries.nnz, size**2 / 2)
            return Cost(
                1e-4 + 2e-7 * size + _SPARSE_SECONDS * fill**2 / max(size, 1), 24.0 * size**2
            )
        pattern = abs(self.entries) + abs(self.entries.T)
        counts = np.diff(pattern.indptr)
        cost = self._envelope(pattern, counts > 10 * np.sqrt(size))
        # Hubs, as the balances of a market are, widen every band but cause little fill.
        hubs = counts > 4 * np.median(counts)
        if cost.seconds > _WORTH_A_SECOND_LOOK and hubs.any():
            return min(cost, self._envelope(pattern, hubs))
        return cost

    @staticmethod
    def _envelope(pattern: Any, crowded: Array) -> Cost:
        """The cost with the `crowded` rows ordered last."""
        size = pattern.shape[0]
        if crowded.any():
            pattern = pattern[~crowded][:, ~crowded]
        pattern = sp.csr_matrix(pattern + sp.identity(pattern.shape[0]))
        heights: Array = np.zeros(0)
        if pattern.shape[0]:
            position = np.argsort(reverse_cuthill_mckee(pattern, symmetric_mode=True))
            heights = position - np.minimum.reduceat(position[pattern.indices], pattern.indptr[:-1])
        heights = np.concatenate([heights, np.zeros(crowded.sum())]) + float(crowded.sum())
        seconds = 1e-6 * size + _SPARSE_SECONDS * float(heights @ heights) / 2
        return Cost(seconds, 24.0 * float(heights.sum()))

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        return self._pattern(index, None).factor(shift, careful)

    def factor(
        self,
        shift: Array,
        index: Array | None = None,
        border: Border | None = None,
        careful: bool = False,
    ) -> Solve:
        if border is None or border.left.shape[1] <= _LARGEST_DENSE_BORDER:
            return super().factor(shift, index, border, careful)
        # The corner may be zero, so this system does need pivoting.
        padded = np.concatenate([shift, np.zeros(border.left.shape[1])])
        return self._pattern(index, border).factor(padded, careful=True)

    def _pattern(self, index: Array | None, border: Border | None) -> _Pattern:
        if self._latest is None or self._latest[0] is not index or self._latest[1] is not border:
            block = self.entries if index is None else self.entries[index][:, index]
            if border is not None:
                left, right, corner = map(sp.coo_array, border)
                block = sp.bmat([[block, left], [right.T, corner]])
            self._latest = index, border, _Pattern(block)
        return self._latest[2]


class AugmentedSystem(ShiftedSystem):
    """AᵀA + diag(diagonal) for a sparse A, as [[diag, Aᵀ], [−A, I]]: AᵀA could be dense."""

    def __init__(self, factor: Any, diagonal: Array) -> None:
        self.rows, self.columns = factor.shape
        self.diagonal = diagonal
        self.whole = SparseSystem(sp.csr_array(sp.bmat([[None, factor.T], [-factor, None]])))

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

    def cost(self, share: float = 1.0) -> Cost:
        return dense_cost(share * min(self.coupling.shape), 0)

    def _factor(self, shift: Array, index: Array | None, careful: bool) -> Solve:
        width = self.coupling.shape[1]
        kept = np.arange(self.diagonal.size) if index is None else index
        cut, total = int(np.searchsorted(kept, width)), shift + self.diagonal[kept]
        if careful or cut in (0, kept.size):
            return self.whole.factor(shift, index, None, careful)
        block = self.coupling[kept[cut:] - width][:, kept[:cut]]
        return solve_skew(block, total[:cut], total[cut:], careful)
