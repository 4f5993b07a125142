"""PyProximal's proximal operators as convex functions. PyProximal itself is never imported."""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np

from monotone.arrays import Array
from monotone.errors import InputError

_NOT_CONVEX = frozenset(
    {
        *("ETP", "Geman", "L0", "L0Ball", "L01Ball", "L10Ball", "Log", "Log1", "SCAD"),
        *("QuadraticEnvelopeCard", "QuadraticEnvelopeCardIndicator", "QuadraticEnvelopeRankL2"),
        "RelaxedMumfordShah",
    }
)


def is_pyproximal(value: Any) -> bool:
    """Whether `value` is a ``pyproximal.ProxOperator``."""
    return any(base.__module__.startswith("pyproximal.") for base in type(value).__mro__)


@attrs.frozen(eq=False)
class PyProximalFunction:
    """The prox and the value of a PyProximal operator, which works on flat arrays."""

    operator: Any

    def __attrs_post_init__(self) -> None:
        if self.__name__ in _NOT_CONVEX:
            raise InputError(
                f"function is PyProximal's {self.__name__}, which is not convex, so its "
                "subdifferential is not monotone. Use a convex penalty, such as L1."
            )

    @property
    def __name__(self) -> str:
        return type(self.operator).__name__

    def __call__(self, x: Array, step: float) -> Array:
        return np.reshape(self.operator.prox(x.ravel(), step), x.shape)

    def value(self, x: Array) -> float:
        """f(x). A set answers whether it holds x, with no room for its own rounding."""
        value = self.operator(x.ravel())
        if not isinstance(value, bool | np.bool_):
            return float(value)
        near = np.linalg.norm(self(x.copy(), 1.0) - x) <= 1e-12 * np.linalg.norm(x)
        return 0.0 if near else math.inf
