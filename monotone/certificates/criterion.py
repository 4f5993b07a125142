"""The inequality in (9): ‖λv + y − w‖² + 2λε ≤ σ²(‖λv‖² + ‖y − w‖²)."""

from __future__ import annotations

import math
from typing import NamedTuple

from monotone.arrays import EPS, Array
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement


class Sides(NamedTuple):
    """The terms of (9) for one triple, as lengths, so that no square overflows."""

    #: The root of the left side.
    error: float
    #: The root of ‖λv‖² + ‖y − w‖².
    size: float
    #: ‖y − w‖.
    move: float
    #: ‖v‖.
    residual: float

    @property
    def ratio(self) -> float:
        """The least σ for which (9) holds."""
        return self.error / self.size if self.size else math.inf if self.error else 0.0


def measure(operator: Splitting, w: Array, lam: float, triple: EpsEnlargement) -> Sides:
    """Both sides of (9) at (w, λ)."""
    norm = operator.space.norm
    move = triple.y - w
    length, residual = norm(move), norm(triple.v)
    error = norm(lam * triple.v + move)
    if triple.eps:
        eps = triple.eps
        if triple.evidence is not None and triple.evidence.forward_at is None:
            # This ε is a difference of numbers of size ‖b‖‖y‖, and near a solution mere rounding.
            eps = max(eps - operator._noise(triple) * norm(triple.y), 0.0)
        error = math.hypot(error, math.sqrt(2 * lam * eps))
    return Sides(error, math.hypot(lam * residual, length), length, residual)


def allowance(operator: Splitting, w: Array, lam: float, triple: EpsEnlargement) -> float:
    """How much rounding can add to the root of the left side."""
    norm = operator.space.norm
    return lam * operator._noise(triple) + 32 * EPS * (norm(w) + norm(triple.y))


def holds(
    operator: Splitting, w: Array, lam: float, sigma: float, triple: EpsEnlargement, sides: Sides
) -> bool:
    """Whether (9) holds, up to rounding. NaN and overflow never pass."""
    excess = sides.error - sigma * sides.size
    if not math.isfinite(excess):
        return False
    return excess <= 0 or excess <= allowance(operator, w, lam, triple)
