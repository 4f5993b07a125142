"""Treat each slice of an array along one axis as a vector of its own."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, Shape, as_point
from monotone.enclosures.numbers import Groups
from monotone.errors import InputError
from monotone.linear.low_rank import DiagonalPlusLowRank


class Slices:
    """The `count` slices, of `length` entries each; with no axis, the whole array is one."""

    def __init__(self, shape: Shape, axis: int | None, name: str = "x") -> None:
        self.shape, self.axis, self.name = shape, axis, name
        if axis is None:
            self._folded = (1, math.prod(shape), 1)
        elif -len(shape) <= axis < len(shape):
            at = axis % len(shape)
            self._folded = (math.prod(shape[:at]), shape[at], math.prod(shape[at + 1 :]))
        else:
            raise InputError(
                f"{name} has shape {shape}, which has no axis {axis}. Reshape it, or change axis."
            )
        self.count, self.length = self._folded[0] * self._folded[2], self._folded[1]

    def nonempty(self) -> Slices:
        """These slices, which must each have an entry."""
        if not self.length:
            raise InputError(f"{self.name} has shape {self.shape}. Give it at least one entry.")
        return self

    def rows(self, x: Array) -> Array:
        """The slices as the rows of a matrix, which may be a view of `x`."""
        full = x if x.shape == self.shape else np.broadcast_to(x, self.shape)
        return full.reshape(self._folded).swapaxes(1, 2).reshape(self.count, self.length)

    def each(self, values: Array, name: str) -> Array:
        """One value for each slice, from an array that is shaped like their sums."""
        at = (self.axis or 0) % len(self.shape)
        before, after = self.shape[:at], self.shape[at + 1 :]
        kept, dropped = (*before, 1, *after), (*before, *after)
        try:
            spread = np.broadcast_to(values, kept if values.ndim == len(kept) else dropped)
        except ValueError as error:
            raise InputError(
                f"{name} has shape {values.shape}, but the sums of {self.name} along axis "
                f"{self.axis} have shape {dropped}. Give one for each slice."
            ) from error
        return spread.reshape(self.count)

    def restore(self, rows: Array) -> Array:
        """The inverse of :meth:`rows`."""
        before, length, after = self._folded
        folded = rows.reshape(before, after, length).swapaxes(1, 2)
        return np.ascontiguousarray(folded).reshape(self.shape)

    def norms(self, x: Array) -> Array:
        """The Euclidean norm of each slice. This also rejects NaN, at no extra pass over `x`."""
        folded = x.reshape(self._folded)
        squares: Array = np.einsum("ijk,ijk->ik", folded, folded).reshape(-1)
        if 1e-280 < squares.max(initial=0.0) < 1e280:
            return np.sqrt(squares, out=squares)
        norms: Array = np.hypot.reduce(as_point(folded, self.name), axis=1, initial=0.0)
        return norms.reshape(-1)

    def scale(self, x: Array, factors: Array) -> Array:
        """`x` with each slice multiplied by its factor."""
        before, _, after = self._folded
        scaled: Array = x.reshape(self._folded) * factors.reshape(before, 1, after)
        return scaled.reshape(self.shape)

    @property
    def labels(self) -> Array:
        """The number of the slice that each entry of the flattened array is in."""
        before, _, after = self._folded
        return np.broadcast_to(
            np.arange(self.count).reshape(before, 1, after), self._folded
        ).ravel()

    @property
    def groups(self) -> Groups:
        """The slices, as the checker takes them."""
        return Groups(self.labels.reshape(self.shape) if self.count > 1 else None)


def blockwise(diagonal: Array, labels: Array, *terms: tuple[Array, Array]) -> DiagonalPlusLowRank:
    """A diagonal plus, for each term (l, r) and each group g of `labels`, the block l_g r_gᵀ."""
    if not labels.any():
        left, right = (np.stack([term[side].ravel() for term in terms], axis=1) for side in (0, 1))
        return DiagonalPlusLowRank(diagonal.ravel(), left, right)
    count = int(labels.max()) + 1
    lefts, rights = (np.concatenate([term[side] for term in terms], axis=None) for side in (0, 1))
    groups = np.concatenate([labels + count * number for number in range(len(terms))])
    used = np.flatnonzero((lefts != 0) & (rights != 0))
    present = np.bincount(groups[used], minlength=1) > 0
    where = (used % labels.size, (np.cumsum(present) - 1)[groups[used]])

    def factor(entries: Array) -> Any:
        return sp.csr_array((entries[used], where), shape=(labels.size, int(present.sum())))

    return DiagonalPlusLowRank(diagonal.ravel(), factor(lefts), factor(rights))


def ratio(numerator: Array | float, denominator: Array) -> Array:
    """numerator / denominator, and zero where the denominator is."""
    quotient: Array = numerator / np.where(denominator == 0, np.inf, denominator)
    return quotient


def kept_shares(norms: Array, levels: Array | float) -> Array:
    """max(1 − level/norm, 0), written over `norms`."""
    norms.clip(np.maximum(levels, 5e-324), np.inf, out=norms)  # twice as fast as np.maximum
    np.divide(levels, norms, out=norms)
    return np.subtract(1.0, norms, out=norms)


def capped_shares(norms: Array, radii: Array | float) -> Array:
    """min(radius/norm, 1), written over `norms`."""
    norms.clip(np.maximum(radii, 5e-324), np.inf, out=norms)
    return np.divide(radii, norms, out=norms)
