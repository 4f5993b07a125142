"""A solve as a JAX function."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from typing import Any

import numpy as np

from monotone.arrays import Array, as_data, as_point, probes
from monotone.derivatives.implicit import Sensitivity, sensitivity
from monotone.errors import InputError, MonotoneError, import_extra
from monotone.linear.structured import FunctionMatrix
from monotone.operators.base import MaximalMonotoneOperator, as_operator
from monotone.operators.maps import LipschitzMap
from monotone.operators.subdifferentials import NormalCone
from monotone.sets.base import ConvexSet, as_callable
from monotone.solvers.result import Result
from monotone.solvers.solve import solve

#: Above this size, F′ is known by products, from which a sparse one is read.
_LARGEST_DENSE = 2000
#: The results kept for the backward pass. One that is gone is solved again.
_KEPT = 16


class _Host:
    """The work outside JAX's trace, in double precision, for one structure of θ.

    θ comes as a flat vector of its real leaves, and the leaves of other kinds.
    """

    def __init__(
        self,
        function: Callable[..., Any],
        backward: MaximalMonotoneOperator | None,
        start: Array,
        options: dict[str, Any],
    ) -> None:
        jax = import_extra("jax", "jax")
        home = jax if hasattr(jax, "enable_x64") else import_extra("jax.experimental", "jax")
        self._double, self._backward = home.enable_x64, backward
        self._start, self._options = start, options
        self._results: dict[bytes, Result] = {}
        self._latest: tuple[bytes, Sensitivity] | None = None

        def along(x: Any, move: Any, *theta: Any) -> Any:
            return jax.jvp(lambda y: function(y, *theta), (x,), (move.reshape(x.shape),))[1]

        def against(x: Any, weights: Any, flat: Any, *others: Any) -> Any:
            pull = jax.vjp(lambda y, t: function(y, t, *others), x, flat)[1]
            return pull(weights.reshape(x.shape))

        self._value, self._matrix = jax.jit(function), jax.jit(jax.jacrev(function))
        self._along, self._against = jax.jit(along), jax.jit(against)

    def _run(self, compiled: Any, *arrays: Any, pick: int | None = None) -> Array:
        with self._double(True):
            value = compiled(*arrays)
            return np.array(value if pick is None else value[pick])

    def _problem(self, *theta: Array) -> MaximalMonotoneOperator:
        def jacobian(x: Array) -> Any:
            if x.size <= _LARGEST_DENSE:
                return self._run(self._matrix, x, *theta).reshape(x.size, x.size)
            return FunctionMatrix(
                x.size,
                lambda move: self._run(self._along, x, move, *theta).ravel(),
                lambda weights: self._run(self._against, x, weights, *theta, pick=0).ravel(),
            )

        # A partial has no globals, so its output is checked like any user's.
        value = functools.partial(lambda x: self._run(self._value, x, *theta))
        value.__name__ = "F"  # type: ignore[attr-defined]
        space = None if self._backward is None else self._backward.space
        forward = LipschitzMap.from_function(value, jacobian=jacobian, space=space)
        return forward if self._backward is None else forward + self._backward

    def _solved(self, theta: list[Array]) -> Result:
        key = _key(theta)
        result = self._results.get(key)
        if result is None:
            result = solve(self._problem(*theta), self._start, **self._options)
            if not result.success:
                error = MonotoneError(
                    f"The solve ended with {result.status.name}: {result.message}"
                )
                error.result = result
                raise error
            self._results = dict([*self._results.items(), (key, result)][-_KEPT:])
        return result

    def solution(self, *arrays: Any) -> Array:
        """x."""
        return self._solved(_parameters(*arrays)).x

    def gradient(self, weights: Any, *arrays: Any) -> Array:
        """The gradient of ⟨weights, x⟩ with respect to the flat θ."""
        flat, *others = theta = _parameters(*arrays)
        result, latest = self._solved(theta), self._latest
        if latest is None or latest[0] != _key(theta):
            # One random line through θ meets any kink, so the tests need not take each parameter.
            line = np.where(flat, flat, 1.0) * probes().uniform(-1, 1, flat.size)
            found = sensitivity(
                lambda s: self._problem(flat + s * line, *others), np.zeros(()), result
            )
            latest = self._latest = _key(theta), found
        pull = latest[1].backward_to_force(np.asarray(weights, float))
        gradient = self._run(self._against, latest[1].x, pull, *theta, pick=1)
        return as_point(gradient, "The derivative of F with respect to theta")


def _parameters(flat: Any, *others: Any) -> list[Array]:
    return [as_data(np.asarray(flat, float), "theta"), *map(np.array, others)]


def _key(theta: list[Array]) -> bytes:
    return b"".join(part.tobytes() for part in theta)


def _differentiable(host: _Host, shape: tuple[int, ...], dtype: Any) -> Any:
    jax = import_extra("jax", "jax")
    # JAX renamed this option in 0.4.34; before that, one after another was the default.
    named = "vmap_method" in inspect.signature(jax.pure_callback).parameters
    batching = {"vmap_method": "sequential"} if named else {}

    def outside(function: Callable[..., Array], own: tuple[int, ...], *arrays: Any) -> Any:
        def cast(*values: Any) -> Array:
            return np.asarray(function(*values), dtype)

        if not any(isinstance(array, jax.core.Tracer) for array in arrays):
            return jax.numpy.asarray(cast(*arrays))  # so that errors keep their own class
        return jax.pure_callback(cast, jax.ShapeDtypeStruct(own, dtype), *arrays, **batching)

    def value(flat: Any, others: Any) -> Any:
        return outside(host.solution, shape, flat, *others)

    def backward(theta: Any, weights: Any) -> Any:
        return outside(host.gradient, theta[0].shape, weights, theta[0], *theta[1]), None

    solution = jax.custom_vjp(value)
    solution.defvjp(lambda flat, others: (value(flat, others), (flat, others)), backward)
    return solution


def jax_solver(
    F: Callable[[Any, Any], Any], B: Any, x0: Any, **options: Any
) -> Callable[[Any], Any]:
    """The JAX function θ ↦ the x with 0 ∈ F(x, θ) + B(x), for ``jit``, ``grad`` and ``vmap``.

    Solves run on the host in double precision, and x has JAX's default precision. A solve that
    fails raises an error, as does a gradient where x is not unique or has a kink.

    :param F: written in JAX, and monotone in x. θ is any pytree of arrays.
    :param B: an operator, a set for its normal cone, or None. It does not depend on θ.
    :param x0: the start of each solve, which gives x its shape.
    :param options: passed on to :func:`solve`.
    """
    jax = import_extra("jax", "jax")
    jnp, function, start = jax.numpy, as_callable(F, "F"), as_data(x0, "x0")
    backward = NormalCone(B) if isinstance(B, ConvexSet) else B
    backward = None if backward is None else as_operator(backward, "B")
    if unknown := options.keys() - list(inspect.signature(solve).parameters)[2:]:
        raise InputError(f"{min(unknown)} is not an option of solve. Correct or remove it.")

    @functools.cache
    def specialised(tree: Any, shapes: tuple[tuple[int, ...] | None, ...], dtype: Any) -> Any:
        def flatly(x: Any, flat: Any, *others: Any) -> Any:
            leaves, rest, used = [], iter(others), 0
            for shape in shapes:
                size = 0 if shape is None else int(np.prod(shape))
                leaves.append(
                    next(rest) if shape is None else flat[used : used + size].reshape(shape)
                )
                used += size
            return jnp.asarray(function(x, jax.tree_util.tree_unflatten(tree, leaves)))

        return _differentiable(_Host(flatly, backward, start, options), start.shape, dtype)

    def solution(theta: Any) -> Any:
        leaves, tree = jax.tree_util.tree_flatten(theta)
        leaves, dtype = [jnp.asarray(leaf) for leaf in leaves], jnp.result_type(float)
        if any(jnp.iscomplexobj(leaf) for leaf in leaves):
            raise InputError("theta has a complex leaf. Pass its real and imaginary parts.")
        shapes = tuple(x.shape if jnp.issubdtype(x.dtype, jnp.floating) else None for x in leaves)
        pairs = list(zip(leaves, shapes, strict=True))
        real = [leaf.astype(dtype).ravel() for leaf, shape in pairs if shape is not None]
        flat = jnp.concatenate([jnp.zeros(0, dtype), *real])
        others = tuple(leaf for leaf, shape in pairs if shape is None)
        return specialised(tree, shapes, dtype)(flat, others)

    return solution
