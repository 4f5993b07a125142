"""Quadratic functions, whose proxes solve linear systems."""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from typing import Any, final

import numpy as np
import scipy.linalg as la

from monotone.arrays import (
    EPS,
    Array,
    Shape,
    as_data,
    as_number,
    as_point,
    as_positive,
    as_vector,
    describe,
)
from monotone.atoms.pieces import Pieces
from monotone.caching import cached_property
from monotone.errors import InputError
from monotone.functions.base import ConvexFunction, SmoothFunction
from monotone.functions.separable import SmoothSeparable
from monotone.graphs import curves
from monotone.graphs.base import GraphTest
from monotone.labels import POINT, labelled
from monotone.linear.definiteness import sure_modulus
from monotone.linear.matrix import Matrix, StoredMatrix, as_matrix, as_square, flat_argument
from monotone.linear.resolvents import LinearResolvents
from monotone.linear.structured import FunctionMatrix, Gram
from monotone.linear.systems import dense
from monotone.sets.arguments import (
    as_nonnegative,
    call_text,
    common_shape,
    is_diagonal,
    moved,
    unless_one,
)
from monotone.sets.base import MEMBERSHIP_ROUNDING
from monotone.sets.slices import ratio
from monotone.spaces import EUCLIDEAN, GramSpace, Space, as_space

#: Up to this many variables, and this much work a product, eigenvalues cost next to nothing.
_SMALL_SIZE, _SMALL_WORK = 200, 1e5


@final
class SquaredL2Norm(SmoothSeparable):
    """Σ weightᵢ (xᵢ − centerᵢ)² / 2. Both parameters broadcast against x."""

    is_quadratic = True

    @labelled(center=POINT, weight=POINT)
    def __init__(self, weight: Any = 1.0, center: Any = None) -> None:
        self.weight = as_nonnegative(weight, "weight")
        self.center = None if center is None else as_data(center, "center")
        self._center = np.zeros(()) if self.center is None else self.center
        self.shape = common_shape(weight=self.weight, center=self._center)
        self.lipschitz = float(self.weight.max(initial=0.0))
        self._with_moduli(self.weight)

    def _prox(self, x: Array, step: Array | float) -> Array:
        pull = step * self.weight[()]
        if self.center is None:
            return x * (1 / (1 + pull))
        y: Array = np.multiply(pull, self.center, out=np.empty(x.shape))
        y += x
        y *= 1 / (1 + pull)
        return y

    def _first(self, x: Array) -> Array:
        slopes: Array = self.weight * (x - self._center)
        return slopes

    def _second(self, x: Array) -> Array:
        return self.weight

    def _value(self, x: Array) -> Any:
        return self.weight / 2 * (x - self._center) ** 2

    def _conjugate(self, d: Array) -> Any:
        if (d * (self.weight == 0)).any():
            return math.inf
        return ratio(d * d, 2 * self.weight) + d * self._center

    def in_space(self, space: Space) -> ConvexFunction:
        if is_diagonal(as_space(space)) or space.shape is None:
            return super().in_space(space)
        self._point(np.zeros(space.shape))
        return WeightedSquares(self, space.shape).in_space(space)

    def _conjugate_prox(self, d: Array, step: Array | float) -> Array:
        return np.asarray((d - step * self._center) * (self.weight / (self.weight + step)))

    def _graph(self) -> GraphTest:
        return curves.squares(self.space, self.weight, self._center)

    def linear_pieces(self, shape: Shape) -> Pieces:
        flat = Pieces.intervals(-np.inf, np.inf, shape)
        sloped = flat.plus_slopes(self._per_entry(self.weight, shape))
        return sloped.shifted(np.broadcast_to(self._center, shape))

    def __repr__(self) -> str:
        return call_text(self, self.weight, center=self.center)


