"""Operators that act on the blocks of a product independently."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, final

import attrs

from monotone.arrays import Array, as_point, as_positive, call
from monotone.atoms.base import slope_of
from monotone.caching import cached_property
from monotone.labels import label_blocks
from monotone.linear.blocks import Blocks
from monotone.linear.low_rank import block_diagonal
from monotone.linear.matrix import Matrix
from monotone.operators.base import MaximalMonotoneOperator, as_operator
from monotone.operators.maps import LipschitzMap, jacobian_of
from monotone.sets.base import ConvexSet
from monotone.spaces import Space, product_space


@attrs.frozen(eq=False, repr=False, slots=False, init=False)
class BlockDiagonal(MaximalMonotoneOperator):
    """T(x₁, x₂, …) = T₁(x₁) × T₂(x₂) × …, on one flat array. A product of maps is a map.

    `shapes` gives each block's size or shape, unless all the operators fix their own.
    """

    operators: tuple[Any, ...]
    blocks: Blocks

    def __new__(cls, operators: Sequence[Any] = (), shapes: Any = None) -> BlockDiagonal:
        only_maps = len(operators) and all(isinstance(part, LipschitzMap) for part in operators)
        return super().__new__(BlockMap if only_maps else cls)

    def __init__(
        self, operators: Sequence[MaximalMonotoneOperator], shapes: Iterable[Any] | None = None
    ) -> None:
        parts = tuple(as_operator(part, "An entry of operators") for part in operators)
        blocks = Blocks.of_parts(parts, shapes)
        space = product_space([part.space for part in parts], blocks)
        vars(self).update(operators=parts, blocks=blocks, space=space, shape=(blocks.size,))
        label_blocks(self, parts)

    def split(self, x: Any) -> tuple[Array, ...]:
        """The blocks of a point."""
        return self.blocks.split(x)

    def _each(self, x: Any) -> Iterator[tuple[Any, Array]]:
        return zip(self.operators, self.blocks.split(x), strict=True)

    def resolve(self, x: Any, step: float) -> Array:
        step = as_positive(step, "step")
        return Blocks.join(call(part.resolve, at, step) for part, at in self._each(as_point(x)))

    def resolve_inverse(self, x: Any, step: float) -> Array:
        pairs = self._each(as_point(x))
        return Blocks.join(call(part.resolve_inverse, at, step) for part, at in pairs)

    def resolvent_jacobian(self, x: Any, step: float) -> Matrix | None:
        return block_diagonal([slope_of(part, at, step) for part, at in self._each(x)])

    @cached_property
    def strong_monotonicity(self) -> float:  # type: ignore[override]
        return float(min(part.strong_monotonicity for part in self.operators))

    @property
    def _has_resolvent(self) -> bool:
        return all(part._has_resolvent for part in self.operators)

    @property
    def _is_subdifferential(self) -> bool:
        return all(part._is_subdifferential for part in self.operators)

    def __repr__(self) -> str:
        return " × ".join(f"({part})" for part in self.operators)


@final
class BlockMap(BlockDiagonal, LipschitzMap):
    """F(x₁, x₂, …) = (F₁(x₁), F₂(x₂), …)."""

    def __call__(self, x: Any) -> Array:
        return Blocks.join(call(part.__call__, at) for part, at in self._each(as_point(x)))

    def jacobian(self, x: Any) -> Matrix | None:
        return block_diagonal([jacobian_of(part, at) for part, at in self._each(x)])

    @cached_property
    def lipschitz(self) -> float | None:  # type: ignore[override]
        constants = [part.lipschitz for part in self.operators]
        return None if None in constants else float(max(constants))

    @property
    def cocoercivity(self) -> float | None:
        constants = [part.cocoercivity for part in self.operators]
        return None if None in constants else float(min(constants))

    @cached_property
    def domain(self) -> ConvexSet | None:  # type: ignore[override]
        return block_domain(self.operators, self.blocks, self.space)

    @property
    def _is_affine(self) -> bool:
        return all(part._is_affine for part in self.operators)

    def _magnitude(self, x: Array) -> float:
        return math.hypot(*(part._magnitude(at) for part, at in self._each(x)))


def block_domain(maps: Sequence[LipschitzMap], blocks: Blocks, space: Space) -> ConvexSet | None:
    """The product of the maps' domains, or None if all are defined everywhere."""
    domains = [part.domain for part in maps]
    if all(domain is None for domain in domains):
        return None
    return _BlockDomain(domains, blocks, space)


@final
@attrs.frozen(eq=False, repr=False)
class _BlockDomain(ConvexSet):
    domains: Sequence[ConvexSet | None]
    blocks: Blocks
    space: Space

    def project(self, x: Any) -> Array:
        pairs = zip(self.domains, self.blocks.split(as_point(x)), strict=True)
        return Blocks.join(at if part is None else call(part.project, at) for part, at in pairs)
