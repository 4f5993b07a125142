"""The Fenchel conjugate."""

from __future__ import annotations

from typing import Any, final

from monotone.arrays import Array, as_point, as_positive, call
from monotone.atoms.base import inverse_slope_of
from monotone.caching import cached_property
from monotone.functions.base import ConvexFunction, SmoothFunction, as_function
from monotone.labels import POINT, labelled
from monotone.linear.matrix import Matrix
from monotone.spaces import EUCLIDEAN


@final
class Conjugate(ConvexFunction):
    """f*(v) = sup ⟨v, x⟩ − f(x), paired in f's own space. Its prox is f's inverse resolvent."""

    @labelled(function=POINT)
    def __init__(self, function: ConvexFunction) -> None:
        self.function = as_function(function)
        self.shape, self.space = self.function.shape, self.function.space

    def prox(self, x: Any, step: float) -> Array:
        return call(self.function.resolve_inverse, as_point(x), as_positive(step, "step"))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return self.function.resolve(x, step)

    def prox_jacobian(self, x: Any, step: float) -> Matrix | None:
        return inverse_slope_of(self.function, as_point(x), as_positive(step, "step"))

    def value(self, x: Any) -> float | None:
        return self.function.conjugate_value(x)

    def conjugate_value(self, v: Any) -> float | None:
        return self.function.value(v)

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        smooth = isinstance(self.function, SmoothFunction) and self.space == EUCLIDEAN
        constant = getattr(self.function, "lipschitz", None) if smooth else None
        return 1.0 / constant if constant else 0.0

    def __repr__(self) -> str:
        return f"({self.function})*"
