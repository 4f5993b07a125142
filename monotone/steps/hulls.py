"""The points that an oracle has given in a run, and the ε of a force at their mixture."""

from __future__ import annotations

from collections.abc import Sequence
from typing import final

import numpy as np

from monotone.arrays import EPS, Array, frozen
from monotone.atoms.terms import Term, Terms
from monotone.checker.mixtures import costs_of
from monotone.enclosures.numbers import power_above
from monotone.graphs.oracles import Points, Reply
from monotone.triples import Mixture


@final
class Hull:
    """Points of one term's set, with weights that add up to each group's total.

    Whatever weights a strategy gives, they are made to do so, and so the mixture is in the set.
    """

    def __init__(self, term: Term, points: Points, weights: Array) -> None:
        assert term.oracle is not None
        self.term, self.oracle, self.points = term, term.oracle, points
        self.weigh(weights)

    def weigh(self, weights: Array) -> None:
        """Take weights in proportion to these. A group that has none spreads its total evenly."""
        groups, totals = self.points.groups, self.oracle.totals
        weights = np.where(weights > 0, weights, 0.0)
        weights += (np.bincount(groups, weights, totals.size) == 0)[groups]
        self.weights = weights / np.bincount(groups, weights, totals.size)[groups] * totals[groups]

    def add(self, points: Points) -> None:
        """Take in more points, with no weight."""
        self.points = self.points.joined(points)
        self.weights = np.concatenate([self.weights, np.zeros(points.groups.size)])

    def keep(self, is_kept: Array) -> None:
        """Drop the other points, unless they have weight."""
        index = np.flatnonzero(is_kept | (self.weights > 0))
        if index.size < self.weights.size:
            self.points, self.weights = self.points.take(index), self.weights[index]

    def point(self) -> Array:
        """The mixture, in the problem's units."""
        # The leading digits of thousands of routes on one link then add up with no rounding.
        grid = EPS * power_above(self.weights.sum())
        leading = np.floor(self.weights / grid) * grid
        own = leading @ self.points.rows + (self.weights - leading) @ self.points.rows
        placed = self.term.point
        return np.asarray(placed.factor * own.reshape(self.term.shape) + placed.moved)

    def mixture(self) -> Mixture:
        """The evidence for :meth:`point`."""
        used = np.flatnonzero(self.weights)
        return self.oracle.mixture(self.points.take(used), frozen(self.weights[used]))


def priced(
    terms: Terms, y: Array, normal: Array, known: Sequence[Points | None]
) -> tuple[float, list[Reply]]:
    """The ε with which the oracles' share of `normal` belongs to y, and their replies."""
    eps, replies = 0.0, []
    for (term, point, force), rivals in zip(terms.each_oracle(y, normal), known, strict=True):
        costs = costs_of(term, force)
        replies.append(term.oracle.ask(costs, rivals))
        gap = float(costs @ term.point.inward(point).ravel()) - replies[-1].estimate
        eps += term.point.factor * max(gap, 0.0)
    return eps, replies
