"""Separable operators, whose graph is one rising curve in the plane for each entry.

The formulas are for the partial derivatives d = G b, which do not depend on the weights G.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy.special import expit

from monotone.arrays import Array
from monotone.enclosures.geometry import gram, riesz
from monotone.enclosures.numbers import Enclosure, enclose, where
from monotone.graphs.base import Graph, GraphPoint, Pair, graph_point
from monotone.spaces import EUCLIDEAN, Space

Formula = Callable[[Enclosure], Enclosure]


class Kink(Graph):
    """d is `low` below the `knot`, `high` above it, and anything between at the knot.

    With `inverted` the roles of y and d change places, which gives the normal cone of a box.
    """

    separable = True

    def __init__(
        self, space: Space, knot: Any, low: Any, high: Any, inverted: bool = False
    ) -> None:
        self.space, self.knot, self.inverted = space, knot, inverted
        self.low, self.high = enclose(low), enclose(high)

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        d = self.space.gram(b)
        side, level = (d, y) if self.inverted else (y, d)
        away, low, high = side - self.knot, self.low, self.high
        # A level is put on a bound that is itself rounded as soon as it could be beyond it.
        under, over = level <= low.mid + 2 * low.rad, level >= high.mid - 2 * high.rad
        # Either the level decides which piece the pair is on, or the side of the knot does.
        by_level = under & ((away <= 0) | ~over), over & ((away > 0) | ~under)
        by_side = (away < 0) | ((away == 0) & under), (away > 0) | ((away == 0) & over & ~under)
        for below, above in (by_level, by_side):
            on = where(below, low, where(above, high, level))
            at = np.where((below & (away < 0)) | (above & (away > 0)), side, self.knot)
            along = np.where(low.mid == high.mid, math.inf, abs(at - self.knot))
            along = np.where((low.rad + high.rad) > 0, abs(at - self.knot), along)
            inside = np.minimum(level - low.mid - 2 * low.rad, high.mid - 2 * high.rad - level)
            across, valid = np.where(below | above, 0.0, inside), np.isfinite(on.mid)
            point, load = (on, Enclosure(at)) if self.inverted else (Enclosure(at), on)
            y_room, d_room = (across, along) if self.inverted else (along, across)
            force = riesz(self.space, load)
            yield graph_point(point, force, valid, y_room, self.space.riesz(d_room))

    def ends_at(self, y: Array, inverted: bool = False) -> tuple[Array, Array] | None:
        if self.space != EUCLIDEAN or not (self.low.is_exact and self.high.is_exact):
            return None
        knot, low, high = self.knot, self.low.mid, self.high.mid
        if inverted == self.inverted:
            return np.where(y > knot, high, low), np.where(y < knot, low, high)
        if not ((low <= y) & (y <= high)).all():
            return None
        return np.where(y == low, -math.inf, knot), np.where(y == high, math.inf, knot)

    def _parts(self, pair: Pair) -> tuple[Enclosure, Enclosure]:
        """How far beyond the knot the pair is, and its level."""
        load = gram(self.space, pair.b)
        return (load - self.knot, pair.y) if self.inverted else (pair.y - self.knot, load)

    def bregman(self, here: Pair, there: Pair) -> Enclosure:
        first, second = (there, here) if self.inverted else (here, there)
        away, level = self._parts(first)
        return (away * (level - self._parts(second)[1])).sum()

    def support(self, b: Enclosure) -> float:
        load = gram(self.space, b)
        return float(Enclosure(self._rises(load, Enclosure(0.0))).sum().upper)

    def _rises(self, away: Enclosure, level: Enclosure) -> Any:
        """The most that away · (l − level) can be, for l between the two ends."""
        rises = [
            np.where(reaches, (away * (end - level)).upper, -math.inf)
            for reaches, end in ((away.lower < 0, self.low), (away.upper > 0, self.high))
        ]
        return np.where((away.mid == 0) & (away.rad == 0), 0.0, np.maximum(*rises))

    def _gap(self, y: Enclosure, b: Enclosure, level_is_within: bool) -> float:
        away, level = self._parts(Pair(y, b))
        within = (level.lower >= self.low.upper) & (level.upper <= self.high.lower)
        if not (level_is_within or within.all()):
            return math.inf
        return float(Enclosure(self._rises(away, level)).sum().upper)

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        return self._gap(y, b, self.inverted)

    def inverse_gap(self, y: Enclosure, b: Enclosure) -> float:
        return self._gap(y, b, not self.inverted)


class Curve(Graph):
    """Σ f(yᵢ), from formulas for f, for f′ and for the inverse of f′.

    The last two give NaN, or an infinite radius, wherever they are not sure of a finite answer.
    `sizes` are those of :meth:`data_sizes`, the second for d, and the domain begins at `least`.
    """

    separable = has_data = True

    def __init__(
        self,
        space: Space,
        value: Formula,
        slope: Formula,
        point: Formula,
        sizes: tuple[Any, Any],
        least: float = -math.inf,
    ) -> None:
        self.space, self.value, self.slope, self.point = space, value, slope, point
        self.sizes, self.least = sizes, least

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        yield graph_point(Enclosure(y), riesz(self.space, self.slope(Enclosure(y))))
        yield graph_point(self.point(gram(self.space, Enclosure(b))), Enclosure(b))

    def data_sizes(self, y: Array, b: Array) -> tuple[Any, Any]:
        return self.sizes[0], self.space.riesz(self.sizes[1] + np.zeros(b.shape))

    def bregman(self, here: Pair, there: Pair) -> Enclosure:
        rise = self.value(here.y) - self.value(there.y)
        return (rise - gram(self.space, there.b) * (here.y - there.y)).sum()

    def gap(self, y: Enclosure, b: Enclosure) -> float:
        return float(self.bregman(Pair(y, b), Pair(self.point(gram(self.space, b)), b)).upper)

    def inverse_gap(self, y: Enclosure, b: Enclosure) -> float:
        return self.gap(y, b) if np.all(y.lower >= self.least) else math.inf


class ElasticCurve(Curve):
    """l1 · |y| + l2 · y² / 2: a kink, to whose force a multiple of y is added."""

    def __init__(self, space: Space, l1: Array, l2: Array) -> None:
        def value(y: Enclosure) -> Enclosure:
            return Enclosure(abs(y.mid), y.rad) * enclose(l1) + y * y * enclose(l2) / 2.0

        def point(d: Enclosure) -> Enclosure:
            return where((d.lower >= -l1) & (d.upper <= l1), 0.0, _shrunk(d, l1) / l2)

        super().__init__(space, value, lambda y: y * l2, point, (0.0, 0.0))
        self.kink = Kink(space, 0.0, -l1, l1)

    def points_near(self, y: Array, b: Array, step: float) -> Iterator[GraphPoint]:
        rest = b - self.space.riesz(self.slope(Enclosure(y)).mid)
        for p in self.kink.points_near(y, np.asarray(rest), step):
            force = Enclosure(p.b, p.b_error) + riesz(self.space, self.slope(Enclosure(p.y)))
            yield graph_point(Enclosure(p.y, p.y_error), force, b_room=p.b_room)
        yield graph_point(self.point(gram(self.space, Enclosure(b))), Enclosure(b))


def _if(condition: Any, value: Any) -> Enclosure:
    return where(condition, value, math.nan)


def _shrunk(x: Enclosure, level: Any) -> Enclosure:
    """x moved towards zero by `level`, and no farther."""
    return (x - enclose(level)).clip(0.0, math.inf) + (x + enclose(level)).clip(-math.inf, 0.0)


def _times_log(x: Enclosure, reference: Any) -> Enclosure:
    """x log(x / reference) for x ≥ 0, which tends to zero with x."""
    top = np.maximum(x.upper, 1e-300)
    # Below the reference the size of x log x is at most top·(|log top| + 1) on all of [0, top].
    near_zero = Enclosure(0.0 * top, 2 * top * (abs(np.log(top) - np.log(reference)) + 1))
    return where(x.mid > 2 * x.rad + 1e-290, x * (x / reference).through(np.log), near_zero)


def squares(space: Space, weight: Array, center: Array) -> Curve:
    """weight · (y − center)² / 2."""
    return Curve(
        space,
        lambda y: (y - center) * (y - center) * weight / 2.0,
        lambda y: (y - center) * weight,
        lambda d: d / weight + center,
        (abs(center), 0.0),
    )


def huber(space: Space, threshold: Array, weight: Array) -> Curve:
    """weight · y² / 2 up to the threshold, and linear beyond."""

    def value(y: Enclosure) -> Enclosure:
        bent = y.clip(-threshold, threshold)
        return bent * (y - bent / 2.0) * weight

    def point(d: Enclosure) -> Enclosure:
        y = d / weight
        return _if((y.lower >= -threshold) & (y.upper <= threshold), y)

    return Curve(space, value, lambda y: y.clip(-threshold, threshold) * weight, point, (0.0, 0.0))


def logistic(space: Space, labels: Array, weight: Array) -> Curve:
    """weight · log(1 + exp(−labels · y))."""

    def against(x: Enclosure) -> Enclosure:
        return Enclosure(-labels * x.mid, x.rad)  # exact, as the labels are ±1

    def point(d: Enclosure) -> Enclosure:
        return against((against(d) / (weight - against(d))).through(np.log))

    return Curve(
        space,
        lambda y: against(y).through(lambda m: np.logaddexp(0.0, m)) * weight,
        lambda y: against(against(y).through(expit) * weight),
        point,
        (1.0, 0.0),
    )


def log_barrier(space: Space, weight: Array) -> Curve:
    """−weight · log y."""
    return Curve(
        space,
        lambda y: -y.through(np.log) * weight,
        lambda y: _if(y.lower > 0, -weight / y),
        lambda d: _if(d.upper < 0, -weight / d),
        (0.0, 0.0),
    )


def entropy(space: Space, weight: Array, reference: Array) -> Curve:
    """weight · y log(y / reference)."""
    return Curve(
        space,
        lambda y: _times_log(y, reference) * weight,
        lambda y: ((y / reference).through(np.log) + 1.0) * weight,
        lambda d: (d / weight - 1.0).through(np.exp) * reference,
        (0.0, weight),
        least=0.0,
    )


def kullback_leibler(space: Space, target: Array, weight: Array) -> Curve:
    """weight · (y − target · log y), which is the divergence up to a constant."""

    def slope(y: Enclosure) -> Enclosure:
        inside = np.where(target > 0, y.lower > 0, y.lower >= 0)
        return _if(inside, where(target > 0, (y - target) / y, 1.0) * weight)

    return Curve(
        space,
        lambda y: (y - where(target > 0, y.through(np.log) * target, 0.0)) * weight,
        slope,
        lambda d: _if(d.upper < weight, weight / (weight - d) * target),
        (0.0, weight),
        least=0.0,
    )
