"""Piecewise linear operators, in the form that exact tests and the interior-point method need."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array, Shape


@attrs.frozen(eq=False)
class Pieces:
    """An operator B on flat vectors, made of intervals.

    Entry i is anchorᵢ plus the normal cone of [lowerᵢ, upperᵢ]. Where `inverted` it is the inverse
    of that: a kink at the anchor, with these two slopes; |·| is the case [−1, 1] at zero.

    Two things can be added. `sums`, a sparse matrix of ones with at most one in a column, adds the
    normal cone of {y : sums @ y = totals}, on entries that are not inverted. `links`, a sparse
    monotone matrix, adds links @ y. The last `hidden` entries are then no part of B's points: they
    take any values that make their own forces zero.
    """

    lower: Array
    upper: Array
    inverted: Array
    sums: Any = None
    totals: Array | None = None
    anchors: Array = attrs.Factory(lambda self: np.zeros(self.lower.size), takes_self=True)
    links: Any = None
    hidden: int = 0

    @classmethod
    def intervals(
        cls, lower: Any, upper: Any, shape: Shape, inverted: bool = False, anchors: Any = 0.0
    ) -> Pieces:
        """The same kind of entry throughout, with its numbers broadcast to `shape`."""
        low, high, anchor = (
            np.full(shape, part, float).ravel() for part in (lower, upper, anchors)
        )
        return cls(low, high, np.full(low.size, inverted), anchors=anchor)

    @classmethod
    def join(cls, parts: Sequence[Pieces | None]) -> Pieces | None:
        """The product of `parts`, or None if one of them is."""
        known = [part for part in parts if part is not None]
        if len(known) < len(parts):
            return None
        whole = _side_by_side(known)
        if not any(part.hidden for part in known):
            return whole
        is_hidden = np.concatenate([np.arange(part.lower.size) >= part.size for part in known])
        if not (is_hidden[:-1] > is_hidden[1:]).any():  # they are at the end already
            return attrs.evolve(whole, hidden=int(is_hidden.sum()))
        return whole._reordered(np.argsort(is_hidden, kind="stable"), int(is_hidden.sum()))

    @property
    def size(self) -> int:
        """The number of entries in B's points."""
        return self.lower.size - self.hidden

    @property
    def is_separable(self) -> bool:
        """Whether the intervals are all that there is."""
        return self.sums is None and self.links is None

    @property
    def is_free(self) -> bool:
        """Whether B is zero, which it then is in every space."""
        return self.is_separable and self.has_free_entries and not self.anchors.any()

    @property
    def has_free_entries(self) -> bool:
        """Whether B's own entries have no bounds, kinks or sums. The hidden ones may."""
        unbounded = (self.lower == -np.inf) & (self.upper == np.inf) & ~self.inverted
        is_summed = self.sums is not None and (self.sums.indices < self.size).any()
        return bool(unbounded[: self.size].all()) and not is_summed

    def _reordered(self, order: Array, hidden: int) -> Pieces:
        links = None if self.links is None else self.links[order][:, order]
        return Pieces(
            self.lower[order],
            self.upper[order],
            self.inverted[order],
            None if self.sums is None else self.sums[:, order],
            self.totals,
            self.anchors[order],
            links if hidden or (links is not None and links.nnz) else None,
            hidden,
        )

    # The calculus.

    def inverse(self) -> Pieces:
        """B⁻¹."""
        if self.is_separable:
            return attrs.evolve(self, inverted=~self.inverted)
        if self._is_an_inverse():
            return self._reordered(np.arange(self.size, self.lower.size), self.hidden - self.size)
        return self.dual_through(sp.identity(self.size, format="coo"))

    def _is_an_inverse(self) -> bool:
        """Whether :meth:`inverse` could have made this, of its hidden entries alone."""
        size = self.size
        if self.hidden < size or not self.has_free_entries or self.anchors[:size].any():
            return False
        identity = sp.eye(size, self.lower.size, k=size)
        return (
            not (self.links[:size] != identity).nnz and not (self.links.T[:size] != -identity).nnz
        )

    def plus(self, other: Pieces) -> Pieces:
        """B + `other`, whose own entries must be free."""
        both, count = _side_by_side([self, other]), self.lower.size
        kept = np.concatenate([np.arange(count), count + np.arange(other.size, other.lower.size)])
        # The other's own entries are these, and its hidden ones follow all of these.
        places = np.concatenate(
            [np.arange(count), np.arange(other.size), kept[count:] - other.size]
        )
        merge = sp.csr_array((np.ones(places.size), (np.arange(places.size), places)))
        links = None if both.links is None else sp.csr_array(merge.T @ both.links @ merge)
        whole = attrs.evolve(both._reordered(kept, self.hidden + other.hidden), links=links)
        return whole.shifted(0.0, other.anchors[: other.size])

    def dual_through(self, matrix: Any) -> Pieces:
        """Aᵀ B⁻¹ A for the matrix A: the force at y is Aᵀp, for a hidden p with A y ∈ B(p)."""
        width = matrix.shape[1]
        whole = _side_by_side([Pieces.intervals(-np.inf, np.inf, (width,)), self])
        coupling = sp.coo_array(matrix)
        rows, columns, values = coupling.row + width, coupling.col, coupling.data
        places = np.concatenate([columns, rows]), np.concatenate([rows, columns])
        links = sp.csr_array((np.concatenate([values, -values]), places), (whole.lower.size,) * 2)
        links = links if whole.links is None else whole.links + links
        return attrs.evolve(whole, links=links, hidden=self.lower.size)

    def plus_slopes(self, slopes: Array) -> Pieces:
        """y ↦ B(y) + slopes · y."""
        if not slopes.any():
            return self
        diagonal = sp.diags(self._padded(slopes.ravel()))
        links = diagonal if self.links is None else self.links + diagonal
        return attrs.evolve(self, links=sp.csr_array(links))

    def scaled(self, point: float, force: float) -> Pieces:
        """The operator whose graph is this one's, stretched by these two positive factors."""
        stretch = np.where(self.inverted, force, point)
        return attrs.evolve(
            self,
            lower=self.lower * stretch,
            upper=self.upper * stretch,
            anchors=self.anchors * np.where(self.inverted, point, force),
            totals=None if self.totals is None else point * self.totals,
            links=None if self.links is None else self.links * (force / point),
        )

    def shifted(self, point: Any, force: Any = 0.0) -> Pieces:
        """y ↦ B(y − point) + force."""
        move, push = self._padded(np.ravel(point)), self._padded(np.ravel(force))
        if self.links is not None:
            push -= self.links @ move
        along = np.where(self.inverted, push, move)
        return attrs.evolve(
            self,
            lower=self.lower + along,
            upper=self.upper + along,
            anchors=self.anchors + np.where(self.inverted, move, push),
            totals=None if self.totals is None else self.totals + self.sums @ move,
        )

    def _padded(self, values: Array) -> Array:
        padded = np.zeros(self.lower.size)
        padded[: self.size] = values
        return padded

    # The intervals by themselves, without sums or links.

    def domain(self) -> tuple[Array, Array]:
        """The ends of the interval in which each yᵢ must lie."""
        low = np.where(self.lower == -np.inf, self.anchors, -np.inf)
        high = np.where(self.upper == np.inf, self.anchors, np.inf)
        return np.where(self.inverted, low, self.lower), np.where(self.inverted, high, self.upper)

    def values(self, y: Array) -> tuple[Array, Array]:
        """The ends of the interval Bᵢ(yᵢ), for y in the domain."""
        low = np.where(y <= self.lower, -np.inf, self.anchors)
        high = np.where(y >= self.upper, np.inf, self.anchors)
        return (
            np.where(self.inverted, np.where(y > self.anchors, self.upper, self.lower), low),
            np.where(self.inverted, np.where(y < self.anchors, self.lower, self.upper), high),
        )

    def resolve(self, z: Array, step: Array | float) -> Array:
        """(I + step·B)⁻¹ z; the step may differ by entry."""
        if not self.anchors.any():
            stretch = np.where(self.inverted, step, 1.0)
            clipped = np.minimum(np.maximum(z, self.lower * stretch), self.upper * stretch)
            return np.asarray(np.where(self.inverted, z - clipped, clipped))
        # Either way y is the middle one of three numbers, so it lands exactly on a kink or a bound.
        low = np.where(self.inverted, z - step * self.upper, self.lower)
        high = np.where(self.inverted, z - step * self.lower, self.upper)
        middle = np.where(self.inverted, self.anchors, z - step * self.anchors)
        return np.asarray(np.minimum(np.maximum(middle, low), high))

    def slope(self, z: Array, step: Array | float) -> Array:
        """The derivative of each entry of :meth:`resolve`, zero or one."""
        stretch = np.where(self.inverted, step, 1.0)
        z = z - self.anchors * np.where(self.inverted, 1.0, step)
        inside = (self.lower * stretch < z) & (z < self.upper * stretch)
        return np.where(inside != self.inverted, 1.0, 0.0)


