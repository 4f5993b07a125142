"""The best triples of a run, and the certificate that is made of them."""

from __future__ import annotations

import contextlib
import math

import attrs

from monotone.arrays import Array
from monotone.certificates.certificate import Certificate
from monotone.certificates.checker import DISTANCE_MARGIN, meets
from monotone.certificates.cuts import distance_bound, sensitivity
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement


class Ledger:
    """Keeps two triples: the one with the least residual, and the deepest cut."""

    def __init__(self, operator: Splitting, x0: Array) -> None:
        self.operator, self.x0 = operator, x0
        self.first: EpsEnlargement | None = None
        self.best: EpsEnlargement | None = None
        #: max(‖v‖, ε) of the best triple.
        self.score = math.inf
        self.cut: EpsEnlargement | None = None
        #: The distance that the cut proves, with multipliers counted if the problem is lifted.
        self.bound = 0.0
        self.monotone = True

    def keep(self, triple: EpsEnlargement, residual: float) -> None:
        """Remember `triple` if its residual is the least so far."""
        score, self.first = max(residual, triple.eps), self.first or triple
        if score < self.score:
            # A tiny v that is all rounding must not displace a sound one.
            if score < 0.1 * self.score:
                score = max(score, self.operator._uncertainty(triple))
            if score < self.score:
                self.best, self.score = triple, score

    def keep_cut(self, triple: EpsEnlargement, residual: float) -> None:
        """Remember `triple` if it proves the largest distance so far."""
        depth = self.operator.space.inner(self.x0 - triple.y, triple.v) - triple.eps
        if self.monotone and depth > self.bound * residual:
            rounding = 2 * DISTANCE_MARGIN * self.operator._uncertainty(triple)
            bound = distance_bound(self.operator, triple, self.x0, rounding)
            if bound > self.bound:
                self.cut, self.bound = triple, bound

    def drop_cuts(self) -> None:
        """Withdraw what rested on monotonicity."""
        self.monotone, self.cut, self.bound = False, None, 0.0

    def proven(self, multiplier_radius: float) -> float:
        """The distance that the checker will confirm, in the user's own variable."""
        if self.cut is None:
            return 0.0
        operator, reach = self.operator, multiplier_radius if self.operator._lifted else None
        rounding = 2 * DISTANCE_MARGIN * sensitivity(operator, self.cut)
        return distance_bound(operator, self.cut, self.x0, rounding, reach)

    def certificate(
        self,
        triple: EpsEnlargement,
        tol: float | None,
        radius: float | None,
        error: float | None,
        broken: bool,
    ) -> Certificate:
        """The certificate with `triple` as the answer; `error` is its distance to a solution."""
        operator = self.operator
        offset = triple.y - self.x0
        distance = operator._variable_space.norm(operator.variable(offset))
        reach = self.bound / 2
        if radius is None:  # wide enough to take in the multipliers of the solution that was found
            reach = operator.space.norm(offset - operator._without_multipliers(offset))
            reach += reach if error is None else 2 * error
        bound = 0.0
        if not operator._lifted or tol is not None or radius is not None:
            # Measuring rounding calls the user's F, which may be just what ended the run.
            with contextlib.suppress(BaseException if broken else Exception):
                bound = self.proven(reach)
        assert tol is None or meets(operator, triple, tol)
        return Certificate(
            triple=attrs.evolve(triple),
            x0=self.x0,
            shape=operator._variable_shape,
            residual=operator.space.norm(triple.v),
            tol=tol,
            distance=distance,
            distance_lower_bound=bound,
            cut=attrs.evolve(self.cut) if bound and self.cut is not None else None,
            multiplier_radius=reach if operator._lifted else None,
            radius=radius,
            monotone=self.monotone,
            lift=operator._lift,
        )
