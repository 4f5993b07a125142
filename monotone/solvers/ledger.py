"""The best triples of a run, and the certificate that is made of them."""

from __future__ import annotations

import contextlib
import math

import attrs

from monotone.arrays import EPS, Array
from monotone.certificates.certificate import Certificate
from monotone.checker.consequences import distance_bound
from monotone.checker.review import REFUSALS, Checker, check_fields
from monotone.enclosures.numbers import Enclosure
from monotone.steps.admission import settled
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, forward_value, mixtures_of, untrusted

#: Distances are claimed as if v were off by this many more roundings, so that they still verify on
#: hardware that rounds otherwise, and hold for data that are monotone only to within rounding.
_MARGIN = 8.0
#: Once rounding is this share of a cut's v, careful arithmetic proves noticeably more.
_NOTICEABLE = 1e-8
#: A bound this near to what the deepest cut promises is not worth improving. In a search for the
#: nearest solution, the error that the bound shows is the root of its shortfall.
_NEARLY = 1 - 5e-6

#: A run that is cut short owes a quick answer. If its rounding is known, and this many times it is
#: still so small a share of v, the bound just takes that margin and F is not evaluated again.
_AMPLE, _SMALL_SHARE = 1e5, 1e-6


class Hearing(Checker):
    """A checker for one attempt at a certificate, which holds a plain copy of each built triple."""

    def __init__(self, operator: Splitting) -> None:
        super().__init__(operator.form)
        self._copies: dict[EpsEnlargement, EpsEnlargement] = {}

    def copy(self, built: EpsEnlargement) -> EpsEnlargement:
        """The triple as it goes into a certificate."""
        if built not in self._copies:
            self._copies[built] = copy = untrusted(built)
            self.guesses[copy] = forward_value(built)
        return self._copies[built]


