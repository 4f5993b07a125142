"""The interface that every matrix has."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import scipy.linalg as la
import scipy.sparse as sp

from monotone.arrays import EPS, Array, PrecisionWatch, Shape, coarseness, probes
from monotone.caching import cached_property
from monotone.linear.lanczos import largest_eigenvalue
from monotone.printing import console_safe

#: The relative difference between A and Aᵀ that rounding in assembling A can explain.
SYMMETRY_TOLERANCE = 1e3 * EPS
#: What is quicker to make again than to pickle.
_REMADE = ("transposed", "_derived")

Derived = TypeVar("Derived")


@console_safe
class Matrix(ABC):
    """A real linear map between flat vectors. Products return fresh arrays."""

    shape: tuple[int, int]
    #: The shapes in which a map on images or grids takes and gives its points.
    input_shape: Shape | None = None
    output_shape: Shape | None = None
    #: Whether a product is a trip to other machines.
    remote = False
    #: The norms of the rows, where a matrix that has no transpose of its own knows them.
    row_norms: Array | None = None

    @abstractmethod
    def apply(self, x: Array) -> Array:
        """A x."""

    @abstractmethod
    def apply_transpose(self, y: Array) -> Array:
        """Aᵀ y."""

    def apply_both(self, x: Array, y: Array) -> tuple[Array, Array]:
        """A x and Aᵀ y, which a distributed matrix computes in one trip."""
        return self.apply(x), self.apply_transpose(y)

    def apply_gram(self, x: Array) -> Array:
        """Aᵀ A x."""
        return self.apply_transpose(self.apply(x))

    def explicit(self) -> Any:
        """The entries as a dense or CSR array, not to be written to; None if matrix-free."""
        return None

    @property
    def is_explicit(self) -> bool:
        """Whether :meth:`explicit` would give entries, found without assembling them."""
        return False

    @property
    def work(self) -> float:
        """About how many multiplications one product takes."""
        return 10.0 * sum(self.shape)

    @cached_property
    def transposed(self) -> Matrix:
        """Aᵀ, sharing this matrix's data."""
        return Transposed(self)

    @cached_property
    def column_norms(self) -> Array | None:
        """The Euclidean norm of each column, or None if the entries are out of reach."""
        return None

    @cached_property
    def symmetric(self) -> bool:
        """Whether A = Aᵀ up to rounding, judged on a random vector and on stored entries."""
        return (
            self.shape[0] == self.shape[1]
            and self.symmetric_within(SYMMETRY_TOLERANCE)
            and not self._has_asymmetric_entry(SYMMETRY_TOLERANCE)
        )

    def is_asymmetric(self, tolerance: float) -> bool:
        """Whether a square A is seen to differ from Aᵀ by more than this share."""
        return not self.symmetric_within(tolerance) or self._has_asymmetric_entry(tolerance)

    def _has_asymmetric_entry(self, tolerance: float) -> bool:
        """Whether a stored M has |Mᵢⱼ − Mⱼᵢ| > tolerance · max(√|Mᵢᵢ Mⱼⱼ|, |Mᵢⱼ|) somewhere.

        One huge entry hides all others from a random vector, but not from this test.
        """
        return False

    def symmetric_within(self, tolerance: float) -> bool:
        """Whether a square A and Aᵀ agree that closely on a random vector."""
        probe = probes().standard_normal(self.shape[0])
        try:
            left, right = self.apply_both(probe, probe)
        except NotImplementedError:
            return self.pairs_within(tolerance)
        return bool(la.norm(left - right) <= tolerance * la.norm(left))

    def pairs_within(self, tolerance: float) -> bool:
        """The same without Aᵀ: whether ⟨x, A y⟩ = ⟨A x, y⟩ for three pairs of random vectors."""
        points = probes().standard_normal((3, self.shape[0]))
        images = np.array([self.apply(point) for point in points])
        pairs = points @ images.T
        return bool(abs(pairs - pairs.T).max() <= tolerance * la.norm(images))

    @cached_property
    def norm(self) -> float:
        """The spectral norm. Solvers test it at run time where it comes from an iteration."""
        return self.lanczos_norm(steps=300, tolerance=1e-10)

    @cached_property
    def norm_estimate(self) -> float:
        """The spectral norm to about a tenth, and seldom too small, for a few products."""
        return self.lanczos_norm(steps=6, tolerance=1e-2)

    def lanczos_norm(self, steps: int, tolerance: float) -> float:
        """The spectral norm, after at most `steps` products with AᵀA."""
        narrow = self if self.shape[1] <= self.shape[0] else self.transposed
        return math.sqrt(largest_eigenvalue(narrow.apply_gram, narrow.shape[1], steps, tolerance))

    @cached_property
    def coarseness(self) -> float:
        """How many times coarser than float64 its products are; zero if they are not."""
        if self.is_explicit or self.remote:
            return 0.0
        with PrecisionWatch() as watch:
            self.apply(np.ones(self.shape[1]))
        return watch.coarseness

    def note_precision(self) -> None:
        """Tell the checker, on behalf of factors that were made from earlier products."""
        if self.coarseness:
            coarseness.seen = max(coarseness.seen, self.coarseness)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name not in _REMADE}

    def derived(self, make: Callable[[Matrix], Derived]) -> Derived:
        """``make(self)``, worked out once for all the problems that share this matrix."""
        known: dict[object, Derived] = vars(self).setdefault("_derived", {})
        return known[make] if make in known else known.setdefault(make, make(self))

    @property
    def typical_column_norms(self) -> Array | None:
        """The norms of the columns, or a rough estimate of them, if either is cheap."""
        return self.column_norms

    def __repr__(self) -> str:
        return f"[{self.shape[0]}×{self.shape[1]}]"


class Transposed(Matrix):
    """The transpose of a matrix that has no cheaper form of it."""

    def __init__(self, base: Matrix) -> None:
        self.base, self.remote = base, base.remote
        self.shape = (base.shape[1], base.shape[0])
        self.input_shape, self.output_shape = base.output_shape, base.input_shape

    def apply(self, x: Array) -> Array:
        return self.base.apply_transpose(x)

    def apply_transpose(self, y: Array) -> Array:
        return self.base.apply(y)

    def apply_both(self, x: Array, y: Array) -> tuple[Array, Array]:
        second, first = self.base.apply_both(y, x)
        return first, second

    def explicit(self) -> Any:
        entries = self.base.explicit()
        if entries is None:
            return None
        return sp.csr_array(entries.T) if sp.issparse(entries) else entries.T

    @property
    def is_explicit(self) -> bool:
        return self.base.is_explicit

    @property
    def work(self) -> float:
        return self.base.work

    @cached_property
    def transposed(self) -> Matrix:
        return self.base

    @cached_property
    def column_norms(self) -> Array | None:
        return self.base.row_norms
