"""Affine and constant maps."""

from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array, as_number, as_point, as_vector, describe, probes
from monotone.caching import cached_property
from monotone.errors import InputError
from monotone.labels import labelled
from monotone.linear.definiteness import sure_modulus
from monotone.linear.lanczos import largest_eigenvalue
from monotone.linear.matrix import Matrix, as_square, flat_argument
from monotone.linear.structured import Diagonal
from monotone.linear.systems import dense
from monotone.operators.maps import LipschitzMap, matrix_magnitude, reciprocal
from monotone.spaces import EUCLIDEAN, Space, as_space

_LARGEST_EIGENPROBLEM = 2000


def operator_norm(matrix: Matrix, source: Space, target: Space) -> float:
    """The norm of `matrix` as a map from `source` to `target`."""
    if source == target == EUCLIDEAN:
        return matrix.norm
    rows, size = matrix.shape
    gram, riesz, image = (
        source.gram_matrix(size),
        source.riesz_matrix(size),
        target.gram_matrix(rows),
    )

    def normal(x: Array) -> Array:
        return riesz.apply(matrix.apply_transpose(image.apply(matrix.apply(x))))

    square = largest_eigenvalue(normal, size, 300, 1e-10, lambda x, y: float(x @ gram.apply(y)))
    return math.sqrt(square)


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class AffineMap(LipschitzMap):
    """x ↦ matrix @ x + offset, which is monotone if ⟨x, matrix @ x⟩ ≥ 0 for every x.

    The matrix may be dense, sparse, a ``LinearOperator`` or a Dask array. Its norm is worked out
    when first needed, unless `lipschitz` gives it.
    """

    matrix: Matrix
    offset: Array
    space: Space

    @labelled(space="x", matrix="xx", offset="x")
    def __init__(
        self,
        matrix: Any,
        offset: Any = None,
        *,
        lipschitz: float | None = None,
        space: Space | None = None,
    ) -> None:
        square = as_square(matrix)
        size, space = square.shape[0], as_space(space)
        if space.shape is not None and math.prod(space.shape) != size:
            raise InputError(
                f"matrix has shape {square.shape}, but the points of space have shape "
                f"{space.shape}. Give them one size."
            )
        given = as_point(0.0 if offset is None else offset, "offset")
        is_shaped = given.size == size and given.squeeze().ndim > 1
        vector = as_vector(given.ravel() if is_shaped else given, "offset", size)
        self.__attrs_init__(square, vector, space)
        own = given.shape if is_shaped else (size,)
        vars(self)["shape"] = space.shape or square.input_shape or own
        if lipschitz is not None:
            vars(self)["lipschitz"] = as_number(lipschitz, "lipschitz", minimum=0.0)
            vars(self)["_declares_lipschitz"] = True

    @staticmethod
    @labelled(space="x", matrix="xx", offset="x")
    def from_form(matrix: Any, offset: Any = None, *, space: Space) -> AffineMap:
        """x ↦ G⁻¹(matrix @ x + offset): the map of an assembled weak form, G being `space`'s."""
        form, space = AffineMap(matrix, offset, space=space), as_space(space)
        return AffineMap(space.represent(form.matrix), space.riesz(form.offset), space=space)

    def __call__(self, x: Any) -> Array:
        point = as_point(x)
        value = self.matrix.apply(flat_argument(self.matrix, point))
        value += self.offset
        return value.reshape(point.shape)

    def jacobian(self, x: Any) -> Matrix:
        return self.matrix

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        try:
            return operator_norm(self.matrix, self.space, self.space)
        except NotImplementedError:  # a LinearOperator with no transpose
            return None

    @property
    def cocoercivity(self) -> float | None:
        return reciprocal(self.lipschitz) if self._is_subdifferential else None

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        size = self.offset.size
        entries, gram = self.matrix.explicit(), self.space.gram_matrix(size).explicit()
        if entries is None or gram is None or size == 0:
            return 0.0
        is_plain = self.space == EUCLIDEAN
        form = gram @ entries
        form = (form + form.T) / 2
        # A large skew part cancels in the form, but leaves the rounding of its product with G.
        terms = (gram != 0).sum(axis=1).max()
        rounding = EPS * abs(form) if is_plain else (terms + 1) * EPS * (abs(gram) @ abs(entries))
        rounding = (rounding + rounding.T) / 2
        if size <= _LARGEST_EIGENPROBLEM and not sp.issparse(form):
            metric = None if is_plain else dense(gram)
            return sure_modulus(form, metric, rounding)
        magnitudes = np.ravel((abs(form) + rounding).sum(axis=1))
        gershgorin = (2 * form.diagonal() - (1 + 8 * EPS) * magnitudes).min()
        return max(float(gershgorin / abs(gram).sum(axis=1).max()), 0.0)

    @property
    def _is_affine(self) -> bool:
        return True

    @cached_property
    def _is_subdifferential(self) -> bool:
        if self.space == EUCLIDEAN:
            return self.matrix.symmetric
        x, y = probes().standard_normal((2, *(self.shape or ())))
        mx, my = (self.matrix.apply(z.ravel()).reshape(z.shape) for z in (x, y))
        space = self.space
        return abs(space.inner(mx, y) - space.inner(x, my)) <= 1e-12 * space.norm(mx) * space.norm(
            y
        )

    def _magnitude(self, x: Array) -> float:
        return matrix_magnitude(self.matrix, x, self.space) + self.space.norm(
            self.offset.reshape(x.shape)
        )

    def __repr__(self) -> str:
        return f"{self.matrix}·x" + (f" + {describe(self.offset)}" if self.offset.any() else "")


def declares_lipschitz(part: object) -> bool:
    """Whether `part` is an affine map whose norm was given, and not worked out."""
    return getattr(part, "_declares_lipschitz", False)


def broadcast(array: Array, x: Array, name: str) -> Array:
    """`array` spread over the shape of the point `x`."""
    try:
        return np.broadcast_to(array, x.shape)
    except ValueError as error:
        raise InputError(
            f"x has shape {x.shape}, but {name} has shape {array.shape}. Give them one shape."
        ) from error


@final
@attrs.frozen(eq=False, repr=False, slots=False)
class ConstantMap(LipschitzMap):
    """x ↦ offset."""

    offset: Array
    space: Space

    def __attrs_post_init__(self) -> None:
        vars(self).update(shape=self.offset.shape or self.space.shape, lipschitz=0.0)

    def __call__(self, x: Any) -> Array:
        point, offset = as_point(x), self.offset
        if not offset.ndim or offset.shape == point.shape:
            return np.full(point.shape, offset)
        return broadcast(offset, point, "the constant").copy()

    def jacobian(self, x: Any) -> Matrix:
        return Diagonal(np.zeros(np.size(x)))

    @property
    def cocoercivity(self) -> float:
        return math.inf

    @property
    def _is_affine(self) -> bool:
        return True

    @property
    def _is_subdifferential(self) -> bool:
        return True

    def __repr__(self) -> str:
        return describe(self.offset)


def zero_map(space: Space) -> LipschitzMap:
    """x ↦ 0."""
    return ConstantMap(np.zeros(()), space)


def is_zero(forward: LipschitzMap) -> bool:
    """Whether the map is the constant zero."""
    return isinstance(forward, ConstantMap) and not forward.offset.any()
