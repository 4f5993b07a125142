"""Decide v ∈ T^ε(y), and say within what rounding it holds."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from monotone.arrays import EPS, Array
from monotone.atoms.terms import Term, Terms
from monotone.checker.locating import ROUNDING, Located, absorbed, joined, locate, locate_term
from monotone.checker.mixtures import oracle_share
from monotone.checker.problem import Inclusion
from monotone.enclosures.geometry import inner, norm_above, within_norm
from monotone.enclosures.numbers import Enclosure
from monotone.errors import VerificationError
from monotone.graphs.base import Pair
from monotone.linear.base import SYMMETRY_TOLERANCE
from monotone.triples import EpsEnlargement, Evidence, mixtures_of

#: v counts as right if it is right to this share of itself. Claims carry the error all the same.
_DIGITS = 1e-6


class Examined(NamedTuple):
    """What is true near a triple: some v̂ in `v` is in T^eps(ŷ), for some ŷ in `y`."""

    y: Enclosure
    v: Enclosure
    eps: float
    #: F(ŷ).
    forward: Enclosure
    #: Bounds on ‖ŷ − y‖, on ‖v̂ − v‖ and on ‖v̂‖.
    displacement: float
    error: float
    residual: float
    #: The errors in v and in ε that rounding in the problem's own numbers explains.
    rounding: float
    eps_rounding: float


class Share(NamedTuple):
    """B's share b̂ ∈ B^eps(ŷ), with the room that it has."""

    here: Located
    b: Enclosure
    room: Array | float
    eps: Enclosure


def transported(term: Term, here: Pair, there: Pair) -> Enclosure | None:
    """The ε with which the force of one pair belongs to the point of another, if B = ∂g."""
    eps = term.graph.bregman(here, there)
    if eps is not None and not eps.upper < math.inf:  # g(y) − g(ỹ) ≤ ⟨a, y − ỹ⟩ for a ∈ ∂g(y)
        eps = inner(term.atom.space, here.b - there.b, here.y - there.y)
    return None if eps is None else term.scaled_product(eps)


def _enlarged(term: Term, here: Located, b: Array, source: Array | None) -> Located | Enclosure:
    """A pair whose force is b, or else the ε of b itself. A `source` hints at the pair's point."""
    if source is not None:
        return locate_term(term, source, b)
    gap = term.gap(here.y, Enclosure(b))
    if gap.upper < math.inf or term.graph.believed:
        return gap
    found = locate_term(term.inverse(), b, np.asarray(here.y.mid))
    return Located(found.b, found.y, 0.0, 0.0, (found.pairs[0].swapped(),))


def enlarged_share(terms: Terms, y: Array, b: Array, source: Array | None) -> Share:
    """b as an ε-subgradient at y, by Proposition 2.1(g)."""
    heres, forces, total = [], [], Enclosure(0.0)
    sources = [None] * len(terms.terms) if source is None else terms.split(source)
    for (term, point, force), hint in zip(terms.each(y, b), sources, strict=True):
        here = locate_term(term, point, force)
        there = _enlarged(term, here, force, hint)
        if isinstance(there, Located):
            eps, value = transported(term, here.pairs[0], there.pairs[0]), there.b
        else:
            eps, value = there, Enclosure(force)
        if eps is None or not eps.upper < math.inf:
            raise VerificationError(
                f"v is not in T(y), and {term.atom} has no test for ε > 0 that it passes (build "
                "such triples with extragradient_triple or cocoercive_triple)"
            )
        heres.append(here)
        forces.append(here._replace(b=value))
        total += eps
    return Share(joined(terms, heres), joined(terms, forces).b, 0.0, total)


def _mixed_share(terms: Terms, triple: EpsEnlargement, b: Array, stiffness: float) -> Share:
    """B's share where some terms are known by oracles. Those have all of ε."""
    mixtures, parts, total = list(mixtures_of(triple)), [], Enclosure(0.0)
    if len(mixtures) != sum(term.oracle is not None for term in terms.terms):
        raise VerificationError("it needs a mixture for each set that is known by an oracle")
    for term, point, force in terms.each(triple.y, b):
        if term.oracle is None:
            parts.append(locate_term(term, point, force, stiffness))
        else:
            here, eps = oracle_share(term, point, force, mixtures.pop(0))
            parts.append(here)
            total += eps
    here = joined(terms, parts)
    return Share(here, here.b, here.b_room, total)


