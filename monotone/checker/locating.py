"""Find a true point of B's graph that has the given y, to rounding level, and nearly the given b.

Every point that a graph test offers is true, so nothing in the choice among them can make a claim
false. The steps are picked here, from the sizes of y and b alone.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from monotone.arrays import EPS, Array, call, is_finite
from monotone.atoms.terms import Term, Terms
from monotone.enclosures.numbers import Enclosure, where
from monotone.errors import MonotoneError, VerificationError
from monotone.graphs.base import GraphPoint, Pair

#: "Rounding level": this share of the numbers that a quantity is computed from.
ROUNDING = 1024 * EPS
#: Shorter steps hold y more firmly in place, and longer ones measure b more finely.
_SHORTER = tuple(10.0**-power for power in range(2, 18, 2))
_LONGER = (1e3, 1e6, 1e12, 1e24)
#: A size that is added to y's, to leave room for what underflows in a graph test.
NEGLIGIBLE = 1e-240
#: Rooms are rounded too, so only this share of one is used.
_SAFE = 0.99


class Located(NamedTuple):
    """A true pair b̂ ∈ B(ŷ), with the rooms of :class:`GraphPoint`."""

    y: Enclosure
    b: Enclosure
    y_room: Any
    b_room: Any
    #: The same pair, for each term in its atom's own units.
    pairs: tuple[Pair, ...]


class _Search:
    """The best point so far in each group of entries, in the atom's own units."""

    def __init__(self, term: Term, y: Array, b: Array, stiffness: float) -> None:
        self.term, self.graph = term, term.graph
        self.y, self.b = term.point.inward(y), term.force.inward(b)
        data, least = term.data_sizes(y, b), self.graph.least_sizes()
        y_size = (abs(y) + data[0]) / term.point.factor + NEGLIGIBLE
        self.b_size = (abs(b) + data[1]) / term.force.factor
        # A side that is zero has no size of its own, and any small one will do.
        sides = zip((y_size - NEGLIGIBLE, self.b_size), least, strict=True)
        length, force = (float(np.sum(size)) or EPS * floor for size, floor in sides)
        step = length / (force or math.nan)
        self.step = step if 1e-200 < step < 1e200 else 1.0
        self.reach = ROUNDING * self._add(y_size + least[0])
        # Moving y changes F too. The factor prefers a y that stays, where little is gained.
        steep = self._add(self.b_size + stiffness / term.force.factor)
        self.price = np.minimum(8 * steep / self._add(y_size + EPS * least[0]), 1e200)
        self.best: GraphPoint | None = None
        self.cost: Any = np.float64(math.inf)
        self.total = math.inf

    def _add(self, values: Array) -> Any:
        return values if self.graph.separable else self.graph.groups.add(values)

    def offer(self, point: GraphPoint) -> None:
        moved = self._add(abs(point.y - self.y) + point.y_error)
        cost = self._add(abs(point.b - self.b) + point.b_error) + self.price * moved
        near = (moved <= self.graph.conditioning * self.reach) & (cost < math.inf)
        cost = np.where(near, cost, math.inf)
        better = cost < self.cost
        if self.best is None or better.all():
            self.best, self.cost = point, cost
        elif better.any():
            chosen = better if self.graph.separable else self.graph.groups.spread(better)
            fields = zip(point, self.best, strict=True)
            self.best = GraphPoint(*(np.where(chosen, new, old) for new, old in fields))
            self.cost = np.minimum(cost, self.cost)
        self.total = float(self.cost.sum())

    def _hinted(self, step: float) -> Iterator[GraphPoint]:
        """Points near the pair that the atom's resolvents give, which need not be right."""
        atom, z = self.term.atom, np.asarray(self.y + step * self.b)
        own, other = atom.resolve, atom.resolve_inverse
        own, other = (other, own) if self.term.inverted else (own, other)
        try:
            pair = call(own, z, step), call(other, np.asarray(z / step), 1 / step)
        except (MonotoneError, np.linalg.LinAlgError):
            return
        yield from self.graph.points_near(*pair, self.step)

    def _try(self, points: Any, enough: float) -> None:
        for point in points:
            self.offer(point)
            if self.total <= enough:
                return

    def run(self, enough: float) -> None:
        graph, y, b, step = self.graph, self.y, self.b, self.step
        enough = enough / self.term.force.factor + 32 * EPS * float(np.sum(self.b_size))
        self._try(graph.points_near(y, b, step), enough)
        for factor in _LONGER:
            if graph.uses_step and enough < self.total < math.inf:
                self._try(graph.points_near(y, b, factor * step), enough)
        for factor in (1.0, *_SHORTER):
            if self.total == math.inf and graph.uses_step and factor < 1:
                self._try(graph.points_near(y, b, factor * step), enough)
            if self.total == math.inf and not graph.uses_step:
                self._try(self._hinted(factor * step), enough)


