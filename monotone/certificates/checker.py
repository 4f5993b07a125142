"""Check a certificate against a problem. No solver or strategy takes part."""

from __future__ import annotations

import math

import numpy as np

from monotone.certificates.assumptions import assumptions_of
from monotone.certificates.certificate import Certificate
from monotone.certificates.consequences import consequences
from monotone.certificates.cuts import distance_bound, sensitivity, violation
from monotone.certificates.exact import exact_residual
from monotone.certificates.membership import recompute
from monotone.certificates.report import Claim, Report
from monotone.errors import InputError, VerificationError
from monotone.operators.base import MaximalMonotoneOperator, as_operator
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement

#: The checker takes v to be right within this many times its rounding. Solvers claim distance
#: bounds with twice the margin, so that these also hold on hardware that rounds otherwise.
DISTANCE_MARGIN = 4.0


def verify(certificate: Certificate, problem: MaximalMonotoneOperator, exact: bool) -> Report:
    """The report on every claim of `certificate`."""
    problem = as_operator(problem, "problem")
    with np.errstate(all="ignore"):
        try:
            operator = Splitting(problem, certificate.shape, certificate.lift)
            if certificate.x0.shape != operator.shape:
                raise VerificationError(
                    f"x0 has shape {certificate.x0.shape}, not {operator.shape}"
                )
            triple = recompute(operator, certificate.triple)
        except (InputError, VerificationError) as error:
            failure = Claim("inclusion", False, f"v ∈ T^ε(y) fails for this problem: {error}")
            return Report(str(problem), (failure,))
        claims = [
            Claim("inclusion", True, "v ∈ T^ε(y), evaluated afresh"),
            _residual(certificate, operator, triple),
            *_distances(certificate, operator, triple),
        ]
        if exact:
            claims.append(_exact(certificate, operator, triple))
        if certificate.monotone:
            claims += consequences(operator, triple, residual_bound(operator, triple))
    assumptions = assumptions_of(problem)
    if triple.evidence is not None and triple.evidence.forward_at is not None:
        assumptions.append(f"{operator.forward} is cocoercive with the declared constant")
    if "solution_distance" in (claim.name for claim in claims) and assumptions:
        assumptions.append("any declared constant of strong monotonicity is right")
    return Report(str(problem), tuple(claims), tuple(assumptions))


def residual_bound(operator: Splitting, triple: EpsEnlargement) -> float:
    """‖v‖ with its rounding added."""
    return operator.space.norm(triple.v) + operator._uncertainty(triple)


def meets(operator: Splitting, triple: EpsEnlargement, tol: float) -> bool:
    """(30), for a triple that `operator` built: the one test of success."""
    return triple.eps <= tol and residual_bound(operator, triple) <= tol


def _residual(certificate: Certificate, operator: Splitting, triple: EpsEnlargement) -> Claim:
    norm, stored, tol = operator.space.norm, certificate.triple, certificate.tol
    residual = norm(stored.v)
    if not math.isclose(residual, certificate.residual, rel_tol=1e-9):
        return Claim("residual", False, f"‖v‖ is {residual:.3g}, not {certificate.residual:.3g}")
    worst = max(residual_bound(operator, triple), residual, triple.eps, stored.eps)
    if not np.array_equal(triple.y, stored.y):  # the user holds the stored y, so charge the gap
        worst += norm(operator.evaluate(stored.y) - operator.evaluate(triple.y))
    if tol is None:
        return Claim("residual", True, f"max(‖v‖, ε) ≤ {worst:.3g}; no success is claimed", worst)
    statement = f"max(‖v‖, ε) ≤ {tol:g}: it is {worst:.3g}, rounding included"
    return Claim("residual", worst <= tol, statement, worst, tol - worst)


def _distances(
    certificate: Certificate, operator: Splitting, triple: EpsEnlargement
) -> list[Claim]:
    x0, claimed, reach = (
        certificate.x0,
        certificate.distance_lower_bound,
        certificate.multiplier_radius,
    )
    distance = operator._variable_space.norm(operator.variable(certificate.triple.y - x0))
    same = math.isclose(distance, certificate.distance, rel_tol=1e-9)
    claims = [Claim("distance", same, f"‖y − x0‖ = {certificate.distance:.9g}", distance)]
    if claimed == 0 and certificate.radius is None:
        return claims
    condition = "" if reach is None else f" with multipliers within {reach:.3g} of those in x0"
    statement = f"no solution{condition} is nearer to x0 than {claimed:.9g}"
    bound = 0.0
    try:
        if certificate.cut is None or not certificate.monotone:
            raise VerificationError("there is no proof")
        if operator._lifted != (reach is not None) or not (reach or 0.0) >= 0:
            raise VerificationError("the radius of the multipliers does not fit the problem")
        cut = recompute(operator, certificate.cut)
        if violation(operator, cut, triple):
            raise VerificationError("the certificate's two triples contradict monotonicity")
        bound = distance_bound(
            operator, cut, x0, DISTANCE_MARGIN * sensitivity(operator, cut), reach
        )
    except (InputError, VerificationError) as error:
        statement += f": {error}"
    claims.append(
        Claim("distance_lower_bound", 0 <= claimed <= bound, statement, bound, bound - claimed)
    )
    radius = certificate.radius
    if radius is not None:
        statement = f"no solution{condition} lies within {radius:.3g} of x0"
        claims.append(Claim("no_solution", 0 < radius <= bound, statement, bound, bound - radius))
    return claims


def _exact(certificate: Certificate, operator: Splitting, triple: EpsEnlargement) -> Claim:
    residual, moved = exact_residual(operator, certificate.triple)
    where = f"a point within {moved:.2g} of y" if moved else "y"
    statement = f"in rational arithmetic, T at {where} has an element of norm ≤ {residual:.3g}"
    if certificate.tol is None:
        return Claim("exact_residual", residual < math.inf, statement, residual)
    slack = certificate.tol - residual
    return Claim("exact_residual", slack >= 0, statement, residual, slack)
