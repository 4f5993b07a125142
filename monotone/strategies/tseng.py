"""Algorithm 3."""

from __future__ import annotations

from monotone.arrays import Array
from monotone.steps.splitting import Splitting
from monotone.strategies.search import ExplicitStrategy
from monotone.triples import EpsEnlargement


class Tseng(ExplicitStrategy):
    """Tseng's forward–backward–forward step (49) for F + B, with ε = 0.

    λ = σ/L where F declares L. Otherwise λ is searched for, and may grow as well as shrink.
    """

    def _triple(self, operator: Splitting, w: Array, force: Array, lam: float) -> EpsEnlargement:
        return operator.triple(w - lam * force, lam)
