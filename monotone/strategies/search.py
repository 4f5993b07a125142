"""Steps for Algorithms 2 to 4: the paper's where L is known, and a search where it is not."""

from __future__ import annotations

import math
from abc import abstractmethod

import numpy as np

from monotone.arrays import Array, as_positive
from monotone.errors import InputError, NonFiniteError
from monotone.steps.criterion import measure, noise
from monotone.steps.splitting import Splitting
from monotone.strategies.base import Proposal, Stalled, Strategy, Subproblem
from monotone.triples import EpsEnlargement

#: How a trial point shows that it went too far for F.
OVERFLOW = (NonFiniteError, OverflowError, FloatingPointError, ZeroDivisionError)
SHORTEST_STEP = 1e-100


def positive_sigma(subproblem: Subproblem, strategy: Strategy) -> float:
    """σ, which explicit steps are proportional to."""
    if subproblem.sigma == 0:
        raise InputError(f"sigma is 0, but {strategy} is inexact. Pass a sigma in (0, 1).")
    return subproblem.sigma


def forward_near(operator: Splitting, w: Array, step: float) -> Array:
    """F(w′); if F is undefined there, then F at the nearby point that B's resolvent gives."""
    try:
        return operator.evaluate(operator.into_domain(w))
    except OVERFLOW:
        inside = operator.resolve(w, step)
        if np.array_equal(inside, w):
            raise
        return operator.evaluate(inside)


class ExplicitStrategy(Strategy):
    """A strategy that takes one forward step from w′."""

    @abstractmethod
    def _triple(self, operator: Splitting, w: Array, force: Array, lam: float) -> EpsEnlargement:
        """The triple for this λ, where `force` is F(w′)."""

    def propose(self, subproblem: Subproblem) -> Proposal:
        operator, w = subproblem.operator, subproblem.w
        lipschitz = operator.forward.lipschitz
        if not lipschitz:
            return self._search(subproblem)
        lam = positive_sigma(subproblem, self) / as_positive(lipschitz, "lipschitz")
        return lam, self._triple(operator, w, operator.evaluate(operator.into_domain(w)), lam)

    def _search(self, subproblem: Subproblem) -> Proposal:
        """Try a little more than the last step, and shorten it until (41) or (52) holds."""
        operator, w, sigma = subproblem.operator, subproblem.w, positive_sigma(subproblem, self)
        lam = 1.0 if subproblem.previous is None else self._next_step(subproblem)
        force = forward_near(operator, w, lam)
        failure: BaseException = Stalled("no step, however short, met the σ-criterion")
        while lam > SHORTEST_STEP:
            subproblem.tick()
            try:
                triple = self._triple(operator, w, force, lam)
            except OVERFLOW as error:
                failure, lam = error, 0.1 * lam
            else:
                sides = measure(operator, w, lam, triple)
                excess = sides.error - sigma * sides.move
                if excess <= 0 or excess <= noise(operator, w, lam, triple) < math.inf:
                    return lam, triple
                ratio = sigma * sides.move / sides.error
                lam *= min(0.8, 0.9 * ratio) if ratio > 0.1 else 0.1
        raise failure

    @staticmethod
    def _next_step(subproblem: Subproblem) -> float:
        """Grow the last step by as much as its own triple left room for."""
        assert subproblem.previous is not None
        lam = subproblem.previous[0]
        room = (
            subproblem.sigma / subproblem.previous_ratio if subproblem.previous_ratio else math.inf
        )
        return min(lam * min(max(0.9 * room, 0.9), 2.0), 1e100)
