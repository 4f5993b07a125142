"""Direct solvers for a monotone matrix plus a positive diagonal."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from monotone.arrays import Array
from monotone.linear.matrix import Matrix


class ShiftedSystem:
    def __init__(self, matrix: Matrix) -> None:
        self.entries = matrix.explicit()

    def factor(self, shift: Array, careful: bool = False) -> Callable[[Array], Array]:
        if sp.issparse(self.entries):
            return sla.splu(sp.csc_array(self.entries + sp.diags(shift))).solve
        factors = la.lu_factor(self.entries + np.diag(shift))
        return lambda x: la.lu_solve(factors, x)


def shifted_system(matrix: Matrix) -> ShiftedSystem:
    return ShiftedSystem(matrix)
