"""Sums of operators."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any, final

import attrs
import numpy as np

from monotone.arrays import Array, as_data, as_point, call
from monotone.caching import cached_property
from monotone.errors import InputError, UnsupportedError
from monotone.functions.base import ConvexFunction
from monotone.linear.matrix import Matrix
from monotone.linear.structured import Diagonal, MatrixSum
from monotone.operators.affine import ConstantMap, zero_map
from monotone.operators.base import MaximalMonotoneOperator, as_operator
from monotone.operators.maps import LipschitzMap, jacobian_of, reciprocal
from monotone.operators.shapes import shape_of_sum
from monotone.operators.transforms import transform
from monotone.sets import Intersection
from monotone.sets.base import ConvexSet
from monotone.spaces import Space


@attrs.frozen(eq=False, repr=False, slots=False)
class _Sum(MaximalMonotoneOperator):
    terms: tuple[Any, ...]

    def __attrs_post_init__(self) -> None:
        vars(self).update(space=self.terms[0].space, shape=shape_of_sum(self.terms))

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return float(sum(term.strong_monotonicity for term in self.terms))

    @property
    def _is_subdifferential(self) -> bool:
        return all(term._is_subdifferential for term in self.terms)

    def __repr__(self) -> str:
        return " + ".join(map(format, self.terms))


@final
class Sum(_Sum):
    """T₁ + T₂ + …, where some term is set-valued."""

    def resolve(self, x: Any, step: float) -> Array:
        raise UnsupportedError(
            f"{self} is a sum, which has no formula for its resolvent. Pass it to solve(), or use "
            "a strategy that splits it, such as Tseng() or SemismoothNewton()."
        )

    @property
    def _has_resolvent(self) -> bool:
        return False


@final
class MapSum(_Sum, LipschitzMap):
    """F₁ + F₂ + …"""

    def __call__(self, x: Any) -> Array:
        point = as_point(x)
        value = call(self.terms[0].__call__, point)
        for term in self.terms[1:]:
            value += call(term.__call__, point)
        return value

    def jacobian(self, x: Any) -> Matrix | None:
        point = as_point(x)
        varying = [term for term in self.terms if not isinstance(term, ConstantMap)]
        parts = [jacobian_of(term, point) for term in varying or self.terms]
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        if all(isinstance(part, Diagonal) for part in known):
            return Diagonal(MatrixSum(known).apply(np.ones(point.size)))
        return known[0] if len(known) == 1 else MatrixSum(known)

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        return total(term.lipschitz for term in self.terms)

    @property
    def cocoercivity(self) -> float | None:
        return reciprocal(total(reciprocal(term.cocoercivity) for term in self.terms))

    @cached_property
    def domain(self) -> ConvexSet | None:  # type: ignore[override]
        domains = list(
            {id(t.domain): t.domain for t in self.terms if t.domain is not None}.values()
        )
        if len(domains) > 1:
            return Intersection(*domains)
        return domains[0] if domains else None

    @property
    def _is_affine(self) -> bool:
        return all(term._is_affine for term in self.terms)

    def _magnitude(self, x: Array) -> float:
        # Terms cancel one another at a solution, so their own sizes count.
        return float(
            sum(
                term._magnitude(x) or self.space.norm(call(term.__call__, x)) for term in self.terms
            )
        )


def total(values: Iterable[float | None]) -> float | None:
    """The sum of the values, or None if one is unknown."""
    result = 0.0
    for value in values:
        if value is None:
            return None
        result += value
    return result


def add_maps(maps: Sequence[LipschitzMap], space: Space) -> LipschitzMap:
    """The sum of any number of maps."""
    if len(maps) > 1:
        return MapSum(tuple(maps))
    return maps[0] if maps else zero_map(space)


def add(left: MaximalMonotoneOperator, right: Any) -> MaximalMonotoneOperator:
    """left + right, where `right` is an operator or a constant vector."""
    if callable(right) or isinstance(right, MaximalMonotoneOperator | ConvexSet | ConvexFunction):
        right = as_operator(right, "The other term of the sum")
    else:
        offset = as_data(right, "The vector added to an operator")
        if not offset.shape and not offset:  # the start of Python's sum()
            return left
        if not isinstance(left, _Sum | LipschitzMap):
            return transform(left, offset=offset)
        right = ConstantMap(offset, left.space)
    if left.space != right.space:
        raise InputError(
            f"{left} is in the space {left.space}, but {right} is in {right.space}. "
            "Pass the same space= to every term."
        )
    terms = tuple(
        term
        for side in (left, right)
        for term in (side.terms if isinstance(side, _Sum) else [side])
    )
    return MapSum(terms) if all(isinstance(term, LipschitzMap) for term in terms) else Sum(terms)
