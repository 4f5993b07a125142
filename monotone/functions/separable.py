"""The shared frame of functions that are a sum of one term for each entry."""

from __future__ import annotations

import math
from abc import abstractmethod
from typing import Any

import numpy as np

from monotone.arrays import Array, Shape, as_point, as_positive
from monotone.functions.base import ConvexFunction, SmoothFunction
from monotone.graphs.base import GraphTest
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.sets.arguments import fitted, is_diagonal, moved
from monotone.sets.base import MEMBERSHIP_ROUNDING
from monotone.spaces import EUCLIDEAN, Space


def within(size: Array | float, bound: Array | float) -> bool:
    """Whether size ≤ bound everywhere, for a bound ≥ 0 that rounding may have crossed."""
    return bool(np.all(size <= bound * (1 + MEMBERSHIP_ROUNDING)))


def zero_within(size: Array | float, bound: Array | float) -> float:
    """The indicator function of size ≤ bound, which is the conjugate of a norm."""
    return 0.0 if within(size, bound) else math.inf


def diagonal(entries: Array | float, point: Array) -> Matrix:
    """The diagonal matrix, on flattened points, of `entries` broadcast against `point`."""
    return Diagonal(np.full(point.shape, entries, dtype=float).ravel())


class Separable(ConvexFunction):
    """Σ fᵢ(xᵢ), with parameters that broadcast against x.

    Weights in the inner product only give each entry its own step. The hooks get checked arrays
    with at least one axis.
    """

    #: The modulus of strong convexity of each term.
    _moduli: Array | float = 0.0

    @abstractmethod
    def _prox(self, x: Array, step: Array | float) -> Array:
        """The prox of each term, as a fresh array."""

    @abstractmethod
    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        """The prox of each term's Euclidean conjugate, by a formula that does not cancel."""

    @abstractmethod
    def _graph(self) -> GraphTest:
        """The graph test, whose parameters broadcast."""

    @abstractmethod
    def _slope(self, x: Array, step: Array | float) -> Array | float:
        """The derivative of :meth:`_prox`."""

    @abstractmethod
    def _value(self, x: Array) -> Any:
        """The terms, or their sum."""

    @abstractmethod
    def _conjugate(self, d: Array) -> Any:
        """The terms of the Euclidean conjugate, or their sum."""

    def _point(self, x: Any, name: str = "x") -> Array:
        return fitted(as_point(x, name), self.shape, name)

    def _steps(self, point: Array, step: float) -> Array | float:
        step = as_positive(step, "step")
        return step if self.space is EUCLIDEAN else self.space.riesz(np.full(point.shape, step))

    def prox(self, x: Any, step: float) -> Array:
        point = self._point(x)
        steps = self._steps(point, step)
        return (
            self._prox(point, steps) if point.ndim else self._prox(point[None], steps).reshape(())
        )

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point, space = self._point(x), self.space
        steps = as_positive(step, "step")
        if space is EUCLIDEAN:
            return self._conjugate_prox(np.atleast_1d(point), steps).reshape(point.shape)
        load, weighted = (
            np.atleast_1d(space.gram(a)) for a in (point, np.full(point.shape, steps))
        )
        return space.riesz(self._conjugate_prox(load, weighted).reshape(point.shape))

    def graph_test(self, shape: Shape) -> GraphTest:
        self._point(np.zeros(shape))
        return self._graph()

    def prox_jacobian(self, x: Any, step: float) -> Matrix:
        point = np.atleast_1d(self._point(x))
        return diagonal(self._slope(point, self._steps(point, step)), point)

    def value(self, x: Any) -> float:
        return float(np.sum(self._value(np.atleast_1d(self._point(x)))))

    def conjugate_value(self, v: Any) -> float:
        return float(np.sum(self._conjugate(np.atleast_1d(self.space.gram(self._point(v, "v"))))))

    def _with_moduli(self, moduli: Array | float) -> None:
        self._moduli = moduli
        own, slopes = np.ravel(moduli), self.space.riesz(np.ones(self.space.shape or ())).ravel()
        each = own * slopes if own.size == slopes.size else own * slopes.min()
        self.strong_convexity = float(each.min()) if each.size else 0.0

    def in_space(self, space: Space) -> ConvexFunction:
        if not is_diagonal(space):
            return super().in_space(space)
        twin = moved(self, space)
        twin._with_moduli(self._moduli)
        return twin

    def _per_entry(self, values: Any, shape: Shape) -> Array:
        """Partial derivatives as forces in the function's space, for points of this shape."""
        return self.space.riesz(np.asarray(values + self._point(np.zeros(shape))))


class SmoothSeparable(Separable, SmoothFunction):
    """A separable function with two derivatives, at least almost everywhere."""

    @abstractmethod
    def _first(self, x: Array) -> Array:
        """The derivative of each term."""

    @abstractmethod
    def _second(self, x: Array) -> Array:
        """The second derivative of each term."""

    def gradient(self, x: Any) -> Array:
        return np.asarray(self._first(self._point(x)))

    def hessian(self, x: Any) -> Matrix:
        point = self._point(x)
        return diagonal(self._second(point), point)

    def _slope(self, x: Array, step: Array | float) -> Array:
        return 1 / (1 + step * self._second(self._prox(x, step)))
