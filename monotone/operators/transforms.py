"""x ↦ scale · T(x − shift) + offset."""

from __future__ import annotations

from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_point, as_positive, call, describe, fullest_shape
from monotone.atoms.terms import Term
from monotone.caching import cached_property
from monotone.enclosures.numbers import Enclosure
from monotone.linear.matrix import Matrix
from monotone.linear.structured import scaled
from monotone.operators.affine import broadcast
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import LipschitzMap, jacobian_of
from monotone.sets.base import ConvexSet

_ZERO = np.zeros(())


def transform(
    operator: MaximalMonotoneOperator,
    scale: float = 1.0,
    shift: Array = _ZERO,
    offset: Array = _ZERO,
    shift_error: Array = _ZERO,
) -> MaximalMonotoneOperator:
    """x ↦ scale · operator(x − shift) + offset, which is a map if `operator` is."""
    kind = TransformedMap if isinstance(operator, LipschitzMap) else Transformed
    return kind(operator, scale, shift, offset, shift_error)


@attrs.frozen(eq=False, repr=False, slots=False)
class Transformed(MaximalMonotoneOperator):
    """scale · T(x − moved) + offset."""

    operator: Any
    scale: float
    moved: Array
    offset: Array
    #: How far rounding has moved the shift, where it was carried through a matrix.
    moved_error: Array

    def __attrs_post_init__(self) -> None:
        shape = fullest_shape(
            [self.operator.shape, self.moved.shape or None, self.offset.shape or None]
        )
        vars(self).update(space=self.operator.space, shape=shape)

    def _inner(self, x: Array, step: float = 0.0) -> Array:
        """The point at which T, or its resolvent for this step, is needed."""
        moved = broadcast(self.moved, x, "the shift")
        return np.asarray(x - moved - step * broadcast(self.offset, x, "the added vector"))

    def resolve(self, x: Any, step: float) -> Array:
        point = as_point(x)
        return self._term(point).resolve(point, as_positive(step, "step"))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        point = as_point(x)
        return self._term(point).inverse().resolve(point, as_positive(step, "step"))

    def _term(self, x: Array) -> Term:
        return Term(self.operator, x.shape).placed(self.scale, *self.displacements(x.shape))

    def displacements(self, shape: Shape) -> tuple[Enclosure | None, Enclosure | None]:
        """The shift and the offset for points of this shape; None for one that is zero."""
        like = np.empty(shape)
        moved = Enclosure(broadcast(self.moved, like, "the shift"), self.moved_error)
        offset = Enclosure(broadcast(self.offset, like, "the added vector"))
        is_moved = self.moved.any() or self.moved_error.any()
        return moved if is_moved else None, offset if self.offset.any() else None

    def resolvent_jacobian(self, x: Any, step: float) -> Any:
        return self.operator.resolvent_jacobian(self._inner(as_point(x), step), step * self.scale)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return float(self.scale * self.operator.strong_monotonicity)

    @property
    def _has_resolvent(self) -> bool:
        return bool(self.operator._has_resolvent)

    @property
    def _is_subdifferential(self) -> bool:
        return bool(self.operator._is_subdifferential)

    def __repr__(self) -> str:
        text = format(self.operator)
        if " + " in text and (self.scale != 1.0 or self.moved.any()):
            text = f"({text})"
        if self.moved.any():
            text += f"(x − {describe(self.moved)})"
        if self.scale != 1.0:
            text = f"{self.scale:g}·{text}"
        return text + (f" + {describe(self.offset)}" if self.offset.any() else "")


@final
class TransformedMap(Transformed, LipschitzMap):
    """scale · F(x − moved) + offset."""

    def __call__(self, x: Any) -> Array:
        value = call(self.operator.__call__, self._inner(as_point(x)))
        return np.asarray(self.scale * value + self.offset)

    def jacobian(self, x: Any) -> Matrix | None:
        inner = jacobian_of(self.operator, self._inner(as_point(x)))
        return None if inner is None else scaled(inner, self.scale)

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constant = self.operator.lipschitz
        return None if constant is None else float(self.scale * constant)

    @property
    def cocoercivity(self) -> float | None:
        constant = self.operator.cocoercivity
        return None if constant is None else float(constant / self.scale)

    @cached_property
    def domain(self) -> ConvexSet | None:  # type: ignore[override]
        inner: ConvexSet | None = self.operator.domain
        return inner.shift(self.moved) if inner is not None and self.moved.any() else inner

    @property
    def _is_affine(self) -> bool:
        return bool(self.operator._is_affine)

    def _magnitude(self, x: Array) -> float:
        own = self.operator._magnitude(self._inner(x))
        return float(self.scale * own + self.space.norm(broadcast(self.offset, x, "offset")))
