"""L*∘B∘L for a linear L."""

from __future__ import annotations

import math
from typing import Any, final

import attrs

from monotone.arrays import Array, Shape, as_point, call
from monotone.caching import cached_property
from monotone.errors import NonFiniteError, UnsupportedError
from monotone.functions.calculus import image_shape
from monotone.linear.matrix import Matrix, as_matrix, flat_argument
from monotone.linear.structured import Diagonal, Gram, MatrixProduct
from monotone.operators.affine import operator_norm
from monotone.operators.base import MaximalMonotoneOperator
from monotone.operators.maps import LipschitzMap, jacobian_of, matrix_magnitude
from monotone.spaces import EUCLIDEAN, Space, as_space


def compose(
    operator: MaximalMonotoneOperator, matrix: Any, space: Space | None
) -> MaximalMonotoneOperator:
    """L*∘operator∘L on `space`, which is a map if `operator` is one."""
    linear = as_matrix(matrix)
    inner = image_shape(linear, operator.shape, operator)
    kind = ComposedMap if isinstance(operator, LipschitzMap) else Composition
    return kind(operator, linear, inner, as_space(space))


@attrs.frozen(eq=False, repr=False, slots=False)
class _Composed(MaximalMonotoneOperator):
    operator: Any
    matrix: Matrix
    inner_shape: Shape
    space: Space

    def __attrs_post_init__(self) -> None:
        vars(self)["shape"] = self.space.shape or self.matrix.input_shape or self.matrix.shape[1:]

    @property
    def _is_subdifferential(self) -> bool:
        return bool(self.operator._is_subdifferential)

    def __repr__(self) -> str:
        return f"{self.matrix}ᵀ∘({self.operator})∘{self.matrix}"


@final
class Composition(_Composed):
    """L*∘B∘L for a set-valued B. Solvers lift it with one multiplier for each row of L."""

    def resolve(self, x: Any, step: float) -> Array:
        raise UnsupportedError(
            f"{self} has no formula for its resolvent. Pass it to solve(), which lifts it."
        )

    @property
    def _has_resolvent(self) -> bool:
        return False


def chain(outer: Matrix | None, inner: Matrix) -> Matrix:
    """outer @ inner, where None is the identity."""
    return inner if outer is None else MatrixProduct([outer, inner])


@final
class ComposedMap(_Composed, LipschitzMap):
    """L*∘F∘L."""

    def _image(self, x: Array) -> Array:
        image = self.matrix.apply(flat_argument(self.matrix, x)).reshape(self.inner_shape)
        domain = self.operator.domain
        if domain is None:
            return image
        # The preimage of the domain has no projection, so outside it this map is just undefined.
        if not domain.contains(image.copy()):
            raise NonFiniteError(f"L x is outside the domain of {self.operator}. Start inside it.")
        return call(domain.project, image)

    def __call__(self, x: Any) -> Array:
        point = as_point(x)
        inner = self.operator.space.gram(call(self.operator.__call__, self._image(point)))
        return self.space.riesz(self.matrix.apply_transpose(inner.ravel()).reshape(point.shape))

    def jacobian(self, x: Any) -> Matrix | None:
        inner = jacobian_of(self.operator, self._image(as_point(x)))
        if inner is None:
            return None
        gram = self.operator.space.gram_matrix(self.matrix.shape[0])
        if (
            isinstance(inner, Diagonal)
            and isinstance(gram, Diagonal)
            and (inner.entries >= 0).all()
        ):
            return self.space.represent(Gram(self.matrix, gram.entries * inner.entries))
        middle = [inner] if self.operator.space == EUCLIDEAN else [gram, inner]
        return self.space.represent(MatrixProduct([self.matrix.transposed, *middle, self.matrix]))

    @cached_property
    def _stretch(self) -> float:
        return operator_norm(self.matrix, self.space, self.operator.space) ** 2

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constant = self.operator.lipschitz
        return None if constant is None else float(constant * self._stretch)

    @property
    def cocoercivity(self) -> float | None:
        constant = self.operator.cocoercivity
        if constant is None:
            return None
        return float(constant / self._stretch) if self._stretch else math.inf

    @property
    def _is_affine(self) -> bool:
        return bool(self.operator._is_affine)

    def _magnitude(self, x: Array) -> float:
        inner = call(self.operator.__call__, self._image(x))
        return matrix_magnitude(self.matrix.transposed, inner, EUCLIDEAN)
