"""Build triples where B has oracles, with no projection."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from monotone.arrays import Array, call
from monotone.checker.locating import locate_term
from monotone.checker.mixtures import costs_of
from monotone.errors import NonFiniteError
from monotone.graphs.oracles import Points, Reply
from monotone.steps.admission import least_at
from monotone.steps.hulls import Hull, priced
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, Evidence, Mixture, forward_value, issue, mixtures_of

#: A time counts as negative below this share of the largest, which rounding does not reach.
_NEGATIVE = -1e-12
#: Points this near, as a share of their size, are taken to lie on a curve and be no vertices.
_NEIGHBOURING = 1e-5


def with_mixtures(operator: Splitting, hulls: Sequence[Hull], y: Array) -> Array:
    """`y` with each oracle's block replaced by the mixture of its hull."""
    terms, points = operator.form.terms, (hull.point() for hull in hulls)
    return terms.join([at if term.oracle is None else next(points) for term, at in terms.each(y)])


def negative_times(operator: Splitting, y: Array, force: Array) -> Array:
    """The links' times at y where they are below zero, and zero elsewhere. `force` is F(y)."""
    form, found = operator.form, np.zeros(y.shape)
    term = form.terms.terms[0]
    if term.oracle is not None and term.oracle.is_flow and term.shape == form.variable_shape:
        # The multipliers of other terms are tolls, which may have any sign.
        times = call(form.parts.forward.__call__, form.variable(y)) if form.is_lifted else force
        found[: times.size] = times * (times < _NEGATIVE * abs(times).max())
    return found


def force_at(operator: Splitting, y: Array) -> Array:
    """F(y). No projection keeps a mixture in F's domain, so outside it this raises."""
    domain = operator.forward.domain
    if domain is not None and not domain.contains(np.array(y)):
        raise NonFiniteError(
            f"No mixture of the oracle's points was found in the domain {domain} of "
            f"{operator.forward}. Widen the domain, or check that the set meets it."
        )
    force = operator.evaluate(operator.into_domain(y))
    if (times := negative_times(operator, y, force)).any():
        link = int(np.argmin(times))
        raise NonFiniteError(
            f"The cost gives link {link} the time {times[link]:.6g} at a flow of {y[link]:.6g}. "
            "No time may be negative: check its formula, and that the capacities suffice."
        )
    return force


def _issued(
    operator: Splitting,
    y: Array,
    forward: Array,
    aim: Array | float,
    mixtures: tuple[Mixture, ...],
    known: Sequence[Points | None],
) -> tuple[EpsEnlargement, list[Reply]]:
    terms = operator.form.terms
    normal = terms.join([
        force if term.oracle is not None else locate_term(term, at, force).b.mid
        for term, at, force in terms.each(y, np.asarray(aim - forward))
    ])  # fmt: skip
    eps, replies = priced(terms, y, normal, known)
    evidence = Evidence(normal=normal, mixtures=mixtures)
    return issue(operator, y, np.asarray(forward + normal), eps, evidence, forward), replies


def mixed_triple(
    operator: Splitting, hulls: Sequence[Hull], y: Array, aim: Array | float
) -> tuple[EpsEnlargement, list[Reply]]:
    """The triple whose v is nearest to `aim`, at a y from :func:`with_mixtures`; and the replies
    that gave its ε."""
    mixtures = tuple(hull.mixture() for hull in hulls)
    known = [hull.points for hull in hulls]
    return _issued(operator, y, force_at(operator, y), aim, mixtures, known)


def gap_triple(operator: Splitting, triple: EpsEnlargement) -> tuple[EpsEnlargement, list[Reply]]:
    """The triple of least v at the same y. Its ε is the gap function of the oracles' sets."""
    return _least(operator, triple.y, forward_value(triple), mixtures_of(triple))


def least_with(operator: Splitting, y: Array, mixtures: tuple[Mixture, ...]) -> EpsEnlargement:
    """The triple of least v at a y whose oracles' blocks are these `mixtures`, if it has any."""
    if not mixtures:
        return least_at(operator, y)
    return _least(operator, y, operator.evaluate(y), mixtures)[0]


def _least(
    operator: Splitting, y: Array, forward: Array, mixtures: tuple[Mixture, ...]
) -> tuple[EpsEnlargement, list[Reply]]:
    oracles = [term.oracle for term, _ in operator.form.terms.each_oracle(y)]
    known = [oracle.rivals(one) for oracle, one in zip(oracles, mixtures, strict=True)]
    return _issued(operator, y, forward, 0.0, mixtures, known)


def without_eps(operator: Splitting, triple: EpsEnlargement) -> EpsEnlargement:
    """The triple at the same y in which the oracles' sets exert no force, and so need no ε."""
    terms, forward = operator.form.terms, forward_value(triple)
    normal = terms.join([
        force if term.oracle is None else term.force.moved
        for term, force in terms.each(np.asarray(triple.v - forward))
    ])  # fmt: skip
    evidence = Evidence(normal=normal, mixtures=mixtures_of(triple))
    return issue(operator, triple.y, np.asarray(forward + normal), 0.0, evidence, forward)


def unresolved(operator: Splitting, triple: EpsEnlargement) -> float:
    """How far y may be off because a set is curved, so that ε is only the square of an error.

    That shows in an oracle whose next point is very near to one that y mixes.
    """
    terms, found = operator.form.terms, 0.0
    normal = np.asarray(triple.v - forward_value(triple))
    for (term, force), mixture in zip(terms.each_oracle(normal), mixtures_of(triple), strict=True):
        if (used := term.oracle.rivals(mixture)) is not None:
            newest = term.oracle.ask(costs_of(term, force), used).points(np.zeros(1, int))
            norm = term.atom.space.norm
            way = min(norm(row.reshape(term.shape)) for row in used.rows - newest.rows)
            is_near = way <= _NEIGHBOURING * norm(term.oracle.reach)
            found = math.hypot(found, term.point.factor * way * is_near)
    return found
