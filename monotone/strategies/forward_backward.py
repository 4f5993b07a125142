"""Algorithm 4."""

from __future__ import annotations

import math

from monotone.arrays import as_positive
from monotone.errors import UnsupportedError
from monotone.strategies.base import Proposal, Strategy, Subproblem
from monotone.strategies.search import positive_sigma
from monotone.strategies.tseng import Tseng


class ForwardBackward(Strategy):
    """The forward–backward step (56) and (58) for F + B with a cocoercive F.

    λ = 2σ²/L where F declares L, and a step evaluates F once. With no L there is no ε to claim,
    so F(y) is evaluated too, and λ is searched for as :class:`Tseng` does.
    """

    _likes_lifting = False

    def propose(self, subproblem: Subproblem) -> Proposal:
        operator, w = subproblem.operator, subproblem.w
        modulus = operator.forward.cocoercivity
        if modulus is None and operator.forward.lipschitz is not None:
            raise UnsupportedError(
                f"strategy is ForwardBackward(), but {operator.forward} is not known to be "
                "cocoercive. Use Tseng(); or, if (47) does hold, declare a CocoerciveMap."
            )
        sigma = positive_sigma(subproblem, self)
        if modulus is None or modulus == math.inf:
            return Tseng().propose(subproblem)
        lam = 2 * sigma**2 * as_positive(modulus, "1/lipschitz")
        return lam, operator.cocoercive_triple(operator.into_domain(w), w, lam)
