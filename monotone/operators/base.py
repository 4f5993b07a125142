"""The root of the operator hierarchy, and its resolvent."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NoReturn, final

import attrs

from monotone.arrays import (
    Array,
    Shape,
    as_data,
    as_number,
    as_point,
    as_positive,
    broadcasts,
    call,
    name_of,
)
from monotone.atoms.base import ATOM_FACTS, Atom
from monotone.errors import InputError
from monotone.inheritance import forget_on_override
from monotone.labels import POINT, aligned_point, labelled
from monotone.printing import console_safe
from monotone.sets.base import as_callable
from monotone.spaces import Space, as_space

if TYPE_CHECKING:
    from monotone.operators.maps import LipschitzMap


class _Declarations(Atom):
    """Defaults that a subclass may replace by a class attribute, a field or a property."""

    #: A μ ≥ 0 with ⟨u − v, x − y⟩ ≥ μ‖x − y‖² on the graph.
    strong_monotonicity: float = 0.0


@attrs.define(eq=False, repr=False, slots=False)
class MaximalMonotoneOperator(_Declarations):
    """A maximal monotone operator T, and so the problem 0 ∈ T(x).

    Subclass it, with attrs or without, and write :meth:`resolve`. ``A + B``, ``2 * A`` and
    ``A - b`` make new operators.
    """

    # Without these, `array + operator` would be taken entry by entry.
    __array_ufunc__ = None
    __pandas_priority__ = 5000

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        console_safe(cls)
        forget_on_override(cls, MaximalMonotoneOperator, "resolve", ATOM_FACTS)
        if not any("__call__" in vars(kind) for kind in cls.__mro__):  # a map's facts are of F
            facts = "strong_monotonicity", "_is_subdifferential"
            forget_on_override(cls, MaximalMonotoneOperator, "resolve", facts)

    @abstractmethod
    def resolve(self, x: Any, step: float) -> Array:
        """(I + step·T)⁻¹ x."""

    @staticmethod
    def from_resolvent(
        fn: Callable[[Array, float], Any], *, space: Space | None = None
    ) -> MaximalMonotoneOperator:
        """The operator whose resolvent is ``fn(x, step)``."""
        return _FromResolvent(as_callable(fn), as_space(space))

    def resolvent(self, step: float) -> Resolvent:
        """(I + step·T)⁻¹ as a callable that keeps any factorisation."""
        return Resolvent(self, step)

    @labelled(self=POINT, by=POINT)
    def shift(self, by: Any) -> MaximalMonotoneOperator:
        """x ↦ T(x − by)."""
        from monotone.operators.transforms import transform

        return transform(self, shift=as_data(by, "by"))

    @labelled(self=POINT)
    def inverse(self) -> MaximalMonotoneOperator:
        """T⁻¹, whose resolvent follows from T's."""
        from monotone.operators.inverses import Inverse

        return Inverse(self)

    @labelled(self=POINT)
    def yosida(self, step: float) -> LipschitzMap:
        """The Yosida approximation (x − (I + step·T)⁻¹ x) / step, which is cocoercive."""
        from monotone.operators.inverses import Yosida

        return Yosida(self, as_positive(step, "step"))

    @labelled(space="x", matrix="rx", self="r")
    def compose(self, matrix: Any, *, space: Space | None = None) -> MaximalMonotoneOperator:
        """L*∘T∘L for the matrix L, on `space`; L* is Lᵀ if both spaces are Euclidean."""
        from monotone.operators.composition import compose

        return compose(self, matrix, space)

    @labelled(self=POINT, other=POINT)
    def __add__(self, other: Any) -> MaximalMonotoneOperator:
        from monotone.operators.sums import add

        return add(self, other)

    def __radd__(self, other: Any) -> MaximalMonotoneOperator:
        return self.__add__(other)

    @labelled(self=POINT, other=POINT)
    def __sub__(self, other: Any) -> MaximalMonotoneOperator:
        if isinstance(other, MaximalMonotoneOperator):
            _refuse_negative(f"{self} - {other}")
        return self.__add__(-as_point(other, "The vector subtracted from an operator"))

    def __rsub__(self, other: Any) -> NoReturn:
        _refuse_negative(f"b - {self}")

    def __neg__(self) -> NoReturn:
        _refuse_negative(f"-{self}")

    @labelled(self=POINT)
    def __mul__(self, factor: Any) -> MaximalMonotoneOperator:
        from monotone.operators.transforms import transform

        if isinstance(factor, MaximalMonotoneOperator):
            raise InputError(
                "A product of monotone operators need not be monotone. "
                "For Lᵀ∘B∘L, write B.compose(L)."
            )
        scale = as_number(factor, "The factor of an operator")
        if scale < 0:
            _refuse_negative(f"{scale:g} * {self}")
        return transform(self, scale=as_positive(scale, "The factor of an operator"))

    def __rmul__(self, factor: Any) -> MaximalMonotoneOperator:
        return self.__mul__(factor)

    def __truediv__(self, divisor: Any) -> MaximalMonotoneOperator:
        return self.__mul__(1.0 / as_positive(divisor, "The divisor of an operator"))

    def __repr__(self) -> str:
        return type(self).__name__

    @property
    def _has_resolvent(self) -> bool:
        return True

    @property
    def _is_subdifferential(self) -> bool:
        """Whether T = ∂f for a convex f."""
        return False


