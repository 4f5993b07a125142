"""Losses for robust regression and for classification."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np
from scipy.special import expit, wrightomega, xlog1py, xlogy

from monotone.arrays import Array, Shape, as_data
from monotone.atoms.pieces import Pieces
from monotone.enclosures.numbers import Enclosure
from monotone.errors import InputError
from monotone.functions.separable import Separable, SmoothSeparable, within, zero_within
from monotone.graphs import curves
from monotone.graphs.base import GraphTest
from monotone.labels import POINT, labelled
from monotone.sets.arguments import as_nonnegative, call_text, common_shape, unless_one
from monotone.sets.base import MEMBERSHIP_ROUNDING
from monotone.sets.slices import ratio


@final
class Huber(SmoothSeparable):
    """weight · Σ h(xᵢ), where h(t) = t²/2 for |t| ≤ threshold, and grows linearly beyond."""

    @labelled(threshold=POINT, weight=POINT)
    def __init__(self, threshold: Any = 1.0, weight: Any = 1.0) -> None:
        self.threshold = as_nonnegative(threshold, "threshold", strict=True)
        self.weight = as_nonnegative(weight, "weight")
        self.shape = common_shape(threshold=self.threshold, weight=self.weight)
        self.lipschitz = float(self.weight.max(initial=0.0))

    def _prox(self, x: Array, step: Array | float) -> Array:
        pull = step * self.weight[()]
        # With t the part of x on the parabola, the prox is t/(1 + pull) + (x − t).
        knee = (1 + pull) * self.threshold[()]
        inner: Array = x.clip(-knee, knee)
        y: Array = x - inner
        inner *= 1 / (1 + pull)
        y += inner
        return y

    def _first(self, x: Array) -> Array:
        slopes: Array = self.weight * x.clip(-self.threshold, self.threshold)
        return slopes

    def _second(self, x: Array) -> Array:
        curvatures: Array = self.weight * (np.abs(x) <= self.threshold)
        return curvatures

    def _value(self, x: Array) -> Any:
        inner = x.clip(-self.threshold, self.threshold)
        return self.weight * inner * (x - inner / 2)

    def _conjugate(self, d: Array) -> Any:
        if not within(np.abs(d), self.weight * self.threshold):
            return math.inf
        return ratio(d * d, 2 * self.weight)

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return self._first(d / (self.weight + step))

    def _graph(self) -> GraphTest:
        return curves.huber(self.space, self.threshold, self.weight)

    def linear_pieces(self, shape: Shape) -> Pieces:
        weight = self._per_entry(self.weight, shape)
        conjugate = Pieces.intervals(-weight * self.threshold, weight * self.threshold, shape)
        return conjugate.plus_slopes(ratio(1.0, weight)).inverse()

    def __repr__(self) -> str:
        return call_text(self, self.threshold, weight=unless_one(self.weight))


@final
class Pinball(Separable):
    """weight · Σ max(τ xᵢ, (τ − 1) xᵢ) for the `quantile` τ in [0, 1]. Both broadcast against x.

    As a loss on the residuals target − fit, it makes the fit that quantile of the target.
    """

    @labelled(quantile=POINT, weight=POINT)
    def __init__(self, quantile: Any, weight: Any = 1.0) -> None:
        self.quantile, self.weight = as_data(quantile, "quantile"), as_nonnegative(weight, "weight")
        if (wrong := self.quantile[(self.quantile < 0) | (self.quantile > 1)]).size:
            raise InputError(
                f"quantile holds {wrong[0]:g}, which is not in [0, 1]. Pass 0.9 for 90%."
            )
        self.shape = common_shape(quantile=self.quantile, weight=self.weight)
        self._low, self._high = self.weight * (self.quantile - 1), self.weight * self.quantile

    def _prox(self, x: Array, step: Array | float) -> Array:
        return np.asarray(x - x.clip(step * self._low, step * self._high))

    def _slope(self, x: Array, step: Array | float) -> Array:
        return np.asarray((x < step * self._low) | (x > step * self._high) | (self.weight == 0))

    def _value(self, x: Array) -> Any:
        return np.maximum(self._low * x, self._high * x)

    def _conjugate(self, d: Array) -> float:
        return zero_within(abs(d - (self._low + self._high) / 2), self.weight / 2)

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return np.asarray(d.clip(self._low, self._high))

    def _graph(self) -> GraphTest:
        share = Enclosure(self.quantile)
        return curves.Kink(self.space, 0.0, (share - 1.0) * self.weight, share * self.weight)

    def linear_pieces(self, shape: Shape) -> Pieces:
        low, high = (self._per_entry(slope, shape) for slope in (self._low, self._high))
        return Pieces.intervals(low, high, shape, inverted=True)

    def __repr__(self) -> str:
        return call_text(self, self.quantile, weight=unless_one(self.weight))


class _MarginLoss(Separable):
    """A decreasing function of the margins labelsᵢ · xᵢ, with slopes in [−weight, 0]."""

    @labelled(labels=POINT, weight=POINT)
    def __init__(self, labels: Any = 1.0, weight: Any = 1.0) -> None:
        self.labels, self.weight = as_data(labels, "labels"), as_nonnegative(weight, "weight")
        if (wrong := self.labels[np.abs(self.labels) != 1]).size:
            raise InputError(
                f"labels holds {wrong[0]:g}, but each must be −1 or +1. "
                "Convert labels y in {0, 1} with 2 * y - 1."
            )
        self.shape = common_shape(labels=self.labels, weight=self.weight)

    def _descents(self, d: Array) -> Array | None:
        """Minus the slopes in the margins; None if one lies outside the conjugate's domain."""
        descents: Array = -self.labels * d
        if (descents < -MEMBERSHIP_ROUNDING * self.weight).any() or not within(
            descents, self.weight
        ):
            return None
        return descents

    def __repr__(self) -> str:
        return call_text(self, self.labels, weight=unless_one(self.weight))


