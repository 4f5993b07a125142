"""Orthogonal projection on the solutions of linear equations, and the care that it needs."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from monotone.arrays import EPS, Array
from monotone.caching import cached_property
from monotone.linear.matrix import Matrix

#: A projection this much shorter than its argument has lost digits to cancellation.
CANCELLATION = 0.1
_DAMPING = 1e-13


def refined(project: Callable[[Array], Array], x: Array, norm: Callable[[Array], float]) -> Array:
    """project(x), repeated so that it is in the set to its own rounding, not just to that of x."""
    for _ in range(3):
        y = project(x)
        if norm(y) >= CANCELLATION * norm(x):
            return y
        x = y
    # Cancelled every time, the result is nothing but noise around the origin.
    return project(np.zeros_like(x))


def sparse_entries(matrix: Matrix) -> Any:
    """The entries in CSR form. A matrix-free matrix takes a product for each row or column."""
    if matrix.is_explicit:
        return sp.csr_array(matrix.explicit())
    height, width = matrix.shape
    if height > width:
        return sp.csr_array(sparse_entries(matrix.transposed).T)
    units = (np.eye(1, height, row)[0] for row in range(height))
    rows = [sp.csr_array(matrix.apply_transpose(unit)[None]) for unit in units]
    return sp.csr_array(sp.vstack([sp.csr_array((0, width)), *rows]))


class UnitRows:
    """The rows of a sparse matrix, with columns scaled by `stretch` and then rows to length one."""

    def __init__(self, entries: Any, stretch: Array) -> None:
        rows = sp.csr_array(entries @ sp.diags(stretch))
        counts = np.diff(rows.indptr)
        owners = np.repeat(np.arange(counts.size), counts)
        lengths = np.sqrt(np.bincount(owners, rows.data**2, counts.size))
        self.lengths = np.where(lengths > 0, lengths, 1.0)
        rows.data /= self.lengths[owners]
        self.entries = rows
        #: The rounding in each row's product with a vector whose entries are at most one.
        self.rounding = (
            EPS * (8 + np.sqrt(counts)) * np.bincount(owners, abs(rows.data), counts.size)
        )


class Equations:
    """Least-norm corrections for sparse rows of length one, which may depend on each other."""

    def __init__(self, rows: Any, damping: float = _DAMPING) -> None:
        self.rows, self.damping = rows, damping

    def __reduce__(self) -> tuple[Any, ...]:
        return Equations, (self.rows, self.damping)  # SuperLU factors cannot be pickled

    @cached_property
    def _factors(self) -> Any:
        # Unlike A Aᵀ, the augmented system stays sparse when a column is full.
        height, width = self.rows.shape
        tops, columns, entries = self.rows.indptr, self.rows.indices, self.rows.data
        owners, every = (
            np.repeat(np.arange(width, width + height), np.diff(tops)),
            np.arange(width + height),
        )
        diagonal = np.where(every < width, 1.0, -self.damping)
        where = (np.concatenate([every, owners, columns]), np.concatenate([every, columns, owners]))
        system = sp.csc_matrix(
            (np.concatenate([diagonal, entries, entries]), where), (every.size,) * 2
        )
        return sla.splu(system, diag_pivot_thresh=0.1)

    def solve(self, force: Array, residual: Array) -> tuple[Array, Array]:
        """The (d, μ) with d + Aᵀ μ = force and A d − damping·μ = residual."""
        if not residual.size:
            return force.copy(), residual
        both = self._factors.solve(np.concatenate([force, residual]))
        return both[: force.size], both[force.size :]

    def nearest(self, x: Array, target: Array | float) -> Array:
        """The y nearest to `x` with A y = target, refined for as long as that helps."""
        y, residual, force = x.copy(), target - self.rows @ x, np.zeros(x.size)
        while (size := np.linalg.norm(residual)) > 0.1 * EPS * np.linalg.norm(y):
            trial = y + self.solve(force, residual)[0]
            residual = target - self.rows @ trial
            if not np.linalg.norm(residual) < 0.8 * size:
                break
            y = trial
        return y