class _QuadraticForm(SmoothFunction):
    """xᵀ H x / 2 − bᵀ x + constant, with H the `_curvature` and b the `_load`."""

    is_quadratic = True
    matrix: Matrix
    _curvature: Matrix

    @property
    @abstractmethod
    def _load(self) -> Array: ...

    @abstractmethod
    def value(self, x: Any) -> float: ...

    def _flat(self, x: Any, name: str = "x") -> tuple[Array, Array]:
        point = as_point(x, name)
        return point, flat_argument(self.matrix, point, name)

    def hessian(self, x: Any) -> Matrix:
        self._flat(x)
        return self._curvature

    @cached_property
    def _resolvents(self) -> LinearResolvents | _WeakResolvents:
        self._check_convex()
        gram = self.space.gram_matrix(self.matrix.shape[1])
        plain = LinearResolvents(self.space.represent(self._curvature))
        if self.space != EUCLIDEAN and gram.is_explicit and self._curvature.is_explicit:
            return _WeakResolvents(self._curvature, gram, plain)
        return plain

    def _check_convex(self) -> None:
        """Raise if H is seen to have a negative eigenvalue."""

    def prox(self, x: Any, step: float) -> Array:
        (point, flat), step = self._flat(x), as_positive(step, "step")
        y = self._resolvents.solver(step)(flat + step * self.space.riesz(self._load))
        return y.reshape(point.shape)

    def resolve_inverse(self, x: Any, step: float) -> Array:
        (point, flat), step = self._flat(x), as_positive(step, "step")
        force = self.space.riesz(self.gradient(flat / step))
        return self._resolvents.solver(1.0 / step)(force).reshape(point.shape)

    def prox_jacobian(self, x: Any, step: float) -> Matrix:
        size, space = self._flat(x)[1].size, self.space
        solve = self._resolvents.solver(as_positive(step, "step"))
        return FunctionMatrix(size, solve, lambda d: space.gram(solve(space.riesz(d))))

    def _dense_forms(self) -> list[Array]:
        """H, and the space's Gram matrix."""
        both = self._curvature.explicit(), self.space.gram_matrix(self.matrix.shape[1]).explicit()
        return list(map(dense, both))

    @cached_property
    def _spectrum(self) -> tuple[Array, Array] | None:
        """The eigenvalues and eigenvectors of H in the space, if they are cheap."""
        size = self.matrix.shape[1]
        forms = (self._curvature, self.space.gram_matrix(size))
        if not 0 < size <= _SMALL_SIZE or self.matrix.work > _SMALL_WORK or self.matrix.remote:
            return None
        if not all(form.is_explicit for form in forms):
            return None
        values, vectors = la.eigh(*self._dense_forms())
        values[np.abs(values) <= 10 * size * EPS * np.abs(values).max()] = 0.0
        return values, vectors

    @cached_property
    def strong_convexity(self) -> float:  # type: ignore[override]
        """The least eigenvalue of a small Hessian, less its rounding; zero for a large one."""
        if self._spectrum is None:
            return 0.0
        form, gram = self._dense_forms()
        # Forming AᵀA rounds once for each row of A, and no entry outgrows its two on the diagonal.
        roots = np.sqrt(abs(form.diagonal()))
        rounding = (self.matrix.shape[0] + 2) * EPS * np.outer(roots, roots)
        return sure_modulus(form, None if self.space == EUCLIDEAN else gram, rounding)

    def conjugate_value(self, v: Any) -> float | None:
        flat = self._flat(v, "v")[1]
        if self._spectrum is None:
            return None
        values, vectors = self._spectrum
        own, load = self.space.gram(flat) @ vectors, self._load @ vectors
        flat_part = la.norm((own + load)[values <= 0])
        if values[0] < 0 or flat_part > MEMBERSHIP_ROUNDING * (la.norm(own) + la.norm(load)):
            return math.inf
        return float(ratio((own + load) ** 2, 2 * values).sum()) - self.value(np.zeros(flat.size))

    def in_space(self, space: Space) -> ConvexFunction:
        if as_space(space) == self.space:
            return self
        return moved(self, space, "_resolvents", "_spectrum", "strong_convexity")


class _WeakResolvents:
    """x ↦ (G + step·H)⁻¹ G x, which stays sparse and symmetric where I + step·G⁻¹H would not."""

    def __init__(self, curvature: Matrix, gram: Matrix, plain: LinearResolvents) -> None:
        self.curvature, self.gram, self.plain = curvature, gram, plain
        self._latest: tuple[float, GramSpace] | None = None

    def solver(self, step: float) -> Callable[[Array], Array]:
        latest = self._latest
        if latest is None or latest[0] != step:
            try:
                system = GramSpace(self.gram.explicit() + step * self.curvature.explicit())
            except InputError:  # beside a singular H, a long step has rounded G away
                return self.plain.solver(step)
            latest = self._latest = (step, system)
        return lambda x: latest[1].riesz(self.gram.apply(x))


