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
from monotone.enclosures.geometry import inner, lengths, norm_above, within_norm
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

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        """g* is (1/μ)-smooth."""
        modulus = self.modulus() * (1 - 1e-9) if self.quadratic else 0.0
        miss = Enclosure(norm_above(self.space, b - self.values(y)) if modulus else math.inf)
        return float((miss * miss / (2 * modulus)).upper)

    inverse_gap = gap


class _OfTerms(Graph):
    """A graph that is made from the graph of other `terms`."""

    has_data = True

    def __init__(self, space: Space, terms: Terms) -> None:
        self.space, self.terms = space, terms
        self.believed = any(term.graph.believed for term in terms.terms)

    @property
    def conditioning(self) -> float:  # type: ignore[override]
        return max(term.graph.conditioning for term in self.terms.terms)

    @property
    def assumptions(self) -> tuple[str, ...]:  # type: ignore[override]
        return tuple(text for term in self.terms.terms for text in term.graph.assumptions)


class YosidaGraph(_OfTerms):
    """{(p + step·g, g)} for the pairs (p, g) of an operator."""

    uses_step = True

    def __init__(self, space: Space, terms: Terms, step: float) -> None:
        super().__init__(space, terms)
        self.step = step

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        point, force = self.terms.data_sizes(np.asarray(y - self.step * b), b)
        return point + self.step * (abs(b) + force), force

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        z, longer, inverse = np.asarray(y + step * b), self.step + step, self.terms.inverse()
        with contextlib.suppress(VerificationError, NonFiniteError):
            point, force = self.terms.resolve(z, longer), inverse.resolve(z / longer, 1 / longer)
            found = locate(self.terms, point, force)
            yield graph_point(found.y + found.b * self.step, found.b)
        with contextlib.suppress(VerificationError, NonFiniteError):
            found = locate(inverse, b, np.asarray(y - self.step * b))
            yield graph_point(found.b + found.y * self.step, found.y)


class DistanceGraph(_OfTerms):
    """weight · dist(·, C). For n ∈ N_C(p), it has (p, n) if ‖n‖ ≤ weight, and for every s ≥ 0 it
    has (p + s·n, weight·n/‖n‖)."""

    def __init__(self, space: Space, cone: Terms, weight: float) -> None:
        super().__init__(space, cone)
        self.weight = weight

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return self.terms.data_sizes(y, b)[0], self.weight / self.space.norm(np.ones(y.shape))

    def least_sizes(self) -> tuple[float, float]:
        return max(term.graph.least_sizes()[0] for term in self.terms.terms), 0.0

    def _normals(self, foot: Array, *hints: Array) -> Iterator[tuple[Located, Enclosure]]:
        for hint in hints:
            try:
                found = locate(self.terms, foot, np.asarray(hint))
            except VerificationError:
                continue
            yield found, lengths(self.space, found.b, Groups())

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        foot = self.terms.resolve(y, 1.0)
        for found, length in self._normals(foot, y - foot):
            # y less its projection changes no faster than y does.
            blur = norm_above(self.space, y - found.y - found.b)
            away = found.b + within_norm(self.space, blur, y.shape)
            yield graph_point(Enclosure(y), away / (length + Enclosure(0.0, blur)) * self.weight)
        for found, length in self._normals(foot, b, y - foot):
            share = min(float((self.weight / Enclosure(length.upper)).lower), 1.0)
            yield graph_point(found.y, found.b * (share if length.upper > self.weight else 1.0))
            if length.lower > 0:
                far = self.space.norm(y - foot) / length.mid
                yield graph_point(found.y + found.b * far, found.b / length * self.weight)

    def _value(self, y: Enclosure) -> Enclosure:
        foot = self.terms.resolve(np.asarray(y.mid), 1.0)
        for found, length in self._normals(foot, y.mid - foot):
            blur = norm_above(self.space, y - found.y - found.b)
            return (length + Enclosure(0.0, blur)) * self.weight
        return Enclosure(math.nan)

    def bregman(self, here: Pair, there: Pair) -> Enclosure:
        rise = self._value(here.y) - self._value(there.y)
        return rise - inner(self.space, there.b, here.y - there.y)

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        return self.inverse_gap(y, b) if norm_above(self.space, b) <= self.weight else math.inf

    def inverse_gap(self, y: Enclosure, b: Enclosure) -> float:
        """g* is the support function of C, within the ball of radius `weight`."""
        total, b = self._value(y) - inner(self.space, b, y), b.reshape(self.terms.shape)
        for term, mid, rad in self.terms.each(b.mid, b.rad):
            total += term.graph.support(Enclosure(mid, rad))
        return float(total.upper)
