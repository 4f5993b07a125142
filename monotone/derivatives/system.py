"""The linearised natural residual, factorised once for products both ways."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from monotone.arrays import EPS, Array
from monotone.derivatives.jacobians import ResolventSlope

#: The proximal weight ρ, in equilibrated units: far above the error of exact Jacobians, and of
#: differenced ones. A singular value counts as zero unless it is a few times larger.
_WEIGHT, _DIFFERENCED_WEIGHT = 1e-11, 1e-8
#: The proximal steps that remove ρ's effect. Each gains a factor ρ/(ρ + the singular value).
_STEPS = 12
#: Dense factors are quicker up to this size, and from this share of entries.
_SMALL, _FULL = 100, 0.1


class System:
    """K = I − D + D A, for the equilibrated Jacobian A of F and that of the resolvent, D.

    K is singular if multipliers are not unique. K + ρD never is, as A is monotone, and refinement
    on its factors is the proximal point method, which finds a solution whenever there is one.
    """

    def __init__(self, forward: Any, slope: ResolventSlope, is_differenced: bool) -> None:
        self.forward, self.slope, self.size = forward, slope, forward.shape[0]
        self.weight = _DIFFERENCED_WEIGHT if is_differenced or slope.is_differenced else _WEIGHT
        identity, rank = sp.identity(self.size, format="csr"), slope.left.shape[1]
        shifted = forward + self.weight * identity
        whole = (identity - slope.entries) + _product(slope.entries, shifted)
        if rank:  # a border keeps the low rank part of D from filling the matrix
            below = _product(slope.right.T, identity - shifted)
            whole = sp.bmat([[whole, -slope.left], [below, -sp.identity(rank)]])
        self._border, self._solve = np.zeros(rank), _factorise(whole)

    def apply(self, x: Array) -> Array:
        """K x."""
        return np.asarray(x - self.slope.apply(x) + self.slope.apply(self.forward @ x))

    def solve(self, rhs: Array, transposed: bool = False) -> Array:
        """A solution of K x = rhs, or of Kᵀx = rhs."""
        total = term = self._regularised(rhs, transposed)
        for _ in range(_STEPS):
            if np.abs(term).max() <= EPS * np.abs(total).max():
                break
            term = self._damped(term, transposed)
            total = total + term
        return total

    def null_part(self, x: Array) -> Array:
        """The part of x that K takes to zero."""
        negligible = EPS * np.abs(x).max()
        for _ in range(_STEPS):
            x = self._damped(x, False)
            if np.abs(x).max() <= negligible:
                return np.zeros(x.size)
        return x

    def least(self, rhs: Array) -> Array:
        """The solution of K x = rhs that has no null part."""
        x = self.solve(rhs)
        return x - self.null_part(x)

    def _damped(self, x: Array, transposed: bool) -> Array:
        pull = self.slope.apply_transpose(x) if transposed else self.slope.apply(x)
        return self._regularised(self.weight * pull, transposed)

    def _regularised(self, rhs: Array, transposed: bool) -> Array:
        return self._solve(np.concatenate([rhs, self._border]), transposed)[: self.size]


def _is_full(matrix: Any) -> bool:
    return bool(matrix.nnz > _FULL * matrix.shape[0] * matrix.shape[1])


def _product(first: Any, second: Any) -> Any:
    if _is_full(first) and _is_full(second):
        return sp.csr_array(first.toarray() @ second.toarray())
    return first @ second


def _factorise(matrix: Any) -> Callable[[Array, bool], Array]:
    if matrix.shape[0] <= _SMALL or _is_full(matrix):
        factors = la.lu_factor(matrix.toarray(), check_finite=False)
        return lambda rhs, flip: np.asarray(la.lu_solve(factors, rhs, int(flip), False, False))
    try:
        sparse = sla.splu(sp.csc_matrix(matrix))
    except RuntimeError as error:
        raise np.linalg.LinAlgError(str(error)) from error
    return lambda rhs, flip: np.asarray(sparse.solve(rhs, "T" if flip else "N"))
