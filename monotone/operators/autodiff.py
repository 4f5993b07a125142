"""Maps and constraints written in JAX."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_point
from monotone.caching import cached_property
from monotone.errors import import_extra
from monotone.linear.structured import FunctionMatrix

_LARGEST_DENSE_JACOBIAN = 2000


def _double_precision() -> Any:
    """JAX computes in single precision unless told, and the user's own setting is left alone."""
    jax = import_extra("jax", "jax")
    home = jax if hasattr(jax, "enable_x64") else import_extra("jax.experimental", "jax")
    return home.enable_x64(True)


def _compile(fn: Callable[[Any], Any]) -> dict[str, Any]:
    """JAX keeps traces by function, with the constants of their time, so each here is a new one."""
    jax = import_extra("jax", "jax")
    if isinstance(fn, jax.stages.Wrapped):
        fn = getattr(fn, "__wrapped__", fn)

    def value(x: Any) -> Any:
        return jax.numpy.asarray(fn(x))

    def flat(x: Any) -> Any:
        return value(x).ravel().astype(x.dtype)

    def forward(x: Any, d: Any) -> Any:
        return jax.jvp(flat, (x,), (d.reshape(x.shape),))[1]

    def transpose(x: Any, d: Any) -> Any:
        return jax.vjp(flat, x)[1](d)[0].ravel()

    def reverse(x: Any, d: Any) -> Any:
        return jax.vjp(lambda e: transpose(x, e), d)[1](d)[0]

    plain = {
        "value": value,
        "transpose": transpose,
        "forward product": forward,
        "reverse product": reverse,
        "forward matrix": jax.jacfwd(flat),
        "reverse matrix": jax.jacrev(flat),
    }
    return {name: jax.jit(function) for name, function in plain.items()}


@final
class JaxFunction:
    """`fn`, compiled, with its derivative by automatic differentiation."""

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        import_extra("jax", "jax")
        self.fn, self.__name__ = fn, getattr(fn, "__name__", "F")
        # This is the user's code, so `call` must not take it for the library's.
        self.__module__ = "jax"
        self._modes: dict[Shape, str | None] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return JaxFunction, (self.fn,)

    @cached_property
    def _compiled(self) -> dict[str, Any]:
        return _compile(self.fn)

    def _run(self, name: str, *arrays: Array) -> Array:
        with _double_precision():
            return np.array(self._compiled[name](*arrays))

    def __call__(self, x: Array) -> Array:
        return self._run("value", x)

    def _mode(self, x: Array) -> str | None:
        """How `fn` can be differentiated: a custom_vjp only in reverse, a callback not at all."""
        if x.shape not in self._modes:
            self._modes[x.shape] = next(
                (mode for mode in ("forward", "reverse") if self._allows(mode, x)), None
            )
        return self._modes[x.shape]

    def _allows(self, mode: str, x: Array) -> bool:
        try:
            with _double_precision():
                if x.size <= _LARGEST_DENSE_JACOBIAN:
                    self._compiled[f"{mode} matrix"].lower(x)
                else:
                    self._compiled[f"{mode} product"].lower(x, x.ravel())
        except (TypeError, ValueError, NotImplementedError):
            return False
        return True

    def jacobian(self, x: Array) -> Any:
        """Dense for small problems, and otherwise by products; None if JAX has no derivative."""
        mode = self._mode(x)
        if mode is None:
            return None
        if x.size <= _LARGEST_DENSE_JACOBIAN:
            return self._run(f"{mode} matrix", x).reshape(x.size, x.size)

        def product(name: str) -> Callable[[Array], Array]:
            return lambda d: as_point(self._run(name, x, d), f"The derivative of {self.__name__}")

        return FunctionMatrix(x.size, product(f"{mode} product"), product("transpose"))


@final
class JaxRows:
    """`fn` with any number of entries, compiled, with its first and second derivatives."""

    def __init__(self, fn: Callable[[Any], Any]) -> None:
        import_extra("jax", "jax")
        self.fn = fn

    def __reduce__(self) -> tuple[Any, ...]:
        return JaxRows, (self.fn,)

    @cached_property
    def _compiled(self) -> dict[str, Any]:
        jax, fn = import_extra("jax", "jax"), self.fn

        def value(x: Any) -> Any:
            return jax.numpy.asarray(fn(x), dtype=x.dtype)

        def hessian(x: Any, weights: Any) -> Any:
            return jax.hessian(lambda z: weights @ value(z).ravel())(x)

        plain = {"value": value, "jacobian": jax.jacrev(value), "hessian": hessian}
        return {name: jax.jit(function) for name, function in plain.items()}

    def _run(self, name: str, *arrays: Array) -> Array:
        with _double_precision():
            return np.array(self._compiled[name](*arrays))

    def __call__(self, x: Array) -> Array:
        return self._run("value", x)

    def jacobian(self, x: Array) -> Array:
        """With the axes of the value, and then those of x."""
        return self._run("jacobian", x)

    def hessian(self, x: Array, weights: Array) -> Array:
        """That of ⟨weights, fn⟩."""
        return self._run("hessian", x, weights)
