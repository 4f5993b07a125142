"""Project on {x : g(x) ≤ 0} by Newton's method, with g's tangents as the constraints of each
step."""

from __future__ import annotations

import contextlib
from typing import Any

import numpy as np
from scipy.optimize import nnls

from monotone.arrays import EPS, Array
from monotone.linear.systems import dense
from monotone.operators.inequalities import LARGEST_HESSIAN, Rows
from monotone.operators.stencils import UNDEFINED
from monotone.spaces import Space

#: A few steps are enough near the set. From afar each gains a factor e in g, which may be 1e300.
_STEPS = 800
#: After a step of this share of the distance, the next would be lost in rounding.
_SETTLED = 1e-9


def nearest_point(rows: Rows, space: Space, target: Array, start: Array) -> Array | None:
    """The projection of a flat `target`, to rounding; None unless the steps from `start` settle."""
    if target.size > LARGEST_HESSIAN:
        return None
    gram, y, u = _dense(space.gram_matrix(target.size).explicit()), start, np.zeros(rows.count)
    with contextlib.suppress(*UNDEFINED, np.linalg.LinAlgError, RuntimeError, ValueError):
        for _ in range(_STEPS):
            tangent = rows.tangent(y)
            if not u.any() and start is not target:  # a good start has good multipliers
                u = nnls(_dense(tangent.entries).T, gram @ (target - y))[0]
            bend = rows.hessian(y, tangent, u)
            assert bend is not None
            unroot = np.linalg.inv(np.linalg.cholesky(gram + _dense(bend)))
            normals, pull = _dense(tangent.entries) @ unroot.T, unroot @ gram @ (target - y)
            u = _multipliers(normals, tangent.value + normals @ pull)
            move = unroot.T @ (pull - u @ normals)
            y = y + move
            if tangent.is_unreliable(u):
                return None
            size, distance, length = map(np.linalg.norm, (y, target - y, move))
            if length <= _SETTLED * min(distance, size or distance) + 8 * EPS * (size + distance):
                return np.asarray(y)
    return None


def _dense(entries: Any) -> Array:
    return np.diag(entries) if entries.ndim == 1 else dense(entries)


def _multipliers(normals: Array, excess: Array) -> Array:
    """Those of the least w with normals·w + excess ≤ 0, by Lawson and Hanson's reduction."""
    lengths = np.linalg.norm(normals, axis=1)
    lengths[lengths == 0] = 1.0
    depths = excess / lengths
    if not (deepest := depths.max()) > 0:
        return np.zeros(excess.size)
    system = np.vstack([-normals.T / lengths, depths / deepest])
    weights, left = nnls(system, np.eye(1, len(system), len(system) - 1)[0])
    if not left > _SETTLED:
        raise np.linalg.LinAlgError("the tangents leave no room")
    return np.asarray(weights * deepest / (left**2 * lengths))