def share_of(terms: Terms, triple: EpsEnlargement, b: Array, magnitude: float) -> Share:
    """B's true share of v, as near to `b` as can be shown."""
    y, evidence = triple.y, triple.evidence
    if terms.has_oracle:
        return _mixed_share(terms, triple, b, magnitude / math.sqrt(y.size))
    if evidence is not None and evidence.enlarged and evidence.argument is not None:
        return enlarged_share(terms, y, b, terms.resolve(evidence.argument, evidence.step))
    # Once the error is lost in F's rounding, or is a trifle beside v, a better point gains nothing.
    each = magnitude / math.sqrt(y.size)
    enough = 4 * EPS * each * y.size + 1e-3 * _DIGITS * float(abs(triple.v).max())
    here = locate(terms, y, b, each, enough)
    return Share(here, here.b, here.b_room, Enclosure(0.0))


def _check_form(problem: Inclusion, triple: EpsEnlargement) -> Evidence:
    if triple.y.shape != problem.shape or triple.v.shape != problem.shape:
        shapes = f"{triple.y.shape} and {triple.v.shape}"
        raise VerificationError(f"y and v have shapes {shapes}, not {problem.shape}")
    evidence = Evidence() if triple.evidence is None else triple.evidence
    if not isinstance(evidence, Evidence) or not evidence.fits(problem.shape):
        raise VerificationError("the evidence does not fit the triple")
    return evidence


def _check_split(
    problem: Inclusion, triple: EpsEnlargement, evidence: Evidence, b: Array, size: float
) -> None:
    """Refuse a v that is not the sum of the shares in its evidence. This can only refuse."""
    z, step, norm = evidence.argument, evidence.step, problem.space.norm
    if z is not None:
        source = problem.terms.resolve(z, step) if evidence.enlarged else triple.y
        stated = (z - source) / step
        size += norm(source / step) * evidence.enlarged
    elif (stated := evidence.normal) is None:
        return
    if not (miss := norm(stated - b)) <= ROUNDING * size:
        raise VerificationError(
            f"v is {miss:.3g} away from F's value plus the share in its evidence"
        )


