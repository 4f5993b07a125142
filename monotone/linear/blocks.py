"""The layout of a product's point: several arrays, one after another in one flat array."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterable
from typing import Any

import attrs
import numpy as np

from monotone.arrays import Array, Shape, as_real, as_shape
from monotone.errors import InputError


@attrs.frozen
class Blocks:
    """Shapes of the blocks, and where each lies in the flat array."""

    shapes: tuple[Shape, ...]
    slices: tuple[slice, ...] = attrs.field(eq=False)
    size: int

    @classmethod
    def of(cls, shapes: Iterable[Any]) -> Blocks:
        """The layout of blocks with these sizes or shapes."""
        return cls.of_shapes(tuple(as_shape(shape, "shapes") for shape in shapes))

    @classmethod
    def of_shapes(cls, known: tuple[Shape, ...]) -> Blocks:
        """The same for shapes that need no checking."""
        ends = [0, *itertools.accumulate(math.prod(shape) for shape in known)]
        return cls(known, tuple(itertools.starmap(slice, itertools.pairwise(ends))), ends[-1])

    @classmethod
    def of_parts(cls, parts: Iterable[Any], shapes: Iterable[Any] | None) -> Blocks:
        """The layout for `parts`, from `shapes` or else from each part's own ``shape``."""
        own = [part.shape for part in parts]
        given = own if shapes is None else list(shapes)
        if not own or len(given) != len(own) or any(shape is None for shape in given):
            raise InputError(
                f"shapes must give the size or shape of each of the {len(own)} parts (one or "
                "more), as in shapes=[3, (2, 2)]. It can be left out only if all have fixed shapes."
            )
        return cls.of(given)

    def check(self, shape: Shape, name: str = "x") -> None:
        """Refuse a shape that is not that of the flat array."""
        if shape != (self.size,):
            raise InputError(
                f"{name} has shape {shape}, but a point of this product is one flat array "
                f"of {self.size} entries. Concatenate the flattened blocks."
            )

    def split(self, x: Any, name: str = "x") -> tuple[Array, ...]:
        """Views of the blocks of `x`, each in its own shape."""
        flat = as_real(x, name)
        self.check(flat.shape, name)
        pairs = zip(self.slices, self.shapes, strict=True)
        return tuple([flat[at].reshape(own) if len(own) != 1 else flat[at] for at, own in pairs])

    @staticmethod
    def join(parts: Iterable[Array]) -> Array:
        """The flat array that holds these blocks."""
        return np.concatenate(list(parts), axis=None)
