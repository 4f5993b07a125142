"""F + B in the variables of the interior-point method, where B is plain intervals.

B's hidden entries and the multipliers of its sums become unknowns, its links and the forces at its
anchors join F, and each kink is moved to zero. The first entries of such a point z are then y less
the kinks.
"""

from __future__ import annotations

import math
from typing import Any

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.atoms.pieces import Pieces
from monotone.linear.factorisation import shifted_system
from monotone.linear.linked import LinkedSystem
from monotone.linear.matrix import Matrix, stored
from monotone.linear.scaling import equilibrate, equilibrate_from
from monotone.linear.structured import BlockDiagonalMatrix, Diagonal, MatrixSum, SaddleMatrix
from monotone.linear.systems import ShiftedSystem

#: Sides whose data differ by less than this factor are left as the matrix alone would have them.
_IMBALANCE = 1e3
#: Equilibrating again disturbs the balance, but less each time.
_BALANCINGS = 3
#: Files hold numbers this much smaller than their neighbours where zero is meant.
_ROUNDED_ZERO = 1e-11
#: Bounds that make x this much smaller than F's own slope does are zero but for rounding.
_ROUNDED_BOUND = 1e-9


def _has_slopes(matrix: Matrix, scale: Array, sides: Array) -> bool:
    """Whether in these units F's slope in x itself is not lost beside the coupling."""
    probe = np.cos(np.arange(scale.size)) * (sides > 0)
    own = (scale * matrix.apply(scale * probe))[sides > 0]
    return bool(np.linalg.norm(own) > np.linalg.norm(probe) / _IMBALANCE)


class Expansion:
    """The change of variables for one B."""

    def __init__(self, pieces: Pieces) -> None:
        self._has_sums, pieces = pieces.sums is not None, _without_sums(pieces)
        self.size, self.hidden, self.links = pieces.size, pieces.hidden, pieces.links
        self.kinks = np.where(pieces.inverted, pieces.anchors, 0.0)
        self.tilts = np.where(pieces.inverted, 0.0, pieces.anchors)
        #: What is left of B.
        self.bounds = attrs.evolve(pieces, anchors=0 * pieces.anchors, links=None, hidden=0)
        self._changes_nothing = self.links is None and not pieces.anchors.any()

    def point(self, z: Array) -> Array:
        """The flat y that z stands for."""
        return z[: self.size] if self._changes_nothing else z[: self.size] + self.kinks[: self.size]

    def variables(self, y: Array) -> Array:
        """A z for y, whose hidden entries are zero."""
        return self._padded(y.ravel() - self.kinks[: self.size])

    def force(self, z: Array, value: Array) -> Array:
        """The single-valued part at z, where F(y) is `value`."""
        if self._changes_nothing:
            return value
        force = self._padded(value) + self.tilts
        return force if self.links is None else np.asarray(force + self.links @ (z + self.kinks))

    def value(self, z: Array, force: Array) -> Array:
        """F(y), from the :meth:`force` at z."""
        return np.asarray(force - self.force(z, np.zeros(self.size)))[: self.size]

    def linearised(self, matrix: Matrix, system: ShiftedSystem) -> tuple[Matrix, ShiftedSystem]:
        """The Jacobian of :meth:`force` and its system, from those of F."""
        if self.links is None:
            return matrix, system
        size, links, padded = self.size, self.links, matrix
        if self.hidden:
            padded = BlockDiagonalMatrix([matrix, Diagonal(np.zeros(self.hidden))])
        whole, slopes = MatrixSum([padded, stored(links)]), links.diagonal()
        if not _is_diagonal(links[:size, :size]):
            return whole, shifted_system(whole)
        is_like_rows = self.hidden > size and not self._has_sums
        if is_like_rows and _is_diagonal(links[size:, size:]):
            primal = _plus_diagonal(matrix, slopes[:size])
            saddle = SaddleMatrix(stored(-links[size:, :size]), primal, Diagonal(slopes[size:]))
            return whole, shifted_system(saddle)
        return whole, LinkedSystem(system, size, links, lambda: shifted_system(whole))

    def units(self, matrix: Matrix, force: Array, cut: int) -> Array:
        """A unit for each entry, in which the :meth:`linearised` matrix and the data are balanced.

        The entries from `cut` on are multipliers, and `force` is taken at the start. A matrix that
        only couples two sides leaves free how their units trade off, and the data settle that.
        """
        scale, sides = equilibrate(matrix), self.sides(cut)
        for _ in range(_BALANCINGS):
            lengths, forces = (self._typical(scale, force, sides == side) for side in (1, -1))
            # Where the data can be read in two ways, the user's own units get the benefit.
            tilt = min((math.log(a / b) for a in lengths for b in forces), key=abs, default=0.0)
            is_rounded_zero = tilt < math.log(_ROUNDED_BOUND) and _has_slopes(matrix, scale, sides)
            if abs(tilt) < math.log(_IMBALANCE) or is_rounded_zero:
                break
            scale = equilibrate_from(matrix, scale * np.exp(tilt / 2 * sides))
        return scale

    def sides(self, cut: int) -> Array:
        """1 for an entry in the units of x, and −1 for one in those of a multiplier."""
        sides = self._padded(np.where(np.arange(self.size) < cut, 1.0, -1.0))
        while self.hidden and (found := (sides == 0) * -np.sign(abs(self.links) @ sides)).any():
            sides += found
        return sides

    def _typical(self, scale: Array, force: Array, chosen: Array) -> list[float]:
        """The median of the data that say how large the `chosen` entries are, with and without
        those that may be rounding. It is empty if there are none.

        Those are their own bounds, and the forces on the other entries.
        """
        bounds = self.bounds
        own, pushed = chosen & ~bounds.inverted, ~chosen & bounds.inverted
        data = [force[~chosen] * scale[~chosen]]
        for end in (bounds.lower, bounds.upper):
            data += [end[own] / scale[own], end[pushed] * scale[pushed]]
        sizes = abs(np.concatenate(data))
        sizes = np.sort(sizes[(sizes > 0) & (sizes < math.inf)])
        readings = sizes, sizes[sizes > _ROUNDED_ZERO * sizes.max(initial=0.0)]
        return [float(kept[(kept.size - 1) // 2]) for kept in readings if kept.size]

    def _padded(self, values: Array) -> Array:
        return np.concatenate([values, np.zeros(self.hidden)])


def _without_sums(pieces: Pieces) -> Pieces:
    """The same B, with a hidden multiplier for each sum."""
    if pieces.sums is None:
        return pieces
    size, sums = pieces.lower.size, sp.coo_array(pieces.sums)
    added = Pieces.intervals(pieces.totals, pieces.totals, sums.shape[:1], inverted=True)
    whole = Pieces.join([attrs.evolve(pieces, sums=None, totals=None, hidden=0), added])
    assert whole is not None
    places = (
        np.concatenate([sums.col, sums.row + size]),
        np.concatenate([sums.row + size, sums.col]),
    )
    links = sp.csr_array((np.concatenate([sums.data, -sums.data]), places), (whole.size,) * 2)
    links = links if whole.links is None else sp.csr_array(whole.links + links)
    return attrs.evolve(whole, links=links, hidden=pieces.hidden + added.size)


def _is_diagonal(entries: Any) -> bool:
    return bool(entries.count_nonzero() == np.count_nonzero(entries.diagonal()))


def _plus_diagonal(matrix: Matrix, entries: Array) -> Matrix:
    if isinstance(matrix, Diagonal):
        return Diagonal(matrix.entries + entries)
    return MatrixSum([matrix, Diagonal(entries)]) if entries.any() else matrix
