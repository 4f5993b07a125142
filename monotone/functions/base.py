"""The base classes of closed convex functions."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable
from typing import Any, final

import attrs

from monotone.arrays import (
    Array,
    as_data,
    as_point,
    as_positive,
    as_real,
    call,
    kind_of,
    name_of,
    note_precision,
)
from monotone.atoms.base import ATOM_FACTS, Atom
from monotone.errors import InputError, UnsupportedError
from monotone.functions.foreign import PyProximalFunction, is_pyproximal
from monotone.inheritance import forget_on_override
from monotone.labels import POINT, labelled
from monotone.printing import console_safe
from monotone.sets.base import as_callable
from monotone.spaces import Space, as_space


class ConvexFunction(Atom):
    """A proper closed convex function. Subclass it and write :meth:`prox`.

    The other methods are optional; each one lets solvers or certificates do more. As an
    :class:`Atom`, a function stands for its subdifferential. ``f + g`` and ``2 * f`` make new ones.
    """

    #: A μ ≥ 0 for which f − μ‖·‖²/2 is convex.
    strong_convexity: float = 0.0
    __array_ufunc__ = None  # so that a NumPy number times a function comes here

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        console_safe(cls)
        forget_on_override(cls, ConvexFunction, "prox", (*ATOM_FACTS, "conjugate_value"))

    @abstractmethod
    def prox(self, x: Any, step: float) -> Array:
        """The y that minimises f(y) + ‖y − x‖² / (2·step)."""

    def resolve(self, x: Any, step: float) -> Array:
        return call(self.prox, as_real(x, "x"), step)

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        return self.prox_jacobian(x, step)

    @staticmethod
    def from_prox(
        fn: Callable[[Array, float], Any],
        value: Callable[[Array], float | None] | None = None,
        *,
        space: Space | None = None,
    ) -> ConvexFunction:
        """The function whose prox is ``fn(x, step)``, and whose value is ``value(x)`` if given."""
        known = None if value is None else as_callable(value, "value")
        return _FromProx(as_callable(fn), known, as_space(space))

    def value(self, x: Any) -> float | None:
        """f(x), infinite outside the domain; None if unknown."""
        return None

    def conjugate_value(self, v: Any) -> float | None:
        """f*(v) = sup ⟨v, x⟩ − f(x), in the function's space; None if there is no formula."""
        return None

    def prox_jacobian(self, x: Any, step: float) -> Any:
        """A generalised Jacobian of :meth:`prox` on flattened points, or None if unknown.

        Any kind of matrix will do, or an array shaped like `x` for a diagonal one.
        """
        return None

    def in_space(self, space: Space) -> ConvexFunction:
        """The same function, with its prox in the norm of `space`; refused if it cannot."""
        if space != self.space:
            raise UnsupportedError(
                f"space is {space}, but the prox of {self} is valid only in {self.space}. "
                "Write the prox for that norm: ConvexFunction.from_prox(fn, space=space)."
            )
        return self

    @labelled(self=POINT, by=POINT)
    def shift(self, by: Any) -> ConvexFunction:
        """x ↦ f(x − by)."""
        from monotone.functions.calculus import placed

        return placed(self, 1.0, as_data(by, "by"))

    @labelled(matrix="rx", self="r")
    def compose(self, matrix: Any) -> ConvexFunction:
        """x ↦ f(matrix @ x), for any kind of matrix."""
        from monotone.functions.calculus import composed

        return composed(self, matrix)

    @labelled(self=POINT)
    def __mul__(self, factor: Any) -> ConvexFunction:
        from monotone.functions.calculus import placed

        if isinstance(factor, Atom):
            raise InputError("A product of convex functions need not be convex. Pass a number.")
        return placed(self, as_positive(factor, "The factor of a function"), as_data(0.0, "by"))

    def __rmul__(self, factor: Any) -> ConvexFunction:
        return self.__mul__(factor)

    def __truediv__(self, divisor: Any) -> ConvexFunction:
        return self * (1.0 / as_positive(divisor, "The divisor of a function"))

    @labelled(self=POINT, other=POINT)
    def __add__(self, other: Any) -> ConvexFunction:
        from monotone.functions.calculus import added
        from monotone.functions.of_sets import as_term

        return added([self, as_term(other, "The other term of the sum")])

    def __radd__(self, other: Any) -> ConvexFunction:
        from monotone.functions.of_sets import as_term

        is_start_of_sum = isinstance(other, int) and not other
        return self if is_start_of_sum else as_term(other, "The other term of the sum") + self

    @property
    def _has_prox(self) -> bool:
        return type(self).prox is not SmoothFunction.prox

    def __repr__(self) -> str:
        return type(self).__name__


class SmoothFunction(ConvexFunction):
    """A convex function with a gradient everywhere. Subclass it and write :meth:`gradient`."""

    #: A Lipschitz constant of the gradient, in the Euclidean norm, if one is known.
    lipschitz: float | None = None
    #: Whether the Hessian is the same everywhere.
    is_quadratic: bool = False

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        forget_on_override(
            cls, SmoothFunction, "gradient", ("is_quadratic", "strong_convexity", "prox")
        )

    @abstractmethod
    def gradient(self, x: Any) -> Array:
        """The partial derivatives at `x`, whatever the space."""

    def hessian(self, x: Any) -> Any:
        """The second derivatives on flattened points, as any kind of matrix; None if unknown."""
        return None

    def prox(self, x: Any, step: float) -> Array:
        raise UnsupportedError(
            f"{self} has a gradient but no prox. Use Gradient(function), or write its prox."
        )


def has_prox(function: ConvexFunction) -> bool:
    """Whether the function's :meth:`prox` has a formula."""
    return function._has_prox


def as_function(value: Any, name: str = "function") -> ConvexFunction:
    """An argument that must be a convex function, ours or PyProximal's."""
    if is_pyproximal(value):
        adapter = PyProximalFunction(value, name)
        return ConvexFunction.from_prox(adapter, adapter.value)
    if not isinstance(value, ConvexFunction):
        raise InputError(
            f"{name} is {kind_of(value)}, not a ConvexFunction. Pass a function such as "
            "L1Norm(), or wrap a prox with ConvexFunction.from_prox."
        )
    return value


@final
@attrs.frozen(eq=False, repr=False)
class _FromProx(ConvexFunction):
    fn: Callable[[Array, float], Any]
    value_fn: Callable[[Array], float | None] | None
    space: Space

    def prox(self, x: Any, step: float) -> Array:
        return call(self.fn, as_point(x), as_positive(step, "step"))

    def value(self, x: Any) -> float | None:
        number = None if self.value_fn is None else self.value_fn(as_point(x).copy())
        note_precision(number)
        return None if number is None else float(number)

    def __repr__(self) -> str:
        return name_of(self.fn)
