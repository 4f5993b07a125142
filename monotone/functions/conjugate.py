"""The Fenchel conjugate."""

from __future__ import annotations

from collections.abc import Callable
from functools import cached_property
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_point, as_positive, call
from monotone.functions.base import ConvexFunction, SmoothFunction, as_function
from monotone.linear.low_rank import as_jacobian, blend
from monotone.linear.matrix import Matrix
from monotone.sets.polyhedral import Polyhedral
from monotone.spaces import EUCLIDEAN


@final
class Conjugate(ConvexFunction):
    """f*(v) = sup ⟨v, x⟩ − f(x), paired in f's own space. Its prox is by Moreau's identity."""

    def __init__(self, function: ConvexFunction) -> None:
        self.function = as_function(function)
        self.shape, self.space = self.function.shape, self.function.space

    def prox(self, x: Any, step: float) -> Array:
        point, step = as_point(x), as_positive(step, "step")
        bounds = self._polyhedral(point.shape)
        return moreau(self.function.prox, bounds, point, step)

    def prox_jacobian(self, x: Any, step: float) -> Matrix | None:
        inner = self.function.prox_jacobian(as_point(x) / step, 1.0 / step)
        jacobian = as_jacobian(inner, np.size(x))
        return None if jacobian is None else blend(1.0, -1.0, jacobian)

    def value(self, x: Any) -> float | None:
        return self.function.conjugate_value(x)

    def conjugate_value(self, v: Any) -> float | None:
        return self.function.value(v)

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        smooth = isinstance(self.function, SmoothFunction) and self.space == EUCLIDEAN
        constant = getattr(self.function, "lipschitz", None) if smooth else None
        return 1.0 / constant if constant else 0.0

    def _polyhedral(self, shape: Shape) -> Polyhedral | None:
        bounds = self.function._polyhedral(shape) if self.space == EUCLIDEAN else None
        return None if bounds is None else bounds.inverse()

    def __repr__(self) -> str:
        return f"({self.function})*"


def moreau(resolve: Callable[..., Any], inverse: Polyhedral | None, x: Array, step: float) -> Array:
    """The resolvent of T⁻¹, from that of T; or from its bounds, which are exact at the kinks."""
    if inverse is not None:
        return inverse.resolve(x.ravel(), step).reshape(x.shape)
    inner = np.asarray(x / step)
    inner -= call(resolve, inner, 1.0 / step)
    inner *= step
    return inner
