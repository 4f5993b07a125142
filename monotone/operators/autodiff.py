"""A map written in JAX."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.errors import import_extra
from monotone.linear.structured import FunctionMatrix

_LARGEST_DENSE_JACOBIAN = 2000


def _double_precision() -> Any:
    """JAX computes in single precision unless told, and the user's own setting is left alone."""
    jax = import_extra("jax", "jax")
    home = jax if hasattr(jax, "enable_x64") else import_extra("jax.experimental", "jax")
    return home.enable_x64(True)


@final
class JaxFunction:
    """`fn`, compiled, with its derivative by automatic differentiation."""

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        import_extra("jax", "jax")
        self.fn, self.__name__ = fn, getattr(fn, "__name__", "F")

    def __reduce__(self) -> tuple[Any, ...]:
        return JaxFunction, (self.fn,)

    @cached_property
    def _compiled(self) -> dict[str, Any]:
        jax, fn = import_extra("jax", "jax"), self.fn
        return {
            "value": jax.jit(fn),
            "jacobian": jax.jit(jax.jacfwd(fn)),
            "product": jax.jit(lambda x, d: jax.jvp(fn, (x,), (d.reshape(x.shape),))[1].ravel()),
            "transpose": jax.jit(lambda x, d: jax.vjp(fn, x)[1](d.reshape(x.shape))[0].ravel()),
        }

    def _run(self, name: str, *arrays: Array) -> Array:
        with _double_precision():
            return np.array(self._compiled[name](*arrays))

    def __call__(self, x: Array) -> Array:
        return self._run("value", x)

    def jacobian(self, x: Array) -> Any:
        """Dense for small problems; otherwise by products."""
        if x.size <= _LARGEST_DENSE_JACOBIAN:
            return self._run("jacobian", x).reshape(x.size, x.size)
        return FunctionMatrix(
            x.size, lambda d: self._run("product", x, d), lambda d: self._run("transpose", x, d)
        )
