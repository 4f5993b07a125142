"""Functions made from a set: its indicator, its support function and the distance to it."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_point, as_positive, call
from monotone.errors import UnsupportedError
from monotone.functions.base import ConvexFunction, as_function
from monotone.functions.separable import within
from monotone.labels import POINT, labelled
from monotone.linear.low_rank import DiagonalPlusLowRank, as_jacobian, blend, low_rank_form
from monotone.linear.matrix import Matrix
from monotone.linear.structured import MatrixSum
from monotone.sets.arguments import call_text, unless_one
from monotone.sets.base import ConvexSet, as_set
from monotone.spaces import Space


class _OfSet(ConvexFunction):
    @labelled(convex_set=POINT)
    def __init__(self, convex_set: ConvexSet) -> None:
        self.convex_set = as_set(convex_set)
        self.shape, self.space = convex_set.shape, convex_set.space

    def _set_jacobian(self, point: Array) -> Matrix | None:
        return as_jacobian(self.convex_set.jacobian(np.array(point)), point.size)

    def _indicator(self, x: Any, name: str) -> float:
        return 0.0 if self.convex_set.contains(as_point(x, name).copy()) else math.inf

    def _support(self, v: Any, name: str) -> float | None:
        return self.convex_set.support(as_point(v, name).copy())

    def in_space(self, space: Space) -> ConvexFunction:
        if space != self.space:
            raise UnsupportedError(
                f"space is {space}, but {self} is defined by the inner product of {self.space}, "
                f"and would become another function. Write {type(self).__name__}"
                "(convex_set.in_space(space)) if that is the one you mean."
            )
        return self

    def __repr__(self) -> str:
        return call_text(self, self.convex_set)


@final
class Indicator(_OfSet):
    """0 on the set and ∞ outside it. Its prox is the projection."""

    def prox(self, x: Any, step: float) -> Array:
        as_positive(step, "step")
        return call(self.convex_set.project, as_point(x))

    def prox_jacobian(self, x: Any, step: float) -> Matrix | None:
        as_positive(step, "step")
        return self._set_jacobian(as_point(x))

    def value(self, x: Any) -> float:
        return self._indicator(x, "x")

    def conjugate_value(self, v: Any) -> float | None:
        return self._support(v, "v")

    def in_space(self, space: Space) -> ConvexFunction:
        return Indicator(self.convex_set.in_space(space))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return call(self.convex_set.resolve_inverse, as_point(x), step)


@final
class SupportFunction(_OfSet):
    """sup ⟨x, c⟩ over the points c of the set, in the inner product of the set's space."""

    def prox(self, x: Any, step: float) -> Array:
        return call(self.convex_set.resolve_inverse, as_point(x), as_positive(step, "step"))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return call(self.convex_set.project, as_point(x))

    def prox_jacobian(self, x: Any, step: float) -> Matrix | None:
        inner = self._set_jacobian(as_point(x) / as_positive(step, "step"))
        return None if inner is None else blend(1.0, -1.0, inner)

    def value(self, x: Any) -> float | None:
        return self._support(x, "x")

    def conjugate_value(self, v: Any) -> float:
        return self._indicator(v, "v")


@final
class Distance(_OfSet):
    """weight · min ‖x − c‖ over the points c of the set, in the norm of the set's space."""

    @labelled(convex_set=POINT)
    def __init__(self, convex_set: ConvexSet, weight: float = 1.0) -> None:
        super().__init__(convex_set)
        self.weight = as_positive(weight, "weight")

    def _locate(self, x: Any) -> tuple[Array, Array, float]:
        point = as_point(x)
        nearest = call(self.convex_set.project, point)
        return point, nearest, self.space.norm(point - nearest)

    def prox(self, x: Any, step: float) -> Array:
        reach = self.weight * as_positive(step, "step")
        point, nearest, distance = self._locate(x)
        if distance <= reach:
            return nearest
        if 2 * reach > distance:  # move from the nearer end, whose digits are the ones that count
            return np.asarray(nearest + (distance - reach) / distance * (point - nearest))
        return np.asarray(point + reach / distance * (nearest - point))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        normal = call(self.convex_set.resolve_inverse, as_point(x), step)
        return np.asarray(normal * (self.weight / max(self.space.norm(normal), self.weight)))

    def prox_jacobian(self, x: Any, step: float) -> Matrix | None:
        reach = self.weight * as_positive(step, "step")
        point, nearest, distance = self._locate(x)
        inner = self._set_jacobian(point)
        if inner is None or distance <= reach:
            return inner
        share, unit = reach / distance, np.asarray((point - nearest) / distance)
        left, right = share * unit.reshape(-1, 1), self.space.gram(unit).reshape(-1, 1)
        return _plus_rank_one(blend(1 - share, share, inner), left, right)

    def value(self, x: Any) -> float:
        return self.weight * self._locate(x)[2]

    def conjugate_value(self, v: Any) -> float | None:
        inside = within(self.space.norm(as_point(v, "v")), self.weight)
        support = self._support(v, "v")
        return support if inside else math.inf

    def __repr__(self) -> str:
        return call_text(self, self.convex_set, weight=unless_one(self.weight))


def as_term(value: Any, name: str) -> ConvexFunction:
    """A term of an objective; a set stands for its indicator."""
    return Indicator(value) if isinstance(value, ConvexSet) else as_function(value, name)


def _plus_rank_one(matrix: Matrix, left: Array, right: Array) -> Matrix:
    form = low_rank_form(matrix)
    if form is None:
        return MatrixSum([matrix, DiagonalPlusLowRank(np.zeros(len(left)), left, right)])
    left, right = (
        sp.csr_array(sp.hstack([old, sp.csr_array(new)]))
        if sp.issparse(old)
        else np.hstack([old, new])
        for old, new in ((form.left, left), (form.right, right))
    )
    return DiagonalPlusLowRank(form.diagonal, left, right)
