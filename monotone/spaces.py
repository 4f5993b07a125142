"""Real Hilbert spaces. Every inner product that a solver or a certificate takes is one of these."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, final

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp
import scipy.sparse.linalg as sla

from monotone.arrays import Array, Shape, as_data, describe
from monotone.errors import InputError
from monotone.labels import POINT, labelled
from monotone.linear.blocks import Blocks
from monotone.linear.low_rank import block_diagonal
from monotone.linear.matrix import Matrix, as_square, flat_argument
from monotone.linear.structured import Diagonal, FunctionMatrix, MatrixProduct, Reciprocal, Solved
from monotone.printing import console_safe


def _flatly(function: Callable[[Array], Array], shape: Shape | None, x: Array) -> Array:
    return function(x.reshape(shape or -1)).flatten()


class Space(ABC):
    """Arrays with the inner product ⟨x, y⟩ = xᵀ G y, for a positive definite G."""

    #: The shape of the points, where the space fixes it.
    shape: Shape | None = None

    @abstractmethod
    def gram(self, x: Array) -> Array:
        """G x, shaped like `x`. It may be `x` itself."""

    @abstractmethod
    def riesz(self, derivative: Array) -> Array:
        """G⁻¹ d: the vector that represents a derivative or a load. It may be `d` itself."""

    def inner(self, x: Array, y: Array) -> float:
        """⟨x, y⟩."""
        return float(np.vdot(x, self.gram(y)))

    def norm(self, x: Array) -> float:
        """‖x‖."""
        square = self.inner(x, x)
        if 1e-280 < square < 1e280:
            return math.sqrt(square)
        # The square left the range of floats; a tiny vector must not pass for zero.
        largest = float(np.abs(x).max(initial=0.0))
        if not 0.0 < largest < math.inf:
            return largest
        return largest * math.sqrt(max(self.inner(x / largest, x / largest), 0.0))

    def gram_matrix(self, size: int) -> Matrix:
        """G, on flat vectors."""
        return FunctionMatrix(size, partial(_flatly, self.gram, self.shape))

    def riesz_matrix(self, size: int) -> Matrix:
        """G⁻¹, on flat vectors."""
        gram = self.gram_matrix(size)
        if isinstance(gram, Diagonal):
            return Reciprocal(gram.entries)
        return Solved(gram, partial(_flatly, self.riesz, self.shape))

    def represent(self, form: Matrix) -> Matrix:
        """G⁻¹ K: the operator of the bilinear form with matrix K."""
        if self == EUCLIDEAN:
            return form
        return MatrixProduct([self.riesz_matrix(form.shape[0]), form])


@final
class Euclidean(Space):
    """The sum of the entries' products, on arrays of any shape. This is the default space."""

    def gram(self, x: Array) -> Array:
        return x

    def riesz(self, derivative: Array) -> Array:
        return derivative

    def inner(self, x: Array, y: Array) -> float:
        return float(np.vdot(x, y))

    def norm(self, x: Array) -> float:
        square = np.vdot(x, x)
        return math.sqrt(square) if 1e-280 < square < 1e280 else super().norm(x)

    def gram_matrix(self, size: int) -> Matrix:
        return Diagonal(np.ones(size))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Euclidean)

    def __hash__(self) -> int:
        return hash(Euclidean)

    def __repr__(self) -> str:
        return "Euclidean()"


EUCLIDEAN: Space = Euclidean()


@final
class WeightedSpace(Space):
    """⟨x, y⟩ = Σ wᵢ xᵢ yᵢ for positive `weights`, such as the cell sizes of a grid."""

    @labelled(weights=POINT)
    def __init__(self, weights: Any) -> None:
        self.weights = as_data(weights, "weights")
        self.shape = self.weights.shape or None
        if not (self.weights > 0).all():
            raise InputError("weights has an entry ≤ 0, so it gives no norm. Make all positive.")

    def _weights_for(self, x: Array) -> Array:
        if self.shape is not None and x.size != self.weights.size:
            raise InputError(
                f"x has shape {x.shape}, but the space's weights have shape {self.shape}. "
                "Give one weight for each entry."
            )
        return self.weights if self.shape is None else self.weights.reshape(x.shape)

    def gram(self, x: Array) -> Array:
        return np.asarray(x * self._weights_for(x))

    def riesz(self, derivative: Array) -> Array:
        return np.asarray(derivative / self._weights_for(derivative))

    def gram_matrix(self, size: int) -> Matrix:
        return Diagonal(self.gram(np.ones(size)))

    def __eq__(self, other: object) -> bool:
        return isinstance(other, WeightedSpace) and np.array_equal(self.weights, other.weights)

    def __hash__(self) -> int:
        return hash(self.shape)

    def __repr__(self) -> str:
        return f"WeightedSpace({describe(self.weights)})"


