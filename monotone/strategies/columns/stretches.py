"""Newton's equations on a network: the times t of its stretches of road, with t = J (f − Q t).

J holds the slopes of the times, and Q = Dᵀ B D says how flows give way to times, where D has the
detours in its rows. Q is rather full, so it is applied in its factors or written out dense.
"""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np
import scipy.sparse as sp
from scipy.sparse.linalg import LinearOperator, cg

from monotone.arrays import Array
from monotone.linear.deadline import require_time
from monotone.linear.factorisation import memory_allowance
from monotone.linear.systems import DENSE_SECONDS, Solve, cholesky, dense, lu
from monotone.strategies.columns.restricted import Tick

#: The seconds for an entry of a sparse product, and for the rest of an iteration.
_ENTRY_SECONDS, _ITERATION_SECONDS = 1e-9, 5e-5
#: Iterations get this share of a factorisation's time, as one serves two or three solves.
_SHARE = 0.2
#: So few are never enough, and so many have to be, if the factors do not fit.
_FEWEST, _MOST = 10, 3000
#: A first pass to this accuracy shows the size of t. The residual is the error in the routes'
#: costs, and must then fall to this share of t.
_FIRST_PASS, _ACCURACY = 1e-2, 0.03
#: Writing Q out and factorising it takes this many bytes for each entry.
_BYTES = 32


@final
class Stretches:
    """Conjugate gradients, while they are quicker than dense factors. They are early in a solve."""

    def __init__(self, detours: Any, tick: Tick) -> None:
        self.detours, self.crossed, self._tick = detours, detours.T.tocsr(), tick
        size = detours.shape[1]
        self._seconds = DENSE_SECONDS * size**3 / 3
        self._fits = _BYTES * size**2 <= memory_allowance()
        each = _ITERATION_SECONDS + 2 * _ENTRY_SECONDS * detours.nnz
        self._budget = math.floor(_SHARE * self._seconds / each) if self._fits else _MOST

    def solver(self, slopes: Any, between: Any, is_rough: bool) -> Solve:
        """f ↦ t, for J as a vector or a sparse matrix. Only a rough solver may iterate."""
        may_iterate = (is_rough or not self._fits) and self._budget >= _FEWEST
        if slopes.ndim > 1 or not may_iterate:
            return self._factors(slopes, between)
        factors: list[Solve] = []

        def solve(flows: Array) -> Array:
            if not factors:
                times, has_converged = self._iterated(slopes, between, flows)
                if has_converged or not self._fits:
                    return times
                self._budget = 0  # the equations only get harder
                factors.append(self._factors(slopes, between))
            return factors[0](flows)

        return solve

    def _iterated(self, slopes: Array, between: Any, flows: Array) -> tuple[Array, bool]:
        roots = np.sqrt(slopes)

        def product(x: Array) -> Array:
            self._tick()
            return np.asarray(x + roots * (self.crossed @ (between @ (self.detours @ (roots * x)))))

        matrix, rhs = LinearOperator((roots.size,) * 2, product, dtype=float), roots * flows
        diagonal = 1 + slopes * (abs(self.crossed) @ np.maximum(between.diagonal(), 0.0))
        options = {"M": sp.diags(1 / diagonal), "maxiter": self._budget}
        x, failed = cg(matrix, rhs, rtol=_FIRST_PASS, **options)
        if not failed:
            x, failed = cg(matrix, rhs, x, rtol=0.0, atol=_ACCURACY * np.linalg.norm(x), **options)
        return np.asarray(roots * x), not failed

    def _factors(self, slopes: Any, between: Any) -> Solve:
        require_time(slopes.ndim * self._seconds)
        matrix = dense(self.crossed @ (between @ self.detours))
        if slopes.ndim > 1:
            matrix = np.ascontiguousarray(slopes @ matrix)
            matrix.flat[:: len(matrix) + 1] += 1.0
            by_lu = lu(matrix)
            return lambda flows: by_lu(slopes @ flows)
        roots = np.sqrt(slopes)
        matrix *= roots
        matrix *= roots[:, None]
        matrix.flat[:: len(matrix) + 1] += 1.0
        by_cholesky = cholesky(matrix)
        return lambda flows: np.asarray(roots * by_cholesky(roots * flows))
