"""An oracle's share of v: a mixture of its points shows that ŷ is in the set, and one fresh call
gives the ε with which a force is in the normal cone there."""

from __future__ import annotations

import numpy as np

from monotone.arrays import Array
from monotone.atoms.terms import Term
from monotone.checker.locating import NEGLIGIBLE, ROUNDING, Located
from monotone.enclosures.geometry import riesz
from monotone.enclosures.numbers import Enclosure, Groups
from monotone.enclosures.products import Products
from monotone.errors import VerificationError
from monotone.graphs.base import Pair
from monotone.graphs.oracles import Oracle, Points
from monotone.linear.matrix import stored
from monotone.triples import Mixture

#: An oracle that iterates from a random start, as ARPACK does, gives its points again only to
#: within some noise. ŷ may be this many times that from y, up to this share of the points' size.
_NOISES, NOISIEST = 8.0, 1e-8


def costs_of(term: Term, b: Array) -> Array:
    """The flat costs for which the best points of the term's set have the force b."""
    return term.atom.space.gram(np.asarray(term.force.moved - b)).ravel()


def _mixed(term: Term, oracle: Oracle, points: Points, weights: Array) -> Enclosure:
    """The mixture, with each group's weights scaled to add up to its total exactly."""
    if not np.bincount(points.groups, weights > 0, oracle.totals.size).all():
        raise VerificationError(f"the weights leave out a part of {term.atom}")
    groups = Groups(points.groups)
    amounts = Enclosure(weights) / groups.spread(groups.sum(Enclosure(weights)))
    amounts = amounts * oracle.totals[points.groups]
    return Products(careful=True).apply(stored(points.rows), amounts, True).reshape(term.shape)


def _require_near(term: Term, oracle: Oracle, mixture: Mixture, found: Enclosure, y: Array) -> None:
    size = abs(y) + term.point.factor * oracle.reach + abs(term.point.moved)
    miss, size = float(np.sum(found.distance(y))), float(np.sum(size + NEGLIGIBLE))
    if miss <= ROUNDING * size:
        return
    noise = term.point.factor * float(np.sum(oracle.noise(mixture)))
    if not miss <= ROUNDING * size + min(_NOISES * noise, NOISIEST * size):
        cause = ", whose oracle must give the same point for the same costs" if noise else ""
        raise VerificationError(f"y is {miss:.3g} away from its mixture of {term.atom}{cause}")


def oracle_share(term: Term, y: Array, b: Array, mixture: Mixture) -> tuple[Located, Enclosure]:
    """A point ŷ of the set at y, a force at b, and the ε that the pair needs."""
    oracle = term.oracle
    assert oracle is not None
    points = oracle.recall(mixture)
    own = _mixed(term, oracle, points, mixture.weights)
    _require_near(term, oracle, mixture, point := term.point.outward(own), y)
    costs, eps = costs_of(term, b), Enclosure(0.0)
    if costs.any():
        eps = (own.reshape(-1) * costs).sum() - oracle.ask(costs, points).least
    # Any multiple of a cone's force is one too, so only the shift of the force plays a part.
    normal = riesz(term.atom.space, Enclosure(-costs.reshape(term.shape)))
    force = normal if term.force.shift is None else normal + term.force.shift
    eps = eps if term.point.scale is None else eps * term.point.scale
    return Located(point, force, 0.0, 0.0, (Pair(own, normal),)), eps
