"""The inequality in (9): ‖λv + y − w‖² + 2λε ≤ σ²(‖λv‖² + ‖y − w‖²)."""

from __future__ import annotations

import math
from typing import NamedTuple

from monotone.arrays import EPS, Array
from monotone.steps.admission import trusted
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, built_by, mixtures_of

#: Inner solvers come within this many roundings of a subproblem's solution, and no nearer.
_FORCE_ALLOWANCE = 256.0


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
        if mixtures_of(triple):
            eps = max(eps - operator.rounding.in_gap(triple, lam), 0.0)
        elif triple.evidence is not None and triple.evidence.forward_at is None:
            # This ε is a difference of numbers of size ‖b‖‖y‖, and near a solution mere rounding.
            eps = max(eps - 32 * operator.rounding.in_force(triple) * norm(triple.y), 0.0)
        error = math.hypot(error, math.sqrt(2 * lam * eps))
    return Sides(error, math.hypot(lam * residual, length), length, residual)


def noise(operator: Splitting, w: Array, lam: float, triple: EpsEnlargement) -> float:
    """How much of the root of the left side may be rounding, that of the triple's step included.

    An excess below this is no one's fault, but that does not make it pass.
    """
    norm = operator.space.norm
    return lam * operator.rounding.noise(triple) + 32 * EPS * (norm(w) + norm(triple.y))


def holds(
    operator: Splitting, w: Array, lam: float, sigma: float, triple: EpsEnlargement, sides: Sides
) -> bool:
    """Whether (9) holds for a v and a y within the rounding of the problem's own numbers.

    The triple's step plays no part in that allowance. NaN and overflow never pass.
    """
    excess, rounding = sides.error - sigma * sides.size, operator.rounding
    if not math.isfinite(excess):
        return False
    if excess <= 0:
        return True
    if not excess <= noise(operator, w, lam, triple) < math.inf:
        return False
    excess -= 32 * EPS * operator.space.norm(w) + 4 * rounding.in_point(triple)
    excess -= _FORCE_ALLOWANCE * lam * rounding.in_force(triple)
    return excess <= 0 or excess <= _FORCE_ALLOWANCE * lam * rounding.measured(triple.y)


def verified(
    operator: Splitting, w: Array, lam: float, triple: EpsEnlargement, sides: Sides
) -> tuple[EpsEnlargement, Sides]:
    """A built triple and its `sides`; or, if its step spoilt it, the true one and its sides."""
    true = trusted(operator, triple, sides.residual) if built_by(triple, operator) else triple
    return true, sides if true is triple else measure(operator, w, lam, true)
