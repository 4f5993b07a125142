"""The test of an atom that is known only by its resolvent, which has to be believed."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from monotone.arrays import EPS, Array, PrecisionWatch, Shape, call, coarseness, note_precision
from monotone.caching import cached_property
from monotone.enclosures.geometry import inner, norm_above
from monotone.enclosures.numbers import Enclosure
from monotone.enclosures.products import signs
from monotone.graphs.base import Graph, GraphPoint, GraphTest, Pair, graph_point
from monotone.spaces import Space

Value = Callable[[Array], float | None]

#: A believed function is taken to be right to this share of the numbers that go in and come out.
_ACCURACY = 4 * EPS
#: The second look is at a step this many times longer, where the atom's own data cannot hide b.
_LONGER = 1e3
#: A step this share of another is of its size, yet rounds quite differently.
_LIKE = 0.7
#: Noise of up to this many roundings is normal. An iterative or single-precision resolvent gets
#: room in proportion to its noise, up to so many times the usual.
_QUIET, _ROUGHEST = 64.0, 1e7
#: Ordinary code can fail where its argument swamps its data, so none is over this many times y.
_FARTHEST = 1e8
#: Up to this many entries, two evaluations of a conjugate for each cost little.
_MOST_CORNERS = 64


def _typical(x: Array) -> float:
    return float(np.mean(abs(x)))


def _is_finite(value: float | None) -> bool:
    return value is not None and math.isfinite(value)


def _around(x: Enclosure) -> Iterator[Array]:
    """Points whose hull holds the enclosure; for a long vector, a sample of its corners."""
    size, reach = np.size(x.mid), x.upper - x.mid
    is_short = size <= _MOST_CORNERS
    for way in size * np.eye(size) if is_short else signs((_MOST_CORNERS // 8, size)):
        for sign in (1.0, -1.0):
            yield np.asarray(x.mid + sign * reach * way.reshape(np.shape(x.mid)))


class ProbedGraph(Graph):
    """For every z, the pair (J z, (z − J z)/step) is on the graph.

    Where A = ∂g, `value` and `conjugate` give g and g*, or None. A set has no `value`, as g is
    zero on its graph. The atom's own `test`, if it has one, takes the place of the probing.
    """

    def __init__(
        self,
        space: Space,
        shape: Shape,
        resolve: Callable[[Array, float], Array],
        value: Value | None = None,
        conjugate: Value | None = None,
        test: GraphTest | None = None,
    ) -> None:
        self.space, self.shape, self.resolve, self.test = space, shape, resolve, test
        self.value, self.conjugate = value, conjugate
        self.has_data, self.believed = test is not None, True
        self.uses_step, self.separable = True, test is not None and test.separable

    def _resolved(self, z: Array, step: float) -> Enclosure:
        coarseness.seen = 0.0
        y = call(self.resolve, z, step)
        sizes = np.maximum(abs(z), abs(y))
        return Enclosure(y, max(_ACCURACY, coarseness.seen * EPS) * (sizes + _typical(sizes)) / 2)

    def points_near(self, y: Array, b: Array, step: float) -> Iterable[GraphPoint]:
        if self.test is not None:
            return self.test.points_near(np.array(y), np.array(b), step)
        z = np.asarray(y + step * b)
        if not _typical(z) <= _FARTHEST * max(_typical(y), self._sizes[0]):
            return []
        point = self._resolved(z, step)
        # A true pair is fixed at every step. What the resolvent makes of it at a like step is the
        # resolvent's own noise, and at a far longer one it shows a pair that absorption has made.
        noise = abs(self._again(point.mid, z, step, _LIKE * step).mid - point.mid)
        rough = float(np.sum(noise + point.rad * (coarseness.seen > 0)))
        size = EPS * float(np.sum(abs(y)) + y.size * self._sizes[0])
        self.conditioning = min(max(rough / (_QUIET * size), 1.0), _ROUGHEST)
        point = Enclosure(point.mid, point.rad + noise)
        force = (z - point) / step
        longer = _LONGER * max(_typical(y), self._sizes[0]) / (_typical(force.mid) or math.inf)
        if step < longer < 1e300:
            again = self._again(point.mid, z, step, longer)
            strayed = self.space.norm(again.mid - point.mid)
            blur = again.rad + self.conditioning * point.rad + longer * force.rad
            excess = max(strayed - norm_above(self.space, Enclosure(0 * z, blur)), 0.0) / longer
            force = Enclosure(force.mid, force.rad + excess / self.space.norm(np.ones(y.shape)))
        return [graph_point(point, force)]

    def _again(self, y: Array, z: Array, step: float, other: float) -> Enclosure:
        """The resolvent's own pair from `z` and `step`, resolved once more at the `other` step."""
        return self._resolved(np.asarray(y + other * ((z - y) / step)), other)

    @cached_property
    def _sizes(self) -> tuple[float, float]:
        """The atom's data are hidden. Their size is taken as one, unless they look smaller."""
        ends = [np.full(self.shape, sign) for sign in (-1.0, 1.0)]
        images = [call(self.resolve, end, 1.0) for end in ends]
        force = max(_typical(end - image) for end, image in zip(ends, images, strict=True))
        return min(max(map(_typical, images)) or 1.0, 1.0), min(force or 1.0, 1.0)

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return (0.0, 0.0) if self.test is None else self.test.data_sizes(y, b)

    def least_sizes(self) -> tuple[float, float]:
        return self._sizes if self.test is None else (0.0, 0.0)

    def _at(self, function: Value | None, x: Enclosure, slope: Enclosure) -> Enclosure | None:
        """g or g* around `x`, where it has about this slope."""
        with PrecisionWatch() as watch:
            value = 0.0 if function is None else function(np.array(x.mid))
            note_precision(value)
        if value is None or function is None:
            return None if value is None else Enclosure(0.0)
        value, accuracy = float(value), _ACCURACY * max(watch.coarseness, 1.0)
        blur = inner(self.space, slope, Enclosure(0 * x.mid, x.rad + accuracy * abs(x.mid)))
        return Enclosure(value if math.isfinite(value) else math.nan, accuracy * abs(value)) + blur

    def bregman(self, here: Pair, there: Pair) -> Enclosure | None:
        first, second = (self._at(self.value, pair.y, pair.b) for pair in (here, there))
        if first is None or second is None:
            return None
        return first - second - inner(self.space, there.b, here.y - there.y)

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        value = self._at(self.value, y, b)
        if value is None or self.conjugate is None:
            return math.inf
        # The conjugate may end, or rise steeply, within the rounding of b; so look around it.
        ends = [self._at(self.conjugate, Enclosure(end), y) for end in (b.lower, b.mid, b.upper)]
        if not all(_is_finite(self.conjugate(point)) for point in _around(b)):
            return math.inf
        known = [end for end in ends if end is not None]
        if len(known) < len(ends):
            return math.inf
        rise = sum(abs(end.mid - known[1].mid) for end in known)
        return float((value + known[1] + Enclosure(0.0, 2 * rise) - inner(self.space, b, y)).upper)