def examine(
    problem: Inclusion, triple: EpsEnlargement, careful: bool = False, guess: Array | None = None
) -> Examined:
    """What is true near `triple`, evaluated afresh. :func:`require` compares that with it.

    A `guess` of F's value saves an evaluation. It only tells where to look for B's share.
    """
    evidence, space = _check_form(problem, triple), problem.space
    y, v, at = triple.y, triple.v, evidence.forward_at
    taken_at = y if at is None else at
    exact = problem.enclose(Enclosure(taken_at), True) if careful else None
    if exact is not None:
        value = exact.mid
    else:
        value = problem.estimate(taken_at) if guess is None else guess
    magnitude = problem.magnitude(taken_at)
    b = np.asarray(v - value)
    size = magnitude + space.norm(value) + space.norm(v)
    share = share_of(problem.terms, triple, b, magnitude)
    # Only now, as an oracle learns the size of its points by giving them.
    point_data, force_data = problem.terms.data_sizes(y, b)
    size += space.norm(force_data + problem.terms.least_force())

    needs_eps = (
        triple.eps > 0 and at is None and not (evidence.enlarged or problem.terms.has_oracle)
    )
    if needs_eps and norm_above(space, share.b - b) > ROUNDING * size:
        share = enlarged_share(problem.terms, y, b, None)
    point = Enclosure(y, share.here.y.distance(y))
    forward = taken = (
        exact if exact and at is None and point.is_exact else problem.enclose(point, careful)
    )
    eps = share.eps
    if at is not None:  # (58): F(at) is in F^ε(ŷ)
        taken, modulus = problem.enclose(Enclosure(at), careful), problem.cocoercivity()
        if modulus is None or not modulus > 0:
            raise VerificationError("the evidence needs a cocoercive F with a constant")
        check_cocoercive(
            problem, at, taken.mid, y, forward.mid, _noise(problem, taken, forward, size)
        )
        eps += inner(space, point - at, point - at) / (4 * min(modulus, 1e300))
        # A matrix that is symmetric only to rounding has a skew part, which ε cannot pay for.
        skew = SYMMETRY_TOLERANCE * y.size * norm_above(space, point - at) / modulus
        taken = taken + within_norm(space, skew, y.shape)
    blur = norm_above(space, Enclosure(0 * y, taken.rad))
    _check_split(problem, triple, evidence, b, size + 32 * blur / ROUNDING)

    found = absorbed(taken + share.b, v, share.room)[0]
    displacement = norm_above(space, Enclosure(0 * y, point.rad))
    error, residual = norm_above(space, found - v), norm_above(space, found)
    if exact and at is None and not np.any(share.room) and displacement:
        # Where the inner product ties entries together, radii by entry overstate F's change.
        drift, unmoved = problem.lipschitz() * displacement, exact + share.b
        error = min(error, norm_above(space, unmoved - v) + 2 * drift)
        residual = min(residual, norm_above(space, unmoved) + 2 * drift)
    if not max(error, residual, displacement, size, eps.upper) < math.inf:
        raise VerificationError("its rounding cannot be bounded")
    if not any(term.graph.believed for term in problem.terms.terms):
        blur += norm_above(space, Enclosure(0 * y, share.b.rad)) / 16
    rounding = ROUNDING * size + 32 * blur
    eps_rounding = rounding * space.norm(abs(y) + point_data) + 4 * size * displacement
    return Examined(
        point, found, max(float(eps.upper), 0.0), forward,
        displacement, error, residual, rounding, eps_rounding,
    )  # fmt: skip


def require(problem: Inclusion, triple: EpsEnlargement, found: Examined, tol: float = 0.0) -> None:
    """Raise unless v and ε are right to rounding; v may be off by `tol` if that is claimed."""
    if not found.error <= found.rounding + _DIGITS * problem.space.norm(triple.v) + tol:
        raise VerificationError(f"v is {found.error:.3g} away from the operator's values")
    # ε is a difference of numbers of the size ‖b‖‖y‖, so rounding can even leave it below zero.
    room = found.eps_rounding + 1e-9 * abs(triple.eps)
    if not found.eps <= triple.eps + room:
        raise VerificationError(f"ε is {triple.eps:.3g}, but {found.eps:.3g} is needed")


def _noise(problem: Inclusion, first: Enclosure, second: Enclosure, size: float) -> float:
    return ROUNDING * size + 32 * norm_above(
        problem.space, Enclosure(0 * first.mid, first.rad + second.rad)
    )


def check_cocoercive(
    problem: Inclusion, a: Array, at_a: Array, b: Array, at_b: Array, noise: float
) -> None:
    """Test (47) on two points. Algorithm 4 takes both λ and ε from L, so (9) cannot do it."""
    modulus, space = problem.cocoercivity(), problem.space
    if modulus is None:
        return
    change, gap = space.norm(at_a - at_b), space.norm(a - b)
    slope = space.inner(at_a - at_b, a - b)
    noise += ROUNDING * space.norm(a) / modulus
    # A constant may be quoted to four digits.
    if change > noise and modulus * (change - noise) ** 2 > (slope + noise * gap) * (1 + 1e-3):
        seen = f"{change**2 / slope:.4g}" if slope > noise * gap else "infinite"
        raise VerificationError(
            f"F is declared cocoercive with L = {1 / modulus:.4g}, but on two points the ratio "
            f"‖ΔF‖²/⟨Δx, ΔF⟩ is {seen}, against (47). Raise L; or, if F turns points as a rotation "
            "or a game does, declare it a LipschitzMap and use Tseng()"
        )
