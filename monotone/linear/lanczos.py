"""The top of a symmetric spectrum, from products alone."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
import scipy.linalg as la

from monotone.arrays import Array, probes

#: A run that ends this soon may have begun on an eigenvector, as users draw random data too.
_SUSPICIOUS = 5


def largest_eigenvalue(
    apply: Callable[[Array], Array],
    size: int,
    steps: int,
    tolerance: float,
    inner: Callable[[Array, Array], float] = np.dot,
) -> float:
    """The largest eigenvalue of a positive semidefinite map that is self-adjoint for `inner`.

    The largest Ritz value lies below the truth, so its residual is added. ARPACK gives no answer
    when it runs out of steps, and it has no form for a one- or two-dimensional space.
    """
    if size == 0:
        return 0.0
    start = np.random.default_rng(0).standard_normal(size)
    top, taken = _from_start(start, apply, steps, tolerance, inner)
    if taken <= _SUSPICIOUS < min(steps - 1, size):
        again, _ = _from_start(probes().standard_normal(size), apply, steps, tolerance, inner)
        return again if again > (1 + 10 * tolerance) * top else top
    return top


def _from_start(
    start: Array,
    apply: Callable[[Array], Array],
    steps: int,
    tolerance: float,
    inner: Callable[[Array, Array], float],
) -> tuple[float, int]:
    """The largest eigenvalue that shows from `start`, and the number of steps taken."""
    vector, size = start / np.sqrt(inner(start, start)), start.size
    previous, length = np.zeros(size), 0.0
    diagonal: list[float] = []
    beside: list[float] = []
    for step in range(1, steps + 1):
        image = apply(vector) - length * previous
        diagonal.append(float(inner(image, vector)))
        image -= diagonal[-1] * vector
        length = float(np.sqrt(inner(image, image)))
        exhausted = length <= 1e-14 * max(diagonal)
        if exhausted or step % 5 == 0 or step == steps:
            scale = max(diagonal) or 1.0
            values, vectors = la.eigh_tridiagonal(
                np.divide(diagonal, scale), np.divide(beside, scale)
            )
            top, residual = scale * float(values[-1]), length * abs(float(vectors[-1, -1]))
            if exhausted or residual <= tolerance * top:
                break
        beside.append(length)
        previous, vector = vector, image / length
    return max(top + residual, 0.0), step
