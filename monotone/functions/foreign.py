"""PyProximal's proximal operators as convex functions. PyProximal itself is never imported."""

from __future__ import annotations

from typing import Any

import numpy as np

from monotone.arrays import Array, Shape
from monotone.errors import InputError
from monotone.functions.translation import translate
from monotone.functions.vetting import counterexample


def is_pyproximal(value: Any) -> bool:
    """Whether `value` is a ``pyproximal.ProxOperator``."""
    return any(base.__module__.startswith("pyproximal.") for base in type(value).__mro__)


class PyProximalFunction:
    """The prox and the value of a PyProximal operator, tested once for each shape of point."""

    def __init__(self, operator: Any, name: str = "function") -> None:
        self.operator, self.name, self.__name__ = operator, name, type(operator).__name__
        self._part = translate(operator, name)
        self._tested: set[Shape] = set()
        if self._part.size is not None:
            self._test((self._part.size,))

    def __reduce__(self) -> tuple[Any, ...]:
        return PyProximalFunction, (self.operator, self.name)

    def _test(self, shape: Shape) -> None:
        if shape in self._tested:
            return
        title, size = f"{self.name} is PyProximal's {self.__name__}", self._part.size
        if size not in (None, np.prod(shape)):
            raise InputError(
                f"{title}, for points of {size} entries, but x has shape {shape}. "
                "Give them one size."
            )
        with np.errstate(all="ignore"):
            found = counterexample(self._part.prox, self.finite_value, shape)
        if found:
            raise InputError(
                f"{title}, which is not convex, or whose prox is wrong or inexact: {found}. Use "
                "one of monotone's functions, or, if the prox is iterative, give it more "
                "iterations and a smaller tolerance."
            )
        self._tested.add(shape)

    def __call__(self, x: Array, step: float) -> Array:
        self._test(x.shape)
        return self._part.prox(x, step)

    def value(self, x: Array) -> float | None:
        """f(x), which is infinite outside its constraints; None if PyProximal does not know it."""
        self._test(x.shape)
        return self._part.value(x, True)

    def finite_value(self, x: Array) -> float | None:
        """f(x) without its constraints."""
        return self._part.value(x, False)


def objective_value(function: Any, x: Array) -> float | None:
    """A term's share of an objective, from which a foreign term's constraints are left out."""
    adapter = getattr(function, "fn", None)
    is_foreign = isinstance(adapter, PyProximalFunction)
    value: float | None = function.fn.finite_value(x) if is_foreign else function.value(x)
    return value
