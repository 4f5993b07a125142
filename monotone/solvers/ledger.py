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
        #: A cut that may prove more in the user's variable than the deepest one does.
        self.spare: EpsEnlargement | None = None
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
        """Withdraw every claim about the distance."""
        self.cut, self.spare, self.bound = None, None, 0.0

    def proven(self, x0: Array, multiplier_radius: float) -> tuple[float, EpsEnlargement | None]:
        """The distance that the checker will confirm, in the user's own variable, and its cut."""
        operator, reach = self.operator, multiplier_radius if self.operator._lifted else None
        best: tuple[float, EpsEnlargement | None] = 0.0, None
        for cut in filter(None, (self.cut, self.spare)):
            rounding = 2 * DISTANCE_MARGIN * sensitivity(operator, cut)
            bound = distance_bound(operator, cut, x0, rounding, reach)
            best = (bound, attrs.evolve(cut)) if bound > best[0] else best
        return best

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
        x0, reach = self.x0, self.bound / 2
        if radius is None:  # wide enough to take in the multipliers of the solution that was found
            travelled = offset - operator._without_multipliers(offset)
            reach = 2 * operator.space.norm(travelled)
            if error is not None and tol is not None:  # in a minimisation, they suit every solution
                x0, reach = x0 + travelled, 2 * error
        bound, cut = 0.0, None
        if not operator._lifted or tol is not None or radius is not None:
            # Measuring rounding calls the user's F, which may be just what ended the run.
            with contextlib.suppress(BaseException if broken else Exception):
                bound, cut = self.proven(x0, reach)
        if operator._lifted:  # past these, the condition on the multipliers would be doing the work
            bound = min(bound, distance if radius is None else self.bound)
        assert tol is None or meets(operator, triple, tol)
        return Certificate(
            triple=attrs.evolve(triple),
            x0=x0,
            shape=operator._variable_shape,
            residual=operator.space.norm(triple.v),
            tol=tol,
            distance=distance,
            distance_lower_bound=bound,
            cut=cut,
            multiplier_radius=reach if operator._lifted else None,
            radius=radius,
            monotone=self.monotone,
            lift=operator._lift,
        )
