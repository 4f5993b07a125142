"""What the checker asks of an atom."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from monotone.arrays import Array
from monotone.enclosures.geometry import inner
from monotone.enclosures.numbers import Enclosure, Groups
from monotone.spaces import EUCLIDEAN, Space


class GraphPoint(NamedTuple):
    """A true pair b̂ ∈ A(ŷ), given by floats and by bounds, entry by entry, on their errors."""

    y: Any
    b: Any
    #: |ŷ − y| is at most this. Infinity marks entries for which the pair says nothing.
    y_error: Any = 0.0
    #: |b̂ − b| is at most this.
    b_error: Any = 0.0
    #: All entries of ŷ can move this far at once, with b̂ as it is, and stay on the graph.
    y_room: Any = 0.0
    #: The same for b̂, with ŷ as it is.
    b_room: Any = 0.0


class GraphTest(ABC):
    """The checker's view of an atom. Subclass it and write :meth:`points_near`."""

    #: Whether the entries are independent, so that the checker may mix the points entry by entry.
    separable: bool = False

    @abstractmethod
    def points_near(self, y: Array, b: Array, step: float) -> Iterable[GraphPoint]:
        """Some true points of the graph, among them one close to (y, b) if that is close to it.

        The checker takes the best, so a poor point does no harm; a false one does. `step` is its
        ratio of the size of y to that of b, for a test that has to weigh one against the other.
        """

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        """The sizes of the atom's own numbers that cancel in y, and in b, near this pair."""
        return 0.0, 0.0


class Pair(NamedTuple):
    """A true point of a graph, as enclosures."""

    y: Enclosure
    b: Enclosure

    def swapped(self) -> Pair:
        """The same point on the inverse's graph."""
        return Pair(self.b, self.y)


def graph_point(
    y: Enclosure, b: Enclosure, valid: Any = True, y_room: Any = 0.0, b_room: Any = 0.0
) -> GraphPoint:
    """The point with these enclosures, which says nothing where it is not `valid`."""
    y_error = y.rad if valid is True else np.where(valid, y.rad, math.inf)
    return GraphPoint(y.mid, b.mid, y_error, b.rad, y_room, b_room)


class Graph(GraphTest):
    """A graph test of the library's. Where A = ∂g, it also measures ε and gaps."""

    space: Space = EUCLIDEAN
    #: The entries that depend on each other, unless `separable`.
    groups = Groups()
    #: Whether other steps give other points, so that trying them pays.
    uses_step = False
    #: Whether :meth:`data_sizes` can be other than zero.
    has_data = False
    #: Whether the test rests on the atom's own code, and not on a formula.
    believed = False
    #: How many times the usual rounding the test needs, as it solves a system or decomposes.
    conditioning = 1.0
    #: What the test takes on trust.
    assumptions: Sequence[str] = ()

    def inverse(self) -> Graph:
        """The test of A⁻¹."""
        return _Inverted(self)

    def quick_point(self, y: Array, b: Array) -> GraphPoint | None:
        """A true point that is usually the best near (y, b), if there is one that costs little."""
        return None

    def ends_at(self, y: Array, inverted: bool = False) -> tuple[Array, Array] | None:
        """The exact ends of the interval that each entry of A(y), or of A⁻¹(y), is; None unless
        comparisons alone give them. Outside the domain they are in the wrong order, or infinite."""
        return None

    def least_sizes(self) -> tuple[float, float]:
        """Sizes of y and of b below which the test cannot tell rounding from a real difference."""
        return 0.0, 0.0

    def bregman(self, here: Pair, there: Pair) -> Enclosure | None:
        """g(here.y) − g(there.y) − ⟨there.b, here.y − there.y⟩: the ε of there.b at here.y."""
        return None

    def support(self, b: Enclosure) -> float:
        """For a normal cone, an upper bound on ⟨b, x⟩ over the set; infinite unless one is sure."""
        return math.inf

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        """An upper bound on g(y) + g*(b) − ⟨b, y⟩, for every b and every y where g is finite."""
        return math.inf

    def inverse_gap(self, y: Enclosure, b: Enclosure) -> float:
        """The same for every y, and every b where g* is finite."""
        return math.inf


class _Inverted(Graph):
    def __init__(self, graph: Graph) -> None:
        self.graph, self.space, self.groups = graph, graph.space, graph.groups
        self.separable, self.uses_step = graph.separable, graph.uses_step
        self.has_data, self.believed = graph.has_data, graph.believed

    @property
    def conditioning(self) -> float:  # type: ignore[override]
        return self.graph.conditioning

    @property
    def assumptions(self) -> Sequence[str]:  # type: ignore[override]
        return self.graph.assumptions

    def inverse(self) -> Graph:
        return self.graph

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        for p in self.graph.points_near(b, y, 1 / step):
            yield GraphPoint(p.b, p.y, p.b_error, p.y_error, p.b_room, p.y_room)

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        point, force = self.graph.data_sizes(b, y)
        return force, point

    def ends_at(self, y: Array, inverted: bool = False) -> tuple[Array, Array] | None:
        return self.graph.ends_at(y, not inverted)

    def least_sizes(self) -> tuple[float, float]:
        point, force = self.graph.least_sizes()
        return force, point

    def bregman(self, here: Pair, there: Pair) -> Enclosure | None:
        return self.graph.bregman(there.swapped(), here.swapped())

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        return self.graph.inverse_gap(b, y)

    def inverse_gap(self, y: Enclosure, b: Enclosure) -> float:
        return self.graph.gap(b, y)


class ConeGraph(Graph):
    """The normal cone of a set, whose g is zero at every point of the graph."""

    def holds(self, y: Enclosure) -> bool:
        """Whether every point enclosed is surely in the set."""
        return False

    def bregman(self, here: Pair, there: Pair) -> Enclosure:
        return inner(self.space, there.b, there.y - here.y)

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        return float((self.support(b) - inner(self.space, b, y)).upper)

    def inverse_gap(self, y: Enclosure, b: Enclosure) -> float:
        return self.gap(y, b) if self.holds(y) else math.inf