@final
class GramSpace(Space):
    """⟨x, y⟩ = xᵀ G y for a symmetric positive definite `matrix`: a mass or stiffness matrix."""

    @labelled(matrix="xx")
    def __init__(self, matrix: Any) -> None:
        self.matrix = as_square(matrix, "matrix")
        self.shape = self.matrix.shape[:1]
        if not self.matrix.is_explicit or not self.matrix.symmetric:
            raise InputError(
                "matrix must be symmetric, and dense or sparse rather than matrix-free, "
                "to serve as an inner product. Assemble it, and symmetrise it if need be."
            )
        self._solve = self._factor(self.matrix.explicit())

    @staticmethod
    def _factor(entries: Any) -> Callable[[Array], Array]:
        try:
            if not sp.issparse(entries):
                factors = la.cho_factor(entries)
                return lambda x: np.asarray(la.cho_solve(factors, x, check_finite=False))
            lu = sla.splu(entries.tocsc(), "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
            # With symmetric pivots, the signs on U's diagonal are those of the eigenvalues.
            pivots = lu.U.diagonal()
            if (lu.perm_r == lu.perm_c).all() and (
                pivots[lu.perm_c] > 1e-13 * entries.diagonal()
            ).all():
                return lambda x: np.asarray(lu.solve(x))
        except (la.LinAlgError, RuntimeError):
            pass
        raise InputError(
            "matrix is not positive definite, so it gives no norm. For a stiffness matrix, "
            "remove the fixed boundary nodes or add the mass matrix."
        )

    def gram(self, x: Array) -> Array:
        return self.matrix.apply(flat_argument(self.matrix, x)).reshape(x.shape)

    def riesz(self, derivative: Array) -> Array:
        return self._solve(flat_argument(self.matrix, derivative)).reshape(derivative.shape)

    def gram_matrix(self, size: int) -> Matrix:
        return self.matrix

    def __reduce__(self) -> tuple[Any, ...]:
        return GramSpace, (self.matrix,)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, GramSpace) or self.shape != other.shape:
            return False
        return self is other or not abs(self.matrix.explicit() - other.matrix.explicit()).sum()

    def __hash__(self) -> int:
        return hash(self.shape)

    def __repr__(self) -> str:
        return f"GramSpace({self.matrix})"


@console_safe
@final
class ProductSpace(Space):
    """Several spaces side by side, on one flat array."""

    def __init__(self, parts: Sequence[Space], blocks: Blocks) -> None:
        self.parts, self.blocks, self.shape = tuple(parts), blocks, (blocks.size,)

    def gram(self, x: Array) -> Array:
        pairs = zip(self.parts, self.blocks.split(x), strict=True)
        return Blocks.join(part.gram(block) for part, block in pairs)

    def riesz(self, derivative: Array) -> Array:
        pairs = zip(self.parts, self.blocks.split(derivative), strict=True)
        return Blocks.join(part.riesz(block) for part, block in pairs)

    def gram_matrix(self, size: int) -> Matrix:
        pairs = zip(self.parts, self.blocks.shapes, strict=True)
        matrix = block_diagonal([part.gram_matrix(math.prod(shape)) for part, shape in pairs])
        assert matrix is not None
        return matrix

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, ProductSpace):
            return False
        return (self.parts, self.blocks) == (other.parts, other.blocks)

    def __hash__(self) -> int:
        return hash(self.shape)

    def __repr__(self) -> str:
        return " × ".join(map(repr, self.parts))


def product_space(parts: Sequence[Space], blocks: Blocks) -> Space:
    """The product of spaces, in the simplest form that it has."""
    if all(part == EUCLIDEAN for part in parts):
        return EUCLIDEAN
    space = ProductSpace(parts, blocks)
    gram = space.gram_matrix(blocks.size)
    return WeightedSpace(gram.entries) if isinstance(gram, Diagonal) else space


def block_spaces(space: Space, blocks: Blocks) -> tuple[Space, ...] | None:
    """The space of each block, or None if the inner product couples the blocks."""
    if isinstance(space, WeightedSpace):
        weights = blocks.split(space.gram(np.ones(blocks.size)))
        return tuple(EUCLIDEAN if (part == 1).all() else WeightedSpace(part) for part in weights)
    if isinstance(space, ProductSpace) and space.blocks == blocks:
        return space.parts
    return (space,) * len(blocks.shapes) if space == EUCLIDEAN else None


def as_space(value: Any) -> Space:
    """A ``space`` argument; None means Euclidean."""
    if value is not None and not isinstance(value, Space):
        raise InputError(
            f"space is a {type(value).__name__}. Pass WeightedSpace(weights) or GramSpace(matrix)."
        )
    return EUCLIDEAN if value is None else value
