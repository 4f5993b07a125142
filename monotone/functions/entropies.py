"""Logarithmic functions on the positive orthant."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np
from scipy.special import kl_div, rel_entr, wrightomega, xlog1py

from monotone.arrays import Array
from monotone.functions.separable import Separable, within
from monotone.graphs import curves
from monotone.graphs.base import GraphTest
from monotone.labels import POINT, labelled
from monotone.sets.arguments import as_nonnegative, call_text, common_shape, unless_one
from monotone.sets.slices import ratio

_SMALLEST = float(np.finfo(np.float64).tiny)


def _positive_root(a: Array, c: Array) -> Array:
    """The larger root of y² − a y − c for c ≥ 0. It is free of cancellation, and > 0 if c is."""
    larger = (np.abs(a) + np.hypot(a, 2 * np.sqrt(c))) / 2
    root: Array = np.maximum(np.where(a >= 0, larger, ratio(c, larger)), _SMALLEST * (c > 0))
    return root


def _root_slope(a: Array, c: Array) -> Array:
    return ratio(_positive_root(a, c), np.hypot(a, 2 * np.sqrt(c)))


@final
class LogBarrier(Separable):
    """−Σ weightᵢ log xᵢ, for x > 0."""

    @labelled(weight=POINT)
    def __init__(self, weight: Any = 1.0) -> None:
        self.weight = as_nonnegative(weight, "weight", strict=True)
        self.shape = self.weight.shape or None

    def _prox(self, x: Array, step: Array | float) -> Array:
        return _positive_root(x, step * self.weight)

    def _slope(self, x: Array, step: Array | float) -> Array:
        return _root_slope(x, step * self.weight)

    def _value(self, x: Array) -> Any:
        return -self.weight * np.log(x) if (x > 0).all() else math.inf

    def _conjugate(self, d: Array) -> Any:
        return -self.weight * (1 + np.log(-d / self.weight)) if (d < 0).all() else math.inf

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return -_positive_root(-d, step * self.weight)

    def _graph(self) -> GraphTest:
        return curves.log_barrier(self.space, self.weight)

    def __repr__(self) -> str:
        return call_text(self, self.weight)


@final
class Entropy(Separable):
    """weight · Σ xᵢ log(xᵢ / referenceᵢ) for x ≥ 0: the negative, or the relative, entropy."""

    @labelled(weight=POINT, reference=POINT)
    def __init__(self, weight: Any = 1.0, reference: Any = 1.0) -> None:
        self.weight = as_nonnegative(weight, "weight", strict=True)
        self.reference = as_nonnegative(reference, "reference", strict=True)
        self.shape = common_shape(weight=self.weight, reference=self.reference)

    def _prox(self, x: Array, step: Array | float) -> Array:
        pull = step * self.weight
        y: Array = pull * wrightomega(x / pull - 1 - np.log(pull / self.reference))
        return y

    def _slope(self, x: Array, step: Array | float) -> Array:
        y = self._prox(x, step)
        return ratio(y, y + step * self.weight)

    def _value(self, x: Array) -> Any:
        return self.weight * rel_entr(x, self.reference)

    def _conjugate(self, d: Array) -> Any:
        with np.errstate(over="ignore"):
            return np.sum(self.weight * self.reference * np.exp(d / self.weight - 1))

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        pull = self.weight / step
        y = self._prox(d / step, 1 / step)
        # Moreau's identity cancels where the curve is flat, and there the slope itself is accurate.
        slope = self.weight * (1 + np.log(np.maximum(y, pull) / self.reference))
        return np.where(y > pull, slope, d - step * y)

    def _graph(self) -> GraphTest:
        return curves.entropy(self.space, self.weight, self.reference)

    def __repr__(self) -> str:
        return call_text(self, self.weight, reference=unless_one(self.reference))


@final
class KullbackLeibler(Separable):
    """weight · Σ (bᵢ log(bᵢ / xᵢ) − bᵢ + xᵢ) for x ≥ 0, where b is the `target`.

    This is the negative log-likelihood of Poisson counts b with means x. For the divergence in
    the other direction, see :class:`Entropy`.
    """

    @labelled(target=POINT, weight=POINT)
    def __init__(self, target: Any, weight: Any = 1.0) -> None:
        self.target = as_nonnegative(target, "target")
        self.weight = as_nonnegative(weight, "weight", strict=True)
        self.shape = common_shape(target=self.target, weight=self.weight)

    def _prox(self, x: Array, step: Array | float) -> Array:
        return _positive_root(x - step * self.weight, step * self.weight * self.target)

    def _slope(self, x: Array, step: Array | float) -> Array:
        return _root_slope(x - step * self.weight, step * self.weight * self.target)

    def _value(self, x: Array) -> Any:
        return self.weight * kl_div(self.target, x)

    def _conjugate(self, d: Array) -> Any:
        if not within(d, self.weight):
            return math.inf
        return -self.weight * xlog1py(self.target, -np.minimum(d / self.weight, 1.0))

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return self.weight - _positive_root(self.weight - d, step * self.weight * self.target)

    def _graph(self) -> GraphTest:
        return curves.kullback_leibler(self.space, self.target, self.weight)

    def __repr__(self) -> str:
        return call_text(self, self.target, weight=unless_one(self.weight))
