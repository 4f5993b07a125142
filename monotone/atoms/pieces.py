"""Operators whose graph is made of bounds, in the form that exact tests and pivots need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, Shape


@attrs.frozen(eq=False)
class Pieces:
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
    def intervals(cls, lower: Any, upper: Any, shape: Shape, inverted: bool = False) -> Pieces:
        """The same kind of entry throughout, with bounds broadcast to `shape`."""
        low, high = (
            np.broadcast_to(bound, shape).astype(float).ravel() for bound in (lower, upper)
        )
        return cls(low, high, np.full(low.size, inverted))

    @classmethod
    def join(cls, parts: Sequence[Pieces | None]) -> Pieces | None:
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

    def inverse(self) -> Pieces | None:
        """B⁻¹, which has this form only if there are no sums."""
        return attrs.evolve(self, inverted=~self.inverted) if self.sums is None else None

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

    def scaled(self, point: float, force: float) -> Pieces:
        """The operator whose graph is this one's, stretched by these two positive factors."""
        stretch = np.where(self.inverted, force, point)
        totals = None if self.totals is None else point * self.totals
        return Pieces(self.lower * stretch, self.upper * stretch, self.inverted, self.sums, totals)

    @property
    def is_free(self) -> bool:
        """Whether B is zero, which it then is in every space."""
        unbounded = (self.lower == -np.inf) & (self.upper == np.inf) & ~self.inverted
        return self.sums is None and bool(unbounded.all())
