"""Which constraints of a linear system conflict, from the weights that prove it infeasible.

Such weights add the rows up to 0 ≤ a negative number. An interior-point method uses every row that
it can. At a vertex of all those weights no row can be left out, as Gleeson and Ryan showed.
"""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
import scipy.sparse as sp
from scipy.optimize import nnls

from monotone.arrays import Array, probes
from monotone.linear.matrix import stored
from monotone.linear.scaling import equilibrate
from monotone.linear.structured import SaddleMatrix
from monotone.operators.subdifferentials import NormalCone
from monotone.sets import Box
from monotone.solvers.solve import solve

#: A sum below this share of its terms is rounding.
_CANCELLED = 1e-9
#: Dense code finds a vertex among this many rows in milliseconds.
FEW = 150


def conflicting(rows: Any, ends: Array, weights: Array) -> Array:
    """A least set of the rows that `weights` use, each at its bound in `ends`; or failing that,
    all."""
    used = np.flatnonzero(weights)
    system = sp.csr_array(
        sp.hstack([sp.csr_array(rows)[used], ends[used, None]]).T @ sp.diags(np.sign(weights[used]))
    )
    system = system[np.append(np.flatnonzero(np.diff(system.indptr[:-1])), -1)]
    scale = equilibrate(SaddleMatrix(stored(system), None, None))
    system = sp.diags(scale[used.size :]) @ system @ sp.diags(scale[: used.size])
    target = -np.eye(1, system.shape[0], system.shape[0] - 1)[0]
    with contextlib.suppress(RuntimeError, np.linalg.LinAlgError):
        shares = nnls(system.toarray(), target)[0] if used.size <= FEW else _vertex(system, target)
        for kept in (shares * (shares > _CANCELLED * shares.max()), shares):
            sums, terms = system @ kept, abs(system) @ kept
            if sums[-1] < 0 and (abs(sums[:-1]) <= _CANCELLED * terms[:-1]).all():
                return np.asarray(used[kept > 0])
    return used


def _vertex(system: Any, target: Array) -> Array:
    """Random costs make the cheapest solution unique, and so a vertex."""
    rows = NormalCone(Box(target, target)).compose(system)
    return solve(
        NormalCone(Box(0, None)) + rows + (1 + probes().random(system.shape[1])), max_iter=20
    ).x


def listed(noun: str, numbers: Array) -> str:
    """As in "rows 0, 3 and 7"."""
    *first, last = map(str, numbers)
    return f"{noun}s {', '.join(first)} and {last}" if first else f"{noun} {last}"
