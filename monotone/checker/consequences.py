"""What follows from an examined triple if T is monotone: distances and gaps."""

from __future__ import annotations

import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.checker.inclusion import Examined
from monotone.checker.problem import Inclusion
from monotone.checker.report import Claim, above, below
from monotone.enclosures.geometry import inner, norm_above
from monotone.enclosures.numbers import Enclosure, where

#: Constants of strong monotonicity come from eigenvalues and from sums, which round.
_MODULUS_SHARE = 1 - 1e-9


def own_entries(problem: Inclusion) -> Array:
    """Which entries of a point are the user's variable."""
    return np.asarray(
        np.arange(math.prod(problem.shape)).reshape(problem.shape) < problem.layout[0]
    )


def distance_bound(
    problem: Inclusion,
    cut: Examined,
    x0: Array,
    multiplier_radius: float | None,
    spare: float = 0.0,
) -> float:
    """A distance from `x0` within which no solution lies, even were v̂ off by `spare` more.

    Every solution z has ⟨z − ŷ, v̂⟩ ≤ ε, so ⟨x0 − ŷ, v̂⟩ − ε ≤ ⟨x0 − z, v̂⟩. With a
    `multiplier_radius` the distance is in the user's variable, for the solutions whose multipliers
    are that near to those in `x0`.
    """
    space, v, offset = problem.space, cut.v, x0 - cut.y
    depth = inner(space, offset, v) - cut.eps - Enclosure(spare) * norm_above(space, offset)
    if multiplier_radius is not None:
        own = own_entries(problem)
        depth -= (Enclosure(norm_above(space, where(own, 0.0, v))) + spare) * multiplier_radius
        v = where(own, v, 0.0)
    if not depth.lower > 0:
        return 0.0
    steepness = (norm_above(space, v) + spare) * (1 + 4 * EPS)
    return min(float(depth.lower) / steepness if steepness else math.inf, 1e300)


def nearest_error(problem: Inclusion, answer: Examined, cut: Examined, x0: Array) -> float:
    """How far the answer is from that solution of T − v̂ which is nearest to `x0`.

    Let e be the way there, and g the cut's v̂ less the answer's. That is a projection, so
    ‖e‖² ≤ ⟨x0 − ŷ, e⟩, and the cut has ⟨e, g⟩ ≤ s. So ‖e‖ ≤ ‖x0 − ŷ − λg‖ + √(λs) for any λ ≥ 0.
    With multipliers, it takes a minimisation for the answer's to suit every solution.
    """
    space, own, change = problem.space, own_entries(problem), cut.v - answer.v
    if answer.eps or (len(problem.layout) > 1 and not problem.is_minimisation()):
        return math.inf
    way, normal = where(own, x0 - answer.y, 0.0), where(own, change, 0.0)
    lam = space.inner(way.mid, normal.mid) / (space.inner(normal.mid, normal.mid) or math.inf)
    lam = lam if 0 < lam < math.inf else 0.0
    slack = float(((inner(space, cut.y - answer.y, change) + cut.eps) * lam).upper)
    error = norm_above(space, way - normal * lam) + math.sqrt(max(slack, 0.0)) + answer.displacement
    return error * (1 + 4 * EPS) if slack < math.inf and error < math.inf else math.inf


def contradiction(problem: Inclusion, a: Examined, b: Examined) -> float:
    """⟨v₁ − v₂, y₁ − y₂⟩ if that is surely too negative for a monotone operator, and else 0."""
    space, change, move = problem.space, a.v - b.v, a.y - b.y
    product = float(inner(space, change, move).upper)
    # Data that were rounded when they were made can miss monotonicity by that much.
    blur = a.rounding + b.rounding + 1e-7 * norm_above(space, change)
    slack = (math.sqrt(a.eps) + math.sqrt(b.eps)) ** 2 + blur * norm_above(space, move)
    return product if product < -slack else 0.0


def gaps(problem: Inclusion, found: Examined) -> list[Claim]:
    """The gap function at each feasible point within δ of y, or else ŷ's duality gap."""
    terms, total = problem.terms, Enclosure(0.0)
    for term, y, pull in zip(
        terms.terms, terms.cut_up(found.y), terms.cut_up(-found.forward), strict=True
    ):
        total += term.gap(y, pull)
    gap = max(float(total.upper), 0.0)
    if gap < math.inf:
        rise = "" if terms.is_constraint else " + g(y) − g(z)"
        claims = [
            Claim("gap", True, f"⟨F(y), y − z⟩{rise} ≤ {above(gap)} for every feasible z", gap)
        ]
        if problem.has_objective():
            claims.append(
                Claim("duality_gap", True, f"the duality gap is at most {above(gap)}", gap)
            )
        return claims
    if not problem.has_objective() or not problem.has_backward:
        return []
    tilt = inner(problem.space, found.v, found.y)
    # As a subgradient, a cocoercive value needs twice the ε that it needs as an enlargement.
    gap = float((Enclosure(abs(tilt.mid), tilt.rad) + 2 * found.eps).upper)
    statement = (
        f"the primal and dual objectives differ by at most {above(gap)}, "
        f"at points that are feasible to within {above(found.residual)}"
    )
    return [Claim("duality_gap", True, statement, gap)] if gap < math.inf else []


def solution_distance(problem: Inclusion, found: Examined) -> list[Claim]:
    """How far the one solution of a strongly monotone problem is from y."""
    modulus = _MODULUS_SHARE * problem.modulus()
    if not 0 < modulus < math.inf:
        return []
    # Brøndsted–Rockafellar: a point of the graph lies within η of ŷ and ε/η of v̂, for any η.
    distance = found.residual / modulus + 2 * math.sqrt(found.eps) / math.sqrt(modulus)
    distance = math.nextafter((distance + found.displacement) * (1 + 4 * EPS), math.inf)
    statement = (
        f"the solution is within {above(distance)} of y, as T is {below(modulus)}-strongly monotone"
    )
    return [Claim("solution_distance", True, statement, distance)]
