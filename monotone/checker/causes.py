"""Why there is no solution: nothing is feasible, or the objective has no floor."""

from __future__ import annotations

import math

import numpy as np

from monotone.arrays import EPS, Array
from monotone.checker.consequences import own_entries
from monotone.checker.inclusion import Examined
from monotone.checker.locating import ROUNDING
from monotone.checker.problem import Inclusion
from monotone.checker.report import Claim, above, below
from monotone.enclosures.geometry import inner, norm_above
from monotone.enclosures.numbers import Enclosure, join, where

#: A point counts as feasible if it misses the lifted terms by no more than this.
FEASIBLE = 1e-6
#: A ray that is more nearly level than this could owe its fall to rounding in the rows.
_LEAST_SLOPE = 1e-9


def _normals(problem: Inclusion, cut: Examined) -> Enclosure:
    """For each set among the terms, the normal that the cut holds; zero for the other terms.

    That is B's share of v, or for a lifted set its multiplier.
    """
    terms, parts = problem.terms, []
    blocks = zip(terms.cut_up(cut.y), terms.cut_up(cut.v - cut.forward), strict=True)
    for term, at, (y, b) in zip(terms.terms, terms.blocks.slices, blocks, strict=True):
        is_lifted = at.start >= problem.layout[0]
        held, shift = (y, term.point.shift) if is_lifted else (b, term.force.shift)
        is_set = term.is_set and term.inverted == is_lifted
        parts.append(where(is_set, held if shift is None else held - shift, 0 * y.mid))
    return join(parts).reshape(problem.shape)


def feasible_distance(problem: Inclusion, cut: Examined, x0: Array) -> float:
    """A distance from `x0` within which no x lies in all the sets.

    The normals b of B's sets and u of the lifted ones have ⟨b + L*u, z − x̂⟩ ≤ ⟨u, v̂ᵤ⟩ + ε for every
    z that does.
    """
    space, own, normals = problem.space, own_entries(problem), _normals(problem, cut)
    multipliers, total = where(own, 0.0, normals), where(own, normals, 0.0)
    if len(problem.layout) > 1:
        points = where(own, cut.y, normals), where(own, cut.y, 0.0)
        with_them, without = (problem.enclose(point, True) for point in points)
        total += where(own, with_them - without, 0.0)
    depth = inner(space, x0 - cut.y, total) - inner(space, multipliers, cut.v) - cut.eps
    if not depth.lower > 0:
        return 0.0
    steepness = norm_above(space, total) * (1 + 4 * EPS)
    return min(float(depth.lower) / steepness if steepness else math.inf, 1e300)


def infeasible(problem: Inclusion, cut: Examined, x0: Array, radius: float) -> Claim:
    """Whether no x within `radius` of `x0` meets the constraints."""
    proven = feasible_distance(problem, cut, x0)
    statement = f"no point within {below(radius)} of x0 meets all the constraints"
    return Claim("infeasible", 0 < radius <= proven, statement, proven, proven - radius)


def _is_feasible_far_out(problem: Inclusion, cut: Examined) -> bool:
    """Whether the cut misses each lifted term by no more than rounding in that term's own numbers.

    That is entry by entry where the term is separable, so a huge entry excuses no other's miss.
    """
    y = np.asarray(cut.y.mid)
    excuses = problem.enclose(Enclosure(y, cut.y.rad + ROUNDING * abs(y)), True).rad
    misses = where(own_entries(problem), 0.0, cut.v).distance(0.0)
    return all(
        (
            miss
            <= FEASIBLE
            + (excuse if term.graph.separable else term.graph.conditioning * excuse.max())
        ).all()
        for term, miss, excuse in problem.terms.each(np.asarray(misses), np.asarray(excuses))
    )


def unbounded(problem: Inclusion, answer: Examined, cut: Examined, radius: float) -> Claim:
    """Whether the answer is feasible, and the objective lower at a feasible point far from it.

    By convexity it is lower at the cut by ⟨v̂ₓ, x − x̂⟩ − |⟨û, vᵤ − v̂ᵤ⟩| − 2ε or more, where each
    lifted term is taken at L x + vᵤ.
    """
    space, own = problem.space, own_entries(problem)
    move = where(own, answer.y - cut.y, 0.0)
    slacks = inner(space, where(own, 0.0, cut.y), answer.v - cut.v).distance(0.0)
    fall = float((inner(space, move, cut.v) - slacks - 2 * cut.eps).lower)
    near, far = (norm_above(space, where(own, 0.0, one.v)) for one in (answer, cut))
    length = space.norm(np.asarray(move.mid))
    is_steep = fall > _LEAST_SLOPE * length * norm_above(space, where(own, cut.v, 0.0))
    is_feasible = near <= FEASIBLE and _is_feasible_far_out(problem, cut)
    holds = problem.is_minimisation() and is_feasible and is_steep and 0 < radius <= 2 * length
    statement = f"the objective is lower by {below(max(fall, 0.0))} at a point {length:.3g} from x"
    if len(problem.layout) > 1:
        statement += (
            f", if the lifted terms' arguments move by {above(near)} at x and {above(far)} there"
        )
    return Claim("unbounded", holds, statement, fall)
