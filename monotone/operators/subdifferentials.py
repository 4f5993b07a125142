"""Operators that come from convex sets and functions."""

from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_point, as_positive, as_real, call
from monotone.atoms.pieces import Pieces
from monotone.caching import cached_property
from monotone.errors import InputError
from monotone.functions import LeastSquares
from monotone.functions.base import ConvexFunction, SmoothFunction, as_function, has_prox
from monotone.graphs.base import GraphTest
from monotone.graphs.curves import Kink
from monotone.labels import POINT, labelled
from monotone.linear.lanczos import largest_eigenvalue
from monotone.linear.low_rank import as_jacobian
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import CocoerciveMap, matrix_magnitude
from monotone.sets.base import ConvexSet, as_set
from monotone.spaces import EUCLIDEAN, Space, as_space


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class NormalCone(MaximalMonotoneOperator):
    """N_C(x) = {v : ⟨v, y − x⟩ ≤ 0 for every y in C}. Its resolvent is the projection on C.

    With `space`, the projection is in that norm, and a set that has no such projection is refused.
    """

    convex_set: ConvexSet

    @labelled(space=POINT, convex_set=POINT)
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

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return call(self.convex_set.resolve_inverse, as_point(x), as_positive(step, "step"))

    def __repr__(self) -> str:
        return f"N[{self.convex_set}]"


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Subdifferential(MaximalMonotoneOperator):
    """∂f. Its resolvent is the prox of f, which may also be one of PyProximal's.

    With `space`, the prox is in that norm, and a function that has no such prox is refused.
    """

    function: ConvexFunction

    @labelled(space=POINT, function=POINT)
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
        return has_prox(self.function)

    @property
    def _is_subdifferential(self) -> bool:
        return True

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return call(self.function.resolve_inverse, as_point(x), as_positive(step, "step"))

    def __repr__(self) -> str:
        return f"∂[{self.function}]"


@final
@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class Gradient(CocoerciveMap):
    """∇f for a smooth convex f: the vector that represents f′(x) in `space`."""

    function: SmoothFunction

    @labelled(space=POINT, function=POINT)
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
        size = 0.0 if jacobian is None else 2 * matrix_magnitude(jacobian, x, self.space)
        return size + self._target_size

    @cached_property
    def _target_size(self) -> float:
        """A target far from the range of its matrix cancels in the product with the transpose."""
        fit = self.function
        if not isinstance(fit, LeastSquares):
            return 0.0
        return fit.weight * matrix_magnitude(fit.matrix.transposed, fit.target, EUCLIDEAN)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        if self._is_affine:
            return super().resolve_inverse(x, step)
        return Subdifferential(self.function, space=self.space).resolve_inverse(x, step)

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

    def linear_pieces(self, shape: Shape) -> Pieces:
        return Pieces.intervals(-np.inf, np.inf, shape)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return np.zeros(np.shape(x))

    def graph_test(self, shape: Shape) -> GraphTest:
        return Kink(EUCLIDEAN, 0.0, -np.inf, np.inf, inverted=True)

    def __repr__(self) -> str:
        return "0"