def _side_by_side(parts: Sequence[Pieces]) -> Pieces:
    """All the entries of the parts in order, with none of them marked as hidden."""
    lower, upper, inverted, anchors = (
        np.concatenate([getattr(part, name) for part in parts])
        for name in ("lower", "upper", "inverted", "anchors")
    )
    sizes = [part.lower.size for part in parts]
    if all(part.is_separable for part in parts):
        return Pieces(lower, upper, inverted, anchors=anchors)
    sums = _along_diagonal([part.sums for part in parts], [0] * len(parts), sizes)
    totals = [part.totals for part in parts if part.totals is not None]
    links = _along_diagonal([part.links for part in parts], sizes, sizes)
    joined = np.concatenate(totals) if totals else None
    return Pieces(lower, upper, inverted, sums, joined, anchors, links)


def _along_diagonal(blocks: list[Any], heights: list[int], widths: list[int]) -> Any:
    """A block diagonal CSR array, with zeros of these sizes for None; None if all blocks are."""
    if all(block is None for block in blocks):
        return None
    data, columns, lengths, left = [], [], [np.zeros(1, int)], 0
    for block, height, width in zip(blocks, heights, widths, strict=True):
        rows = None if block is None else block.tocsr()
        lengths.append(np.zeros(height, int) if rows is None else np.diff(rows.indptr))
        if rows is not None:
            data.append(rows.data)
            columns.append(rows.indices + left)
        left += width
    starts = np.concatenate(lengths).cumsum()
    parts = np.concatenate(data), np.concatenate(columns), starts
    return sp.csr_array(parts, shape=(starts.size - 1, left))
