"""Go through the claims of a certificate."""

from __future__ import annotations

import contextlib
import math
import numbers

import numpy as np

from monotone.arrays import Array
from monotone.checker.causes import infeasible, unbounded
from monotone.checker.consequences import (
    contradiction,
    distance_bound,
    gaps,
    nearest_error,
    own_entries,
    solution_distance,
)
from monotone.checker.inclusion import Examined, examine, require
from monotone.checker.problem import CAUSES, VERSION, Claims, Inclusion
from monotone.checker.report import Claim, above, below
from monotone.enclosures.numbers import Enclosure
from monotone.errors import MonotoneError, VerificationError
from monotone.triples import EpsEnlargement

#: How a wrong certificate can make the evaluation of a problem fail.
REFUSALS = (MonotoneError, ArithmeticError, np.linalg.LinAlgError)
#: Version 1 estimated the rounding of its cuts, up to this many times lower than it is bounded.
_VERSION_1_OPTIMISM = 32.0
#: It missed some kinds of rounding altogether, which cost honest bounds less than this.
_VERSION_1_EXCESS = 1.001
#: The way to the nearest solution is reported only if it is below this share of ‖y − x0‖.
_TELLING = 1e-2


def check_fields(claims: Claims) -> None:
    """Raise unless every number is a finite size, and the shape is one that x0 can hold."""
    optional = claims.tol, claims.multiplier_radius, claims.radius
    sizes = [claims.residual, claims.distance, claims.distance_lower_bound]
    for size in (*sizes, *(size for size in optional if size is not None)):
        if not isinstance(size, numbers.Real) or not 0 <= float(size) < math.inf:
            raise VerificationError(f"it holds {size!r} where a finite number ≥ 0 is needed")
    shape = claims.shape
    lengths = isinstance(shape, tuple) and all(isinstance(n, numbers.Integral) for n in shape)
    if not lengths or min(shape, default=1) < 1 or math.prod(map(int, shape)) > claims.x0.size:
        raise VerificationError(f"its shape {shape!r} is empty, or is not that of its points")
    if not all(isinstance(flag, bool | np.bool_) for flag in (claims.monotone, claims.lift)):
        raise VerificationError("its flags are not True or False")
    is_known = claims.cause is None or (isinstance(claims.cause, str) and claims.cause in CAUSES)
    if not is_known or (claims.cause is not None and claims.radius is None):
        raise VerificationError(f"its cause {claims.cause!r} is not known, or has no radius")
    if not isinstance(claims.version, int) or not 1 <= claims.version <= VERSION:
        raise VerificationError(f"its version {claims.version!r} is not known")


