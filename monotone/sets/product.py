"""Cartesian products of sets."""

from __future__ import annotations

from collections.abc import Iterable, Iterator
from typing import Any, final

import numpy as np

from monotone.arrays import Array, Shape, as_point, call
from monotone.atoms.pieces import Pieces
from monotone.errors import InputError
from monotone.labels import label_blocks
from monotone.linear.blocks import Blocks
from monotone.linear.low_rank import as_jacobian, block_diagonal
from monotone.linear.matrix import Matrix
from monotone.sets.base import ConvexSet, as_set
from monotone.spaces import Space, block_spaces, product_space


@final
class ProductSet(ConvexSet):
    """C₁ × C₂ × …, on one flat array that holds the flattened blocks in order.

    `shapes` gives each block's size or shape; it can be left out if every set has a fixed shape.
    """

    def __init__(self, sets: Iterable[ConvexSet], shapes: Iterable[Any] | None = None) -> None:
        if not isinstance(sets, Iterable):
            raise InputError(f"sets is a {type(sets).__name__}. Pass a list of sets.")
        self.sets = tuple(as_set(part, "An entry of sets") for part in sets)
        self.blocks = Blocks.of_parts(self.sets, shapes)
        self.shape = (self.blocks.size,)
        label_blocks(self, self.sets)
        self.space = product_space([part.space for part in self.sets], self.blocks)

    def split(self, x: Any) -> tuple[Array, ...]:
        """Views of the blocks of `x`, each in its own shape."""
        return self.blocks.split(x)

    def _pairs(self, x: Any, name: str = "x") -> Iterator[tuple[ConvexSet, Array]]:
        return zip(self.sets, self.blocks.split(as_point(x, name), name), strict=True)

    def project(self, x: Any) -> Array:
        pairs = zip(self.sets, self.blocks.split(x), strict=True)  # each part checks its own block
        return Blocks.join([call(part.project, block) for part, block in pairs])

    def contains(self, x: Any, tol: float = 0.0) -> bool:
        if not all(part.contains(block.copy(), tol) for part, block in self._pairs(x)):
            return False
        return not tol or super().contains(x, tol)

    def jacobian(self, x: Any) -> Matrix | None:
        return block_diagonal(
            [as_jacobian(part.jacobian(block.copy()), block.size) for part, block in self._pairs(x)]
        )

    def support(self, v: Any) -> float | None:
        values = [part.support(block.copy()) for part, block in self._pairs(v, "v")]
        known = [value for value in values if value is not None]
        return float(sum(known)) if len(known) == len(values) else None

    def in_space(self, space: Space) -> ConvexSet:
        spaces = block_spaces(space, self.blocks)
        if spaces is None or space == self.space:
            return super().in_space(space)
        parts = [part.in_space(own) for part, own in zip(self.sets, spaces, strict=True)]
        product = ProductSet(parts, self.blocks.shapes)
        product.space = space
        return product

    def _magnitude(self, point: Array) -> float:
        return sum(part._magnitude(block) for part, block in self._pairs(point))

    def linear_pieces(self, shape: Shape) -> Pieces | None:
        self.split(np.zeros(shape))
        pairs = zip(self.sets, self.blocks.shapes, strict=True)
        return Pieces.join([part.linear_pieces(own) for part, own in pairs])

    def resolve_inverse(self, x: Any, step: float) -> Array:
        return Blocks.join(
            call(part.resolve_inverse, block, step) for part, block in self._pairs(x)
        )

    def __repr__(self) -> str:
        return " × ".join(map(repr, self.sets))
