"""Algorithm 2."""

from __future__ import annotations

from monotone.arrays import Array
from monotone.steps.splitting import Splitting
from monotone.strategies.search import ExplicitStrategy
from monotone.triples import EpsEnlargement, forward_value


class Extragradient(ExplicitStrategy):
    """Korpelevich's step (37) and (39) for F + N_C, or for F + ∂f if f has a value.

    λ = σ/L where F declares L. Otherwise λ is searched for, and may grow as well as shrink.
    """

    def _triple(self, operator: Splitting, w: Array, force: Array, lam: float) -> EpsEnlargement:
        first = operator.triple(w - lam * force, lam)
        return operator.extragradient_triple(first, w - lam * forward_value(first), lam)
