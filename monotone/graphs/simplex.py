"""The normal cones of the simplex and the ℓ1 ball.

On a face of the simplex, the load d = G b has one level τ on the free entries of a group, is at
most τ where y is zero, and at least τ where y is at its cap.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array
from monotone.enclosures.geometry import gram, riesz
from monotone.enclosures.numbers import Enclosure, Groups, where
from monotone.graphs.base import ConeGraph, GraphPoint, graph_point
from monotone.spaces import EUCLIDEAN, Space

#: Up to this many entries, Python's exact sum is quicker than NumPy's compensated one.
_SHORT = 500
#: So many entries below this size cannot overflow it.
_HUGE = 1e300
#: No rounding has lifted an entry off zero by this share of the total.
_CLEAR = 1e-4


class SimplexGraph(ConeGraph):
    """0 ≤ y ≤ cap, with the sum `total` in each group."""

    #: Whether d ≥ −τ is needed too, and τ ≥ 0, as on a facet of the ℓ1 ball.
    signed = False

    def __init__(self, space: Space, groups: Groups, total: Any, cap: Any = math.inf) -> None:
        self.space, self.groups, self.total, self.cap = space, groups, total, cap

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        groups, cap, load = self.groups, self.cap, self.space.gram(b)
        yield self.quick_point(y, b) or self._on_face(y, load, y <= 0, y >= cap)
        if self._is_uncapped and y.min(initial=math.inf) > _CLEAR * self.total:
            return
        # If rounding has moved y off its bounds, the load shows which of them hold.
        level = groups.add(load * groups.first_max(np.minimum(y, cap - y)))
        moved = y + step * self.space.riesz(load - groups.spread(level))
        hair = np.minimum(4 * EPS * groups.spread(self.total), cap / 4)
        yield self._on_face(y, load, moved <= hair, moved >= cap - hair)

    def quick_point(self, y: Array, b: Array) -> GraphPoint | None:
        """The point on the face of y, in few operations, for one short simplex with no caps."""
        is_plain = self.groups.labels is None and self.space == EUCLIDEAN and not self.signed
        if not (is_plain and self._is_uncapped and y.ndim == 1 and 0 < y.size <= _SHORT):
            return None
        point, taker = np.maximum(y, 0.0), y.argmax()
        largest = float(point[taker])
        if not largest < _HUGE:
            return None
        # This sum is rounded only once, and the largest entry takes up what it lacks.
        lack = -math.fsum([*point.tolist(), -self.total])
        if not 2 * abs(lack) < largest:
            return None
        mended, errors = Enclosure(lack, EPS * abs(lack)) + largest, np.zeros(y.size)
        point[taker], errors[taker], free = mended.mid, mended.rad, y > 0
        level = b[taker] + (b - b[taker]) @ free / np.count_nonzero(free)
        held = np.where(free, level, np.minimum(b, level))
        return GraphPoint(point, held, errors, b_room=level - held)

    @property
    def _is_uncapped(self) -> bool:
        """Whether the total is one number, and no entry has a cap."""
        return isinstance(self.total, float) and self.cap is math.inf

    def _on_face(self, y: Array, load: Array, empty: Array, full: Array) -> GraphPoint:
        groups, cap = self.groups, self.cap
        point = np.where(empty, 0.0, np.where(full, cap, y.clip(0.0, cap)))
        lack = groups.spread(-groups.sum(Enclosure(point), start=-self.total))
        free = ~empty & ~full
        # One entry takes up what the sum lacks: a free one, or else the nearest to being free.
        able = (2 * lack.upper <= cap - point) & (-2 * lack.lower <= point)
        ranks = np.where(able & free, np.minimum(point, cap - point), -math.inf)
        rising = (lack.mid > 0) | (
            (lack.mid == 0) & (groups.spread(groups.add(empty & (cap > 0))) > 0)
        )
        spare = np.where(
            able & np.where(rising, ~full, ~empty), np.where(rising, load, -load), -math.inf
        )
        taker = groups.first_max(np.where(groups.spread(groups.add(able & free) > 0), ranks, spare))
        mended, valid = where(taker, lack + point, point), able | ~taker
        # Caps that fall short of the total by their own rounding leave the one point y = cap.
        single = (groups.spread(groups.add(point < cap)) == 0) & (lack.mid > 0)
        single &= lack.mid <= 8 * EPS * groups.spread(self.total)

        free = free | taker
        first = groups.spread(groups.add(load * taker))
        level = first + groups.spread(groups.add((load - first) * free) / groups.add(free))
        level = np.maximum(level, 0.0) if self.signed else level
        low = np.where(free | (full & (cap > 0)), level, -level if self.signed else -math.inf)
        high = np.where(free | (empty & (cap > 0)), level, math.inf)
        held = np.where(single, load, np.minimum(np.maximum(load, low), high))
        slack = np.where(single, 0.0, np.minimum(held - low, high - held))
        force = riesz(self.space, Enclosure(held))
        return graph_point(
            where(single, point, mended), force, valid | single, b_room=self.space.riesz(slack)
        )

    def support(self, b: Enclosure) -> float:
        """For any τ, ⟨d, y⟩ ≤ τ·total + Σ cap·max(d − τ, 0). The best τ fills the total."""
        groups, load = self.groups, gram(self.space, b).upper
        level = groups.max(load)
        if np.all(self.cap == math.inf):
            return float((Enclosure(level) * self.total).sum().upper)
        least = -groups.max(-load)
        for _ in range(64):  # bisection, down to the last digit
            middle = (level + least) / 2
            short = groups.add(self.cap * (load >= groups.spread(middle))) < self.total
            level, least = np.where(short, middle, level), np.where(short, least, middle)
        excess = (Enclosure(load) - groups.spread(level)).clip(0.0, math.inf) * self.cap
        # Caps that fall short of the total by their rounding take its place.
        room = groups.add(np.minimum(self.cap + 0 * load, groups.spread(self.total)))
        total = Enclosure(self.total, 16 * EPS * self.total * (room <= self.total * (1 + 1e-9)))
        return float(((Enclosure(level) * total).sum() + excess.sum()).upper)


class L1BallGraph(SimplexGraph):
    """Σ |y| ≤ total in each group. With the signs taken out, its facets are simplices."""

    signed = True

    def _depth(self, y: Enclosure) -> Any:
        return (-self.groups.sum(Enclosure(abs(y.mid), y.rad), start=-self.total)).lower

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        groups = self.groups
        depth = groups.spread(self._depth(Enclosure(y)) / groups.add(np.ones(y.shape)))
        zero = Enclosure(np.zeros(y.shape))
        yield graph_point(Enclosure(y), zero, depth >= 0, np.maximum(depth, 0.0))
        for guide in (np.where(y == 0, b, y), y + step * b):
            sign = np.where(guide < 0, -1.0, 1.0)
            for point in super().points_near(np.asarray(sign * y), np.asarray(sign * b), step):
                yield point._replace(y=sign * point.y, b=sign * point.b)

    def support(self, b: Enclosure) -> float:
        return super().support(Enclosure(abs(b.mid), b.rad))

    def holds(self, y: Enclosure) -> bool:
        return bool(np.all(self._depth(y) >= 0))
