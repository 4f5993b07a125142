"""The projection (20) of x0 on W_k ∩ H_k, and on further cuts beside them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy.optimize import nnls

from monotone.arrays import EPS, Array
from monotone.spaces import Space
from monotone.triples import EpsEnlargement


def project_on_two(space: Space, x0: Array, x: Array, cut: EpsEnlargement) -> Array:
    """The point nearest to `x0` in W = {z : ⟨z − x, x0 − x⟩ ≤ 0} and H = {z : ⟨z − y, v⟩ ≤ ε}.

    If the two do not meet, there is no solution or rounding has taken over, and W is dropped.
    """
    excess = space.inner(x - cut.y, cut.v) - cut.eps
    length = space.norm(cut.v)
    if excess <= 0 or length == 0:  # x is the nearest point of W, and it lies in H
        return x
    normal, excess, back = cut.v / length, excess / length, x0 - x
    along, square = space.inner(back, normal), space.inner(back, back)
    if square > 0:
        # Formed as a vector: the determinant of the 2 × 2 system cancels when normals align.
        across = normal - (along / square) * back
        sine_squared = space.inner(across, across)
        if sine_squared > (8 * EPS) ** 2 and square * sine_squared > excess * along:
            return np.asarray(x - (excess / sine_squared) * across)
    return np.asarray(x0 - max(along + excess, 0.0) * normal)


def project_on_many(space: Space, x0: Array, x: Array, cuts: Sequence[EpsEnlargement]) -> Array:
    """The point nearest to `x0` in W and in all the `cuts`, of which the last is H_k."""
    simple = project_on_two(space, x0, x, cuts[-1])
    rows = [(x0 - x, space.inner(x0 - x, x0 - x))]
    rows += [(cut.v, space.inner(x0 - cut.y, cut.v) - cut.eps) for cut in cuts]
    rows = [(v / length, depth / length) for v, depth in rows if (length := space.norm(v)) > 0]
    depths = np.array([depth for _, depth in rows])
    if len(cuts) < 2 or not 0 < depths.max(initial=0.0) < np.inf:
        return simple
    normals = np.array([v.ravel() for v, _ in rows])
    gram = normals @ np.array([space.gram(v).ravel() for v, _ in rows]).T
    values, vectors = np.linalg.eigh(gram)
    root = (vectors * np.sqrt(values.clip(0.0))).T
    # Lawson and Hanson's reduction of a least-distance problem to nonnegative least squares.
    try:
        weights = nnls(np.vstack([root, depths / depths.max()]), np.eye(len(rows) + 1)[-1])[0]
    except (RuntimeError, np.linalg.LinAlgError):
        return simple
    # Any weights ≥ 0 give a half-space that holds every solution, so errors here cost no truth.
    normal = (weights @ normals).reshape(x.shape)
    length, depth = space.norm(normal), float(weights @ depths)
    if not length > 1e-7 * weights.sum() or depth / length <= space.norm(simple - x0):
        return simple
    return project_on_two(space, x0, x0 - (depth / length**2) * normal, cuts[-1])
