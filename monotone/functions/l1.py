"""The ℓ1 norm and the elastic net, whose proxes are soft thresholds."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape
from monotone.atoms.pieces import Pieces
from monotone.functions.separable import Separable, within, zero_within
from monotone.graphs import curves
from monotone.graphs.base import GraphTest
from monotone.labels import POINT, labelled
from monotone.sets.arguments import as_nonnegative, call_text, common_shape
from monotone.sets.slices import ratio


def _soft_threshold(x: Array, level: Array) -> Array:
    clipped: Array = x.clip(-level, level)
    return np.subtract(x, clipped, out=clipped)


def _passes(x: Array, level: Array) -> Array:
    passes: Array = (np.abs(x) > level) | (level == 0)
    return passes


@final
class L1Norm(Separable):
    """Σ weightᵢ |xᵢ|. The weight is a number, or an array that broadcasts against x."""

    @labelled(weight=POINT)
    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = as_nonnegative(weight, "weight")
        self.shape = self.weight.shape or None

    def _prox(self, x: Array, step: Array | float) -> Array:
        return _soft_threshold(x, step * self.weight[()])

    def _slope(self, x: Array, step: Array | float) -> Array:
        return _passes(x, step * self.weight)

    def _value(self, x: Array) -> Any:
        return self.weight * np.abs(x)

    def _conjugate(self, d: Array) -> float:
        return zero_within(np.abs(d), self.weight)

    def linear_pieces(self, shape: Shape) -> Pieces:
        bound = self._per_entry(self.weight, shape)
        return Pieces.intervals(-bound, bound, shape, inverted=True)

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return np.asarray(d.clip(-self.weight, self.weight))

    def _graph(self) -> GraphTest:
        return curves.Kink(self.space, 0.0, -self.weight, self.weight)

    def __repr__(self) -> str:
        return call_text(self, self.weight)


@final
class ElasticNet(Separable):
    """Σ l1 |xᵢ| + l2 xᵢ² / 2. Both weights broadcast against x."""

    @labelled(l1=POINT, l2=POINT)
    def __init__(self, l1: Any = 1.0, l2: Any = 1.0) -> None:
        self.l1, self.l2 = as_nonnegative(l1, "l1"), as_nonnegative(l2, "l2")
        self.shape = common_shape(l1=self.l1, l2=self.l2)
        self._with_moduli(self.l2)

    def _prox(self, x: Array, step: Array | float) -> Array:
        y = _soft_threshold(x, step * self.l1[()])
        y /= 1 + step * self.l2[()]
        return y

    def _slope(self, x: Array, step: Array | float) -> Array:
        return _passes(x, step * self.l1) / (1 + step * self.l2)

    def _value(self, x: Array) -> Any:
        return self.l1 * np.abs(x) + 0.5 * self.l2 * x * x

    def _conjugate(self, d: Array) -> Any:
        if not within(np.abs(d) * (self.l2 == 0), self.l1):
            return math.inf
        return ratio(_soft_threshold(d, self.l1) ** 2, 2 * self.l2)

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        beyond = _soft_threshold(d, self.l1) * (self.l2 / (self.l2 + step))
        return np.asarray(d.clip(-self.l1, self.l1) + beyond)

    def _graph(self) -> GraphTest:
        return curves.ElasticCurve(self.space, self.l1, self.l2)

    def linear_pieces(self, shape: Shape) -> Pieces:
        bound = self._per_entry(self.l1, shape)
        kink = Pieces.intervals(-bound, bound, shape, inverted=True)
        return kink.plus_slopes(self._per_entry(self.l2, shape))

    def __repr__(self) -> str:
        return call_text(self, self.l1, self.l2)
