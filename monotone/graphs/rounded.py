"""The normal cones of balls, second-order cones and half-spaces."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from monotone.arrays import Array
from monotone.enclosures.geometry import inner, lengths, norm_above, unit
from monotone.enclosures.numbers import Enclosure, Groups, power_above, where
from monotone.graphs.base import ConeGraph, GraphPoint, graph_point
from monotone.spaces import Euclidean, Space


class BallGraph(ConeGraph):
    """‖y − center‖ ≤ radius by group: (y, 0) inside, and (center + radius·e, m·e) for m ≥ 0."""

    def __init__(self, space: Space, groups: Groups, radius: Any, center: Array | None) -> None:
        self.space, self.groups, self.radius, self.center = space, groups, radius, center
        self.has_data = center is not None

    def _offset(self, y: Enclosure) -> Enclosure:
        return y if self.center is None else y - self.center

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        space, groups, offset = self.space, self.groups, self._offset(Enclosure(y))
        depth = groups.spread(self.radius - lengths(space, offset, groups).upper)
        # No entrywise move of size one is longer than this.
        if isinstance(space, Euclidean):
            corner = math.sqrt(groups.largest(y.size))
        else:
            corner = norm_above(space, Enclosure(np.zeros(y.shape), 1.0))
        room = np.maximum(depth, 0.0) / corner
        yield graph_point(Enclosure(y), Enclosure(np.zeros(y.shape)), depth >= 0, room)
        for direction in (offset.mid, b):
            e = unit(space, np.asarray(direction), groups)
            along = np.maximum(groups.add(b * space.gram(e.mid)), 0.0)
            point = e * groups.spread(self.radius)
            point = point if self.center is None else point + self.center
            yield graph_point(point, e * groups.spread(along))

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return 0.0 if self.center is None else abs(self.center) * b.any(), 0.0

    def support(self, b: Enclosure) -> float:
        reach = (lengths(self.space, b, self.groups) * self.radius).sum()
        if self.center is not None:
            reach += inner(self.space, b, np.broadcast_to(self.center, np.shape(b.mid)))
        return float(reach.upper)

    def holds(self, y: Enclosure) -> bool:
        return bool(np.all(lengths(self.space, self._offset(y), self.groups).upper <= self.radius))


class SecondOrderGraph(ConeGraph):
    """‖u‖ ≤ t in each group: (y, 0) inside, (0, b) at the apex, and (a·(1, e), m·(−1, e))."""

    def __init__(self, groups: Groups, heads: Array) -> None:
        self.groups, self.heads = groups, heads

    def _depth(self, x: Enclosure) -> Any:
        """A lower bound on t − ‖u‖."""
        tails = lengths(self.space, where(self.heads, 0.0, x), self.groups)
        return (self.groups.sum(where(self.heads, x, 0.0)) - tails).lower

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        groups, heads, zero = self.groups, self.heads, Enclosure(np.zeros(y.shape))
        count = groups.spread(groups.add(np.ones(y.shape)))
        depth = groups.spread(self._depth(Enclosure(y)))
        yield graph_point(Enclosure(y), zero, depth >= 0, y_room=np.maximum(depth, 0.0) / count)
        depth = groups.spread(self._depth(Enclosure(-b)))
        yield graph_point(zero, Enclosure(b), depth >= 0, b_room=np.maximum(depth, 0.0) / count)
        for direction in (y, b):
            e = unit(self.space, np.where(heads, 0.0, direction), groups)
            ray, normal = where(heads, 1.0, e), where(heads, -1.0, e)
            far = np.maximum(groups.add(y * ray.mid) / 2, 0.0)
            push = np.maximum(groups.add(b * normal.mid) / 2, 0.0)
            has_direction = groups.spread(groups.max(abs(e.mid)) > 0)
            yield graph_point(ray * groups.spread(far), normal * groups.spread(push), has_direction)

    def support(self, b: Enclosure) -> float:
        return 0.0 if self.holds(-b) else math.inf

    def holds(self, y: Enclosure) -> bool:
        return bool(np.all(self._depth(y) >= 0))


class PlaneGraph(ConeGraph):
    """⟨normal, y⟩ = offset, or ≤ offset if `one_sided`: b is a multiple of the normal."""

    def __init__(self, space: Space, normal: Array, offset: float, one_sided: bool) -> None:
        scale = power_above(abs(normal).max(initial=0.0))
        self.space, self.one_sided = space, one_sided
        self.normal, self.offset = normal / scale, Enclosure(offset) / float(scale)

    def _height(self, y: Enclosure) -> Enclosure:
        return inner(self.space, y, self.normal) - self.offset

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        space, normal, zero = self.space, self.normal, Enclosure(np.zeros(y.shape))
        if not normal.any():  # the whole space
            yield graph_point(Enclosure(y), zero, y_room=math.inf)
            return
        height, square = self._height(Enclosure(y)), inner(space, normal, normal)
        if self.one_sided and height.upper <= 0:
            steepest = inner(space, Enclosure(zero.mid, 1.0), normal).upper
            yield graph_point(Enclosure(y), zero, y_room=-height.upper / steepest)
        push = space.inner(b, normal) / square.mid
        force = Enclosure(normal) * (max(push, 0.0) if self.one_sided else push)
        yield graph_point(y - height / square * normal, force)

    def holds(self, y: Enclosure) -> bool:
        return self.one_sided and bool(self._height(y).upper <= 0)
