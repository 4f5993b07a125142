"""Eliminate semidefinite blocks from Newton's equations, with no n² × n² matrix.

On a block F′ is taken as κ I, and its links to the other unknowns as skew. That is so for linear
matrix inequalities, standard forms and nearest matrices. κ + Θ is diagonal in the eigenvectors of
the scaling, and the complement is a Gram matrix of the links in that basis.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.caching import cached_property
from monotone.form.conic import ConeBlock
from monotone.linear.systems import DENSE_SECONDS, Cost
from monotone.sets.spectral import flip
from monotone.strategies.barrier.cones import Semidefinite, symmetric

#: Seconds for each pair of linked entries, where the complement is gathered entry by entry.
_PAIR_SECONDS = 1e-8
#: Parts of F′ below this share of it are rounding, which refinement takes care of.
_NOTHING = 1e-13


class Complement:
    """For one stack of blocks. `entries` is F′, and `is_plain` marks the unknowns in no block."""

    def __init__(self, block: ConeBlock, cone: Semidefinite, entries: Any, is_plain: Array) -> None:
        self.cone, self.entries, self._width = cone, block.entries, is_plain.size
        own, mirrored = block.entries.ravel(), flip(block.entries).ravel()
        rows, count = entries[own], len(block.entries)
        self._slope = entries.diagonal()[block.entries].mean(axis=(1, 2), keepdims=True)
        links = sp.csr_array(rows @ sp.diags(is_plain.astype(float)))
        other = sp.csr_array(entries[mirrored] @ sp.diags(is_plain.astype(float)))
        #: How the other unknowns act on the symmetric parts.
        self._links = sp.csr_array((links + other) / 2)
        self._back = sp.csr_array(self._links.T)
        self._choose_skew_parts(block, links - other)
        self._find_left_out(entries, links, is_plain)

        filled = self._links.tocoo()
        owner, self._place = np.divmod(filled.row, own.size // count)
        pairs, pair = np.unique(owner * np.int64(self._width) + filled.col, return_inverse=True)
        owners = pairs // self._width
        slot = np.arange(pairs.size) - np.searchsorted(owners, owners)
        #: For each block, the unknowns that it is linked to. Short lists repeat the first of all.
        self.neighbours = np.full((count, slot.max(initial=-1) + 1), filled.col[:1].sum(), np.intp)
        self.neighbours[owners, slot] = pairs % self._width
        self._owner, self._slot, self._values = owner, slot[pair], filled.data

    def _choose_skew_parts(self, block: ConeBlock, skew_links: Any) -> None:
        """A multiplier's skew part is free. Where it is linked, it is kept as an unknown."""
        entries, is_free = block.entries, block.sign < 0
        is_linked = (abs(skew_links) @ np.ones(self._width)).reshape(entries.shape) > 0
        self._is_loose, is_kept = (
            ~is_linked & is_free,
            is_linked & is_free & (entries < flip(entries)),
        )
        ends = np.stack([entries[is_kept], flip(entries)[is_kept]], axis=1)
        parts = (
            np.tile([0.5**0.5, -(0.5**0.5)], len(ends)),
            ends.ravel(),
            2 * np.arange(len(ends) + 1),
        )
        self.skew_basis = sp.csr_array(parts, (len(ends), self._width))

    def _find_left_out(self, entries: Any, links: Any, is_plain: Array) -> None:
        own = self.entries.ravel()
        places = sp.csr_array(sp.identity(self._width))[own]
        slopes = sp.diags(np.broadcast_to(self._slope, self.entries.shape).ravel())
        in_rows = places.T @ (entries[own] - links - slopes @ places)
        in_columns = (sp.diags(is_plain.astype(float)) @ entries[:, own] + links.T) @ places
        #: F′ less what the elimination takes it for, in these blocks' rows and columns.
        self.left_out = sp.csr_array(in_rows + in_columns)
        self.is_exact = bool(abs(self.left_out).sum() <= _NOTHING * abs(entries).sum())

    @cached_property
    def _costs(self) -> tuple[Cost, Cost]:
        """That of turning every link, and that of gathering by entry, which needs κ = 0."""
        (count, width), side = self.neighbours.shape, self.entries.shape[1]
        held = float(count * width * side**2)
        own = DENSE_SECONDS * 100.0 * count * side**3
        turning = Cost(own + held * (1e-8 + DENSE_SECONDS * (4 * side + width)), 32 * held)
        pairs = float(np.unique(self._place).size) ** 2 if count == 1 else np.inf
        return turning, Cost(own + _PAIR_SECONDS * pairs, 32 * pairs)

    def cost(self, given: Array | None = None) -> Cost:
        """That of one elimination, with this diagonal added to F′."""
        is_sloped = self._slope.any() or (given is not None and given[self.entries].any())
        return self._costs[0] if is_sloped else min(self._costs)

    @cached_property
    def _dense_links(self) -> Array:
        links = np.zeros((*self.neighbours.shape, self.entries[0].size))
        links[self._owner, self._slot, self._place] = self._values
        return links.reshape(*self.neighbours.shape, *self.entries.shape[1:])

    def factor(self, given: Array, shift: Array) -> Array:
        """The complement on each block's neighbours. Θ is positive, so it does without δ."""
        first = self.entries[:, :1, :1]
        slope, self._skew_slope = self._slope + given[first], self._slope + shift[first]
        self._basis, roots, _ = np.linalg.svd(self.cone.factor)
        gives = roots[:, :, None] ** 2 * roots[:, None, :] ** 2
        self._gives = gives / (1 + slope * gives)
        if self.cost(given) is not self._costs[0]:
            return self._gathered()
        basis = self._basis[:, None]
        turned = flip(basis) @ self._dense_links @ basis
        turned *= np.sqrt(self._gives)[:, None]
        rows = turned.reshape(*self.neighbours.shape, self.entries[0].size)
        return np.asarray(rows @ flip(rows))

    def _gathered(self) -> Array:
        used, place = np.unique(self._place, return_inverse=True)
        rows, columns = np.divmod(used, self.entries.shape[1])
        scaling = self.cone.factor[0] @ self.cone.factor[0].T
        links = sp.csr_array((self._values, (self._slot, place)))
        return np.asarray(
            links @ (links @ (scaling[rows][:, rows] * scaling[columns][:, columns])).T
        )

    def _given_way(self, force: Array) -> Array:
        """(κ + Θ)⁻¹ of the symmetric part."""
        basis = self._basis
        return symmetric(basis @ (flip(basis) @ force @ basis * self._gives) @ flip(basis))

    def passed_on(self, rhs: Array) -> Array:
        """What eliminating the blocks takes from the right side of the other unknowns."""
        return np.asarray(-(self._back @ self._given_way(rhs[self.entries]).ravel()))

    def fill_in(self, rhs: Array, move: Array) -> None:
        """Complete `move`, which is known for the other unknowns."""
        own = rhs[self.entries]
        skew = self._is_loose * (own - flip(own)) / (2 * self._skew_slope)
        move[self.entries] += self._given_way(own - (self._links @ move).reshape(own.shape)) + skew

    def absorb(self, left: Array) -> None:
        """Take from a residual what the multipliers of the cones, and symmetry, will bear."""
        own = left[self.entries]
        left[self.entries] = (own - flip(own)) / 2 if self._is_loose.any() else 0.0
