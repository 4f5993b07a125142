"""A proximal subproblem on mixtures of known points, whose unknowns are their weights."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple, final

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.linear.systems import Solve
from monotone.steps.mixing import force_at
from monotone.strategies.base import Subproblem
from monotone.strategies.search import OVERFLOW

#: How a trial of some weights can fail.
FAILURES = (*OVERFLOW, np.linalg.LinAlgError)
#: Ends the run if its time is up.
Tick = Callable[[], None]


@final
@attrs.frozen(eq=False)
class Proximal:
    """y ↦ F(y) + stiffness · (y − w). The stiffness is 1/λ, or less in some entries."""

    subproblem: Subproblem
    stiffness: Array

    def aim(self, y: Array) -> Array:
        """The v that y has if it solves the subproblem."""
        return np.asarray(self.stiffness * (self.subproblem.w - y))

    def costs(self, y: Array) -> Array:
        """The map at a flat y, as flat costs."""
        operator = self.subproblem.operator
        point, terms = y.reshape(operator.shape), operator.form.terms
        force = force_at(operator, point) - self.aim(point)
        if any(term.force.shift is not None for term in terms.terms):
            force = force + terms.join([term.force.moved for term in terms.terms])
        return operator.space.gram(np.asarray(force)).ravel()


@final
class Simplices:
    """Sums and the like over groups of neighbouring entries, given back at each entry."""

    def __init__(self, groups: Array) -> None:
        self.starts = np.flatnonzero(np.diff(groups, prepend=-1))
        self.sizes = np.diff(self.starts, append=groups.size)
        self.labels = np.repeat(np.arange(self.starts.size), self.sizes)

    def sum(self, values: Array) -> Array:
        """The sum of each entry's group."""
        return np.bincount(self.labels, values)[self.labels]

    def min(self, values: Array) -> Array:
        """The least of each entry's group."""
        return np.asarray(np.minimum.reduceat(values, self.starts)[self.labels])

    def max(self, values: Array) -> Array:
        """The largest of each entry's group."""
        return np.asarray(np.maximum.reduceat(values, self.starts)[self.labels])

    def centred(self, values: Array, weights: Array) -> Array:
        """The values less their weighted mean."""
        return np.asarray(values - self.sum(weights * values) / self.sum(weights))


class Weighing(NamedTuple):
    """Weights, how much more each point then costs than the best of its group, and the gap."""

    weights: Array
    excess: Array
    gap: float

    @classmethod
    def of(cls, weights: Array, excess: Array) -> Weighing:
        """With the gap worked out."""
        return cls(weights, excess, float(weights @ excess))


class Restricted(ABC):
    """Find weights h ≥ 0, with a fixed total in each group, that are all on its cheapest points.

    The derivative H of the points' costs by their weights is monotone, and mostly singular.
    """

    simplices: Simplices
    #: The weights that the hulls have, and the total of each one's group.
    start: Array
    totals: Array
    #: The diagonal of H, for a move between a point and the rest of its group.
    curvatures: Array
    #: About the rounding in the cost of a mixture, from the latest call of :meth:`costs`.
    rounding: float

    @abstractmethod
    def costs(self, weights: Array) -> Array:
        """The cost of each point at this mixture, up to a constant in each group."""

    @abstractmethod
    def linearise(self, weights: Array) -> None:
        """Take H here, unless the last one still serves."""

    @abstractmethod
    def product(self, move: Array) -> Array:
        """H move, for a move that keeps the totals."""

    @abstractmethod
    def solver(self, ease: Array, is_rough: bool = False) -> Solve:
        """r ↦ the move d, which keeps the totals, for which H d + d / ease − r is level in each
        group. A point whose ease is zero does not move. A rough solver may miss by a little."""

    @abstractmethod
    def commit(self, weights: Array) -> None:
        """Give the hulls these weights."""

    def excess(self, weights: Array) -> Array:
        """How much more each point costs than the cheapest of its group."""
        costs = self.costs(weights)
        return np.asarray(costs - self.simplices.min(costs))

    def scaled(self, weights: Array) -> Array:
        """Weights in proportion to these that have the right totals."""
        return np.asarray(weights / self.simplices.sum(weights) * self.totals)