class Checker:
    """Checks claims about one problem. It examines each triple once, as triples never change."""

    def __init__(self, problem: Inclusion) -> None:
        self.problem = problem
        #: Values of F that a solver has at hand; see :func:`examine`.
        self.guesses: dict[EpsEnlargement, Array] = {}
        self._known: dict[tuple[EpsEnlargement, bool], Examined] = {}

    def examined(self, triple: EpsEnlargement, careful: bool = False) -> Examined:
        """What is true near `triple`."""
        if not isinstance(triple, EpsEnlargement):
            raise VerificationError("its triple is no EpsEnlargement")
        if (triple, careful) not in self._known:
            found = examine(self.problem, triple, careful, self.guesses.get(triple))
            self._known[triple, careful] = found
        return self._known[triple, careful]

    def answer(self, triple: EpsEnlargement, tol: float | None) -> Examined:
        """The same, in careful arithmetic if the quick kind cannot show `tol`; v must be right."""
        found = self.examined(triple)
        if tol is not None and not max(found.residual, found.eps) <= tol:
            found = min(found, self.examined(triple, True), key=lambda one: one.residual)
        require(self.problem, triple, found, tol or 0.0)
        return found

    def review(self, claims: Claims) -> tuple[list[Claim], Examined]:
        """The verdict on all that the certificate itself claims. It raises if v ∉ T^ε(y)."""
        problem, triple = self.problem, claims.triple
        if claims.x0.shape != problem.shape:
            raise VerificationError(f"x0 has shape {claims.x0.shape}, not {problem.shape}")
        if claims.layout is not None and not np.array_equal(claims.layout, problem.layout):
            raise VerificationError(f"its blocks are {claims.layout}, not {problem.layout}")
        found = self.answer(triple, claims.tol)
        statement = (
            f"at a ŷ within δ = {above(found.displacement)} of y, T^ε has an element within "
            f"{above(found.error)} of v, for ε = {above(max(found.eps, triple.eps))}"
        )
        distance = problem.variable_space.norm(problem.variable(np.asarray(triple.y - claims.x0)))
        same = math.isclose(distance, claims.distance, rel_tol=1e-9)
        return [
            Claim("inclusion", True, statement, found.error),
            self._residual(claims, found),
            Claim("distance", same, f"‖y − x0‖ = {claims.distance:.9g}", distance),
            *self._lower_bounds(claims, found),
            *([] if claims.cause is None else [self._cause(claims)]),
        ], found

    def consequences(self, claims: Claims, found: Examined) -> list[Claim]:
        """What follows, if T is monotone."""
        problem = self.problem
        return [*gaps(problem, found), *solution_distance(problem, found), *self.nearest(claims)]

    def nearest(self, claims: Claims) -> list[Claim]:
        """How near a success is to the nearest solution, if its cut says much about that."""
        cut, problem, bound = claims.cut, self.problem, _TELLING * claims.distance
        if claims.tol is None or not isinstance(cut, EpsEnlargement) or not claims.monotone:
            return []
        if cut.v.shape != problem.shape:
            return []
        own = own_entries(problem)
        way, normal = own * (claims.x0 - claims.triple.y), own * (cut.v - claims.triple.v)
        lengths = problem.space.norm(way) * problem.space.norm(normal)
        if not problem.space.inner(way, normal) >= (1 - _TELLING**2) * lengths:
            return []  # which spares the careful arithmetic
        with contextlib.suppress(*REFUSALS):
            answer, beside = self.examined(claims.triple, True), self.examined(cut, True)
            error = nearest_error(problem, answer, beside, claims.x0)
            if error <= bound and not contradiction(problem, beside, answer):
                statement = (
                    f"x is within {above(error)} of the nearest solution to x0 of T(x) ∋ v̂, "
                    f"where ‖v̂‖ ≤ {above(answer.residual)}"
                )
                return [Claim("nearest", True, statement, error)]
        return []

    def _cause(self, claims: Claims) -> Claim:
        problem, radius, name = self.problem, claims.radius or 0.0, str(claims.cause)
        try:
            if claims.cut is None or not claims.monotone:
                raise VerificationError("there is no proof")
            cut = self.examined(claims.cut, True)
            if claims.cut.evidence is not None and claims.cut.evidence.forward_at is not None:
                raise VerificationError("its cut does not show B's share of v")
            if name == "infeasible":
                return infeasible(problem, cut, claims.x0, radius)
            return unbounded(problem, self.examined(claims.triple, True), cut, radius)
        except REFUSALS as error:
            return Claim(name, False, f"the problem is {name}: {error}")

    def _residual(self, claims: Claims, found: Examined) -> Claim:
        residual, tol = self.problem.space.norm(claims.triple.v), claims.tol
        if not math.isclose(residual, claims.residual, rel_tol=1e-9):
            return Claim("residual", False, f"‖v‖ is {residual:.3g}, not {claims.residual:.3g}")
        worst = max(found.residual, found.eps, residual, claims.triple.eps)
        if tol is None:
            statement = f"max(‖v‖, ε) ≤ {above(worst)}; no success is claimed"
            return Claim("residual", True, statement, worst)
        statement = f"max(‖v‖, ε) ≤ {tol:g}: it is {above(worst)}, rounding included"
        return Claim("residual", worst <= tol, statement, worst, tol - worst)

    def _lower_bounds(self, claims: Claims, answer: Examined) -> list[Claim]:
        claimed, radius, reach = (
            claims.distance_lower_bound,
            claims.radius,
            claims.multiplier_radius,
        )
        if claimed == 0 and radius is None:
            return []
        proven, accepted, cause = 0.0, 0.0, ""
        try:
            proven, accepted = self._proven(claims, answer, max(claimed, radius or 0.0))
        except REFUSALS as error:
            cause = f": {error}"
        condition = (
            "" if reach is None else f" with multipliers within {below(reach)} of those in x0"
        )
        shown = min(claimed, proven) if claimed <= accepted else claimed
        statement = f"no solution{condition} is nearer to x0 than {below(shown, 9)}{cause}"
        holds = claimed <= accepted and not cause
        found = [Claim("distance_lower_bound", holds, statement, proven, proven - shown)]
        if radius is not None:
            shown = min(radius, proven) if radius <= accepted else radius
            statement = f"no solution{condition} lies within {below(shown)} of x0"
            found.append(
                Claim("no_solution", 0 < radius <= accepted, statement, proven, proven - shown)
            )
        return found

    def _proven(self, claims: Claims, answer: Examined, wanted: float) -> tuple[float, float]:
        """The distance that the cut proves, and the largest claim that is accepted for it."""
        problem, reach = self.problem, claims.multiplier_radius
        if claims.cut is None or not claims.monotone:
            raise VerificationError("there is no proof")
        if (len(problem.layout) > 1) != (reach is not None):
            raise VerificationError("the radius of the multipliers does not fit the problem")
        for careful in (False, True):
            cut = self.examined(claims.cut, careful)
            if contradiction(problem, cut, answer):
                raise VerificationError("the certificate's two triples contradict monotonicity")
            if (proven := distance_bound(problem, cut, claims.x0, reach)) >= wanted:
                break
        if claims.version > 1 or not 0 < proven < wanted:
            return proven, proven
        y, v = (Enclosure(x.mid, x.rad / _VERSION_1_OPTIMISM) for x in (cut.y, cut.v))
        hoped = distance_bound(problem, cut._replace(y=y, v=v), claims.x0, reach)
        stored = cut._replace(
            y=Enclosure(claims.cut.y), v=Enclosure(claims.cut.v), eps=max(claims.cut.eps, 0.0)
        )
        at_face_value = distance_bound(problem, stored, claims.x0, reach)
        return proven, max(hoped, min(at_face_value, _VERSION_1_EXCESS * proven))
