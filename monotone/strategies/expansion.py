"""F + B in the variables of the interior-point method, where B is plain intervals and sums.

B's hidden entries become unknowns, its links and the forces at its anchors join F, and each kink
is moved to zero. The first entries of such a point z are then y less the kinks.
"""

from __future__ import annotations

import attrs
import numpy as np
import scipy.sparse as sp

from monotone.arrays import Array
from monotone.atoms.pieces import Pieces
from monotone.linear.factorisation import shifted_system
from monotone.linear.linked import LinkedSystem
from monotone.linear.matrix import Matrix, stored
from monotone.linear.structured import BlockDiagonalMatrix, Diagonal, MatrixSum
from monotone.linear.systems import ShiftedSystem


class Expansion:
    """The change of variables for one B."""

    def __init__(self, pieces: Pieces) -> None:
        self.size, self.hidden, self.links = pieces.size, pieces.hidden, pieces.links
        self.kinks = np.where(pieces.inverted, pieces.anchors, 0.0)
        self.tilts = np.where(pieces.inverted, 0.0, pieces.anchors)
        #: What is left of B.
        self.bounds = attrs.evolve(pieces, anchors=0 * pieces.anchors, links=None, hidden=0)
        self._changes_nothing = self.links is None and not pieces.anchors.any()

    def point(self, z: Array) -> Array:
        """The flat y that z stands for."""
        return z if self._changes_nothing else z[: self.size] + self.kinks[: self.size]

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

    def proximal_weights(self, rho: float) -> Array | float:
        """ρ for each entry. The subproblem knows nothing of the hidden ones."""
        return self._padded(np.full(self.size, rho)) if self.hidden else rho

    def linearised(self, matrix: Matrix, system: ShiftedSystem) -> tuple[Matrix, ShiftedSystem]:
        """The Jacobian of :meth:`force` and its system, from those of F."""
        if self.links is None:
            return matrix, system
        if self.hidden:
            matrix = BlockDiagonalMatrix([matrix, Diagonal(np.zeros(self.hidden))])
        whole, own = MatrixSum([matrix, stored(self.links)]), self.links[: self.size, : self.size]
        if sp.triu(own, 1).nnz or sp.tril(own, -1).nnz:
            return whole, shifted_system(whole)
        return whole, LinkedSystem(system, self.size, self.links, lambda: shifted_system(whole))

    def _padded(self, values: Array) -> Array:
        return np.concatenate([values, np.zeros(self.hidden)])