class Ledger:
    """Keeps two triples: the one with the least residual, and the deepest cut."""

    def __init__(self, operator: Splitting, x0: Array) -> None:
        self.operator, self.x0 = operator, x0
        self.first: EpsEnlargement | None = None
        self.best: EpsEnlargement | None = None
        #: max(‖v‖, ε) of the best triple.
        self.score = math.inf
        self.cut: EpsEnlargement | None = None
        #: About the distance that the cut proves, with multipliers counted if there are any.
        self.bound = 0.0
        #: A cut that may prove more in the user's variable than the deepest one does.
        self.spare: EpsEnlargement | None = None
        #: A cut that was made entry by entry, and so needs no margin for rounding in the norm.
        self.exact: EpsEnlargement | None = None
        self.monotone = True

    def keep(self, triple: EpsEnlargement, residual: float) -> None:
        """Remember `triple` if its residual is the least so far."""
        score, self.first = max(residual, triple.eps), self.first or triple
        if score < self.score:
            # A tiny v that is all rounding must not displace a sound one.
            if score < 0.1 * self.score and not mixtures_of(triple):
                score = max(score, self.operator.rounding.uncertainty(triple))
            if score < self.score:
                self.best, self.score = triple, score

    def keep_cut(self, triple: EpsEnlargement, residual: float) -> None:
        """Remember `triple` if it promises the largest distance so far."""
        depth = self.operator.space.inner(self.x0 - triple.y, triple.v) - triple.eps
        if self.monotone and depth > self.bound * residual:
            bound = self._estimate(triple, residual, depth, _MARGIN)
            if self.bound < bound < math.inf:
                self.cut, self.bound = triple, bound

    def take_ray(self, cut: EpsEnlargement, checker: Hearing) -> None:
        """Make this triple, far out on an exact ray, the deepest cut."""
        found = checker.examined(checker.copy(cut), True)
        self.cut, self.exact, self.spare = cut, cut, None
        self.bound = distance_bound(self.operator.form, found, self.x0, None)

    def proven_radius(self, checker: Hearing) -> float:
        """The distance that a claim of no solution may make."""
        proven = self.proven(checker, self.x0, self.bound / 2, far=True)[0]
        return min(proven, self.bound / 2) if self.operator.form.is_lifted else proven

    def _estimate(self, cut: EpsEnlargement, residual: float, depth: float, margin: float) -> float:
        """The distance that a cut shows, with `margin` times its estimated rounding."""
        rounding = self.operator.rounding
        blur = margin * rounding.uncertainty(cut) + 4 * EPS * residual
        depth -= blur * self.operator.space.norm(self.x0 - cut.y)
        depth -= margin / _MARGIN * rounding.in_point(cut) * residual
        return depth / (residual + blur)

    def _evident(self) -> tuple[float, EpsEnlargement | None] | None:
        """The bound of the deepest cut, if it is far from all rounding."""
        form, cut = self.operator.form, self.cut
        if cut is None or self.spare is not None or not form.has_plain_rounding:
            return None
        residual = form.space.norm(cut.v)
        if not _AMPLE * self.operator.rounding.uncertainty(cut) <= _SMALL_SHARE * residual:
            return None
        if settled(self.operator, cut) is not cut:
            return None
        depth = form.space.inner(self.x0 - cut.y, cut.v) - cut.eps
        bound = self._estimate(cut, residual, depth, _AMPLE)
        return (bound, attrs.evolve(cut)) if bound > 0 else None

    def drop_cuts(self) -> None:
        """Withdraw every claim about the distance."""
        self.cut, self.spare, self.bound = None, None, 0.0

    def proven(
        self, checker: Hearing, x0: Array, multiplier_radius: float, far: bool = False
    ) -> tuple[float, EpsEnlargement | None]:
        """The distance that the checker confirms, in the user's own variable, and its cut.

        If the cut is `far` out, an opaque F's slope is measured too, as the margin then decides.
        """
        rounding = self.operator.rounding
        form = self.operator.form
        reach = multiplier_radius if form.is_lifted else None
        best: tuple[float, EpsEnlargement | None] = 0.0, None
        likeliest_first = (self.spare, self.cut) if form.is_lifted else (self.cut, self.spare)
        for built in dict.fromkeys(filter(None, likeliest_first)):
            if reach is not None and not far and self._shows_nothing(built, x0, reach):
                continue
            cut, norm = checker.copy(built), form.space.norm
            blur = _MARGIN * (rounding.sensitivity(built) if far else rounding.uncertainty(built))
            for careful in (True,) if built is self.exact else (False, True):
                with contextlib.suppress(*REFUSALS):
                    found = checker.examined(cut, careful)
                    spare = blur + found.error
                    if built is self.exact:
                        found, spare = (
                            found._replace(v=Enclosure(found.v.mid, 2 * found.v.rad)),
                            0.0,
                        )
                    bound = distance_bound(form, found, x0, reach, spare)
                    bound *= 1 - 4 * EPS
                    best = (bound, cut) if bound > best[0] else best
                    # Careful arithmetic pays only where the bound is what the user came for.
                    is_wanted = far or (self.spare is not None and best[0] < _NEARLY * self.bound)
                    if not is_wanted or found.error <= _NOTICEABLE * norm(cut.v):
                        break
            if best[0] >= _NEARLY * self.bound and not far:
                break
        return best

    def _shows_nothing(self, cut: EpsEnlargement, x0: Array, reach: float) -> bool:
        """Whether multipliers within `reach` use up the cut's whole depth, rounding aside."""
        form = self.operator.form
        theirs = form.space.norm(cut.v - form.without_multipliers(cut.v))
        return form.space.inner(x0 - cut.y, cut.v) - cut.eps <= reach * theirs

    def certificate(
        self,
        checker: Hearing | None,
        triple: EpsEnlargement,
        tol: float | None = None,
        radius: float | None = None,
        error: float | None = None,
    ) -> Certificate:
        """The certificate with `triple` as the answer; `error` is its distance to a solution.

        With no `checker` nothing is evaluated, and no distance is claimed.
        """
        form, offset = self.operator.form, triple.y - self.x0
        distance = form.variable_space.norm(form.variable(offset))
        x0, reach = self.x0, self.bound / 2
        if radius is None:  # wide enough to take in the multipliers of the solution that was found
            travelled = offset - form.without_multipliers(offset)
            reach = 2 * form.space.norm(travelled)
            if error is not None and tol is not None:  # in a minimisation, they suit every solution
                x0, reach = x0 + travelled, 2 * error
        bound, cut = 0.0, None
        if checker is not None and (tol is not None or radius is not None):
            bound, cut = self.proven(checker, x0, reach, far=radius is not None)
        elif checker is not None and not form.is_lifted:
            bound, cut = self._evident() or self.proven(checker, x0, reach)
        if form.is_lifted:  # past these, the condition on the multipliers would be doing the work
            bound = min(bound, distance if radius is None else self.bound)
        return Certificate(
            triple=triple,
            x0=x0,
            shape=form.variable_shape,
            residual=form.space.norm(triple.v),
            tol=tol,
            distance=distance,
            distance_lower_bound=bound,
            cut=cut,
            multiplier_radius=reach if form.is_lifted else None,
            radius=radius,
            monotone=self.monotone,
            lift=form.lift,
            layout=form.layout,
        )


def passed(checker: Checker, certificate: Certificate) -> Certificate | None:
    """The certificate, if all its claims hold."""
    with contextlib.suppress(*REFUSALS):
        check_fields(certificate)
        if all(claim.holds for claim in checker.review(certificate)[0]):
            return certificate
    return None
