"""The inverse and the Yosida approximation, which both follow from the resolvent."""

from __future__ import annotations

from functools import cached_property
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_point, as_positive, call
from monotone.functions.conjugate import moreau
from monotone.linear.low_rank import as_jacobian, blend
from monotone.linear.matrix import Matrix
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import CocoerciveMap, LipschitzMap
from monotone.sets.polyhedral import Polyhedral
from monotone.spaces import EUCLIDEAN


def resolvent_jacobian_of(
    operator: MaximalMonotoneOperator, x: Array, step: float
) -> Matrix | None:
    """The Jacobian of the operator's resolvent, whatever form its author gave it."""
    return as_jacobian(operator.resolvent_jacobian(x.copy(), step), x.size)


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Inverse(MaximalMonotoneOperator):
    """T⁻¹; for T = ∂f this is ∂f*."""

    operator: MaximalMonotoneOperator
    _bounds: dict[Shape, Polyhedral | None] = attrs.field(init=False, factory=dict)

    def __attrs_post_init__(self) -> None:
        vars(self).update(space=self.operator.space, shape=self.operator.shape)

    def resolve(self, x: Any, step: float) -> Array:
        point, step = as_point(x), as_positive(step, "step")
        return moreau(self.operator.resolve, self._polyhedral(point.shape), point, step)

    def resolvent_jacobian(self, x: Any, step: float) -> Matrix | None:
        inner = resolvent_jacobian_of(self.operator, np.asarray(as_point(x) / step), 1.0 / step)
        return None if inner is None else blend(1.0, -1.0, inner)

    def inverse(self) -> MaximalMonotoneOperator:
        return self.operator

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        constant = self.operator.cocoercivity if isinstance(self.operator, LipschitzMap) else None
        return constant if constant is not None and constant < np.inf else 0.0

    @property
    def _has_resolvent(self) -> bool:
        return self.operator._has_resolvent

    @property
    def _is_subdifferential(self) -> bool:
        return self.operator._is_subdifferential

    def _potential(self, y: Array) -> float | None:
        return self.operator._conjugate(y)

    def _conjugate(self, b: Array) -> float | None:
        return self.operator._potential(b)

    def _hidden_sizes(self, y: Array, b: Array) -> tuple[Array | float, Array | float]:
        point, force = self.operator._hidden_sizes(b, y)
        return force, point

    def _polyhedral(self, shape: Shape) -> Polyhedral | None:
        if shape not in self._bounds:
            bounds = self.operator._polyhedral(shape) if self.space == EUCLIDEAN else None
            self._bounds[shape] = None if bounds is None else bounds.inverse()
        return self._bounds[shape]

    def __repr__(self) -> str:
        return f"({self.operator})⁻¹"


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Yosida(CocoerciveMap):
    """(x − (I + step·T)⁻¹ x) / step."""

    operator: MaximalMonotoneOperator
    step: float

    def __attrs_post_init__(self) -> None:
        inner = self.operator
        vars(self).update(space=inner.space, shape=inner.shape, lipschitz=1.0 / self.step)

    def __call__(self, x: Any) -> Array:
        point = as_point(x)
        return np.asarray((point - call(self.operator.resolve, point, self.step)) / self.step)

    def jacobian(self, x: Any) -> Matrix | None:
        inner = resolvent_jacobian_of(self.operator, as_point(x), self.step)
        return None if inner is None else blend(1.0 / self.step, -1.0 / self.step, inner)

    def resolve(self, x: Any, step: float) -> Array:
        point, both = as_point(x), as_positive(step, "step") + self.step
        moved = call(self.operator.resolve, point, both)
        return np.asarray(self.step / both * point + step / both * moved)

    def resolvent_jacobian(self, x: Any, step: float) -> Matrix | None:
        both = step + self.step
        inner = resolvent_jacobian_of(self.operator, as_point(x), both)
        return None if inner is None else blend(self.step / both, step / both, inner)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        modulus = self.operator.strong_monotonicity
        return modulus / (1.0 + self.step * modulus)

    @property
    def _is_subdifferential(self) -> bool:
        return self.operator._is_subdifferential

    def _magnitude(self, x: Array) -> float:
        point, force = self.operator._hidden_sizes(x, self(x))
        return self.space.norm((np.abs(x) + point) / self.step + force)

    def __repr__(self) -> str:
        return f"Yosida({self.operator}, {self.step:g})"
