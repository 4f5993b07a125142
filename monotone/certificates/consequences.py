"""What a triple means in the user's terms, where the structure of the problem allows."""

from __future__ import annotations

import math

import numpy as np

from monotone.arrays import EPS
from monotone.certificates.report import Claim
from monotone.operators.saddle import SaddleMap
from monotone.operators.splitting import Splitting
from monotone.operators.triples import EpsEnlargement


def consequences(operator: Splitting, triple: EpsEnlargement, residual: float) -> list[Claim]:
    """The claims that follow from a verified triple whose ‖v‖ is at most `residual`."""
    return [*_gaps(operator, triple), *_solution_distance(operator, triple, residual)]


def _has_objective(operator: Splitting) -> bool:
    """Whether T belongs to a minimisation or to a convex–concave saddle function."""
    forward = operator.forward
    sides = (forward.primal, forward.dual) if isinstance(forward, SaddleMap) else (forward,)
    return all(part._is_subdifferential for part in (*sides, operator.backward))


def _gaps(operator: Splitting, triple: EpsEnlargement) -> list[Claim]:
    space, y, backward = operator.space, triple.y, operator.backward
    if not backward._is_subdifferential:
        return []
    forward = operator.evaluate(y)
    value, conjugate = backward._potential(y), backward._conjugate(np.asarray(-forward))
    if value is not None and conjugate is not None and math.isfinite(value + conjugate):
        # With B = ∂g this is the largest ⟨F(y), y − z⟩ + g(y) − g(z) over all z.
        size = space.norm(y) * (space.norm(forward) + operator.forward._magnitude(y))
        gap = max(space.inner(forward, y) + value + conjugate, 0.0)
        gap += 8 * EPS * (size + abs(value) + abs(conjugate))
        term = "" if operator._is_constraint else " + g(y) − g(z)"
        claims = [Claim("gap", True, f"⟨F(y), y − z⟩{term} ≤ {gap:.3g} for every feasible z", gap)]
        if _has_objective(operator):
            claims.append(Claim("duality_gap", True, f"the duality gap is at most {gap:.3g}", gap))
        return claims
    if not _has_objective(operator) or not operator._has_backward:
        return []
    gap = abs(space.inner(triple.v, y)) + triple.eps + operator._uncertainty(triple) * space.norm(y)
    statement = (
        f"the primal and dual objectives differ by at most {gap:.3g}, "
        "at points that are feasible to within ‖v‖"
    )
    return [Claim("duality_gap", True, statement, gap)]


def _solution_distance(operator: Splitting, triple: EpsEnlargement, residual: float) -> list[Claim]:
    modulus = operator.forward.strong_monotonicity + operator.backward.strong_monotonicity
    if not modulus > 0:
        return []
    # Brøndsted–Rockafellar: a point of the graph lies within η of y and ε/η of v, for any η.
    distance = residual / modulus + 2 * math.sqrt(triple.eps / modulus)
    distance += operator._point_rounding(triple)
    statement = (
        f"the solution is within {distance:.3g} of y, as T is {modulus:.3g}-strongly monotone"
    )
    return [Claim("solution_distance", True, statement, distance)]
