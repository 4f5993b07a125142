"""Operators that come from convex sets and functions."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_point, as_positive, as_real, call
from monotone.errors import InputError
from monotone.functions import Indicator
from monotone.functions.base import ConvexFunction, SmoothFunction, as_function
from monotone.linear.blocks import Blocks
from monotone.linear.lanczos import largest_eigenvalue
from monotone.linear.low_rank import as_jacobian
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.operators.base import MaximalMonotoneOperator, Term
from monotone.operators.maps import CocoerciveMap, LipschitzMap, matrix_magnitude
from monotone.sets import ProductSet
from monotone.sets.base import ConvexSet, as_set
from monotone.sets.polyhedral import Polyhedral
from monotone.spaces import EUCLIDEAN, Space, as_space


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class NormalCone(MaximalMonotoneOperator):
    """N_C(x) = {v : ⟨v, y − x⟩ ≤ 0 for every y in C}. Its resolvent is the projection on C.

    With `space`, the projection is in that norm, and a set that has no such projection is refused.
    """

    convex_set: ConvexSet

    def __init__(self, convex_set: ConvexSet, *, space: Space | None = None) -> None:
        kept = as_set(convex_set) if space is None else as_set(convex_set).in_space(as_space(space))
        vars(self).update(convex_set=kept, space=kept.space, shape=kept.shape or kept.space.shape)

    def resolve(self, x: Any, step: float) -> Array:
        as_positive(step, "step")
        return call(self.convex_set.project, as_real(x, "x"))

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        return self.convex_set.jacobian(x)

    @property
    def _is_subdifferential(self) -> bool:
        return True

    def _potential(self, y: Array) -> float:
        return 0.0 if self.convex_set.contains(y.copy()) else math.inf

    def _conjugate(self, b: Array) -> float | None:
        return self.convex_set.support(b.copy())

    def _hidden_sizes(self, y: Array, b: Array) -> tuple[Array | float, Array | float]:
        # A large set can pass close to the origin, and its data then cancel on its boundary.
        excess = self.convex_set._magnitude(y) - self.space.norm(y) if b.any() else 0.0
        return excess / self.space.norm(np.ones(y.shape)) if excess > 4 * self.space.norm(
            y
        ) else 0.0, 0.0

    def _polyhedral(self, shape: Shape) -> Polyhedral | None:
        return self.convex_set._polyhedral(shape)

    def _parts(self) -> tuple[Blocks, tuple[MaximalMonotoneOperator, ...]] | None:
        if not isinstance(self.convex_set, ProductSet):
            return None
        return self.convex_set.blocks, tuple(map(NormalCone, self.convex_set.sets))

    def _terms(self, shape: Shape) -> list[Term]:
        constraints = self.convex_set._constraints()
        if constraints is None:
            return super()._terms(shape)
        from monotone.operators.composition import compose

        cones = [
            NormalCone(part, space=self.space)
            if matrix is None
            else compose(NormalCone(part), matrix, self.space)
            for matrix, part in constraints
        ]
        return [term for cone in cones for term in cone._terms(shape)]

    def __repr__(self) -> str:
        return f"N[{self.convex_set}]"


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Subdifferential(MaximalMonotoneOperator):
    """∂f. Its resolvent is the prox of f, which may also be one of PyProximal's.

    With `space`, the prox is in that norm, and a function that has no such prox is refused.
    """

    function: ConvexFunction

    def __init__(self, function: ConvexFunction, *, space: Space | None = None) -> None:
        kept = as_function(function)
        kept = kept if space is None else kept.in_space(as_space(space))
        vars(self).update(function=kept, space=kept.space, shape=kept.shape or kept.space.shape)

    def resolve(self, x: Any, step: float) -> Array:
        return call(self.function.prox, as_point(x), as_positive(step, "step"))

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        return self.function.prox_jacobian(x, step)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return self.function.strong_convexity

    @property
    def _has_resolvent(self) -> bool:
        return type(self.function).prox is not SmoothFunction.prox

    @property
    def _is_subdifferential(self) -> bool:
        return True

    def _potential(self, y: Array) -> float | None:
        return self.function.value(y.copy())

    def _conjugate(self, b: Array) -> float | None:
        return self.function.conjugate_value(b.copy())

    def _polyhedral(self, shape: Shape) -> Polyhedral | None:
        return self.function._polyhedral(shape)

    def _as_map(self) -> LipschitzMap | None:
        return Gradient(self.function) if isinstance(self.function, SmoothFunction) else None

    def _terms(self, shape: Shape) -> list[Term]:
        if isinstance(self.function, Indicator):
            return NormalCone(self.function.convex_set)._terms(shape)
        return super()._terms(shape)

    def __repr__(self) -> str:
        return f"∂[{self.function}]"


@final
@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Gradient(CocoerciveMap):
    """∇f for a smooth convex f: the vector that represents f′(x) in `space`."""

    function: SmoothFunction

    def __init__(self, function: SmoothFunction, *, space: Space | None = None) -> None:
        if not isinstance(function, SmoothFunction):
            raise InputError(
                f"function is {function!r}, which has no gradient. Use Subdifferential(function), "
                "subclass SmoothFunction, or wrap a gradient in LipschitzMap.from_function."
            )
        space = function.space if space is None else as_space(space)
        vars(self).update(function=function, space=space, shape=function.shape or space.shape)

    def __call__(self, x: Any) -> Array:
        return self.space.riesz(call(self.function.gradient, as_point(x)))

    def jacobian(self, x: Any) -> Matrix | None:
        hessian = as_jacobian(self.function.hessian(x), np.size(x))
        return None if hessian is None else self.space.represent(hessian)

    def resolve(self, x: Any, step: float) -> Array:
        if self._is_affine:
            return super().resolve(x, step)
        return Subdifferential(self.function, space=self.space).resolve(x, step)

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        if self._is_affine:
            return super().resolvent_jacobian(x, step)
        return self.function.in_space(self.space).prox_jacobian(x, step)

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constant = self.function.lipschitz
        if constant is None or self.space == EUCLIDEAN:
            return constant
        riesz = self.space.riesz_matrix(math.prod(self.shape or ()))
        if isinstance(riesz, Diagonal):
            return constant * riesz.norm
        return constant * largest_eigenvalue(riesz.apply, riesz.shape[0], 300, 1e-10)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return self.function.strong_convexity if self.space == self.function.space else 0.0

    @property
    def _has_resolvent(self) -> bool:
        return self._is_affine or Subdifferential(self.function)._has_resolvent

    @property
    def _is_affine(self) -> bool:
        return self.function.is_quadratic

    @property
    def _is_subdifferential(self) -> bool:
        return True

    def _magnitude(self, x: Array) -> float:
        jacobian = self.jacobian(x) if self._is_affine else None
        return 0.0 if jacobian is None else 2 * matrix_magnitude(jacobian, x, self.space)

    def __repr__(self) -> str:
        return f"∇[{self.function}]"


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Unconstrained(MaximalMonotoneOperator):
    """B = 0, the normal cone of the whole space: it stands in where a problem has no B."""

    space: Space

    def resolve(self, x: Any, step: float) -> Array:
        return as_point(x).copy()

    def resolvent_jacobian(self, x: Any, step: float) -> Matrix:
        return Diagonal(np.ones(np.size(x)))

    @property
    def _is_subdifferential(self) -> bool:
        return True

    def _potential(self, y: Array) -> float:
        return 0.0

    def _conjugate(self, b: Array) -> float:
        return math.inf if b.any() else 0.0

    def _polyhedral(self, shape: Shape) -> Polyhedral:
        return Polyhedral.intervals(-np.inf, np.inf, shape)

    def __repr__(self) -> str:
        return "0"
