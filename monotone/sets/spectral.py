"""Shrink the singular values of a matrix, or of each matrix in a stack, and differentiate that."""

from __future__ import annotations

from typing import Any

import numpy as np

from monotone.arrays import Array, as_point
from monotone.errors import InputError
from monotone.linear.matrix import Matrix
from monotone.linear.structured import FunctionMatrix
from monotone.sets.slices import ratio


def as_matrices(x: Any, name: str = "x", *, square: bool = False) -> Array:
    """A point whose last two axes hold matrices."""
    point = as_point(x, name)
    if point.ndim < 2 or not point.size or (square and point.shape[-1] != point.shape[-2]):
        raise InputError(
            f"{name} has shape {point.shape}, but a {'square ' if square else ''}matrix, or a "
            "stack of them, is needed. Reshape it."
        )
    return point


def flip(x: Array) -> Array:
    """The transpose of each matrix."""
    return x.swapaxes(-1, -2)


def singular_values(x: Array) -> Array:
    """The singular values of each matrix, largest first."""
    values: Array = np.linalg.svd(x, compute_uv=False)
    return values


def divided_differences(values: Array, shrunk: Array) -> Array:
    """(gᵢ − gⱼ) / (sᵢ − sⱼ) for g = max(s − τ, 0), with the slope where the two coincide."""
    gains, gaps = (array[..., :, None] - array[..., None, :] for array in (shrunk, values))
    both = (shrunk[..., :, None] > 0) & (shrunk[..., None, :] > 0)
    return np.where(both, 1.0, ratio(gains, gaps).clip(0.0, 1.0))


class Singular:
    """x = left · diag(values) · right."""

    def __init__(self, x: Array) -> None:
        self.shape = x.shape
        self.left, self.values, self.right = np.linalg.svd(x, full_matrices=False)

    def rebuild(self, values: Array) -> Array:
        """The matrices with these singular values instead, whose zeros come last."""
        rank = int(np.count_nonzero(values, axis=-1).max())
        y: Array = (self.left[..., :rank] * values[..., None, :rank]) @ self.right[..., :rank, :]
        return y

    def derivative(self, shrunk: Array, fixed_sum: bool = False) -> Matrix:
        """The Jacobian of the shrinkage; if `fixed_sum`, τ moves to keep the sum of `shrunk`."""
        left, values, right = self.left, self.values, self.right
        symmetric = divided_differences(values, shrunk)
        skew = ratio(*(a[..., :, None] + a[..., None, :] for a in (shrunk, values)))
        kept = ratio(shrunk, values)
        active = np.sign(shrunk) * fixed_sum
        normal = ratio(active, np.sqrt(active.sum(axis=-1, keepdims=True)))
        normal = normal[..., None] * np.eye(values.shape[-1])

        def product(flat: Array) -> Array:
            change = flat.reshape(self.shape)
            rows, columns = flip(left) @ change, change @ flip(right)
            core = rows @ flip(right)
            inner = (symmetric * (core + flip(core)) + skew * (core - flip(core))) / 2
            inner -= normal * (normal * core).sum(axis=(-2, -1), keepdims=True)
            # Of the two parts outside the singular vectors' spans, one is always zero.
            image: Array = left @ (inner @ right + kept[..., :, None] * (rows - core @ right))
            image += ((columns - left @ core) * kept[..., None, :]) @ right
            return image.ravel()

        return FunctionMatrix(int(np.prod(self.shape)), product)