def has_resolvent(operator: MaximalMonotoneOperator) -> bool:
    """Whether the operator's :meth:`resolve` has a formula."""
    return operator._has_resolvent


def is_subdifferential(operator: MaximalMonotoneOperator) -> bool:
    """Whether the operator is known to be ∂f for a convex f."""
    return operator._is_subdifferential


def takes_shape(operator: MaximalMonotoneOperator, shape: Shape) -> bool:
    """Whether the operator's own shape has as many entries as `shape`, or broadcasts to it."""
    own = operator.shape
    return own is None or math.prod(own) == math.prod(shape) or broadcasts(own, shape)


def _refuse_negative(formula: str) -> NoReturn:
    raise InputError(
        f"{formula} is not monotone: a negative factor reverses ⟨u − v, x − y⟩ ≥ 0. "
        "Only sums and positive multiples are allowed; to maximise, negate the objective itself."
    )


def as_operator(value: Any, name: str = "operator") -> MaximalMonotoneOperator:
    """An argument that must be an operator."""
    if not isinstance(value, MaximalMonotoneOperator):
        raise InputError(
            f"{name} is a {type(value).__name__}, not an operator. Wrap a set in NormalCone, a "
            "convex function in Subdifferential, a matrix in AffineMap, and a plain function in "
            "LipschitzMap.from_function."
        )
    return value


def _as_step(step: float) -> float:
    return as_positive(step, "step")


@console_safe
@final
@attrs.frozen(eq=False, repr=False)
class Resolvent:
    """J = (I + step·T)⁻¹. Call it on a point; linear operators factorise only once."""

    operator: MaximalMonotoneOperator = attrs.field(converter=as_operator)
    step: float = attrs.field(converter=_as_step)
    _solve: Callable[[Array], Array] | None = attrs.field(init=False, default=None)

    def __attrs_post_init__(self) -> None:
        # An operator remembers only its latest factors; this object outlives that.
        bind = getattr(self.operator, "_bind_resolvent", None)
        object.__setattr__(self, "_solve", bind(self.step) if bind else None)

    def __call__(self, x: Any) -> Array:
        x = aligned_point(self.operator, x, "x")
        if self._solve is not None:
            return self._solve(as_point(x))
        return call(self.operator.resolve, as_point(x), self.step)

    def __reduce__(self) -> tuple[Any, ...]:
        return Resolvent, (self.operator, self.step)

    def __repr__(self) -> str:
        return f"(I + {self.step:g}·({self.operator}))⁻¹"


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class _FromResolvent(MaximalMonotoneOperator):
    fn: Callable[[Array, float], Any]
    space: Space

    def resolve(self, x: Any, step: float) -> Array:
        return call(self.fn, as_point(x), as_positive(step, "step"))

    def __repr__(self) -> str:
        return f"Operator({name_of(self.fn)})"
