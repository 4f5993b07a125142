"""Operators whose graph is made of bounds, in the form that exact tests and pivots need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, Shape


@attrs.frozen(eq=False)
class Polyhedral:
    """An operator B on flat vectors, given entry by entry.

    Entry i is the normal cone of [lowerᵢ, upperᵢ], or, where `inverted`, the inverse of that cone
    (the subdifferential of the interval's support function; |·| is the case [−1, 1]). If there
    are `sums`, a sparse matrix of ones with at most one in a column, the normal cone of
    {y : sums @ y = totals} is added. Those entries are never inverted.
    """

    lower: Array
    upper: Array
    inverted: Array
    sums: Any = None
    totals: Array | None = None

    @classmethod
    def intervals(cls, lower: Any, upper: Any, shape: Shape, inverted: bool = False) -> Polyhedral:
        """The same kind of entry throughout, with bounds broadcast to `shape`."""
        low, high = (
            np.broadcast_to(bound, shape).astype(float).ravel() for bound in (lower, upper)
        )
        return cls(low, high, np.full(low.size, inverted))

    @classmethod
    def join(cls, parts: Sequence[Polyhedral | None]) -> Polyhedral | None:
        """The product of `parts`, or None if one of them is."""
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        whole = cls(
            np.concatenate([part.lower for part in known]),
            np.concatenate([part.upper for part in known]),
            np.concatenate([part.inverted for part in known]),
        )
        totals = [part.totals for part in known if part.totals is not None]
        if not totals:
            return whole
        rows = [sp.csr_array((0, p.lower.size)) if p.sums is None else p.sums for p in known]
        sums = sp.csr_array(sp.block_diag(rows, format="csr"))
        return attrs.evolve(whole, sums=sums, totals=np.concatenate(totals))

    def inverse(self) -> Polyhedral | None:
        """B⁻¹, which has this form only if there are no sums."""
        return attrs.evolve(self, inverted=~self.inverted) if self.sums is None else None

    def scaled(self, factor: Array | float) -> Polyhedral:
        """factor · B for a positive factor: one number, or without sums one for each entry."""
        stretch = np.where(self.inverted, factor, 1.0)
        return attrs.evolve(self, lower=self.lower * stretch, upper=self.upper * stretch)

    def domain(self) -> tuple[Array, Array]:
        """The ends of the interval in which each yᵢ must lie."""
        low = np.where(self.inverted, np.where(self.lower == -np.inf, 0.0, -np.inf), self.lower)
        high = np.where(self.inverted, np.where(self.upper == np.inf, 0.0, np.inf), self.upper)
        return low, high

    def values(self, y: Array) -> tuple[Array, Array]:
        """The ends of the interval Bᵢ(yᵢ), leaving the sums aside, for y in the domain."""
        low = np.where(y <= self.lower, -np.inf, 0.0)
        high = np.where(y >= self.upper, np.inf, 0.0)
        return (
            np.where(self.inverted, np.where(y > 0, self.upper, self.lower), low),
            np.where(self.inverted, np.where(y < 0, self.lower, self.upper), high),
        )

    def resolve(self, z: Array, step: Array | float) -> Array:
        """(I + step·B)⁻¹ z, leaving the sums aside; the step may differ by entry."""
        stretch = np.where(self.inverted, step, 1.0)
        clipped = np.minimum(np.maximum(z, self.lower * stretch), self.upper * stretch)
        return np.asarray(np.where(self.inverted, z - clipped, clipped))

    def slope(self, z: Array, step: Array | float) -> Array:
        """The derivative of each entry of :meth:`resolve`, zero or one."""
        stretch = np.where(self.inverted, step, 1.0)
        inside = (self.lower * stretch < z) & (z < self.upper * stretch)
        return np.where(inside != self.inverted, 1.0, 0.0)

    def enlargement(self, y: Array, b: Array) -> Array:
        """For each entry, the least ε with bᵢ ∈ Bᵢ^ε(yᵢ). A zero is free of rounding."""
        point, normal = np.where(self.inverted, b, y), np.where(self.inverted, y, b)
        bound = np.where(normal > 0, self.upper, np.where(normal < 0, self.lower, point))
        inside = (self.lower <= point) & (point <= self.upper)
        return np.where(inside, normal * (bound - point), np.inf)
