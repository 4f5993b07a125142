"""Sets that are known by a linear oracle, whose points are shown as mixtures of its answers."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.enclosures.geometry import gram
from monotone.enclosures.numbers import Enclosure
from monotone.errors import UnsupportedError
from monotone.graphs.base import ConeGraph, GraphPoint
from monotone.triples import Mixture


def runs(starts: Array, lengths: Array) -> Array:
    """The numbers from each start on, as many as its length says, one run after another."""
    ends = np.cumsum(lengths)
    return np.asarray(np.repeat(starts - (ends - lengths), lengths) + np.arange(lengths.sum()))


def opposite(costs: Array) -> Array:
    """Costs in the reverse order. If none is negative they stay so, as routes need."""
    return np.asarray(-costs if costs.min() < 0 else costs.max() - costs)


@final
@attrs.frozen(eq=False)
class Points:
    """Points of the groups of a set, each with the witness that shows it to be one."""

    #: The flattened points as the rows of a dense or a CSR array.
    rows: Any
    groups: Array
    #: The length of each witness, and all of them end to end.
    lengths: Array
    witnesses: Array

    def take(self, index: Array) -> Points:
        """The points with these numbers."""
        starts, lengths = (np.cumsum(self.lengths) - self.lengths)[index], self.lengths[index]
        witnesses = self.witnesses[runs(starts, lengths)]
        return Points(self.rows[index], self.groups[index], lengths, witnesses)

    def joined(self, other: Points) -> Points:
        """These points, and then the others."""
        both = [self.rows, other.rows]
        return Points(
            sp.csr_array(sp.vstack(both, "csr")) if sp.issparse(self.rows) else np.vstack(both),
            np.concatenate([self.groups, other.groups]),
            np.concatenate([self.lengths, other.lengths]),
            np.concatenate([self.witnesses, other.witnesses]),
        )


class Reply(ABC):
    """An oracle's answer for one vector of costs."""

    #: The cost of each group's best point.
    values: Array
    #: About the least cost over the set. Where the oracle is unsure, it errs on the low side.
    estimate: float

    @property
    @abstractmethod
    def least(self) -> float:
        """A number that no point of the set costs less than."""

    @abstractmethod
    def points(self, groups: Array) -> Points:
        """The best points of these groups."""


class Oracle(ConeGraph):
    """The set Σ totals[g] · C_g, where a linear cost is easy to minimise over each group C_g.

    Costs are flat, and pair with points by the plain sum of products, whatever the space is.
    """

    totals: Array
    #: Whether the points are flows, which are never negative and want costs that are not either.
    is_flow = False
    #: By entry, the size of the largest point met so far, where points can cancel in a mixture.
    reach: Any = 0.0

    @abstractmethod
    def ask(self, costs: Array, known: Points | None = None) -> Reply:
        """Minimise. It raises if the answer and the `known` points contradict each other."""

    def best_point(self, reply: Reply) -> Array:
        """The flat point of the set that takes the reply's point in every group."""
        return np.asarray(self.totals @ reply.points(np.arange(self.totals.size)).rows)

    @abstractmethod
    def recall(self, mixture: Mixture) -> Points:
        """The points of a mixture, tested or obtained again. It raises if one is not in the set."""

    def salvage(self, mixture: Mixture) -> tuple[Points, Array]:
        """Points of this set from the mixture of a similar one, and their weights."""
        return self.recall(mixture), mixture.weights

    def mixture(self, points: Points, weights: Array) -> Mixture:
        """The evidence for a mixture of these points."""
        return Mixture(weights, points.lengths, points.witnesses)

    def rivals(self, mixture: Mixture) -> Points | None:
        """For a run, the points of its own mixture, if answers have to be held against them."""
        return None

    def extent(self, mixture: Mixture, point: Array) -> tuple[Array, Array]:
        """By entry, how far apart the points of a run's mixture and the newest point lie, and how
        large they are. The mixture comes to `point`."""
        return abs(point), abs(point)

    def noise(self, mixture: Mixture) -> Any:
        """By entry, how much the mixture changes when its points are obtained once more."""
        return 0.0

    @abstractmethod
    def least_within(self, costs: Enclosure) -> float:
        """A lower bound on the least cost, for all the costs enclosed."""

    def support(self, b: Enclosure) -> float:
        costs = -gram(self.space, b).reshape(-1)
        return -self.least_within(costs) if np.isfinite(costs.lower).all() else math.inf

    def points_near(self, y: Array, b: Array, step: float) -> Iterable[GraphPoint]:
        raise UnsupportedError("only a mixture of an oracle's points shows that y is in its set")
