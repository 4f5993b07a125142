"""Newton's equations (F′ + ρ + δ + GᵀΘG) Δy = rhs, where B has bounds alone.

δ is the 1/λ of one more proximal term, centred at the iterate, so it changes no solution. It keeps
the matrix quasi-definite, which lets one ordering serve with no pivoting. It falls from step to
step, and rises again if the factors lose too many digits.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import scipy.sparse as sp

from monotone.arrays import EPS, Array
from monotone.linear.matrix import Matrix
from monotone.linear.sparse_systems import SparseSystem
from monotone.linear.systems import ShiftedSystem, Solve
from monotone.strategies.barrier.layout import Layout

#: δ in equilibrated units: at first, and at the least; its fall a step, and its rise on a failure.
_FIRST, _LEAST, _FALL, _RISE = 1e-7, 1e-13, 5.0, 100.0
#: Factors that fail at a δ this large fail for another reason.
_LARGEST = 1e-2
#: The relative error at which refinement ends by default, and that at which the factors have
#: failed.
_EXACT, _USABLE = 1e-8, 1e-4
_REFINEMENTS = 4
#: A stiffness, in equilibrated units, that holds an entry to its last digit.
PINNED = 1e30
#: If this share of the entries can move, holding the others is quicker than taking them out.
_MOST = 0.7


class Equations:
    """The equations in the unknowns of a `layout`, whose units are `scale`."""

    #: Whether the factors are those of the equations, and do not just precondition them.
    is_direct = True

    def __init__(self, layout: Layout, scale: Array, matrix: Matrix, system: ShiftedSystem) -> None:
        self.layout, self.scale, self._stiff = layout, scale, 1 / scale**2
        self._unit = ~layout.fixed / scale
        self._solve: Solve = np.array
        self._given = self._shift = self._weight = self._give = np.zeros(0)
        self._squares: Any = None
        self.restart()
        self.relinearise(matrix, system)

    def relinearise(self, matrix: Matrix, system: ShiftedSystem) -> None:
        """Take this F′ and its system."""
        #: What one factorisation takes.
        self._system, self.cost, self._squares = system, system.cost(), None
        self._product: Callable[[Array], Array] = matrix.apply
        movable = ~self.layout.fixed[: self.layout.width]
        self._index = None if movable.all() else np.flatnonzero(movable)
        self._held: Array | float = 0.0
        if isinstance(system, SparseSystem):
            if self._index is not None and self._index.size >= _MOST * movable.size:
                self._index, self._held = None, PINNED * ~movable * self._stiff[: movable.size]
            pattern, entries, sides = system.pattern, system.pattern.matrix, self.layout.sides
            self._product = entries.__matmul__  # one product is quicker than one for each block
            is_link = (sides[pattern.rows] < 0) & ((sides > 0) & ~self.layout.fixed)[
                entries.indices
            ]
            if is_link.any():
                squares = EPS * is_link * entries.data**2, entries.indices, entries.indptr
                self._squares = sp.csr_array(squares, entries.shape)
                self._slopes = entries.data[pattern.diagonal]

    def restart(self, delta: float = _FIRST) -> None:
        """Forget how δ has changed."""
        self.delta, self._least = delta, _LEAST

    def relax(self) -> None:
        """Lower δ for the next step. After a failure it comes down slowly."""
        self.delta = max(self.delta / _FALL, self._least)
        self._least = max(self._least / 2, _LEAST)

    def apply(self, y: Array) -> Array:
        """F′ y, with the links between the kinks and their forces."""
        kinks, width = self.layout.kinks, self.layout.width
        if not kinks.size:
            return self._product(y)
        image = self._product(y[:width])
        image[kinks] += y[width:]
        return np.concatenate([image, -y[kinks]])

    def factor(self, diagonal: Array) -> None:
        """Factorise with this diagonal, to which δ is added."""
        kinks, width = self.layout.kinks, self.layout.width
        self._given, self._shift = diagonal, diagonal + self.delta * self._stiff
        if self._squares is not None:
            # A row that depends on others has a pivot that is all rounding, and of either sign.
            self._shift[:width] += self._squares @ (1 / (self._shift[:width] + self._slopes))
        # Where the diagonal is huge, so is the rounding, and it does no harm.
        self._weight, shift = self._unit / (self._stiff + diagonal), self._shift
        if kinks.size:
            self._give, shift = 1 / shift[width:], np.array(shift[:width])
            shift[kinks] += self._give
        try:
            self._solve = self._factors(shift)
        except np.linalg.LinAlgError:
            self._stiffen()

    def _stiffen(self) -> None:
        if self.delta >= _LARGEST:
            raise np.linalg.LinAlgError("the factors lose all their digits")
        self.delta *= _RISE
        self._least = self.delta / _FALL
        self.factor(self._given)

    def _factors(self, shift: Array) -> Solve:
        index = self._index
        solve = self._system.factor(shift + self._held if index is None else shift[index], index)
        self.cost = self._system.cost()  # the first factors may have corrected it
        if index is None:
            return solve

        def padded(rhs: Array) -> Array:
            move = np.zeros(rhs.size)
            move[index] = solve(rhs[index])
            return move

        return padded

    def once(self, rhs: Array) -> Array:
        """Δy, as the factors give it."""
        kinks, width = self.layout.kinks, self.layout.width
        if not kinks.size:
            return self._solve(rhs)
        own = np.array(rhs[:width])
        own[kinks] -= self._give * rhs[width:]
        move = self._solve(own)
        return np.concatenate([move, self._give * (rhs[width:] + move[kinks])])

    def _left(self, rhs: Array, move: Array) -> Array:
        return np.asarray(rhs - self.apply(move) - self._shift * move)

    def solve(self, rhs: Array, rough: Array | None = None, error: float = _EXACT) -> Array:
        """Δy, refined to a relative `error` from the `rough` one of :meth:`once`. If that fails
        by far, δ rises."""
        move, whole = self.once(rhs) if rough is None else rough, _length(rhs * self._weight)
        best, answer = math.inf, move
        for remaining in reversed(range(_REFINEMENTS + 1)):
            left = self._left(rhs, move)
            size = _length(left * self._weight)
            is_slow = not size < 0.25 * best
            if size < best:
                best, answer = size, move
            if is_slow or not remaining or size <= error * whole:
                break
            move = move + self.once(left)
        if best <= _USABLE * whole:
            return answer
        self._stiffen()
        return self.solve(rhs, None, error)

    def multipliers(self, aimed: Array, ds: Array, dy: Array, residual: Array) -> Array:
        """The Δz that goes with Δy and Δs, where F + b is `residual`."""
        return np.asarray(aimed - self.layout.each(lambda cone, x: cone.stiffness(x), ds))

    @contextmanager
    def at_least(self, delta: float) -> Iterator[None]:
        """Use a δ of this size or more for a while, and then the one before."""
        before, self.delta = (self.delta, self._least), max(self.delta, delta)
        try:
            yield
        finally:
            self.delta, self._least = before


def _length(vector: Array) -> float:
    return math.sqrt(vector @ vector)
