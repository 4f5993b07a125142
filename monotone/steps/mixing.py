"""Build triples where B has oracles, with no projection."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Sequence

import numpy as np

from monotone.arrays import Array, probes
from monotone.atoms.terms import Term
from monotone.checker.locating import locate_term
from monotone.checker.mixtures import costs_of
from monotone.errors import NonFiniteError, VerificationError
from monotone.graphs.oracles import Points, Reply
from monotone.steps.hulls import Hull, priced
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, Evidence, Mixture, forward_value, issue, mixtures_of

#: If F does not exist at the first points, as a logarithm does not, so many more are mixed in.
_MOST_FIRST_POINTS = 100
#: Points this near, as a share of their size, are taken to lie on a curve and be no vertices.
_NEIGHBOURING = 1e-5
_UNDEFINED = (NonFiniteError, ArithmeticError)


def with_mixtures(operator: Splitting, hulls: Sequence[Hull], y: Array) -> Array:
    """`y` with each oracle's block replaced by the mixture of its hull."""
    terms, points = operator.form.terms, (hull.point() for hull in hulls)
    return terms.join([at if term.oracle is None else next(points) for term, at in terms.each(y)])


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
    return _issued(operator, y, operator.evaluate(y), aim, mixtures, known)


def gap_triple(operator: Splitting, triple: EpsEnlargement) -> tuple[EpsEnlargement, list[Reply]]:
    """The triple of least v at the same y. Its ε is the gap function of the oracles' sets."""
    mixtures = mixtures_of(triple)
    oracles = [term.oracle for term in operator.form.terms.terms if term.oracle is not None]
    known = [oracle.rivals(one) for oracle, one in zip(oracles, mixtures, strict=True)]
    return _issued(operator, triple.y, forward_value(triple), 0.0, mixtures, known)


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
    blocks = [block for block in terms.each(normal) if block[0].oracle is not None]
    for (term, force), mixture in zip(blocks, mixtures_of(triple), strict=True):
        if (used := term.oracle.rivals(mixture)) is not None:
            newest = term.oracle.ask(costs_of(term, force), used).points(np.zeros(1, int))
            norm = term.atom.space.norm
            way = min(norm(row.reshape(term.shape)) for row in used.rows - newest.rows)
            is_near = way <= _NEIGHBOURING * norm(term.oracle.reach)
            found = math.hypot(found, term.point.factor * way * is_near)
    return found


def _first_hull(term: Term, force: Array, earlier: Mixture | None) -> Hull:
    """What is of use in an `earlier` mixture, and the best point for each group that has none."""
    oracle = term.oracle
    assert oracle is not None
    points, weights, missing = None, np.zeros(0), np.arange(oracle.totals.size)
    if earlier is not None:
        with contextlib.suppress(VerificationError):  # it is of another kind of set
            points, weights = oracle.salvage(earlier)
            missing = np.setdiff1d(missing, points.groups)
    if points is None or missing.size:
        costs = costs_of(term, -force)
        best = oracle.ask(np.maximum(costs, 0.0) if oracle.is_flow else costs).points(missing)
        points = best if points is None else points.joined(best)
    return Hull(term, points, np.concatenate([weights, np.ones(missing.size)]))


def first_hulls(
    operator: Splitting, start: Array, earlier: Sequence[Mixture] = ()
) -> tuple[list[Hull], Array]:
    """Hulls to begin with, from the `earlier` mixtures or from F at the `start`; and their y."""
    terms, generator = operator.form.terms, probes()
    force = generator.random(start.shape)
    with contextlib.suppress(*_UNDEFINED):
        force = operator.evaluate(operator.into_domain(start))
    blocks = [block for block in terms.each(force) if block[0].oracle is not None]
    mixtures = earlier if len(earlier) == len(blocks) else [None] * len(blocks)
    hulls = [_first_hull(term, at, one) for (term, at), one in zip(blocks, mixtures, strict=True)]
    rest = terms.join([at if t.oracle else t.resolve(at, 1.0) for t, at in terms.each(start)])
    for _ in range(_MOST_FIRST_POINTS):
        with contextlib.suppress(*_UNDEFINED):
            operator.evaluate(y := with_mixtures(operator, hulls, rest))
            return hulls, y
        for hull in hulls:
            groups, size = np.arange(hull.oracle.totals.size), hull.points.rows.shape[1]
            costs = generator.standard_normal(size)
            hull.add(hull.oracle.ask(abs(costs) if hull.oracle.is_flow else costs).points(groups))
            hull.weigh(np.ones(hull.weights.size))
    return hulls, with_mixtures(operator, hulls, rest)


def first_triple(
    operator: Splitting, start: Array, earlier: Sequence[Mixture] = ()
) -> EpsEnlargement:
    """Some triple near the `start`, for a run that has none yet."""
    if not operator.form.terms.has_oracle:
        return operator.triple(start, 1.0)
    return mixed_triple(operator, *first_hulls(operator, start, earlier), 0.0)[0]