@final
class WeightedSquares(_QuadraticForm):
    """A :class:`SquaredL2Norm` in a space whose inner product ties the entries together."""

    def __init__(self, squares: SquaredL2Norm, shape: Shape) -> None:
        self.squares, self.shape, self.lipschitz = squares, shape, squares.lipschitz
        self.matrix = self._curvature = squares.hessian(np.zeros(shape))

    @cached_property
    def _load(self) -> Array:
        return -self.gradient(np.zeros(self.matrix.shape[0]))

    def value(self, x: Any) -> float:
        return self.squares.value(self._flat(x)[1].reshape(self.shape or ()))

    def gradient(self, x: Any) -> Array:
        point, flat = self._flat(x)
        return self.squares.gradient(flat.reshape(self.shape or ())).reshape(point.shape)

    def __repr__(self) -> str:
        return repr(self.squares)


@final
class LeastSquares(_QuadraticForm):
    """weight · ‖matrix @ x − target‖² / 2, in the Euclidean norm."""

    @labelled(matrix="rx", target="r")
    def __init__(self, matrix: Any, target: Any, weight: float = 1.0) -> None:
        self.matrix, self.weight = (
            as_matrix(matrix, "matrix"),
            as_number(weight, "weight", minimum=0.0),
        )
        given = as_point(target, "target")
        height, width = self.matrix.shape
        self.target = as_vector(given.ravel() if given.size == height else given, "target", height)
        self.shape = self.matrix.input_shape or (width,)
        self._curvature = Gram(self.matrix, self.weight)

    @cached_property
    def _load(self) -> Array:
        return self.weight * self.matrix.apply_transpose(self.target)

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self.weight * self.matrix.norm**2

    def value(self, x: Any) -> float:
        residual = self.matrix.apply(self._flat(x)[1]) - self.target
        return self.weight * float(residual @ residual) / 2

    def gradient(self, x: Any) -> Array:
        point, flat = self._flat(x)
        if self.matrix.remote:  # one trip instead of two, at the price of some cancellation
            slopes = self._curvature.apply(flat) - self._load
        else:
            slopes = self.matrix.apply_transpose(
                self.weight * (self.matrix.apply(flat) - self.target)
            )
        return slopes.reshape(point.shape)

    def __repr__(self) -> str:
        return call_text(self, self.matrix, self.target, weight=unless_one(self.weight))


@final
class Quadratic(_QuadraticForm):
    """xᵀ matrix x / 2 + vectorᵀ x, for a symmetric positive semidefinite matrix."""

    @labelled(matrix="xx", vector="x")
    def __init__(self, matrix: Any, vector: Any = None) -> None:
        self.matrix = self._curvature = as_square(matrix, "matrix")
        size = self.matrix.shape[0]
        self.vector = as_vector(
            0.0 if vector is None else vector, "vector", size, self.matrix.input_shape
        )
        self.shape = self.matrix.input_shape or (size,)
        if not self.matrix.symmetric:
            raise InputError(
                "matrix is not symmetric. Pass (M + M.T) / 2, which gives the same function, or, "
                "if only one triangle is stored, fill in the other."
            )
        if isinstance(self.matrix, StoredMatrix):
            self._refuse_negative(self.matrix.entries.diagonal(), "diagonal entry")

    @staticmethod
    def _refuse_negative(values: Array, kind: str) -> None:
        if values.size and values.min() < -1e-10 * np.abs(values).max():
            raise InputError(
                f"matrix has the negative {kind} {values.min():g}, so the function is not convex "
                "and its gradient is not monotone. Pass a positive semidefinite matrix."
            )

    def _check_convex(self) -> None:
        if self._spectrum is not None:
            self._refuse_negative(self._spectrum[0], "eigenvalue")

    @cached_property
    def _load(self) -> Array:
        return -self.vector

    @cached_property
    def lipschitz(self) -> float:  # type: ignore[override]
        return self.matrix.norm

    def value(self, x: Any) -> float:
        flat = self._flat(x)[1]
        return float(flat @ (self.matrix.apply(flat) / 2 + self.vector))

    def gradient(self, x: Any) -> Array:
        point, flat = self._flat(x)
        slopes: Array = self.matrix.apply(flat) + self.vector
        return slopes.reshape(point.shape)

    def __repr__(self) -> str:
        return f"Quadratic({self.matrix}, {describe(self.vector)})"
