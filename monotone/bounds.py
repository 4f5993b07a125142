"""The paper's complexity bounds, and the number of iterations that they promise.

Each bound says that some step j ≤ k, counting from 0, has ‖v_j‖ ≤ ``residual`` and ε_j ≤ ``eps``.
`distance` is d₀, from x0 to the solutions. `alpha` and `beta` are the suprema of α_k and β_k, and
`beta_squares` is Σ β_k².
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from monotone.arrays import as_count, as_number, as_positive
from monotone.errors import InputError

__all__ = ["Bound", "extragradient", "forward_backward", "iterations", "proximal_point", "tseng"]


class Bound(NamedTuple):
    """Limits on ‖v‖ and on ε."""

    residual: float
    eps: float


def proximal_point(
    k: int,
    *,
    distance: float,
    sigma: float,
    lam: float,
    alpha: float = 0.0,
    beta: float = 0.0,
    beta_squares: float = 0.0,
) -> Bound:
    """Theorem 3.7, for Algorithm 1 with every λ_k ≥ `lam`."""
    given = {"distance": distance, "sigma": sigma, "alpha": alpha, "beta": beta}
    for name, value in given.items():
        as_number(value, name, minimum=0.0)
    if sigma >= 1:
        raise InputError(f"sigma is {sigma:g}, but the theorems need σ < 1. Pass a smaller one.")
    if as_number(beta_squares, "beta_squares", minimum=0.0) < beta**2:
        raise InputError(
            f"beta_squares is {beta_squares:g}, less than beta² alone. Pass the sum of all β_k²."
        )
    inertia = (1 + alpha) * ((1 + beta) * (1 + alpha * (1 + beta)) + beta_squares)
    square = 4 * inertia * distance**2 / ((as_count(k, "k", 0) + 1) * (1 - sigma**2) ** 2)
    return Bound(math.sqrt(square) / as_positive(lam, "lam"), sigma**2 * square / lam)


def _step(sigma: float, lipschitz: float) -> float:
    return as_positive(sigma, "sigma") / as_positive(lipschitz, "lipschitz")


def extragradient(
    k: int, *, distance: float, sigma: float, lipschitz: float, **inertia: float
) -> Bound:
    """Theorem 4.2, for Algorithm 2; `inertia` is `alpha`, `beta` and `beta_squares`."""
    return proximal_point(k, distance=distance, sigma=sigma, lam=_step(sigma, lipschitz), **inertia)


def tseng(k: int, *, distance: float, sigma: float, lipschitz: float, **inertia: float) -> Bound:
    """Theorem 5.2, for Algorithm 3, whose ε is zero."""
    bound = extragradient(k, distance=distance, sigma=sigma, lipschitz=lipschitz, **inertia)
    return Bound(bound.residual, 0.0)


def forward_backward(
    k: int, *, distance: float, sigma: float, lipschitz: float, **inertia: float
) -> Bound:
    """Theorem 5.5, for Algorithm 4."""
    lam = 2 * sigma * _step(sigma, lipschitz)
    return proximal_point(k, distance=distance, sigma=sigma, lam=lam, **inertia)


def iterations(bound: Callable[..., Bound], tol: float, **constants: Any) -> int:
    """The fewest steps after which `bound`, one of the four above, promises max(‖v‖, ε) ≤ `tol`."""
    first, tol = bound(0, **constants), as_positive(tol, "tol")
    return max(math.ceil(max((first.residual / tol) ** 2, first.eps / tol)), 1)
