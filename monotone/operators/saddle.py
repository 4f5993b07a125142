"""The map of a saddle function with bilinear coupling."""

from __future__ import annotations

import math
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_point, call
from monotone.caching import cached_property
from monotone.labels import labelled
from monotone.linear.blocks import Blocks
from monotone.linear.matrix import Matrix, as_matrix
from monotone.linear.structured import MatrixProduct, SaddleMatrix
from monotone.operators.affine import is_zero, operator_norm, zero_map
from monotone.operators.maps import LipschitzMap, jacobian_of, matrix_magnitude
from monotone.operators.products import block_domain
from monotone.operators.single_valued import as_map
from monotone.sets.base import ConvexSet
from monotone.spaces import EUCLIDEAN, product_space


@final
@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class SaddleMap(LipschitzMap):
    """(x, u) ↦ (primal(x) + L*u, dual(u) − L x), on one flat array with x first.

    With primal = ∇f and dual = ∇g it belongs to min over x, max over u, of
    f(x) + ⟨u, L x⟩ − g(u). `shapes` gives the shapes of x and u if they are not flat.
    """

    matrix: Matrix
    primal: LipschitzMap
    dual: LipschitzMap
    blocks: Blocks

    @labelled(matrix="rc", primal="c", dual="r")
    def __init__(
        self,
        matrix: Any,
        primal: LipschitzMap | None = None,
        dual: LipschitzMap | None = None,
        *,
        shapes: tuple[Shape, Shape] | None = None,
    ) -> None:
        coupling = as_matrix(matrix)
        first = zero_map(EUCLIDEAN) if primal is None else as_map(primal, "primal")
        second = zero_map(EUCLIDEAN) if dual is None else as_map(dual, "dual")
        rows, columns = coupling.shape
        blocks = Blocks.of(
            shapes or (coupling.input_shape or columns, coupling.output_shape or rows)
        )
        space = product_space([first.space, second.space], blocks)
        vars(self).update(matrix=coupling, primal=first, dual=second, blocks=blocks)
        vars(self).update(space=space, shape=(blocks.size,))

    @cached_property
    def _bare(self) -> bool:
        """Whether this is just (Lᵀu, −L x)."""
        return self._has_only_primal and is_zero(self.primal)

    @cached_property
    def _has_only_primal(self) -> bool:
        """Whether this is (primal(x) + Lᵀu, −L x), as in a program with rows."""
        return is_zero(self.dual) and self.space == EUCLIDEAN

    def __call__(self, x: Any) -> Array:
        point, cut = as_point(x, shape=self.shape), self.matrix.shape[1]
        if self._bare:
            down, up = self.matrix.apply_both(point[:cut], point[cut:])
            return np.concatenate((up, -down))
        if self._has_only_primal:
            down, up = self.matrix.apply_both(point[:cut], point[cut:])
            own = call(self.primal.__call__, point[:cut].reshape(self.blocks.shapes[0]))
            return np.concatenate((own.ravel() + up, 0.0 - down))
        first, second = self.blocks.split(point)
        down, up = self.matrix.apply_both(point[:cut], self.dual.space.gram(second).ravel())
        top, bottom = call(self.primal.__call__, first), call(self.dual.__call__, second)
        top += self.primal.space.riesz(up.reshape(first.shape))
        bottom -= down.reshape(second.shape)
        return Blocks.join((top, bottom))

    def jacobian(self, x: Any) -> Matrix | None:
        if not self._is_affine:
            return self._jacobian(as_point(x))
        return self._constant_jacobian

    @cached_property
    def _constant_jacobian(self) -> Matrix | None:
        return self._jacobian(np.zeros(self.blocks.size))

    def _jacobian(self, x: Array) -> Matrix | None:
        first, second = self.blocks.split(x)
        primal, dual = jacobian_of(self.primal, first), jacobian_of(self.dual, second)
        if primal is None or dual is None:
            return None
        return self._arranged(self.matrix, primal, dual)

    def _arranged(self, coupling: Matrix, primal: Matrix, dual: Matrix) -> Matrix:
        """The Jacobian that these blocks make, in this map's space."""
        if self.space == EUCLIDEAN:
            return SaddleMatrix(coupling, primal, dual)
        rows, columns = coupling.shape
        grams = self.primal.space.gram_matrix(columns), self.dual.space.gram_matrix(rows)
        coupling, primal, dual = (
            MatrixProduct(pair)
            for pair in ((grams[1], coupling), (grams[0], primal), (grams[1], dual))
        )
        return self.space.represent(SaddleMatrix(coupling, primal, dual))

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        first, second = self.primal.lipschitz, self.dual.lipschitz
        if first is None or second is None:
            return None
        return max(first, second) + operator_norm(self.matrix, self.primal.space, self.dual.space)

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return self.dual.strong_monotonicity and min(
            self.primal.strong_monotonicity, self.dual.strong_monotonicity
        )

    @cached_property
    def domain(self) -> ConvexSet | None:  # type: ignore[override]
        return block_domain([self.primal, self.dual], self.blocks, self.space)

    @property
    def _is_affine(self) -> bool:
        return self.primal._is_affine and self.dual._is_affine

    def _magnitude(self, x: Array) -> float:
        first, second = self.blocks.split(x)
        up = matrix_magnitude(self.matrix.transposed, second, EUCLIDEAN)
        down = matrix_magnitude(self.matrix, first, EUCLIDEAN)
        return math.hypot(self.primal._magnitude(first) + up, self.dual._magnitude(second) + down)

    def __repr__(self) -> str:
        first, second = (
            "" if str(side) == "0" else f"{side} " for side in (self.primal, self.dual)
        )
        return f"({first}{'+ ' if first else ''}{self.matrix}ᵀ·u, {second}−{self.matrix}·x)"


def share_jacobian(forward: LipschitzMap, jacobian: Matrix) -> None:
    """Let an affine map use this copy of its Jacobian, with all that is known about that."""
    if isinstance(forward, SaddleMap):
        vars(forward)["_constant_jacobian"] = jacobian
