"""Solve (I + step·M) y = x again and again for one matrix."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse.linalg as sla

from monotone.arrays import EPS, Array
from monotone.errors import MonotoneError
from monotone.linear.factorisation import shifted_system
from monotone.linear.matrix import DenseMatrix, Matrix

_KEPT_STEPS = 2
#: Up to this size, reading off the entries takes no more products than one iterative solve.
_SMALL = 50


class LinearResolvents:
    """The resolvents of a monotone matrix. Those of the latest steps keep their factors."""

    def __init__(self, matrix: Matrix) -> None:
        self.matrix = matrix
        self._solvers: dict[float, Callable[[Array], Array]] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return LinearResolvents, (self.matrix,)  # SuperLU factors cannot be pickled

    def solver(self, step: float) -> Callable[[Array], Array]:
        """The map x ↦ (I + step·M)⁻¹ x on flat vectors."""
        solve = self._solvers.get(step) or self._factor(step)
        latest = [item for item in self._solvers.items() if item[0] != step]
        self._solvers = dict([*latest, (step, solve)][-_KEPT_STEPS:])
        return solve

    def _factor(self, step: float) -> Callable[[Array], Array]:
        matrix, size = self.matrix, self.matrix.shape[0]
        if not matrix.is_explicit:
            if matrix.remote or not 0 < size <= _SMALL:
                return lambda x: self._iterate(x, step)
            matrix = self.matrix = DenseMatrix(
                np.column_stack(list(map(matrix.apply, np.eye(size))))
            )
        shift = np.full(size, 1.0 / step)
        try:
            solve = shifted_system(matrix).factor(shift, careful=True)
        except np.linalg.LinAlgError:  # 1/step was lost in the rounding of a singular matrix
            solve = shifted_system(matrix).factor(shift + 8 * EPS * matrix.norm, careful=True)
        return lambda x: solve(x / step)

    def _iterate(self, x: Array, step: float) -> Array:
        def product(y: Array) -> Array:
            image: Array = y + step * self.matrix.apply(y)
            return image

        system = sla.LinearOperator(self.matrix.shape, product, dtype=float)
        method = sla.cg if self.matrix.symmetric else partial(sla.gmres, restart=min(x.size, 100))
        y, residual, size = np.zeros_like(x), x, float(np.linalg.norm(x))
        # Refine until rounding stops the residual, so that the result counts as exact.
        while size > 0.0:
            trial = y + method(system, residual, rtol=1e-9, maxiter=10 * x.size + 100)[0]
            residual = x - product(trial)
            if not np.linalg.norm(residual) < 0.5 * size:
                break
            y, size = trial, float(np.linalg.norm(residual))
        if size > np.sqrt(EPS) * np.linalg.norm(x):
            raise MonotoneError(
                f"The iteration for a matrix-free resolvent did not converge at step {step:g}. "
                "Use a smaller step, or pass the matrix's entries."
            )
        return y
