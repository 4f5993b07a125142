"""Shifts, multiples, sums and compositions of convex functions.

They only hold their parts and evaluate. Solvers and the checker read them as operators.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, final

import numpy as np

from monotone.arrays import (
    Array,
    Shape,
    as_point,
    as_positive,
    broadcasts,
    call,
    describe,
    fullest_shape,
)
from monotone.atoms.terms import Term
from monotone.caching import cached_property
from monotone.enclosures.numbers import Enclosure
from monotone.errors import InputError, UnsupportedError
from monotone.functions.base import ConvexFunction, SmoothFunction, has_prox
from monotone.linear.low_rank import as_jacobian
from monotone.linear.matrix import Matrix, as_matrix, flat_argument
from monotone.linear.structured import Diagonal, Gram, MatrixProduct, MatrixSum, scaled
from monotone.sets.arguments import common_shape, fitted
from monotone.spaces import EUCLIDEAN, Space


def placed(function: ConvexFunction, scale: float, shift: Array) -> ConvexFunction:
    """x ↦ scale · function(x − shift)."""
    return (SmoothPlaced if isinstance(function, SmoothFunction) else Placed)(
        function, scale, shift
    )


def composed(function: ConvexFunction, matrix: Any, space: Space = EUCLIDEAN) -> ConvexFunction:
    """x ↦ function(matrix @ x)."""
    kind = SmoothComposed if isinstance(function, SmoothFunction) else Composed
    return kind(function, as_matrix(matrix), space)


def added(functions: Sequence[ConvexFunction]) -> ConvexFunction:
    """The sum of the functions."""
    parts = [part for f in functions for part in (f.parts if isinstance(f, Added) else [f])]
    return (SmoothAdded if all(isinstance(f, SmoothFunction) for f in parts) else Added)(parts)


def image_shape(matrix: Matrix, shape: Shape | None, what: object) -> Shape:
    """The shape in which `what`, whose own is `shape`, takes the products with `matrix`."""
    rows = matrix.shape[0]
    if shape is not None and rows % max(math.prod(shape), 1):
        raise InputError(
            f"matrix has {rows} rows, but {what} takes points of shape {shape}. "
            "Give the matrix one row for each entry."
        )
    shapes = [matrix.output_shape, shape, (rows,)]
    if shape and matrix.output_shape and not broadcasts(shape, matrix.output_shape):
        shapes = [shape, matrix.output_shape, (rows,)]  # as for flat bounds on a grid
    return next(shape for shape in shapes if shape is not None and math.prod(shape) == rows)


def _hessian(function: SmoothFunction, x: Array) -> Matrix | None:
    return as_jacobian(function.hessian(np.array(x)), x.size)


def _bracketed(function: ConvexFunction) -> str:
    return f"({function})" if isinstance(function, Added) else str(function)


class Placed(ConvexFunction):
    """scale · f(x − moved)."""

    def __init__(self, function: Any, scale: float, moved: Array) -> None:
        self.function, self.scale, self.moved, self.space = function, scale, moved, function.space
        own = np.empty(function.shape or ())
        is_reshaped = own.size == moved.size > 1  # as a flat shift is, for a function of images
        self.shape = moved.shape if is_reshaped else common_shape(function=own, by=moved)

    def inner_point(self, x: Any) -> Array:
        """The point at which f is needed."""
        return np.asarray(fitted(as_point(x), self.moved.shape or None, "x") - self.moved)

    def _term(self, x: Array) -> Term:
        moved = Enclosure(np.broadcast_to(self.moved, self.inner_point(x).shape))
        return Term(self.function, x.shape).placed(self.scale, moved, None)

    def prox(self, x: Any, step: float) -> Array:
        return self._term(point := as_point(x)).resolve(point, as_positive(step, "step"))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return self._term(point := as_point(x)).inverse().resolve(point, as_positive(step, "step"))

    def prox_jacobian(self, x: Any, step: float) -> Matrix | None:
        return self._term(point := as_point(x)).slope(point, as_positive(step, "step"))

    def value(self, x: Any) -> float | None:
        value = self.function.value(self.inner_point(x))
        return None if value is None else float(self.scale * value)

    def conjugate_value(self, v: Any) -> float | None:
        slope = as_point(v, "v")
        value = self.function.conjugate_value(np.asarray(slope / self.scale))
        tilt = self.space.inner(slope, np.broadcast_to(self.moved, slope.shape))
        return None if value is None else float(self.scale * value + tilt)

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return float(self.scale * self.function.strong_convexity)

    @property
    def _has_prox(self) -> bool:
        return has_prox(self.function)

    def in_space(self, space: Space) -> ConvexFunction:
        return placed(self.function.in_space(space), self.scale, self.moved)

    def __repr__(self) -> str:
        text = _bracketed(self.function)
        text += f"(x − {describe(self.moved)})" if self.moved.any() else ""
        return text if self.scale == 1 else f"{self.scale:g}·{text}"


@final
class SmoothPlaced(Placed, SmoothFunction):
    """The same for a smooth f."""

    def gradient(self, x: Any) -> Array:
        return np.asarray(self.scale * call(self.function.gradient, self.inner_point(x)))

    def hessian(self, x: Any) -> Matrix | None:
        inner = _hessian(self.function, self.inner_point(x))
        return None if inner is None else scaled(inner, self.scale)

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constant = self.function.lipschitz
        return None if constant is None else float(self.scale * constant)

    @cached_property
    def is_quadratic(self) -> bool:  # type: ignore[override]
        return bool(self.function.is_quadratic)


class _WithoutProx(ConvexFunction):
    def prox(self, x: Any, step: float) -> Array:
        raise UnsupportedError(
            f"{self} has no formula for its prox. Pass it to Composite or Subdifferential, and "
            "solve() takes its parts one by one."
        )

    @property
    def _has_prox(self) -> bool:
        return False


class Composed(_WithoutProx):
    """f(L x)."""

    def __init__(self, function: Any, matrix: Matrix, space: Space) -> None:
        self.function, self.matrix, self.space = function, matrix, space
        self.inner_shape = image_shape(matrix, function.shape, function)
        self.shape = space.shape or matrix.input_shape or matrix.shape[1:]

    def inner_point(self, x: Any) -> Array:
        """The point at which f is needed."""
        return self.matrix.apply(flat_argument(self.matrix, as_point(x))).reshape(self.inner_shape)

    def value(self, x: Any) -> float | None:
        value: float | None = self.function.value(self.inner_point(x))
        return value

    def in_space(self, space: Space) -> ConvexFunction:
        return composed(self.function, self.matrix, space)

    def __repr__(self) -> str:
        return f"{_bracketed(self.function)}∘{self.matrix}"


@final
class SmoothComposed(Composed, SmoothFunction):
    """The same for a smooth f."""

    def gradient(self, x: Any) -> Array:
        slopes = call(self.function.gradient, self.inner_point(x))
        return self.matrix.apply_transpose(slopes.ravel()).reshape(np.shape(x))

    def hessian(self, x: Any) -> Matrix | None:
        inner = _hessian(self.function, self.inner_point(x))
        if isinstance(inner, Diagonal) and (inner.entries >= 0).all():
            return Gram(self.matrix, inner.entries)
        return inner and MatrixProduct([self.matrix.transposed, inner, self.matrix])

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constant = self.function.lipschitz
        return None if constant is None else float(constant * self.matrix.norm**2)

    @cached_property
    def is_quadratic(self) -> bool:  # type: ignore[override]
        return bool(self.function.is_quadratic)


class Added(_WithoutProx):
    """f₁ + f₂ + …"""

    def __init__(self, parts: Sequence[Any]) -> None:
        self.parts, self.space = tuple(parts), parts[0].space
        if other := next((part for part in parts if part.space != self.space), None):
            raise InputError(
                f"{parts[0]} is in the space {self.space}, but {other} is in {other.space}. "
                "Move them to one with in_space(space)."
            )
        self.shape = fullest_shape(part.shape for part in parts)

    def value(self, x: Any) -> float | None:
        values = [part.value(np.array(as_point(x))) for part in self.parts]
        return None if None in values else float(sum(values))

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        return float(sum(part.strong_convexity for part in self.parts))

    def in_space(self, space: Space) -> ConvexFunction:
        return added([part.in_space(space) for part in self.parts])

    def __repr__(self) -> str:
        return " + ".join(map(str, self.parts))


@final
class SmoothAdded(Added, SmoothFunction):
    """The same for smooth functions."""

    def gradient(self, x: Any) -> Array:
        return np.asarray(sum(call(part.gradient, as_point(x)) for part in self.parts))

    def hessian(self, x: Any) -> Matrix | None:
        known = [h for part in self.parts if (h := _hessian(part, as_point(x))) is not None]
        return MatrixSum(known) if len(known) == len(self.parts) else None

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constants = [part.lipschitz for part in self.parts]
        return None if None in constants else float(sum(constants))

    @cached_property
    def is_quadratic(self) -> bool:  # type: ignore[override]
        return all(part.is_quadratic for part in self.parts)
