"""The inverse and the Yosida approximation."""

from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, as_point, as_positive, call
from monotone.atoms.base import inverse_slope_of, slope_of
from monotone.caching import cached_property
from monotone.linear.low_rank import blend
from monotone.linear.matrix import Matrix
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import CocoerciveMap, LipschitzMap


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class Inverse(MaximalMonotoneOperator):
    """T⁻¹; for T = ∂f this is ∂f*."""

    operator: MaximalMonotoneOperator

    def __attrs_post_init__(self) -> None:
        vars(self).update(space=self.operator.space, shape=self.operator.shape)

    def resolve(self, x: Any, step: float) -> Array:
        return call(self.operator.resolve_inverse, as_point(x), as_positive(step, "step"))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return call(self.operator.resolve, as_point(x), step)

    def resolvent_jacobian(self, x: Any, step: float) -> Matrix | None:
        return inverse_slope_of(self.operator, as_point(x), step)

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
        point = np.asarray(as_point(x) / self.step)
        return call(self.operator.resolve_inverse, point, 1.0 / self.step)

    def jacobian(self, x: Any) -> Matrix | None:
        inner = slope_of(self.operator, as_point(x), self.step)
        return None if inner is None else blend(1.0 / self.step, -1.0 / self.step, inner)

    def resolve(self, x: Any, step: float) -> Array:
        point, both = as_point(x), as_positive(step, "step") + self.step
        moved = call(self.operator.resolve, point, both)
        return np.asarray(self.step / both * point + step / both * moved)

    def resolvent_jacobian(self, x: Any, step: float) -> Matrix | None:
        both = step + self.step
        inner = slope_of(self.operator, as_point(x), both)
        return None if inner is None else blend(self.step / both, step / both, inner)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        modulus = self.operator.strong_monotonicity
        return modulus / (1.0 + self.step * modulus)

    @property
    def _is_subdifferential(self) -> bool:
        return self.operator._is_subdifferential

    def resolve_inverse(self, x: Any, step: float) -> Array:
        damping = 1.0 + as_positive(step, "step") * self.step
        return call(
            self.operator.resolve_inverse, np.asarray(as_point(x) / damping), step / damping
        )

    def _magnitude(self, x: Array) -> float:
        # x is close to a point of the operator's domain that is as large, shifts and all.
        return 2 * self.space.norm(x) / self.step

    def __repr__(self) -> str:
        return f"Yosida({self.operator}, {self.step:g})"
