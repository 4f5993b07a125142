"""Which of the oracles' points a run keeps."""

from __future__ import annotations

import math
from typing import final

import numpy as np

from monotone.arrays import EPS, Array
from monotone.checker.mixtures import costs_of
from monotone.graphs.oracles import Reply
from monotone.steps.first_mixtures import first_hulls
from monotone.steps.hulls import Hull
from monotone.steps.mixing import mixed_triple
from monotone.strategies.base import Subproblem
from monotone.triples import EpsEnlargement, evidence_of, mixtures_of

#: A point is new only if it saves more than this share of its cost, and this share of the
#: generous estimate of the rounding in ε.
_ROUNDING, _NOISE_SHARE = 8 * EPS, 1 / 32
#: The new points with the least to offer, which together hold this share of ε, wait for a round.
_NEGLIGIBLE_SHARE = 0.01
#: A point is dropped after this many rounds with no weight. A route comes back at little cost,
#: but any other point takes a whole round.
_IDLE_ROUTE, _IDLE_POINT = 1, 20


@final
class Pool:
    """A hull for each oracle, and the latest triple on them."""

    def __init__(self, subproblem: Subproblem) -> None:
        self._operator = operator = subproblem.operator
        latest = mixtures_of(subproblem.previous[1]) if subproblem.previous else ()
        self.hulls, y = first_hulls(operator, subproblem.w, subproblem._run.mixtures or latest)
        self._idle = [np.zeros(hull.weights.size, int) for hull in self.hulls]
        self._record = math.inf
        self.triple, replies = mixed_triple(operator, self.hulls, y, 0.0)
        subproblem.offer(self.triple)
        subproblem._run.observe(self.triple)
        self.take_in(self.triple, replies, math.inf)
        #: How far it is from the first mixture to the best points for it.
        self.width = math.hypot(*map(_way_to_newest, self.hulls))

    def in_use(self) -> int:
        """The most points that one group mixes."""
        return max(int(np.bincount(h.points.groups, h.weights > 0).max()) for h in self.hulls)

    def take_in(self, triple: EpsEnlargement, replies: list[Reply], lam: float) -> int:
        """Drop idle points and add the better ones of the `replies`; return how many those are."""
        self.triple, normal = triple, evidence_of(triple).normal
        assert normal is not None
        # Dropping only at a record keeps a game from going round in circles.
        may_drop, self._record = triple.eps < self._record, min(triple.eps, self._record)
        forces = [force for _, force in self._operator.form.terms.each_oracle(normal)]
        gained, noise = 0, _NOISE_SHARE * self._operator.rounding.in_gap(triple, lam)
        for number, hull in enumerate(self.hulls):
            reply, costs = replies[number], costs_of(hull.term, forces[number])
            better = _better_groups(hull, reply, costs, noise / hull.term.point.factor)
            idle = np.where(hull.weights > 0, 0, self._idle[number] + 1)
            if may_drop:
                is_kept = idle < (_IDLE_ROUTE if hull.oracle.is_flow else _IDLE_POINT)
                hull.keep(is_kept)
                idle = idle[is_kept]
            if better.size:
                hull.add(reply.points(better))
            self._idle[number] = np.concatenate([idle, np.zeros(better.size, int)])
            gained += better.size
        return gained


def _better_groups(hull: Hull, reply: Reply, costs: Array, noise: float) -> Array:
    """The groups whose point in the `reply` is worth having."""
    points, totals = hull.points, hull.oracle.totals
    least = np.full(totals.size, np.inf)
    np.minimum.at(least, points.groups, points.rows @ costs)
    better = np.flatnonzero(least - reply.values > _ROUNDING * abs(least) + noise / totals.sum())
    savings = ((least - reply.values) * totals)[better]
    order = np.argsort(savings)
    return np.sort(better[order[np.cumsum(savings[order]) >= _NEGLIGIBLE_SHARE * savings.sum()]])


def _way_to_newest(hull: Hull) -> float:
    groups, totals = hull.points.groups, hull.oracle.totals
    newest = np.zeros(totals.size, int)
    newest[groups] = np.arange(groups.size)
    moves = -hull.weights
    moves[newest] += totals
    way = hull.term.point.factor * (moves @ hull.points.rows)
    return hull.term.atom.space.norm(np.reshape(way, hull.term.shape))