def absorbed(found: Enclosure, target: Array, room: Any) -> tuple[Enclosure, Any]:
    """`target` itself wherever the room reaches it from all that is enclosed; and the room left."""
    left = _SAFE * room - found.distance(target)
    return where(left >= 0, target, found), np.maximum(left, 0.0)


def locate_term(
    term: Term, y: Array, b: Array, stiffness: float = 0.0, enough: float = 0.0
) -> Located:
    """The pair for one term. `stiffness` is about the size of each entry of the terms in F, and
    the search ends once the errors in the entries of b add up to `enough`."""
    search = _Search(term, y, b, stiffness)
    search.run(enough)
    best = search.best
    if best is None or not search.total < math.inf:
        raise VerificationError(f"y is not in the domain of {term.atom}, to within rounding")
    pair = Pair(Enclosure(best.y, best.y_error), Enclosure(best.b, best.b_error))
    point, force = term.point.outward(pair.y), term.force.outward(pair.b)
    y_room = term.point.factor * best.y_room
    if not term.point.is_identity:  # the way there and back rounds, which room can make up for
        moved = point.distance(y) / term.point.factor
        pair = Pair(Enclosure(best.y, best.y_error + moved), pair.b)
        point, y_room = absorbed(point, y, y_room)
    return Located(point, force, y_room, term.force.factor * best.b_room, (pair,))


def _at_y(term: Term, y: Array, b: Array, stiffness: float) -> Located | None:
    """The pair at y itself, if the term's values there are known exactly, and b is among them but
    for its last digits. No search could then do better."""
    ends = term.graph.ends_at(y) if not term.is_placed and is_finite(y) else None
    if ends is None:
        return None
    held = np.minimum(np.maximum(b, ends[0]), ends[1])
    room = np.minimum(held - ends[0], ends[1] - held)
    if not ((room >= 0) & (abs(held - b) <= 4 * EPS * (abs(b) + stiffness))).all():
        return None
    pair = Pair(Enclosure(y), Enclosure(held))
    return Located(pair.y, pair.b, 0.0, room, (pair,))


def _at_once(term: Term, y: Array, b: Array, enough: float) -> Located | None:
    """The graph's quick point, if it moves y only in its last digits and would end a search."""
    point = None if term.is_placed or not is_finite(y) else term.graph.quick_point(y, b)
    if point is None:
        return None
    moved, missed = abs(point.y - y) + point.y_error, abs(point.b - b) + point.b_error
    if not (moved.sum() <= 4 * EPS * abs(y).sum() and missed.sum() <= enough < math.inf):
        return None
    pair = Pair(Enclosure(point.y, point.y_error), Enclosure(point.b, point.b_error))
    return Located(pair.y, pair.b, point.y_room, point.b_room, (pair,))


def joined(terms: Terms, parts: list[Located]) -> Located:
    """The pairs of the terms, side by side."""
    if len(parts) == 1 and terms.terms[0].shape == terms.shape:
        return parts[0]
    fields = [(p.y.mid, p.y.rad, p.b.mid, p.b.rad, p.y_room, p.b_room) for p in parts]
    y, y_rad, b, b_rad, y_room, b_room = map(terms.join, zip(*fields, strict=True))
    pairs = tuple(part.pairs[0] for part in parts)
    return Located(Enclosure(y, y_rad), Enclosure(b, b_rad), y_room, b_room, pairs)


def locate(
    terms: Terms, y: Array, b: Array, stiffness: float = 0.0, enough: float = 0.0
) -> Located:
    """The pair for all of B."""
    return joined(
        terms,
        [
            _at_y(term, at, force, stiffness)
            or _at_once(term, at, force, enough)
            or locate_term(term, at, force, stiffness, enough)
            for term, at, force in terms.each(y, b)
        ],
    )
