"""x ↦ scale · T(x − shift) + offset."""

from __future__ import annotations

from functools import cached_property
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import EPS, Array, Shape, as_point, as_positive, call, describe
from monotone.linear.matrix import Matrix
from monotone.linear.structured import scaled
from monotone.operators.affine import ConstantMap, broadcast
from monotone.operators.base import MaximalMonotoneOperator, Term, common_shape
from monotone.operators.maps import LipschitzMap, jacobian_of
from monotone.sets.base import ConvexSet
from monotone.sets.polyhedral import Polyhedral

_ZERO = np.zeros(())


def transform(
    operator: MaximalMonotoneOperator,
    scale: float = 1.0,
    shift: Array = _ZERO,
    offset: Array = _ZERO,
) -> MaximalMonotoneOperator:
    """x ↦ scale · operator(x − shift) + offset, which is a map if `operator` is."""
    kind = TransformedMap if isinstance(operator, LipschitzMap) else Transformed
    return kind(operator, scale, shift, offset)


@attrs.frozen(eq=False, repr=False, slots=False)
class Transformed(MaximalMonotoneOperator):
    """scale · T(x − moved) + offset."""

    operator: Any
    scale: float
    moved: Array
    offset: Array

    def __attrs_post_init__(self) -> None:
        shape = common_shape(
            [self.operator.shape, self.moved.shape or None, self.offset.shape or None]
        )
        vars(self).update(space=self.operator.space, shape=shape)

    def _inner(self, x: Array, step: float = 0.0) -> Array:
        """The point at which T, or its resolvent for this step, is needed."""
        moved = broadcast(self.moved, x, "the shift")
        return np.asarray(x - moved - step * broadcast(self.offset, x, "the added vector"))

    def resolve(self, x: Any, step: float) -> Array:
        inner = self._inner(as_point(x), as_positive(step, "step"))
        return np.asarray(call(self.operator.resolve, inner, step * self.scale) + self.moved)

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

    def _potential(self, y: Array) -> float | None:
        inner = self._inner(y)
        value = self.operator._potential(inner)
        if value == np.inf and self.moved.any():
            # Moving there and back rounds, and can leave the domain by that much.
            nearest = call(self.operator.resolve, inner, EPS**2)
            if self.space.norm(nearest - inner) <= 4 * EPS * self.space.norm(y):
                value = self.operator._potential(nearest)
        if value is None:
            return None
        return float(self.scale * value + self.space.inner(broadcast(self.offset, y, "offset"), y))

    def _conjugate(self, b: Array) -> float | None:
        slope = b - self.offset
        value = self.operator._conjugate(slope / self.scale)
        if value is None:
            return None
        return float(
            self.scale * value + self.space.inner(broadcast(self.moved, b, "shift"), slope)
        )

    def _hidden_sizes(self, y: Array, b: Array) -> tuple[Array | float, Array | float]:
        point, force = self.operator._hidden_sizes(self._inner(y), (b - self.offset) / self.scale)
        return point + np.abs(self.moved), self.scale * force + np.abs(self.offset)

    def _polyhedral(self, shape: Shape) -> Polyhedral | None:
        bounds: Polyhedral | None = self.operator._polyhedral(shape)
        if bounds is None or self.moved.any() or self.offset.any():
            return None
        return bounds.scaled(self.scale)

    def _as_map(self) -> LipschitzMap | None:
        inner = self.operator._as_map()
        return None if inner is None else TransformedMap(inner, self.scale, self.moved, self.offset)

    def _terms(self, shape: Shape) -> list[Term]:
        terms: list[Term] = self.operator._terms(shape)
        if len(terms) == 1 and terms[0].operator is self.operator:
            return super()._terms(shape)
        moved = broadcast(self.moved, np.empty(shape), "the shift")
        changed = [
            attrs.evolve(term, operator=transform(term.operator, self.scale, term.image(moved)))
            for term in terms
        ]
        if self.offset.any():
            changed.append(Term(ConstantMap(self.offset, self.space), None, shape))
        return changed

    def _summands(self) -> tuple[MaximalMonotoneOperator, ...]:
        first, *rest = self.operator._summands()
        moved = (transform(part, self.scale, self.moved) for part in rest)
        return transform(first, self.scale, self.moved, self.offset), *moved

    def _start(self) -> Array | None:
        inner = self.operator._start()
        return None if inner is None else inner + self.moved

    def __repr__(self) -> str:
        text = str(self.operator)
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
        return _MovedSet(inner, self.moved) if inner is not None and self.moved.any() else inner

    @property
    def _is_affine(self) -> bool:
        return bool(self.operator._is_affine)

    def _magnitude(self, x: Array) -> float:
        own = self.operator._magnitude(self._inner(x))
        return float(self.scale * own + self.space.norm(broadcast(self.offset, x, "offset")))


@final
class _MovedSet(ConvexSet):
    def __init__(self, base: ConvexSet, moved: Array) -> None:
        self.base, self.moved, self.space = base, moved, base.space

    def project(self, x: Any) -> Array:
        return np.asarray(
            call(self.base.project, np.asarray(as_point(x) - self.moved)) + self.moved
        )
