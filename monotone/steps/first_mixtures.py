"""The mixtures that a run with oracles begins from."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence

import numpy as np

from monotone.arrays import Array, probes
from monotone.atoms.terms import Term
from monotone.checker.mixtures import costs_of
from monotone.errors import VerificationError
from monotone.graphs.oracles import opposite
from monotone.operators.stencils import UNDEFINED
from monotone.steps.hulls import Hull
from monotone.steps.mixing import force_at, mixed_triple, negative_times, with_mixtures
from monotone.steps.splitting import Splitting
from monotone.triples import EpsEnlargement, Mixture, forward_value

#: If F does not exist at the first points, as a logarithm or a queue's delay may not, up to so
#: many more are mixed in.
_MOST_FIRST_POINTS = 200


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


def _best_hulls(operator: Splitting, force: Array, earlier: Sequence[Mixture] = ()) -> list[Hull]:
    blocks = operator.form.terms.each_oracle(force)
    mixtures = earlier if len(earlier) == len(blocks) else [None] * len(blocks)
    return [_first_hull(term, at, one) for (term, at), one in zip(blocks, mixtures, strict=True)]


def _excess(operator: Splitting, y: Array) -> Array:
    """The way by which y is out of F's domain, as far as that can be told."""
    outside = np.asarray(y - operator.into_domain(y))
    with contextlib.suppress(*UNDEFINED):
        if not outside.any():
            return np.where(negative_times(operator, y, operator.evaluate(y)), y, 0.0)
    return outside


def first_hulls(
    operator: Splitting, start: Array, earlier: Sequence[Mixture] = ()
) -> tuple[list[Hull], Array]:
    """Hulls to begin with, from the `earlier` mixtures or from F at the `start`; and their y."""
    terms, generator = operator.form.terms, probes()
    force = generator.random(start.shape)
    with contextlib.suppress(*UNDEFINED):
        force = operator.evaluate(operator.into_domain(start))
    hulls, avoided = _best_hulls(operator, force, earlier), np.zeros(start.shape)
    rest = terms.join([at if t.oracle else t.resolve(at, 1.0) for t, at in terms.each(start)])
    for count in range(1, _MOST_FIRST_POINTS):
        with contextlib.suppress(*UNDEFINED):
            force_at(operator, y := with_mixtures(operator, hulls, rest))
            return hulls, y
        # The mean of points that avoid all the excesses so far tends to lie well inside.
        excess = _excess(operator, y)
        avoided += excess / (abs(excess).max() or 1.0)
        force = avoided if excess.any() else generator.standard_normal(start.shape)
        for hull, other in zip(hulls, _best_hulls(operator, force), strict=True):
            weights = np.concatenate([count * hull.weights, other.weights])
            hull.add(other.points)
            hull.weigh(weights)
    return hulls, with_mixtures(operator, hulls, rest)


def first_triple(
    operator: Splitting, start: Array, earlier: Sequence[Mixture] = ()
) -> EpsEnlargement:
    """Some triple near the `start`, for a run that has none yet."""
    if not operator.form.terms.has_oracle:
        return operator.triple(start, 1.0)
    return mixed_triple(operator, *first_hulls(operator, start, earlier), 0.0)[0]


def far_triple(operator: Splitting, triple: EpsEnlargement) -> EpsEnlargement:
    """A triple on the far side of the oracles' sets from this one."""
    hulls = _best_hulls(operator, opposite(forward_value(triple)))
    return mixed_triple(operator, hulls, with_mixtures(operator, hulls, triple.y), 0.0)[0]
