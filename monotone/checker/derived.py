"""The graph tests of atoms that are made of other parts: maps, and the distance to a set."""

from __future__ import annotations

import contextlib
import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from monotone.arrays import Array
from monotone.atoms.terms import Terms
from monotone.checker.locating import Located, locate
from monotone.enclosures.geometry import inner, lengths, norm_above
from monotone.enclosures.numbers import Enclosure, Groups
from monotone.errors import NonFiniteError, VerificationError
from monotone.graphs.base import Graph, GraphPoint, Pair, graph_point
from monotone.spaces import Space


class MapGraph(Graph):
    """{(y, F(y))}. If F is the gradient of a `quadratic`, its ε has a formula."""

    has_data = True

    def __init__(
        self,
        space: Space,
        values: Callable[[Enclosure], Enclosure],
        magnitude: Callable[[Array], float],
        quadratic: bool,
        modulus: Callable[[], float],
    ) -> None:
        self.space, self.values, self.magnitude = space, values, magnitude
        self.quadratic, self.modulus = quadratic, modulus

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        with contextlib.suppress(NonFiniteError, VerificationError):  # y is outside F's domain
            yield graph_point(Enclosure(y), self.values(Enclosure(y)))

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return 0.0, self.magnitude(y) / self.space.norm(np.ones(y.shape))

    def bregman(self, here: Pair, there: Pair) -> Enclosure | None:
        return (
            inner(self.space, here.b - there.b, here.y - there.y) / 2.0 if self.quadratic else None
        )

    def gap_to_force(self, here: Pair, b: Enclosure) -> float:
        """g* is (1/μ)-smooth."""
        modulus = self.modulus() * (1 - 1e-9) if self.quadratic else 0.0
        return norm_above(self.space, b - here.b) ** 2 / (2 * modulus) if modulus else math.inf

    def gap_to_point(self, here: Pair, y: Enclosure) -> float:
        gap = self.bregman(Pair(y, self.values(y)), here)
        return math.inf if gap is None else float(gap.upper)


class DistanceGraph(Graph):
    """weight · dist(·, C). For n ∈ N_C(p), it has (p, n) if ‖n‖ ≤ weight, and for every s ≥ 0 it
    has (p + s·n, weight·n/‖n‖)."""

    has_data = True

    def __init__(self, space: Space, cone: Terms, weight: float) -> None:
        self.space, self.cone, self.weight = space, cone, weight

    @property
    def conditioning(self) -> float:  # type: ignore[override]
        return max(term.graph.conditioning for term in self.cone.terms)

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(text for term in self.cone.terms for text in term.graph.assumptions)

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return self.cone.data_sizes(y, b)[0], 0.0

    def least_sizes(self) -> tuple[float, float]:
        return max(term.graph.least_sizes()[0] for term in self.cone.terms), 0.0

    def _normals(self, foot: Array, *hints: Array) -> Iterator[tuple[Located, Enclosure]]:
        for hint in hints:
            try:
                found = locate(self.cone, foot, np.asarray(hint))
            except VerificationError:
                continue
            yield found, lengths(self.space, found.b, Groups())

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        foot = self.cone.resolve(y, 1.0)
        for found, length in self._normals(foot, b, y - foot):
            share = min(float((self.weight / Enclosure(length.upper)).lower), 1.0)
            yield graph_point(found.y, found.b * (share if length.upper > self.weight else 1.0))
            if length.lower > 0:
                far = self.space.norm(y - foot) / length.mid
                yield graph_point(found.y + found.b * far, found.b / length * self.weight)

    def _value(self, y: Enclosure) -> Enclosure:
        foot = self.cone.resolve(np.asarray(y.mid), 1.0)
        for found, length in self._normals(foot, y.mid - foot):
            blur = norm_above(self.space, y - found.y - found.b)
            return (length + Enclosure(0.0, blur)) * self.weight
        return Enclosure(math.nan)

    def bregman(self, here: Pair, there: Pair) -> Enclosure:
        rise = self._value(here.y) - self._value(there.y)
        return rise - inner(self.space, there.b, here.y - there.y)

    def gap_to_force(self, here: Pair, b: Enclosure) -> float:
        """g* is the support function of C, within the ball of radius `weight`."""
        if not norm_above(self.space, b) <= self.weight:
            return math.inf
        total, b = self._value(here.y) - inner(self.space, b, here.y), b.reshape(self.cone.shape)
        for term, mid, rad in self.cone.each(b.mid, b.rad):
            total += term.graph.support(Enclosure(mid, rad))
        return float(total.upper)

    def gap_to_point(self, here: Pair, y: Enclosure) -> float:
        return float(self.bregman(Pair(y, here.b), here).upper)