@final
class Hinge(_MarginLoss):
    """weight · Σ max(0, 1 − labelsᵢ xᵢ), for labels ±1."""

    def _prox(self, x: Array, step: Array | float) -> Array:
        margins = self.labels * x
        y: Array = margins + step * self.weight
        np.maximum(margins, np.minimum(y, 1.0, out=y), out=y)
        y *= self.labels
        return y

    def _slope(self, x: Array, step: Array | float) -> Array:
        margins = self.labels * x
        moving: Array = (margins >= 1) | (margins + step * self.weight < 1)
        return moving

    def _value(self, x: Array) -> Any:
        return self.weight * np.maximum(1 - self.labels * x, 0.0)

    def _conjugate(self, d: Array) -> Any:
        descents = self._descents(d)
        return math.inf if descents is None else -descents

    def _slopes(self) -> tuple[Array, Array]:
        """The slopes on either side of the kink at the label."""
        steep = -self.labels * self.weight
        return np.minimum(steep, 0.0), np.maximum(steep, 0.0)

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return np.asarray((d - step * self.labels).clip(*self._slopes()))

    def _graph(self) -> GraphTest:
        return curves.Kink(self.space, self.labels, *self._slopes())

    def linear_pieces(self, shape: Shape) -> Pieces:
        low, high = (self._per_entry(slope, shape) for slope in self._slopes())
        return Pieces.intervals(low, high, shape, inverted=True, anchors=self.labels)


@final
class LogisticLoss(_MarginLoss, SmoothSeparable):
    """weight · Σ log(1 + exp(−labelsᵢ xᵢ)), for labels ±1."""

    @labelled(labels=POINT, weight=POINT)
    def __init__(self, labels: Any = 1.0, weight: Any = 1.0) -> None:
        super().__init__(labels, weight)
        self.lipschitz = float(self.weight.max(initial=0.0)) / 4

    def _prox(self, x: Array, step: Array | float) -> Array:
        # Solve m = start + pull · expit(−m). By symmetry the root can be taken ≥ 0.
        pull, margins = step * self.weight, self.labels * x
        mirrored = margins < -pull / 2
        start = np.where(mirrored, -margins - pull, margins)
        # There expit(−m) ≥ exp(−m)/2, which gives a lower bound within log 2 of the root.
        scale = np.log(np.maximum(pull / 2, 1e-300))
        rise = wrightomega(scale - start)
        root = np.maximum(np.where(rise > 1, scale - np.log(np.maximum(rise, 1)), start + rise), 0)
        for _ in range(5):  # the equation is concave, so Newton's steps rise to the root
            tail = expit(-root)
            root += (start - root + pull * tail) / (1 + pull * tail * (1 - tail))
        y: Array = self.labels * np.where(mirrored, -root, root)
        return y

    def _first(self, x: Array) -> Array:
        slopes: Array = -self.weight * self.labels * expit(-self.labels * x)
        return slopes

    def _second(self, x: Array) -> Array:
        curvatures: Array = self.weight * expit(x) * expit(-x)
        return curvatures

    def _value(self, x: Array) -> Any:
        return self.weight * np.logaddexp(0.0, -self.labels * x)

    def _conjugate(self, d: Array) -> Any:
        descents = self._descents(d)
        if descents is None:
            return math.inf
        share = ratio(descents, self.weight).clip(0.0, 1.0)
        return self.weight * (xlogy(share, share) + xlog1py(1 - share, -share))

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return self._first(self._prox(d / step, 1 / step))

    def _graph(self) -> GraphTest:
        return curves.logistic(self.space, self.labels, self.weight)
