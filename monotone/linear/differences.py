"""The discrete gradient of total variation."""

from __future__ import annotations

import math
from typing import Any, final

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, as_point, as_shape
from monotone.caching import cached_property
from monotone.errors import InputError
from monotone.linear.matrix import Matrix
from monotone.printing import console_safe


@console_safe
@final
class FiniteDifferences(Matrix):
    """Forward differences along every axis of an array of this `shape`, zero at the far edge.

    ``D(x)`` has shape ``(x.ndim, *x.shape)``, so ``GroupL21Norm(axis=0)`` of it is the isotropic
    total variation and ``L1Norm()`` the anisotropic one. Use it wherever a matrix goes.
    """

    def __init__(self, shape: Any) -> None:
        self.grid = as_shape(shape)
        if not self.grid or 0 in self.grid:
            raise InputError(f"shape is {shape!r}. Pass the positive length of each axis.")
        self.input_shape, self.output_shape = self.grid, (len(self.grid), *self.grid)
        self.shape = (math.prod(self.output_shape), math.prod(self.grid))

    def __call__(self, x: Any) -> Array:
        """The differences of `x`, one array for each axis."""
        return self.apply(as_point(x, shape=self.grid).ravel()).reshape(-1, *self.grid)

    def apply(self, x: Array) -> Array:
        image, result = x.reshape(self.grid), np.empty((len(self.grid), *self.grid))
        for axis, plane in enumerate(result):
            source, target = image.swapaxes(0, axis), plane.swapaxes(0, axis)
            np.subtract(source[1:], source[:-1], out=target[:-1])
            target[-1] = 0.0
        return result.reshape(-1)

    def apply_transpose(self, y: Array) -> Array:
        result = np.zeros(self.grid)
        for axis, plane in enumerate(y.reshape(-1, *self.grid)):
            source, target = plane.swapaxes(0, axis)[:-1], result.swapaxes(0, axis)
            target[:-1] -= source
            target[1:] += source
        return result.reshape(-1)

    def explicit(self) -> Any:
        planes = []
        for axis, length in enumerate(self.grid):
            inner = np.r_[np.ones(length - 1), 0.0]
            line = sp.diags([-inner, inner[:-1]], [0, 1], shape=(length, length))
            before, after = math.prod(self.grid[:axis]), math.prod(self.grid[axis + 1 :])
            planes.append(sp.kron(sp.kron(sp.identity(before), line), sp.identity(after), "csr"))
        return sp.csr_array(sp.vstack(planes))

    @property
    def is_explicit(self) -> bool:
        return True

    @cached_property
    def norm(self) -> float:
        return 2 * math.hypot(*(math.sin(math.pi * (n - 1) / (2 * n)) for n in self.grid))

    def lanczos_norm(self, steps: int, tolerance: float) -> float:
        return self.norm

    def __repr__(self) -> str:
        return "D"
